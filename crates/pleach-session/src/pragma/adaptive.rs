//! How trees adapt to their workload: the PRAGMAs that steer it, and the table that shows it.

use pleach_access::Result;
use pleach_catalog::{DatabaseId, Schema};
use pleach_runtime::host::Host;
use pleach_tree::{Adaptation, Device, GridCell, Region, Tree};
use pleach_value::Value;

use super::function::text_argument;
use super::{Argument, Handler, PragmaCall, PragmaRows, PragmaSpec, Reply, count};
use crate::session::Session;

pub(super) const REGIONS_TABLE: &str = "pleach_regions";

pub(super) const REGIONS_COLUMNS: &[&str] = &[
    "name",
    "region",
    "entries",
    "leaves",
    "pages",
    "min_depth",
    "max_depth",
    "scans",
    "writes",
    "scanned",
    "target_pages",
    "cell",
    "low",
    "high",
    "objects",
    "density",
    "query_lengths",
    "query_areas",
    "target_branch_pages",
    "layout",
    "entries_in_columns",
    "bytes_per_entry",
    "entries_in_postings",
    "pending_changes",
];

const DEVICE_COSTS: &str = "device_costs";

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::single(
        "adaptive",
        Handler::Setting { get: adaptive, set: set_adaptive, reply: Reply::Nothing },
    ),
    PragmaSpec::table(
        DEVICE_COSTS,
        &["seek", "transfer", "evaluate", "descend"],
        Handler::Inspect(device_costs),
    ),
];

/// Every table and index, by name, as the statement found them.
pub(super) struct Regions(Vec<(String, Tree)>);

fn adaptive(session: &mut Session, database: DatabaseId) -> Result<Value> {
    Ok(Value::Integer(match session.store(database)?.adaptation() {
        Adaptation::Off => 0,
        Adaptation::On => 1,
        Adaptation::Eager => 2,
    }))
}

fn set_adaptive(session: &mut Session, database: DatabaseId, it: Argument<'_>) -> Result<()> {
    let switched = it.boolean().map(|on| if on { Adaptation::On } else { Adaptation::Off });
    let eager = it.one_of([("eager", Adaptation::Eager), ("2", Adaptation::Eager)]);
    let adaptation = eager.or(switched.ok()).ok_or_else(|| it.wanted("ON, OFF or EAGER"))?;
    session.store(database)?.set_adaptation(adaptation);
    Ok(())
}

/// Answers with the constants of the cost model, after fixing or freeing them if asked to.
fn device_costs(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    let store = session.store(call.database.unwrap_or(DatabaseId::MAIN))?.clone();
    if let Some(text) = call.argument {
        let fixed = read_device(Argument::new(session, DEVICE_COSTS, text))?;
        store.fix_device(fixed);
        session.expire_programs();
    }
    let Device { seek, transfer, evaluate, descend } = store.device();
    Ok(vec![[seek, transfer, evaluate, descend].map(Value::Real).into()])
}

/// `AUTO`, or the first two, three or four constants with commas between them.
fn read_device(argument: Argument<'_>) -> Result<Option<Device>> {
    if argument.text.eq_ignore_ascii_case("auto") {
        return Ok(None);
    }
    let cost = |text: &str| text.trim().parse().ok().filter(|it: &f64| it.is_finite() && *it > 0.0);
    let costs: Option<Vec<f64>> = argument.text.split(',').map(cost).collect();
    let usual = Device::default();
    Ok(Some(match costs.as_deref() {
        Some(&[seek, transfer]) => Device { seek, transfer, ..usual },
        Some(&[seek, transfer, evaluate]) => Device { seek, transfer, evaluate, ..usual },
        Some(&[seek, transfer, evaluate, descend]) => Device { seek, transfer, evaluate, descend },
        _ => return Err(argument.wanted("AUTO, or nanoseconds as 'seek, transfer'")),
    }))
}

impl Regions {
    pub fn of(schema: &Schema, host: &mut dyn Host) -> Result<Regions> {
        let mut trees = Vec::new();
        for table in schema.databases().flat_map(|database| schema.tables(database)) {
            trees.push((table.name.clone(), host.tree(table.tree)?));
            for index in &table.indexes {
                trees.push((index.name.clone(), host.tree(index.tree)?));
            }
        }
        Ok(Regions(trees))
    }
}

/// Given a name, only that tree's branches are read.
impl super::listing::Listing for Regions {
    fn rows(&self, arguments: &[Value]) -> Result<PragmaRows> {
        let wanted = text_argument(arguments, 0);
        let mut rows = Vec::new();
        for (name, tree) in &self.0 {
            if wanted.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(name)) {
                let regions = tree.regions()?.into_iter().enumerate();
                rows.extend(regions.map(|(number, region)| region_row(name, number, region)));
            }
        }
        Ok(rows)
    }
}

fn region_row(name: &str, number: usize, region: Region) -> Vec<Value> {
    let rounded = |decayed: f64| Value::Integer(decayed.round() as i64);
    let mut row = vec![
        name.into(),
        count(number),
        count(region.entries),
        count(region.leaves),
        count(region.pages),
        count(region.min_depth),
        count(region.max_depth),
        rounded(region.scans),
        rounded(region.writes),
        rounded(region.scanned),
        count(region.target_pages),
    ];
    row.extend(region.cell.iter().flat_map(cell_columns));
    let layout = match (region.column_entries, region.posting_entries) {
        (0, 0) => "rows",
        (all, _) if all == region.entries => "columns",
        (_, all) if all == region.entries => "postings",
        _ => "mixed",
    };
    let bytes = region.bytes / region.entries as f64;
    let bytes = if region.entries > 0 && region.cell.is_none() {
        Value::Real((bytes * 10.0).round() / 10.0)
    } else {
        Value::Null
    };
    let last = [
        layout.into(),
        count(region.column_entries),
        bytes,
        count(region.posting_entries),
        count(region.pending_changes),
    ];
    row.resize(REGIONS_COLUMNS.len() - last.len(), Value::Null);
    row.extend(last);
    row
}

/// What only a region of an R*-tree has. Its place and its corners are JSON arrays, by axis.
fn cell_columns(cell: &GridCell) -> [Value; 8] {
    let array = |item: &dyn Fn(usize) -> String| -> Value {
        format!("[{}]", (0..cell.dimensions).map(item).collect::<Vec<_>>().join(","))
            .as_str()
            .into()
    };
    let corner =
        |corner: &[f64]| array(&|axis| format!("{:?}", corner[axis].clamp(f64::MIN, f64::MAX)));
    [
        array(&|axis| cell.steps[axis].to_string()),
        corner(&cell.low),
        corner(&cell.high),
        Value::Integer(cell.objects.round() as i64),
        Value::Real(cell.density),
        Value::Real(cell.query_lengths),
        Value::Real(cell.query_areas),
        count(cell.target_branch_pages),
    ]
}
