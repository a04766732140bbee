//! The cells of one group, while joined rows are added to it and taken from it.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_exec::projector::Projector;
use pleach_function::ExactSum;
use pleach_plan::change::ReadPlan;
use pleach_plan::materialized::{Cell, Choice, Grouping, MaterializedView};
use pleach_plan::signature::AggregateKind;
use pleach_runtime::host::{Arguments, Runtime};
use pleach_value::{Value, ValueRef};

use super::ranking::RankingTable;
use super::{PLACE, Sign, column_of, disagreement};
use crate::context::WriteContext;

/// What a `sum` of integers is while it overflows. `Op::CheckSum` makes the error of it.
const OVERFLOW: ValueRef = ValueRef::Blob(&[]);

pub struct Group {
    view: String,
    pub is_whole: bool,
    pub rankings: Vec<RankingTable>,
    /// Each with whether the joined rows so far may have changed its row.
    choices: Vec<(Choice, bool)>,
    cells: Vec<CellState>,
    /// The cell that counts the rows.
    row_count: usize,
    columns: Vec<StoredValue>,
    /// The columns that are not cells, and the cells as the one row that they are computed from.
    computed: Option<(Projector, Batch)>,
    scratch: Vec<u8>,
}

struct CellState {
    /// The stored column that has it.
    place: usize,
    value: Value,
    rule: CellRule,
}

/// How a cell follows the joined rows. A number is that of one of their columns, unless it is named.
enum CellRule {
    Shared(usize),
    Count(Option<usize>),
    ExactSum(usize, ExactSum),
    Summary { kind: AggregateKind, exact_cell: usize },
    Picked,
}

#[derive(Clone, Copy)]
enum StoredValue {
    Cell(usize),
    Computed(usize),
}

impl Group {
    pub fn new(
        view: &MaterializedView,
        grouping: &Grouping,
        rankings: Vec<ReadPlan>,
        runtime: &Runtime,
    ) -> Group {
        let values = view.joined_values();
        let rule = |cell: &Cell| match cell {
            Cell::Shared(value) => CellRule::Shared(column_of(&values, value)),
            Cell::Count(value) => CellRule::Count(value.as_ref().map(|it| column_of(&values, it))),
            Cell::ExactSum(value) => {
                CellRule::ExactSum(column_of(&values, value), ExactSum::default())
            }
            Cell::Summary(kind, value) => {
                let exact_cell =
                    grouping.find(&Cell::ExactSum(value.clone())).expect("it is laid out first");
                CellRule::Summary { kind: *kind, exact_cell }
            }
            Cell::Picked(..) => CellRule::Picked,
        };
        let cells = grouping.cells.iter().map(|it| CellState {
            place: it.place,
            value: Value::Null,
            rule: rule(&it.cell),
        });
        let mut computed = Vec::new();
        let columns = view.layout.rows.columns.iter().map(|column| {
            let cell = grouping.cells.iter().position(|it| column.value.as_column() == Some(it.id));
            cell.map(StoredValue::Cell).unwrap_or_else(|| {
                computed.push(column.value.clone());
                StoredValue::Computed(computed.len() - 1)
            })
        });
        let rankings = rankings.into_iter().enumerate();
        Group {
            view: view.definition.name.clone(),
            is_whole: grouping.is_whole,
            rankings: rankings
                .map(|(place, plan)| RankingTable::new(grouping, place, plan, &values, runtime))
                .collect(),
            choices: grouping.choices.iter().map(|it| (it.clone(), false)).collect(),
            cells: cells.collect(),
            row_count: grouping.keys.len(),
            columns: columns.collect(),
            computed: (!computed.is_empty()).then(|| {
                let projector = Projector::new(view.over_cells(computed), runtime).stored_in(PLACE);
                (projector, Batch::new(grouping.cells.len()))
            }),
            scratch: Vec::new(),
        }
    }

