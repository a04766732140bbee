//! The module `dbstat`: the space that each table and index takes, with a row for each node of its tree.

use std::sync::Arc;

use pleach_catalog::{DatabaseId, Position};
use pleach_tree::{NodeRole, NodeUsage, NodeWalk, PAGE_BYTES, Tree};
use pleach_value::{Collation, Value, ValueRef};

use super::{
    CompareOp, ConstraintOp, Declaration, IndexChoice, IndexRequest, Module, ModuleHost,
    ModuleKind, Risk, ScanArgument, SnapshotReader, TableTraits, UsedConstraint, VirtualColumn,
    VirtualColumns, VirtualCursor, VirtualDefinition, VirtualTable,
};
use crate::batch::Batch;
use crate::{Error, Result};

const DECLARATION: &str = "CREATE TABLE x(name TEXT, path TEXT, pageno INTEGER, pagetype TEXT, \
    ncell INTEGER, payload INTEGER, unused INTEGER, mx_payload INTEGER, pgoffset INTEGER, \
    pgsize INTEGER, schema TEXT HIDDEN, aggregate BOOLEAN HIDDEN)";
const NAME: Position = Position(0);
const SCHEMA: Position = Position(10);
const AGGREGATE: Position = Position(11);

/// What a scan of all trees is taken to give, and what each of its rows to cost in nanoseconds.
const ASSUMED_ROWS: f64 = 10_000.0;
const ROW_COST: f64 = 2000.0;

pub fn module() -> Arc<dyn Module> {
    Arc::new(DbStat)
}

struct DbStat;

/// It describes this database, unless a query names another.
struct UsageTable(String);

struct UsageCursor {
    usual_database: String,
    /// The column that each argument of a scan must equal.
    restricted: Vec<Position>,
    columns: Vec<VirtualColumn>,
    /// Each database with its trees, by their names, as the statement found them.
    databases: Vec<(String, Vec<(String, Tree)>)>,
    database: String,
    is_aggregate: bool,
    waiting: std::vec::IntoIter<(String, Tree)>,
    current: Option<(String, NodeWalk)>,
    rowid: i64,
}

impl Module for DbStat {
    fn connect(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        let (schema, named) = (host.schema(), definition.arguments.first());
        let named = named.map(|name| name.trim_matches(['"', '\'', '`', '[', ']']));
        let missing = || Error::invalid(format!("no such database: {}", named.unwrap_or_default()));
        let database = named.map_or(Some(DatabaseId::MAIN), |it| schema.database_named(it));
        let table = UsageTable(schema.database_name(database.ok_or_else(missing)?).to_owned());
        let place = (definition.database, definition.name.as_str());
        Ok(Declaration {
            columns: VirtualColumns::declared(place, DECLARATION, schema.collations())?,
            traits: TableTraits { risk: Risk::DirectOnly, ..TableTraits::default() },
            table: Box::new(table),
        })
    }

    fn kind(&self) -> ModuleKind {
        ModuleKind::Eponymous
    }
}

impl VirtualTable for UsageTable {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        let (mut restricted, mut used) = (Vec::new(), Vec::new());
        for column in [NAME, SCHEMA, AGGREGATE] {
            let place = request.constraints.iter().position(|it| {
                (it.column, it.op) == (Some(column), ConstraintOp::Compare(CompareOp::Eq))
                    && (column != NAME || it.collation == Collation::Binary)
            });
            restricted.extend(place.map(|_| column));
            used.extend(place.map(UsedConstraint::exact));
        }
        let rows =
            if restricted.contains(&NAME) { IndexChoice::ASSUMED_ROWS } else { ASSUMED_ROWS };
        let (plan, cost) = (Arc::new(restricted), rows * ROW_COST);
        Ok(Some(IndexChoice {
            plan,
            label: String::new(),
            used,
            sorted: 0,
            rows,
            cost,
            startup: 0.0,
        }))
    }

    fn cursor(
        &self,
        choice: &IndexChoice,
        columns: &[VirtualColumn],
    ) -> Result<Box<dyn VirtualCursor>> {
        let (databases, database, is_aggregate, waiting, current, rowid) = Default::default();
        Ok(Box::new(UsageCursor {
            usual_database: self.0.clone(),
            restricted: choice.plan.downcast_ref().cloned().unwrap_or_default(),
            columns: columns.to_vec(),
            databases,
            database,
            is_aggregate,
            waiting,
            current,
            rowid,
        }))
    }
}

