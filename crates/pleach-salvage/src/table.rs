//! The rows of a table whose definition is known.

use pleach_access::batch::Batch;
use pleach_access::row::{
    ImageColumns, RowDecoder, UnreadColumns, empty_image, expand_record, has_fields, key_column,
};
use pleach_catalog::Table;
use pleach_transaction::salvage::{Condition, Entry, Hole, SalvagedTree};
use pleach_value::row::has_references;
use pleach_value::{ValueRef, key};

use crate::script::{LostAndFound, Script, quoted, rows};

/// Rowids are inserted under the first of these names that no column has.
const ROWID_NAMES: [&str; 3] = ["_rowid_", "rowid", "oid"];

/// The most damaged pages that are listed for one tree.
const MOST_PLACES: usize = 10;

/// The columns that are inserted: the rowid if it has no alias, and all that are not generated.
struct InsertedColumns {
    /// Their names, as SQL.
    names: Vec<String>,
    /// Their places in `image`.
    columns: Vec<usize>,
    decoder: RowDecoder,
    image: Batch,
}

pub(crate) fn write<E>(
    table: &Table,
    tree: &SalvagedTree<'_>,
    script: &mut Script<'_, E>,
) -> Result<(), E> {
    let mut inserted = InsertedColumns::of(table);
    let columns = inserted.names.clone();
    // A lost commit may have left two rows with one unique key. The load must then fail, not drop one.
    let insert =
        format!("INSERT OR ABORT INTO {}({}) VALUES", quoted(&table.name), columns.join(","));
    let mut doubtful: Option<(LostAndFound, u64)> = None;
    let mut unreadable = 0;
    let vanished = each_row(tree, |entry| {
        let Some(values) = inserted.decode(entry) else {
            unreadable += 1;
            return Ok(());
        };
        let (place, count) = match (entry.condition, &mut doubtful) {
            (Condition::Whole, _) => return script.row(&insert, &values),
            (_, Some(doubtful)) => doubtful,
            (_, none) => none.insert((script.lost_and_found(&table.name, &columns)?, 0)),
        };
        *count += 1;
        script.row(&place.insert, &values)
    })?;
    let subject = format!("table {}", table.name);
    account(&subject, tree, unreadable + vanished, table.has_rowid(), &mut script.losses);
    script.losses.extend(doubtful.map(|(place, count)| {
        let (rows, name) = (rows(count), place.name);
        format!("{subject}: {rows} from pages that fail their checksums went to {name}")
    }));
    Ok(())
}

/// As [`SalvagedTree::entries`], with the separate values of each record put into it. A record that
/// has lost one is lost.
pub(crate) fn each_row<E>(
    tree: &SalvagedTree<'_>,
    mut visit: impl FnMut(Entry<'_>) -> Result<(), E>,
) -> Result<u64, E> {
    tree.entries(|Entry { key, value, mut condition }| {
        let Some(record) = value.filter(|record| has_references(record)) else {
            return visit(Entry { key, value, condition });
        };
        let expanded = expand_record(record, |separate| {
            let mut bytes = Vec::new();
            condition = condition.max(tree.read_long(separate, &mut bytes)?);
            Some(bytes)
        });
        visit(Entry { key, value: expanded.as_deref(), condition })
    })
}

/// Adds to `losses` the damaged pages of `tree` and the number of lost rows, the `unreadable` included.
pub(crate) fn account(
    subject: &str,
    tree: &SalvagedTree<'_>,
    unreadable: u64,
    has_rowid: bool,
    losses: &mut Vec<String>,
) {
    // A lost branch matters only if rows went with it.
    let matters = |hole: &&Hole| hole.is_leaf || tree.missing() != Some(0);
    let holes: Vec<_> = tree.holes().iter().filter(matters).collect();
    let mut places: Vec<_> =
        holes.iter().take(MOST_PLACES).map(|it| place(it, has_rowid)).collect();
    if holes.len() > MOST_PLACES {
        places.push(format!("{} more", holes.len() - MOST_PLACES));
    }
    if !places.is_empty() {
        losses.push(format!("{subject}: damaged at {}", places.join(", ")));
    }
    match tree.missing().unwrap_or(0).saturating_add(unreadable) {
        0 => {}
        lost if tree.missing().is_some() => losses.push(format!("{subject}: lost {}", rows(lost))),
        lost => losses.push(format!("{subject}: lost at least {}", rows(lost))),
    }
}

fn place(hole: &Hole, has_rowid: bool) -> String {
    // A fence may be cut short, and then stands for the first key that starts with it.
    let rowid = |fence: &[u8]| {
        let bytes: [u8; 8] = std::array::from_fn(|at| fence.get(at).copied().unwrap_or(0));
        key::decode_rowid(&bytes).ok().filter(|_| has_rowid && !fence.is_empty())
    };
    let last = hole.high.as_deref().and_then(rowid).map(|end| end.saturating_sub(1));
    match (rowid(&hole.low), last) {
        (Some(first), Some(last)) => format!("page {} (rowids {first} to {last})", hole.page),
        (Some(first), None) => format!("page {} (rowids from {first})", hole.page),
        (None, Some(last)) => format!("page {} (rowids up to {last})", hole.page),
        (None, None) => format!("page {}", hole.page),
    }
}

impl InsertedColumns {
    fn of(table: &Table) -> InsertedColumns {
        let needs_name = table.has_rowid() && table.rowid_alias().is_none();
        let rowid_name =
            ROWID_NAMES.into_iter().find(|it| needs_name && table.position(it).is_none());
        let rowid = rowid_name.map(|name| (name.to_owned(), key_column(table)));
        let given = table.positions().filter(|&it| table[it].generated.is_none()).map(|it| {
            let column = if Some(it) == table.rowid_alias() { key_column(table) } else { it.0 };
            (quoted(&table[it].name), column)
        });
        let (names, columns): (_, Vec<_>) = rowid.into_iter().chain(given).unzip();
        let mut wanted = ImageColumns::none(table);
        columns.iter().for_each(|&column| wanted.add(column));
        let (decoder, image) =
            (RowDecoder::for_images(table, &wanted, UnreadColumns::Empty), empty_image(table));
        InsertedColumns { names, columns, decoder, image }
    }

    /// The values of a row, unless it cannot be decoded.
    fn decode(&mut self, entry: Entry<'_>) -> Option<Vec<ValueRef<'_>>> {
        let record = entry.value.filter(|record| has_fields(record))?;
        self.image.clear();
        self.decoder.decode_row(entry.key, record, &mut self.image).ok()?;
        Some(self.columns.iter().map(|&column| self.image.get(0, column)).collect())
    }
}
