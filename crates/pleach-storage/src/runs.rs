//! Sets of pages, kept as runs so that their size follows fragmentation and not the file's size.

use std::collections::BTreeMap;

use crate::codec::{Decoder, put_varint};

/// The pages from `start` up to `end`, which is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PageRun {
    /// The first page.
    pub start: u64,
    /// The page after the last.
    pub end: u64,
}

impl PageRun {
    /// How many pages it has.
    pub fn pages(&self) -> u64 {
        self.end - self.start
    }

    /// Each of its pages, as a run.
    pub(crate) fn single_pages(self) -> impl Iterator<Item = Self> {
        (self.start..self.end).map(|start| Self { start, end: start + 1 })
    }
}

/// Disjoint runs, each with a tag. Adjacent runs with equal tags are joined.
#[derive(Clone, Debug, PartialEq)]
pub struct RunMap<T = ()> {
    /// From a run's start to its end and tag.
    runs: BTreeMap<u64, (u64, T)>,
    pages: u64,
}

impl<T> Default for RunMap<T> {
    fn default() -> Self {
        Self { runs: BTreeMap::new(), pages: 0 }
    }
}

/// A run that overlaps an earlier one is left out.
impl FromIterator<PageRun> for RunMap {
    fn from_iter<I: IntoIterator<Item = PageRun>>(runs: I) -> Self {
        let mut all = Self::default();
        runs.into_iter().for_each(|run| _ = all.insert(run, ()));
        all
    }
}

impl RunMap<u32> {
    /// Adds `step` to the count of each of `pages`. The set has only the pages whose count is above zero.
    pub fn add_to_counts(&mut self, pages: &RunMap, step: i32) {
        let parts: Vec<_> = pages.iter().flat_map(|(run, ())| self.parts_of(run)).collect();
        for (part, count) in parts {
            self.remove(part);
            if let count @ 1.. = count.unwrap_or(0).saturating_add_signed(step) {
                self.insert(part, count);
            }
        }
    }
}

impl<T: Copy + PartialEq> RunMap<T> {
    /// How many pages the runs have together.
    pub fn pages(&self) -> u64 {
        self.pages
    }

    /// How many runs there are.
    pub(crate) fn count(&self) -> usize {
        self.runs.len()
    }

