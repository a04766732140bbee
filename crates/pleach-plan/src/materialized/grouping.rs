//! What a view keeps for each group, so that a row can be added or taken away without a look at the others.
//!
//! A group has *cells*: its keys, its counts, its exact sums and the results of its aggregates. The view's
//! columns are computed from those. A `min`, a `max` or the spelling of a key is *picked* from one row of the
//! group. When that row goes, the next is found in a *ranking*: a table of the group's rows in that order.

use pleach_catalog::ViewPart;
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation};

use super::refusal::{check_key_collation, refusal};
use super::spelling::has_one_spelling;
use super::{StoredColumn, StoredTable};
use crate::Result;
use crate::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnId, ColumnSet, Definitions, Expr,
    GroupKey, Op,
};
use crate::signature::AggregateKind;

#[derive(Debug, Default)]
pub struct Grouping {
    /// Without `GROUP BY`, the one key is the number 0.
    pub keys: Vec<GroupKey>,
    /// Whether there is no `GROUP BY`, so that the one group stays when it has no rows.
    pub is_whole: bool,
    /// First the keys, and then the count of the rows.
    pub cells: Vec<StoredCell>,
    pub rankings: Vec<Ranking>,
    pub choices: Vec<Choice>,
    /// The stored column that says whether the group meets `HAVING`.
    pub having: Option<usize>,
    /// The stored columns that have a blob in place of a sum of integers that overflows.
    pub fallible_sums: Vec<usize>,
    /// The keys that the rows of one group may spell differently, and that are spelt as in the first.
    pub ambiguous_keys: Vec<usize>,
}

#[derive(Debug)]
pub struct StoredCell {
    pub cell: Cell,
    /// What stands for it in the values of the stored columns.
    pub id: ColumnId,
    /// The stored column that has it.
    pub place: usize,
}

/// Its expressions are over a joined row.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    /// A value that any row of the group can give.
    Shared(Expr),
    /// Of all rows, or of those in which a value is not NULL.
    Count(Option<Expr>),
    ExactSum(Expr),
    /// The `sum`, `total` or `avg` that such a sum gives.
    Summary(AggregateKind, Expr),
    /// A value in the group's first row, or in its first with the least or greatest of some value.
    Picked(Expr, Option<Extreme>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Extreme {
    pub value: Expr,
    /// Descending for the greatest.
    pub order: KeyOrder,
}

#[derive(Debug)]
pub struct Ranking {
    /// Its key is the group's keys, the ranked value if there is one, and the joined row's key.
    pub table: StoredTable,
    pub by: Option<Extreme>,
    pub coverage: Coverage,
}

/// The joined rows that a ranking has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    All,
    /// Those whose ranked value is not NULL.
    NotNull,
    /// Those with a value that has other spellings, in one of [`Grouping::ambiguous_keys`].
    Ambiguous,
}

/// The row of a ranking that some cells are picked from.
#[derive(Clone, Debug)]
pub struct Choice {
    pub ranking: usize,
    pub end: End,
    /// The cell with the ranked value, if there is such a value.
    pub extreme: Option<usize>,
    /// Each cell, with the column of the ranking that has its value.
    pub picks: Vec<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The first row whose value is not NULL, or else the last row.
    First,
    Last,
}

impl Cell {
    /// The cell that has the result of `call`, unless that cannot be maintained.
    pub(super) fn of(call: &AggregateCall) -> Result<Cell> {
        use AggregateFunction::{AtMax, AtMin, First, Named};
        use AggregateKind::{Average, Count, Max, Min, Sum, Total};
        let filtered = |value: &Expr| match &call.filter {
            Some(filter) => Expr::new(Op::Case, vec![filter.clone(), value.clone(), Expr::NULL]),
            None => value.clone(),
        };
        let extreme = |value: &Expr, descending| {
            let order = KeyOrder { collation: call.collation, descending };
            Some(Extreme { value: filtered(value), order })
        };
        Ok(match (&call.function, &call.arguments[..]) {
            (Named(name, _), _) if call.distinct => {
                return Err(refusal(format!("{name}(DISTINCT ...)")));
            }
            (Named(_, Count), []) => {
                Cell::Count(call.filter.as_ref().map(|_| filtered(&Expr::integer(1))))
            }
            (Named(_, Count), [value]) => Cell::Count(Some(filtered(value))),
            (&Named(_, kind @ (Sum | Total | Average)), [value]) => {
                Cell::Summary(kind, filtered(value))
            }
            (Named(_, kind @ (Min | Max)), [value]) => {
                Cell::Picked(filtered(value), extreme(value, *kind == Max))
            }
            (First, [value]) => Cell::Picked(value.clone(), None),
            (function @ (AtMin | AtMax), [by, value]) => {
                Cell::Picked(value.clone(), extreme(by, *function == AtMax))
            }
            (Named(name, _), _) => return Err(refusal(format!("the aggregate {name}()"))),
            _ => return Err(refusal("grouping()")),
        })
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let (first, second) = match self {
            Cell::Shared(it) | Cell::ExactSum(it) | Cell::Summary(_, it) => (Some(it), None),
            Cell::Count(it) => (it.as_ref(), None),
            Cell::Picked(it, by) => (Some(it), by.as_ref().map(|by| &by.value)),
        };
        first.into_iter().chain(second)
    }