impl SnapshotReader for UsageCursor {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let (schema, may_be_any) = (Arc::clone(host.schema()), self.restricted.contains(&SCHEMA));
        self.databases.clear();
        for database in schema.databases() {
            let (name, mut trees) = (schema.database_name(database), Vec::new());
            if !may_be_any && name != self.usual_database {
                continue;
            }
            if let Some(catalog) = schema.table(Some(database), "sqlite_schema") {
                trees.push(("sqlite_schema".to_owned(), host.tree(catalog.tree)?));
            }
            for table in schema.tables(database).filter(|table| !table.is_catalog()) {
                trees.push((table.name.clone(), host.tree(table.tree)?));
                for index in &table.indexes {
                    trees.push((index.name.clone(), host.tree(index.tree)?));
                }
            }
            trees.sort_by(|a, b| a.0.cmp(&b.0));
            self.databases.push((name.to_owned(), trees));
        }
        Ok(())
    }

    fn suspend(&mut self) {
        (self.databases, self.waiting, self.current) = Default::default();
    }
}

impl VirtualCursor for UsageCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        let given = |column| {
            let place = self.restricted.iter().position(|it| *it == column);
            place.map(|place| arguments[place].value().spelling())
        };
        let (name, database) = (given(NAME), given(SCHEMA));
        let database = database.as_deref().unwrap_or(self.usual_database.as_bytes());
        let found = self.databases.iter().find(|it| it.0.as_bytes().eq_ignore_ascii_case(database));
        let (database, mut trees) = found.cloned().unwrap_or_default();
        trees.retain(|(own, _)| name.as_deref().is_none_or(|name| name == own.as_bytes()));
        self.is_aggregate = given(AGGREGATE).is_some_and(|it| ValueRef::Text(&it).to_real() != 0.0);
        (self.database, self.waiting, self.current, self.rowid) =
            (database, trees.into_iter(), None, 0);
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        while out.len < most
            && let Some(row) = self.next_row()?
        {
            self.rowid += 1;
            let value = |column: &VirtualColumn| match *column {
                None => ValueRef::Integer(self.rowid),
                Some(SCHEMA) => ValueRef::Text(self.database.as_bytes()),
                Some(AGGREGATE) => ValueRef::Integer(self.is_aggregate.into()),
                Some(position) => row[position.0].as_ref(),
            };
            out.push_row(self.columns.iter().map(value));
        }
        Ok(())
    }
}

impl UsageCursor {
    /// The columns that are not hidden.
    fn next_row(&mut self) -> Result<Option<[Value; SCHEMA.0]>> {
        loop {
            if let Some((name, nodes)) = &mut self.current
                && let Some(node) = nodes.next().transpose()?
            {
                return Ok(Some(match self.is_aggregate {
                    true => summed_row(
                        name,
                        nodes.try_fold(node, |sum, it| it.map(|it| sum.plus(&it)))?,
                    ),
                    false => node_row(name, node),
                }));
            }
            let Some((name, tree)) = self.waiting.next() else { return Ok(None) };
            self.current = Some((name, tree.nodes()));
        }
    }
}

fn node_row(name: &str, node: NodeUsage) -> [Value; SCHEMA.0] {
    let path: String = node.path.iter().map(|slot| format!("{slot:03x}/")).collect();
    let kind = match node.kind {
        NodeRole::Branch => "internal",
        NodeRole::Leaf => "leaf",
        NodeRole::Companion => "overflow",
    };
    let root = if node.kind == NodeRole::Companion { "+/" } else { "/" };
    let number = |number: Option<u64>| number.map_or(Value::Null, |it| Value::Integer(it as i64));
    [
        name.into(),
        format!("{root}{path}").into(),
        number(node.page.map(|page| page + 1)),
        kind.into(),
        number(Some(node.members)),
        number(Some(node.used_bytes)),
        number(Some(node.bytes.saturating_sub(node.used_bytes))),
        number(Some(node.largest_entry)),
        number(node.page.map(|page| page * PAGE_BYTES as u64)),
        number(Some(node.bytes)),
    ]
}

/// In the row of a whole tree, `pageno` is the number of its pages.
fn summed_row(name: &str, sum: NodeUsage) -> [Value; SCHEMA.0] {
    let pages = Value::Integer((sum.bytes / PAGE_BYTES as u64) as i64);
    let [name, _, _, _, cells, payload, unused, largest, _, size] = node_row(name, sum);
    [name, Value::Null, pages, Value::Null, cells, payload, unused, largest, Value::Null, size]
}