    /// The runs in ascending order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (PageRun, T)> + '_ {
        self.iter_from(0)
    }

    /// The runs that start at `page` or later.
    pub fn iter_from(&self, page: u64) -> impl DoubleEndedIterator<Item = (PageRun, T)> + '_ {
        self.runs.range(page..).map(|(&start, &(end, tag))| (PageRun { start, end }, tag))
    }

    fn last_before(&self, page: u64) -> Option<(PageRun, T)> {
        self.runs
            .range(..page)
            .next_back()
            .map(|(&start, &(end, tag))| (PageRun { start, end }, tag))
    }

    /// Whether one run of the set holds all of `run`.
    pub fn contains(&self, run: PageRun) -> bool {
        self.last_before(run.end)
            .is_some_and(|(held, _)| held.start <= run.start && run.end <= held.end)
    }

    /// Adds `run`. Gives `false`, and changes nothing, if any of its pages is in the set.
    pub fn insert(&mut self, run: PageRun, tag: T) -> bool {
        let mut joined = run;
        match self.last_before(run.end) {
            Some((before, _)) if before.end > run.start => return false,
            Some((before, its_tag)) if before.end == run.start && its_tag == tag => {
                joined.start = before.start
            }
            _ => {}
        }
        if let Some(&(end, its_tag)) = self.runs.get(&run.end)
            && its_tag == tag
        {
            self.runs.remove(&run.end);
            joined.end = end;
        }
        self.runs.insert(joined.start, (joined.end, tag));
        self.pages += run.pages();
        true
    }

    /// Takes out `run`. Gives `false`, and changes nothing, unless one run of the set holds it all.
    pub fn remove(&mut self, run: PageRun) -> bool {
        let Some((held, tag)) = self.last_before(run.end) else { return false };
        if run.start < held.start || held.end < run.end {
            return false;
        }
        if held.start < run.start {
            self.runs.insert(held.start, (run.start, tag));
        } else {
            self.runs.remove(&held.start);
        }
        if run.end < held.end {
            self.runs.insert(run.end, (held.end, tag));
        }
        self.pages -= run.pages();
        true
    }

    /// The parts of `run` in order, each with the tag that the set has for it, if any.
    pub fn parts_of(&self, run: PageRun) -> impl Iterator<Item = (PageRun, Option<T>)> + '_ {
        let first = self.last_before(run.start).filter(|(it, _)| it.end > run.start);
        let (mut runs, mut start) =
            (first.into_iter().chain(self.iter_from(run.start)).peekable(), run.start);
        std::iter::from_fn(move || {
            let (end, tag) = match runs.next_if(|(it, _)| it.start <= start) {
                Some((held, tag)) => (held.end, Some(tag)),
                None => (runs.peek().map_or(run.end, |(next, _)| next.start), None),
            };
            let end = end.min(run.end);
            (start < end).then(|| (PageRun { start: std::mem::replace(&mut start, end), end }, tag))
        })
    }

    /// Its pages that are not in `other`.
    pub fn without<U: Copy + PartialEq>(&self, other: &RunMap<U>) -> RunMap {
        let parts = self.iter().flat_map(|(run, _)| other.parts_of(run));
        parts.filter(|(_, tag)| tag.is_none()).map(|(run, _)| run).collect()
    }

    /// The page after its last run, or zero.
    pub fn end(&self) -> u64 {
        self.iter().next_back().map_or(0, |(run, _)| run.end)
    }

    /// Appends the number of its runs, and for each its distance from the one before, its length and its tag.
    pub(crate) fn encode(&self, out: &mut Vec<u8>, put_tag: impl Fn(&mut Vec<u8>, T)) {
        put_varint(out, self.count() as u64);
        let mut previous_end = 0;
        for (run, tag) in self.iter() {
            put_varint(out, run.start - previous_end);
            put_varint(out, run.pages());
            put_tag(out, tag);
            previous_end = run.end;
        }
    }

    /// Reads what [`RunMap::encode`] wrote. All of it must lie `within` a run.
    pub(crate) fn decode(
        fields: &mut Decoder<'_>,
        within: PageRun,
        read_tag: impl Fn(&mut Decoder<'_>) -> Option<T>,
    ) -> Option<Self> {
        let (mut runs, mut end) = (Self::default(), 0u64);
        for _ in 0..fields.varint()? {
            let start = end.checked_add(fields.varint()?)?;
            end = start.checked_add(fields.varint()?)?;
            if start < within.start || start == end || end > within.end {
                return None;
            }
            runs.insert(PageRun { start, end }, read_tag(fields)?);
        }
        Some(runs)
    }

    /// Takes out the run that ends at `end`, if there is one, and returns the new end.
    pub(crate) fn trim(&mut self, end: u64) -> u64 {
        match self.last_before(end) {
            Some((last, _)) if last.end == end && self.remove(last) => last.start,
            _ => end,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_hold_the_same_pages_as_a_bitmap() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut runs, mut model) = (RunMap::default(), [false; 80]);
        for _ in 0..5000 {
            let start = random.usize(..72);
            let pages = &mut model[start..start + random.usize(1..8)];
            let run = PageRun { start: start as u64, end: (start + pages.len()) as u64 };
            let adding = random.bool();
            let possible = pages.iter().all(|&held| held != adding);
            assert_eq!(if adding { runs.insert(run, ()) } else { runs.remove(run) }, possible);
            if possible {
                pages.fill(adding);
            }
            let listed: Vec<u64> = runs.iter().flat_map(|(run, ())| run.start..run.end).collect();
            assert_eq!(listed, (0..80).filter(|&page| model[page as usize]).collect::<Vec<_>>());
            assert_eq!(runs.pages(), listed.len() as u64);
            assert_eq!(
                runs.iter().count(),
                model.chunk_by(|a, b| a == b).filter(|run| run[0]).count()
            );
        }
    }
}