    pub(super) fn map(&self, change: impl Fn(&Expr) -> Expr) -> Cell {
        match self {
            Cell::Shared(it) => Cell::Shared(change(it)),
            Cell::Count(it) => Cell::Count(it.as_ref().map(change)),
            Cell::ExactSum(it) => Cell::ExactSum(change(it)),
            Cell::Summary(kind, it) => Cell::Summary(*kind, change(it)),
            Cell::Picked(it, by) => {
                let by =
                    by.as_ref().map(|by| Extreme { value: change(&by.value), order: by.order });
                Cell::Picked(change(it), by)
            }
        }
    }
}

impl Extreme {
    /// The cell of the `min` or `max` itself.
    pub(super) fn cell(&self) -> Cell {
        Cell::Picked(self.value.clone(), Some(self.clone()))
    }
}

impl Grouping {
    /// The place among the cells of one that is no key.
    pub fn find(&self, cell: &Cell) -> Option<usize> {
        (self.keys.len()..self.cells.len()).find(|&it| self.cells[it].cell == *cell)
    }
}

pub(super) struct GroupingBuilder<'a> {
    grouping: Grouping,
    /// The columns that are the same in all rows of a group.
    fixed: ColumnSet,
    row_key: &'a [(Expr, KeyOrder)],
    definitions: &'a mut Definitions,
}

impl<'a> GroupingBuilder<'a> {
    pub fn new(
        fixed: ColumnSet,
        row_key: &'a [(Expr, KeyOrder)],
        definitions: &'a mut Definitions,
    ) -> Self {
        GroupingBuilder { grouping: Grouping::default(), fixed, row_key, definitions }
    }

    /// `rows` has the view's columns, over the results of `aggregation`. It gets the hidden ones and its key.
    pub fn build(
        mut self,
        aggregation: Aggregation,
        having: Vec<Expr>,
        rows: &mut StoredTable,
    ) -> Result<Grouping> {
        let results = self.add_cells(aggregation)?;
        let mut having = (!having.is_empty()).then(|| Expr::all(having).under(Op::Is(true)));
        for expr in rows.columns.iter_mut().map(|it| &mut it.value).chain(&mut having) {
            expr.substitute(&|column| results.iter().find(|it| it.0 == column).map(|it| &it.1));
        }
        if let Some(having) = having {
            // The query computes nothing for the groups that it leaves out, and so meets no error there.
            for column in rows.columns.iter_mut().filter(|it| it.value.as_column().is_none()) {
                let value = std::mem::take(&mut column.value);
                column.value = Expr::new(Op::Case, vec![having.clone(), value, Expr::NULL]);
            }
            let column = StoredColumn::hidden("having", having, &Expr::NULL, self.definitions);
            self.grouping.having = Some(rows.add(column));
        }
        self.store_cells(rows);
        self.add_choices();
        Ok(self.grouping)
    }

    /// Gives each result of `aggregation` with the cell that has it.
    fn add_cells(
        &mut self,
        Aggregation { keys, calls }: Aggregation,
    ) -> Result<Vec<(ColumnId, Expr)>> {
        let mut results = Vec::new();
        self.grouping.is_whole = keys.is_empty();
        if keys.is_empty() {
            self.add_key(GroupKey { value: Expr::integer(0), collation: Collation::Binary })?;
        }
        for (id, key) in keys {
            results.push((id, self.add_key(key)?.into()));
        }
        self.include(Cell::Count(None));
        for (id, call) in calls {
            let cell = match Cell::of(&call)? {
                Cell::Picked(value, _) if self.is_fixed(&value) => Cell::Shared(value),
                cell => cell,
            };
            match &cell {
                Cell::Summary(_, value) => _ = self.include(Cell::ExactSum(value.clone())),
                Cell::Picked(_, Some(by)) => {
                    check_key_collation(by.order.collation)?;
                    self.include(by.cell());
                }
                _ => {}
            }
            results
                .push((id, self.spell_key_by(&cell).unwrap_or_else(|| self.include(cell)).into()));
        }
        Ok(results)
    }

    /// Beside a `min` or `max`, a query shows a key under a collation as the row with the extreme spells it.
    /// If `cell` is that spelling, it becomes the key's own.
    fn spell_key_by(&mut self, cell: &Cell) -> Option<ColumnId> {
        let Cell::Picked(value, Some(by)) = cell else { return None };
        let Grouping { keys, cells, ambiguous_keys, .. } = &mut self.grouping;
        let is_it =
            |&key: &usize| keys[key].value == *value && keys[key].collation != Collation::Binary;
        let key = ambiguous_keys
            .remove(ambiguous_keys.iter().position(is_it).filter(|_| by.value != *value)?);
        cells[key].cell = cell.clone();
        Some(cells[key].id)
    }

    fn is_fixed(&self, value: &Expr) -> bool {
        !self.grouping.is_whole && value.columns().is_subset(&self.fixed)
    }

