//! The probe side of a hash join: looks up outer rows in a finished table, and pairs them with what it finds.
//!
//! The join itself has one [`Prober`]. So has each worker of a pipeline, and all share the table.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::batch::{Batch, Kind, NO_ROW};
use pleach_plan::logical::{ColumnId, Expr};
use pleach_plan::physical::{Join, JoinKey, Side};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, choose};

use super::build_table::BuildTable;
use super::pairing::{Alone, Layouts, Pairing};
use crate::operator::{BoxedOperator, Operator, Upstream};

/// How many candidates of a row are checked at first, in a semi or anti join.
const FIRST_CANDIDATES: usize = 8;

pub(super) struct Prober {
    pub outer: Upstream,
    pub keys: Evaluators,
    /// For each key, whether NULL matches NULL.
    nulls_match: Vec<bool>,
    pub pairing: Pairing,
    /// For each outer row, the next inner row to pair it with.
    candidates: Vec<u32>,
    /// The outer row that is being paired, and how many candidates it has had.
    row: usize,
    tried: usize,
    hashes: Vec<u64>,
}

/// The evaluators of one side's `values` of the join's `keys`.
pub(super) fn key_evaluators(
    compiler: &mut Compiler<'_>,
    (values, keys): (&[Expr], &[JoinKey]),
    layout: &[ColumnId],
) -> Result<Evaluators> {
    let compared = values
        .iter()
        .zip(keys)
        .map(|(value, key)| compiler.compared(value, key.comparison, layout));
    compared.collect::<Result<_>>().map(Evaluators)
}

impl Prober {
    pub fn new(outer: Upstream, values: Evaluators, keys: &[JoinKey], pairing: Pairing) -> Prober {
        let nulls_match = keys.iter().map(|key| key.nulls_match).collect();
        let (candidates, hashes) = Default::default();
        Prober { outer, keys: values, nulls_match, pairing, candidates, row: 0, tried: 0, hashes }
    }

    /// Forgets the outer batch.
    pub fn clear(&mut self) {
        self.candidates.clear();
        (self.row, self.tried) = (0, 0);
    }

    /// Starts on a table, none of whose rows has been matched.
    pub fn begin_pass(&mut self, table: &BuildTable) {
        let rows = if self.pairing.inner_alone == Alone::None { 0 } else { table.rows.len };
        self.pairing.inner_matched.clear();
        self.pairing.inner_matched.resize(rows, false);
        self.clear();
    }

    pub fn has_rows_to_pair(&self) -> bool {
        self.row < self.candidates.len()
    }

    /// Finds the first candidate of each row of a new outer batch.
    pub fn look_up(&mut self, table: &BuildTable, cx: &mut ExecContext) -> Result<()> {
        self.clear();
        let keys = self.keys.evaluate(Input::all(&self.outer.batch), cx)?;
        table.keys.find(&keys, self.outer.batch.len, &mut self.hashes, &mut self.candidates);
        for (key, _) in keys
            .iter()
            .zip(&self.nulls_match)
            .filter(|(key, nulls_match)| !**nulls_match && key.may_have(Kind::Null))
        {
            self.candidates
                .iter_mut()
                .zip(key.kinds())
                .filter(|(_, kind)| **kind == Kind::Null)
                .for_each(|(it, _)| *it = NO_ROW);
        }
        Ok(())
    }

