//! Removes one row from one stored list, by writing its page anew. It is for those who must not leave
//! the words of a deleted row in the index, and is the only change that a segment ever sees.

use pleach_transaction::Transaction;
use pleach_tree::TreeId;

use super::manifest::{Progress, Segment};
use super::page::{PageTerms, find_run, page_key};
use super::segment_writer::SegmentWriter;
use super::tables::{IndexTables, PageCursor};
use crate::Result;
use crate::list::{Block, BlockReader};

pub(super) fn remove_row(
    transaction: &mut Transaction,
    tables: &IndexTables,
    segment: &Segment,
    (term, rowid): (&[u8], i64),
) -> Result<()> {
    let trees = tables.trees(|tree| Ok(transaction.tree(TreeId(tree.id))?))?;
    let (mut cursor, mut key) = (PageCursor::default(), Vec::new());
    page_key(term, rowid, &mut key);
    if !cursor.seek(&trees, segment, &key)? {
        return Ok(());
    }
    let page = cursor.page(&trees, segment)?;
    let mut terms = PageTerms::default();
    let rows = terms.start(page)?;
    if find_run(page, term)?.is_none() || !terms.advance(page)? {
        return Ok(());
    }
    let progress = Progress { term: terms.term.clone(), rows, rowid };
    let mut writer = SegmentWriter::new(Segment::default(), tables.detail, &progress);
    let (mut reader, mut more) = (BlockReader::default(), true);
    while more {
        let payload = tables.detail.payload_of(&terms.term);
        writer.start_term(&terms.term);
        for block in Block::all(&page[terms.blocks.clone()], payload) {
            let block = block?;
            if terms.term != term || !(block.first..=block.last).contains(&rowid) {
                writer.add_block(&block, true, &mut reader)?;
                continue;
            }
            reader.open(&block, payload)?;
            let row = reader.rank(rowid, 0);
            let after = row + usize::from(reader.rowid(row) == rowid);
            writer.add_rows(&mut reader, 0..row)?;
            writer.add_rows(&mut reader, after..block.rows)?;
        }
        more = terms.advance(page)?;
    }
    drop((cursor, trees));
    tables.remove_pages(transaction, (segment.id, &key), 1)?;
    tables.add_pages(transaction, segment.id, writer.finish().1)
}