    /// Starts from the image of a stored group, or from no rows.
    pub fn open(&mut self, stored: Option<&Batch>) -> Result<()> {
        self.choices.iter_mut().for_each(|(_, is_stale)| *is_stale = false);
        for CellState { place, value, rule } in &mut self.cells {
            match (rule, stored.map(|image| image.get(0, *place))) {
                (CellRule::ExactSum(_, sum), Some(bytes)) => sum.decode(&bytes.spelling())?,
                (CellRule::ExactSum(_, sum), None) => sum.clear(),
                (CellRule::Count(_), count) => {
                    *value = Value::Integer(count.map_or(0, ValueRef::to_integer))
                }
                (_, stored) => value.try_assign(stored.unwrap_or_default())?,
            }
        }
        if self.is_whole {
            self.cells[0].value = Value::Integer(0);
        }
        Ok(())
    }

    /// Adds or takes the one row of `joined`.
    pub(super) fn fold(&mut self, joined: &Batch, sign: Sign) -> Result<()> {
        for (choice, is_stale) in self.choices.iter_mut().filter(|it| !it.1) {
            let extreme = choice.extreme.map_or(ValueRef::Null, |it| self.cells[it].value.as_ref());
            *is_stale = self.rankings[choice.ranking].may_be_chosen(joined, choice.end, extreme);
        }
        for CellState { value, rule, .. } in &mut self.cells {
            match (rule, sign) {
                (CellRule::Shared(column), Sign::Added) => {
                    value.try_assign(joined.get(0, *column))?
                }
                (CellRule::Count(column), _)
                    if column.is_none_or(|it| !joined.columns[it].is_null(0)) =>
                {
                    let step = if sign == Sign::Added { 1 } else { -1 };
                    *value = Value::Integer(value.as_ref().to_integer().wrapping_add(step));
                }
                (CellRule::ExactSum(column, sum), Sign::Added) => sum.add(joined.get(0, *column)),
                (CellRule::ExactSum(column, sum), Sign::Removed) => {
                    sum.remove(joined.get(0, *column))
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Gives the empty `image` the stored columns of the group of that `key`, unless it has no rows left.
    pub fn close(
        &mut self,
        context: &mut dyn WriteContext,
        key: &[u8],
        image: &mut Batch,
    ) -> Result<()> {
        match self.cells[self.row_count].value.as_ref().to_integer() {
            ..0 => return Err(disagreement(&self.view)),
            0 if !self.is_whole => return Ok(()),
            _ => {}
        }
        self.pick(context, key)?;
        self.summarize()?;
        let computed = match &mut self.computed {
            Some((projector, row)) => {
                row.clear();
                row.push_row(self.cells.iter().map(|cell| cell.value.as_ref()));
                &*projector.evaluate(context, Arguments::default(), row)?
            }
            None => &Batch::default(),
        };
        for (column, value) in image.columns.iter_mut().zip(&self.columns) {
            column.try_push(match *value {
                StoredValue::Cell(cell) => self.cells[cell].value.as_ref(),
                StoredValue::Computed(place) => computed.get(0, place),
            })?;
        }
        image.len = 1;
        Ok(())
    }

    fn pick(&mut self, context: &mut dyn WriteContext, key: &[u8]) -> Result<()> {
        for (choice, _) in self.choices.iter().filter(|(_, is_stale)| *is_stale) {
            let chosen = self.rankings[choice.ranking].chosen_row(context, key, choice.end)?;
            for &(cell, column) in &choice.picks {
                self.cells[cell]
                    .value
                    .try_assign(chosen.map_or(ValueRef::Null, |it| it.get(0, column)))?;
            }
        }
        Ok(())
    }

    /// Gives the cells of sums their values.
    fn summarize(&mut self) -> Result<()> {
        for cell in 0..self.cells.len() {
            let value = match &mut self.cells[cell].rule {
                CellRule::ExactSum(_, sum) => {
                    self.scratch.clear();
                    sum.encode(&mut self.scratch);
                    ValueRef::Blob(&self.scratch)
                }
                &mut CellRule::Summary { kind, exact_cell } => {
                    let CellRule::ExactSum(_, sum) = &mut self.cells[exact_cell].rule else {
                        continue;
                    };
                    match (kind, sum.rounded()) {
                        (AggregateKind::Sum, sum) => sum.sum().unwrap_or(OVERFLOW),
                        (AggregateKind::Total, sum) => sum.total(),
                        (_, sum) => sum.average(),
                    }
                }
                _ => continue,
            };
            self.cells[cell].value.try_assign(value)?;
        }
        Ok(())
    }
}
