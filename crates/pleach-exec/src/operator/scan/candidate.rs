//! The adaptive indexes that could narrow one scan, and the ranges of keys that it would ask each for.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_access::index::RangeSearch;
use pleach_optimizer::{BranchSearch, IndexCandidate, IndexCandidates};
use pleach_plan::Technique;
use pleach_plan::logical::{AccessPath, Expr, TableUse};
use pleach_plan::physical::{Direction, Scan, ScanMode};
use pleach_runtime::adaptive::{AdaptiveIndexes, Definition, EntryReader, Key, is_indexable};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, IndexMention, LeadingEntries};
use pleach_runtime::read::Ranges;
use pleach_tree::Cursor;
use pleach_value::key::{self, AFTER_PREFIX, KeyOrder};

use super::declared_rows::DeclaredRows;

/// With more ranges than this, no index is asked.
const MOST_RANGES: usize = 4096;

pub(super) struct Candidates {
    pub indexes: Arc<AdaptiveIndexes>,
    /// The likeliest to be best comes first.
    pub all: Vec<Candidate>,
    /// The branches of an `OR`, unless the first is empty. They serve only together.
    pub branches: (Vec<Candidate>, Vec<DeclaredRows>),
    pub check_nanos: f64,
}

pub(super) struct Candidate {
    pub definition: Arc<Definition>,
    pub purpose: Purpose,
    pub reader: EntryReader,
    /// None if a join gives the only part.
    search: Option<Ranges>,
    /// The ranges of the present run.
    pub keys: Vec<Range<Key>>,
}

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// The last part must equal a key of the hash join whose runtime filter has this slot.
    Join(usize),
    /// The last part is the first key of the top-N sort that has this slot in [`ExecContext::leading_entries`].
    Sort(usize, Direction),
    Filter,
}

impl Candidates {
    /// `conditions` are those that the rows are checked against: the scan's own, or those of the fetch above it.
    pub fn compile(
        compiler: &mut Compiler<'_>,
        scan: &Scan,
        conditions: &[Expr],
    ) -> Result<Option<Candidates>> {
        let (runtime, table) = (compiler.runtime, &scan.table);
        let is_possible = runtime.techniques.has(Technique::AdaptiveIndex)
            && (scan.mode, scan.cutoff_part) == (ScanMode::Whole, None)
            && !(table.is_unindexed || table.table.is_catalog() || table.table.has_collated_key())
            && !(scan.skips()
                || scan.finds_at_most_one()
                || scan.ranges.iter().any(|it| it.nulls_high));
        let Some(indexes) =
            AdaptiveIndexes::of(runtime, table.table.tree.database).filter(|_| is_possible)
        else {
            return Ok(None);
        };
        let is_indexable = |value: &Expr| is_indexable(table, value, &runtime.functions);
        let Some(candidates) = IndexCandidates::of(scan, conditions, &is_indexable) else {
            return Ok(None);
        };
        let mut found = Vec::new();
        for filtered in &compiler.runtime_filters {
            found.extend(
                candidates
                    .joining(&filtered.column.into())
                    .map(|it| (it, Purpose::Join(filtered.slot))),
            );
        }
        let mut filtering = candidates.filtering();
        let is_unbounded = scan.ranges.is_empty() || scan.path != TableUse::PRIMARY;
        if let Some(sort) =
            compiler.top_sort.as_mut().filter(|it| it.scan == std::ptr::from_ref(scan).addr())
            && is_unbounded
            && scan.direction == Direction::Forward
            && let Some(ordering) = candidates.ordering(&sort.keys)
        {
            // It serves the same conditions.
            filtering.take_if(|it| {
                it.parts.iter().all(|part| ordering.parts.iter().any(|own| own.value == part.value))
            });
            let direction =
                if sort.keys[0].descending { Direction::Backward } else { Direction::Forward };
            let slot = *sort.slot.insert(compiler.context.leading_entries.len());
            compiler.context.leading_entries.push(LeadingEntries::default());
            found.insert(0, (ordering, Purpose::Sort(slot, direction)));
        }
        found.extend(filtering.map(|it| (it, Purpose::Filter)));
        let all = found.into_iter().filter_map(|(it, purpose)| {
            Candidate::compile(compiler, scan, it, purpose).transpose()
        });
        let (all, check_nanos) = (all.collect::<Result<Vec<_>>>()?, candidates.check_nanos());
        let branches =
            compile_branches(compiler, scan, candidates.branches(scan).unwrap_or_default())?;
        let is_any = !(all.is_empty() && branches.0.is_empty());
        Ok(is_any.then(|| Candidates { indexes, all, branches, check_nanos }))
    }
}