    fn add_key(&mut self, key: GroupKey) -> Result<ColumnId> {
        check_key_collation(key.collation)?;
        if !has_one_spelling(&key.value, key.collation, self.definitions)
            && !self.is_fixed(&key.value)
        {
            self.grouping.ambiguous_keys.push(self.grouping.keys.len());
        }
        let id = self.add(Cell::Shared(key.value.clone()));
        self.grouping.keys.push(key);
        Ok(id)
    }

    fn include(&mut self, cell: Cell) -> ColumnId {
        match self.grouping.find(&cell) {
            Some(known) => self.grouping.cells[known].id,
            None => self.add(cell),
        }
    }

    fn add(&mut self, cell: Cell) -> ColumnId {
        let id = self.definitions.add_computed("cell");
        self.grouping.cells.push(StoredCell { cell, id, place: 0 });
        id
    }

    fn store_cells(&mut self, rows: &mut StoredTable) {
        let Grouping { keys, cells, fallible_sums, .. } = &mut self.grouping;
        for StoredCell { cell, id, place } in cells.iter_mut() {
            let (role, like) = match &*cell {
                Cell::Shared(value) | Cell::Picked(value, _) => ("value", value),
                Cell::Count(_) => ("count", &Expr::NULL),
                Cell::ExactSum(_) => ("exact", &Expr::NULL),
                Cell::Summary(..) => ("sum", &Expr::NULL),
            };
            *place = rows.include(StoredColumn::hidden(role, (*id).into(), like, self.definitions));
            if let Cell::Summary(AggregateKind::Sum, value) = cell
                && self.definitions.stored_as(value) != Affinity::Real
            {
                fallible_sums.push(*place);
            }
        }
        let order = |key: &GroupKey| KeyOrder { collation: key.collation, descending: false };
        rows.key = keys.iter().zip(&*cells).map(|(key, cell)| (cell.place, order(key))).collect();
    }

    /// Makes a choice for each order by which cells are picked.
    fn add_choices(&mut self) {
        let mut orders = Vec::new();
        if !self.grouping.ambiguous_keys.is_empty() {
            orders.push((None::<Extreme>, Vec::new()));
        }
        for (place, stored) in self.grouping.cells.iter().enumerate() {
            let Cell::Picked(value, by) = &stored.cell else { continue };
            match orders.iter_mut().find(|it| it.0 == *by) {
                Some((_, picked)) => picked.push((place, value.clone())),
                None => orders.push((by.clone(), vec![(place, value.clone())])),
            }
        }
        orders.into_iter().for_each(|(by, picked)| self.add_choice(by, picked));
    }

    /// `picked` has the cells of that kind, each with its value.
    fn add_choice(&mut self, mut by: Option<Extreme>, picked: Vec<(usize, Expr)>) {
        let extreme = by.as_ref().and_then(|by| self.grouping.find(&by.cell()));
        let (mut end, mut picks) = (End::First, Vec::new());
        let picks_others = picked.iter().any(|(cell, _)| Some(*cell) != extreme);
        match &mut by {
            None => picks.extend(self.grouping.ambiguous_keys.iter().map(|&key| (key, key))),
            // Where any of several equal values will do, `max` shares the ranking of `min`.
            Some(Extreme { value, order })
                if order.descending
                    && !picks_others
                    && has_one_spelling(value, order.collation, self.definitions) =>
            {
                (order.descending, end) = (false, End::Last)
            }
            Some(_) => {}
        }
        let (ranking, keys) = (self.ranking(by), self.grouping.keys.len());
        let Ranking { table, coverage, .. } = &mut self.grouping.rankings[ranking];
        if picks_others {
            *coverage = Coverage::All;
        }
        for (cell, value) in picked {
            let column = StoredColumn::hidden("value", value.clone(), &value, self.definitions);
            picks.push((cell, if Some(cell) == extreme { keys } else { table.include(column) }));
        }
        self.grouping.choices.push(Choice { ranking, end, extreme, picks });
    }

    /// The place of the ranking `by` that value. A new one has as few rows as may be.
    fn ranking(&mut self, by: Option<Extreme>) -> usize {
        let Grouping { keys, rankings, .. } = &mut self.grouping;
        if let Some(known) = rankings.iter().position(|it| it.by == by) {
            return known;
        }
        let mut table = StoredTable::new(ViewPart::Ranking(rankings.len()), Vec::new());
        let keys = keys
            .iter()
            .map(|it| ("key", &it.value, KeyOrder { collation: it.collation, descending: false }));
        let ranked = by.iter().map(|by| ("rank", &by.value, by.order));
        let row_key = self.row_key.iter().map(|(value, order)| ("row", value, *order));
        for (role, value, order) in keys.chain(ranked).chain(row_key) {
            let place =
                table.add(StoredColumn::hidden(role, value.clone(), value, self.definitions));
            table.key.push((place, order));
        }
        let coverage = if by.is_some() { Coverage::NotNull } else { Coverage::Ambiguous };
        rankings.push(Ranking { table, by, coverage });
        rankings.len() - 1
    }
}
