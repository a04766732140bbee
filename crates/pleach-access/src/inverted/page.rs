//! The pages of a segment.
//!
//! A page has the blocks of many terms, in order, and a long list goes on through many pages. A page's
//! key is its last term and that term's last rowid. So the first page whose key is not below a term and
//! a rowid is the one that has them, and the tree serves as the skip list.
//!
//! ```text
//! varint   how many rows its first term has in earlier pages
//! then for each term:
//! varint   how many bytes it shares with the term before it
//! bytes    the rest of the term, after its length
//! bytes    its run of blocks, after their length
//! ```

use std::cmp::Ordering;
use std::ops::Range;

use pleach_storage::codec::Decoder;
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Malformed, ValueRef};

pub(super) struct Page {
    pub key: Vec<u8>,
    pub bytes: Vec<u8>,
}

/// The blocks that one page has of one term.
pub(super) struct Run<'a> {
    pub blocks: &'a [u8],
    /// How many rows the term has in earlier pages.
    pub rows_before: u64,
    /// Whether a later page may have more.
    pub may_go_on: bool,
}

/// A place among the terms of a page.
#[derive(Default)]
pub(super) struct PageTerms {
    pub term: Vec<u8>,
    /// Where its blocks lie in the page. The next term follows them.
    pub blocks: Range<usize>,
}

pub(super) fn page_key(term: &[u8], rowid: i64, out: &mut Vec<u8>) {
    out.clear();
    out.reserve(term.len() + 16);
    key::encode(ValueRef::Blob(term), KeyOrder::ASCENDING, out);
    key::encode_rowid_suffix(rowid, out);
}

#[inline]
pub(super) fn shared_length(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// Finds a term without spelling out those before it.
pub(super) fn find_run<'a>(page: &'a [u8], term: &[u8]) -> Result<Option<Run<'a>>, Malformed> {
    let mut fields = Decoder::new(page);
    let mut rows_before = fields.varint().ok_or(Malformed::List)?;
    // How many bytes the term before has in common with the one that is sought.
    let mut matched = 0;
    while !fields.rest().is_empty() {
        let (shared, rest, blocks) = read_entry(&mut fields).ok_or(Malformed::List)?;
        if shared < matched {
            break;
        }
        if shared == matched {
            let common = shared_length(rest, &term[matched..]);
            matched += common;
            match rest.get(common).cmp(&term.get(matched)) {
                Ordering::Less => {}
                Ordering::Greater => break,
                Ordering::Equal => {
                    return Ok(Some(Run {
                        blocks,
                        rows_before,
                        may_go_on: fields.rest().is_empty(),
                    }));
                }
            }
        }
        rows_before = 0;
    }
    Ok(None)
}

#[inline(always)]
fn read_entry<'a>(fields: &mut Decoder<'a>) -> Option<(usize, &'a [u8], &'a [u8])> {
    Some((fields.small_varint()?, fields.bytes()?, fields.bytes()?))
}

impl PageTerms {
    /// Goes to before the first term of `page`, and gives how many rows that has in earlier pages.
    pub fn start(&mut self, page: &[u8]) -> Result<u64, Malformed> {
        let mut fields = Decoder::new(page);
        let rows_before = fields.varint().ok_or(Malformed::List)?;
        let start = page.len() - fields.rest().len();
        self.term.clear();
        self.blocks = start..start;
        Ok(rows_before)
    }

    #[inline]
    pub fn advance(&mut self, page: &[u8]) -> Result<bool, Malformed> {
        if self.blocks.end == page.len() {
            return Ok(false);
        }
        let mut fields = Decoder::new(&page[self.blocks.end..]);
        let (shared, rest, blocks) = read_entry(&mut fields).ok_or(Malformed::List)?;
        if shared > self.term.len() || rest.first() <= self.term.get(shared) || blocks.is_empty() {
            return Err(Malformed::List);
        }
        self.term.truncate(shared);
        self.term.extend_from_slice(rest);
        let end = page.len() - fields.rest().len();
        self.blocks = end - blocks.len()..end;
        Ok(true)
    }
}