fn compile_branches(
    compiler: &mut Compiler<'_>,
    scan: &Scan,
    searches: Vec<BranchSearch>,
) -> Result<(Vec<Candidate>, Vec<DeclaredRows>)> {
    let (mut adaptive, mut declared) = (Vec::new(), Vec::new());
    for search in searches {
        match search {
            BranchSearch::Adaptive(index) => {
                match Candidate::compile(compiler, scan, index, Purpose::Filter)? {
                    Some(candidate) => adaptive.push(candidate),
                    None => return Ok(Default::default()),
                }
            }
            BranchSearch::Declared(path, range) => {
                declared.push(DeclaredRows::compile(compiler, &scan.table.paths[path], range)?)
            }
        }
    }
    Ok((adaptive, declared))
}

impl Candidate {
    fn compile(
        compiler: &mut Compiler<'_>,
        scan: &Scan,
        IndexCandidate { parts, ranges, nanos }: IndexCandidate,
        purpose: Purpose,
    ) -> Result<Option<Candidate>> {
        let Some(definition) = Definition::of(&scan.table, &parts).map(Arc::new) else {
            return Ok(None);
        };
        let path = AccessPath {
            declared: parts.len(),
            parts,
            unique: false,
            ..scan.table.paths[TableUse::PRIMARY].clone()
        };
        let search = match purpose {
            Purpose::Join(_) if ranges.is_empty() => None,
            _ => Some(Ranges::compile(
                compiler,
                RangeSearch::new(&path, &ranges, Direction::Forward),
                &ranges,
            )?),
        };
        if let Purpose::Join(slot) = purpose {
            compiler.context.ask_for_join_keys(slot);
        }
        let (table, tree) = (Arc::clone(&scan.table.table), compiler.context.tree_slot(path.tree));
        let mention = IndexMention {
            scan: std::ptr::from_ref(scan).addr(),
            table,
            tree,
            definition: Arc::clone(&definition),
        };
        compiler.context.index_mentions.push(mention);
        let reader = EntryReader::new(&scan.table, path.parts, nanos);
        Ok(Some(Candidate { definition, purpose, reader, search, keys: Vec::new() }))
    }

    /// Computes its ranges for this run, and says whether it can serve.
    pub fn restrict(&mut self, cx: &mut ExecContext) -> Result<bool> {
        self.keys.clear();
        match &mut self.search {
            Some(search) => {
                search.start(cx)?;
                // All parts but the last have listed values, so no tree is asked for any.
                let cursor = &mut Cursor::default();
                while self.keys.len() <= MOST_RANGES && search.advance(cursor, cx)? {
                    self.keys.push(Key::from_slice(&search.low)..Key::from_slice(&search.high));
                }
            }
            None => self.keys.push(Key::new()..Key::new()),
        }
        if let Purpose::Join(slot) = self.purpose {
            let Some(integers) = cx.join_keys(slot) else { return Ok(false) };
            let prefix = self.keys.pop().map(|it| it.start);
            self.keys.extend(
                prefix.iter().flat_map(|it| integers.iter().map(|&integer| range_of(it, integer))),
            );
        }
        Ok(self.keys.len() <= MOST_RANGES)
    }
}

/// The keys that go on from `prefix` with `integer`.
fn range_of(prefix: &[u8], integer: i64) -> Range<Key> {
    let mut bound = prefix.to_vec();
    key::encode_integer(integer, KeyOrder::ASCENDING, &mut bound);
    let low = Key::from_slice(&bound);
    bound.push(AFTER_PREFIX);
    low..Key::from_slice(&bound)
}
