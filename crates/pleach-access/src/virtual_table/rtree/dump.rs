//! Takes over the shadow tables that a dump of SQLite's has filled.
//!
//! There, `t_rowid` has each row's auxiliary columns and the number of its leaf, and `t_node` has the
//! nodes as blobs. A node is two bytes of depth, two with the number of its cells, and the cells. A cell
//! is an id of eight bytes and four for each coordinate. All are big-endian.

use pleach_catalog::Position;
use pleach_value::{Value, ValueRef};

use super::layout::{CoordinateType, Layout};
use crate::virtual_table::ModuleHost;
use crate::{Cause, Error, Result};

const NODE_HEADER_BYTES: usize = 4;
const ID_BYTES: usize = 8;
const COORDINATE_BYTES: usize = 4;

pub(super) fn adopt(layout: &Layout, host: &mut dyn ModuleHost) -> Result<()> {
    let (schema, name) = (host.schema().clone(), |suffix| format!("{}_{suffix}", layout.name));
    let table = |suffix| schema.table(Some(layout.database), &name(suffix));
    let Some(rows) = table("rowid") else { return Err(damaged(layout, "its rows are missing")) };
    if table("node").is_some() {
        convert(layout, host)?;
    } else if rows.columns.len() != layout.width() || rows.position("c0").is_none() {
        return Err(damaged(layout, "its nodes are missing"));
    } else if !rows.indexes.is_empty() {
        return Ok(());
    }
    host.execute(&layout.create_index(), &[]).map(drop)
}

fn convert(layout: &Layout, host: &mut dyn ModuleHost) -> Result<()> {
    // The parents of the nodes are not needed, so the old rows move to that name.
    let (rows, nodes, old) = (layout.rows(), layout.qualified("node"), layout.qualified("parent"));
    host.execute(&format!("DROP TABLE IF EXISTS {old}"), &[])?;
    host.execute(&format!("ALTER TABLE {rows} RENAME TO {}", layout.shadow("parent")), &[])?;
    host.execute(&layout.create_table(), &[])?;

    let value = |place| match place {
        _ if place <= layout.coordinates => format!("?{}", place + 1),
        _ => {
            format!("(SELECT {} FROM {old} WHERE rowid = ?1)", layout.stored(Some(Position(place))))
        }
    };
    let values = Vec::from_iter((0..layout.width()).map(value)).join(", ");
    let insert = format!("INSERT OR IGNORE INTO {rows} VALUES ({values})");
    let leaves = format!("SELECT data FROM {nodes} WHERE nodeno IN (SELECT nodeno FROM {old})");
    host.query(&leaves, &[])?.for_each(host, &[], |host, leaves| {
        for leaf in leaves.columns[0].iter() {
            let mut cells =
                cells(layout, leaf).ok_or_else(|| damaged(layout, "a node is cut short"))?;
            cells.try_for_each(|row| host.execute(&insert, &row).map(drop))?;
        }
        Ok(())
    })?;

    let strays =
        |from, to| format!("SELECT 1 FROM {from} WHERE rowid NOT IN (SELECT rowid FROM {to})");
    let strays = format!("{} UNION ALL {}", strays(&old, &rows), strays(&rows, &old));
    let refuse =
        |_: &mut dyn ModuleHost, _: &_| Err(damaged(layout, "its nodes and its rows disagree"));
    host.query(&strays, &[])?.for_each(host, &[], refuse)?;
    [old, nodes]
        .iter()
        .try_for_each(|table| host.execute(&format!("DROP TABLE {table}"), &[]).map(drop))
}

/// The id and the coordinates of each cell of a node.
fn cells(layout: &Layout, node: ValueRef<'_>) -> Option<impl Iterator<Item = Vec<Value>>> {
    let ValueRef::Blob(node) = node else { return None };
    let (&[_, _, high, low], rest) = node.split_first_chunk::<NODE_HEADER_BYTES>()?;
    let cell_bytes = ID_BYTES + layout.coordinates * COORDINATE_BYTES;
    let cells = rest.get(..usize::from(u16::from_be_bytes([high, low])) * cell_bytes)?;
    let coordinate = |&bytes: &[u8; COORDINATE_BYTES]| match layout.coordinate_type {
        CoordinateType::Integer => Value::Integer(i32::from_be_bytes(bytes).into()),
        CoordinateType::Real if f32::from_be_bytes(bytes).is_nan() => Value::Null,
        CoordinateType::Real => Value::Real(f32::from_be_bytes(bytes).into()),
    };
    let cells = cells.chunks_exact(cell_bytes).filter_map(<[u8]>::split_first_chunk::<ID_BYTES>);
    Some(cells.map(move |(id, coordinates)| {
        let id = Value::Integer(i64::from_be_bytes(*id));
        [id].into_iter().chain(coordinates.as_chunks().0.iter().map(coordinate)).collect()
    }))
}

fn damaged(layout: &Layout, fault: &str) -> Error {
    Cause::Invalid(format!("cannot load the rtree table {}: {fault}", layout.name)).into()
}
