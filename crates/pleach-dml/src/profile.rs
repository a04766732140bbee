//! What the triggers and foreign keys of a change have done, for `EXPLAIN ANALYZE`.
//!
//! Work is added up under its label, whichever statement or trigger it was done for. So the report
//! has one line for each kind of work, even where triggers and actions invoke each other.

use std::time::{Duration, Instant};

use pleach_exec::query::Explained;
use pleach_plan::change::TriggerId;

/// It records nothing unless it has been opened.
#[derive(Default)]
pub struct WorkLog(Option<Vec<Measured>>);

/// The counts of one run of something.
#[derive(Clone, Copy, Default)]
pub struct Work {
    /// The keys that were searched for.
    pub lookups: u64,
    /// The rows that were found or changed, or for which a trigger's body ran.
    pub rows: u64,
    pub node_reads: u64,
}

struct Measured {
    label: String,
    /// The trigger whose steps are listed beneath it.
    trigger: Option<TriggerId>,
    first_start: Instant,
    work: Work,
    /// That of the work which it has invoked is included.
    time: Duration,
    runs: u64,
}

impl WorkLog {
    pub fn open(&mut self) {
        self.0 = Some(Vec::new());
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.0.is_some()
    }

    /// The time at which some work starts, if it is to be recorded.
    #[inline]
    pub fn start(&self) -> Option<Instant> {
        self.is_open().then(Instant::now)
    }

    /// Ends the work that began at `start`. `describe` gives its label and its counts.
    #[inline]
    pub fn record(&mut self, start: Option<Instant>, describe: impl FnOnce() -> (String, Work)) {
        self.record_trigger(start, None, describe);
    }

    /// As [`WorkLog::record`], for work that may be a trigger's.
    #[inline]
    pub fn record_trigger(
        &mut self,
        start: Option<Instant>,
        trigger: Option<TriggerId>,
        describe: impl FnOnce() -> (String, Work),
    ) {
        if let Some(first_start) = start {
            let (time, (label, work)) = (first_start.elapsed(), describe());
            self.add(Measured { label, trigger, first_start, work, time, runs: 1 });
        }
    }

    #[cold]
    fn add(&mut self, new: Measured) {
        let Some(all) = &mut self.0 else { return };
        let Some(known) =
            all.iter_mut().find(|it| (&it.label, it.trigger) == (&new.label, new.trigger))
        else {
            return all.push(new);
        };
        known.first_start = known.first_start.min(new.first_start);
        known.work.lookups += new.work.lookups;
        known.work.rows += new.work.rows;
        known.work.node_reads += new.work.node_reads;
        known.time += new.time;
        known.runs += 1;
    }

    /// Stops recording, and gives each kind of work in the order in which it was first begun.
    pub fn close(
        &mut self,
        mut steps_of: impl FnMut(TriggerId) -> Vec<Explained>,
    ) -> Vec<Explained> {
        let mut all = self.0.take().unwrap_or_default();
        all.sort_by_key(|measured| measured.first_start);
        let explain = |Measured { mut label, trigger, work, time, runs, .. }| {
            label += &format!("  (actual {} rows, {:.3} ms", work.rows, time.as_secs_f64() * 1e3);
            label.extend((work.lookups > 0).then(|| format!(", {} lookups", work.lookups)));
            label
                .extend((work.node_reads > 0).then(|| format!(", {} node reads", work.node_reads)));
            label.extend((runs > 1).then(|| format!(", {runs} runs")));
            Explained { label: label + ")", children: trigger.map_or(Vec::new(), &mut steps_of) }
        };
        all.into_iter().map(explain).collect()
    }
}