    /// Pairs some more outer rows, into an empty `out`. They are settled only if no other table is to follow,
    /// which `is_final` says.
    pub fn pair(
        &mut self,
        table: &BuildTable,
        is_final: bool,
        cx: &mut ExecContext,
        out: &mut Batch,
    ) -> Result<()> {
        let (pairing, room) = (&mut self.pairing, Pairing::room(&self.outer.batch, &table.rows));
        let takes_one = pairing.needs_one_candidate() || table.has_unique_keys;
        if takes_one && self.row == 0 && self.candidates.len() <= room {
            choose(self.candidates.iter().map(|&it| it != NO_ROW), &mut pairing.outer_rows);
            pairing
                .inner_rows
                .extend(pairing.outer_rows.iter().map(|&row| self.candidates[row as usize]));
            self.row = self.candidates.len();
        }
        // Without a further condition, the first probe of a key marks all its build rows as matched.
        let marks_once =
            !pairing.gives_pairs && !pairing.has_condition() && pairing.inner_alone != Alone::None;
        // Where one match settles a row, its candidates are checked a few at first, and twice as many each time.
        let first_allowance = if pairing.outer_alone != Alone::None && !pairing.gives_pairs {
            FIRST_CANDIDATES
        } else {
            room
        };
        let mut row = self.row;
        let mut allowance = self.tried.max(first_allowance);
        while row < self.candidates.len() && pairing.outer_rows.len() < room {
            let candidate = self.candidates[row];
            if candidate == NO_ROW
                || pairing.is_answered(row)
                || (marks_once && pairing.inner_matched[candidate as usize])
            {
                (row, self.tried, allowance) = (row + 1, 0, first_allowance);
                continue;
            }
            if allowance == 0 {
                break;
            }
            (self.tried, allowance) = (self.tried + 1, allowance - 1);
            pairing.push(row, candidate as usize);
            self.candidates[row] = if takes_one { NO_ROW } else { table.next[candidate as usize] };
        }
        self.row = row;
        if is_final && row == self.candidates.len() {
            return pairing.flush_last(&mut self.outer.batch, &table.rows, cx, out);
        }
        pairing.flush(&self.outer.batch, &table.rows, if is_final { row } else { 0 }, cx, out)
    }
}

/// What a worker needs to compile its prober, or a join of its own.
pub(super) struct JoinParts {
    pub join: Join,
    pub keys: Vec<JoinKey>,
    pub held: Side,
    pub output: Vec<ColumnId>,
    pub layouts: Layouts,
    /// The keys of each side.
    pub outer_values: Vec<Expr>,
    pub inner_values: Vec<Expr>,
}

/// The rows of a table that workers have matched. It is empty unless the join gives some without a partner.
pub(super) type SharedMatches = Arc<Mutex<Vec<bool>>>;

struct ProbeStage {
    prober: Prober,
    table: Arc<BuildTable>,
    matches: SharedMatches,
}

impl JoinParts {
    pub fn prober(&self, compiler: &mut Compiler<'_>, input: BoxedOperator) -> Result<Prober> {
        let JoinParts { join, keys, layouts, outer_values, .. } = self;
        let pairing = Pairing::new(compiler, join, self.held, &self.output, layouts)?;
        let values = key_evaluators(compiler, (outer_values, keys), &layouts.outer)?;
        Ok(Prober::new(Upstream::new(input, layouts.outer.len()), values, keys, pairing))
    }

    pub fn probe_stage(
        &self,
        compiler: &mut Compiler<'_>,
        input: BoxedOperator,
        (table, matches): (Arc<BuildTable>, SharedMatches),
    ) -> Result<BoxedOperator> {
        let mut prober = self.prober(compiler, input)?;
        prober.begin_pass(&table);
        Ok(Box::new(ProbeStage { prober, table, matches }))
    }
}

impl Operator for ProbeStage {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.prober.clear();
        self.prober.outer.open(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        let ProbeStage { prober, table, .. } = self;
        out.clear();
        while out.len == 0 {
            if !prober.has_rows_to_pair() {
                if !prober.outer.advance(cx, wanted)? {
                    return Ok(false);
                }
                prober.pairing.begin(prober.outer.batch.len);
                prober.look_up(table, cx)?;
            }
            prober.pair(table, true, cx, out)?;
        }
        Ok(true)
    }

    fn close(&mut self) {
        self.prober.outer.close();
    }
}

/// A worker reports its matches once, when it has finished all its morsels.
impl Drop for ProbeStage {
    fn drop(&mut self) {
        merge_matches(&mut self.matches.lock(), &self.prober.pairing.inner_matched);
    }
}

pub(super) fn merge_matches(all: &mut Vec<bool>, some: &[bool]) {
    all.resize(all.len().max(some.len()), false);
    all.iter_mut().zip(some).for_each(|(all, some)| *all |= some);
}
