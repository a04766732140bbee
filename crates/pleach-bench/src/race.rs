//! Runs one workload on each engine in turn. Every round gives all engines the same seed, and their answers
//! must agree.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use fastrand::Rng;

use crate::answer::{Answer, Datum};
use crate::contestant::{Competitor, Contestant, Lap};
use crate::heap::Gauge;
use crate::options::CommandLine;

const SHORT_ROUNDS: u64 = 7;
const LONG_ROUNDS: u64 = 3;

/// More than any file of the race. SQLite lowers it to the most that it can map.
const MAP_FILE: &str = "PRAGMA mmap_size = 68719476736;";
/// The workloads in which mapping its file does not help SQLite. Faults read far more than a cold scan needs,
/// and a connection maps the file anew after each commit by another.
const UNMAPPED: [&str; 4] = ["cold", "writers", "writers-indexed", "ranges"];

/// The workloads in which DuckDB can take part.
const ANALYTICAL: [&str; 4] = ["tpch", "ssb", "group", "top"];

/// How the names of the workloads start in which Pleach also races itself without columns.
const AGAINST_ROWS: [&str; 3] = ["scanned-", "imported-", "packed-"];

/// What a round does to the database, and so how rounds are run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RoundKind {
    /// Short rounds on one database, after one that only warms the caches.
    Warm,
    /// The same, but so short that reading the file through before each would leave the processor's caches cold.
    Brief,
    /// One round on a new connection.
    First,
    /// Long rounds on one database.
    Long,
    /// Long rounds, each on a fresh copy.
    Fresh,
}

/// A loaded database, kept as one file for each side.
pub struct Original {
    stem: PathBuf,
}

impl Original {
    pub fn path(&self, side: Competitor) -> PathBuf {
        self.stem.with_added_extension(format!("{side:?}").to_lowercase())
    }

    pub fn take_from(&self, contestant: &mut Contestant) -> Result<()> {
        contestant.analyze("")?;
        contestant.save_as(&self.path(contestant.side))
    }
}

/// One workload, as a race needs it.
pub struct RaceEvent<'a> {
    pub pace: RoundKind,
    /// Untimed work after each reset.
    pub prepare: &'a dyn Fn(&mut Contestant) -> Result<()>,
    pub round: &'a dyn Fn(&mut Contestant, &mut Rng) -> Result<Answer>,
    /// The PRAGMAs of the technique that the workload shows.
    pub techniques: &'a [&'a str],
}

/// The laps of each side, round by round. A side that did not run has none.
#[derive(Debug, Default)]
pub struct Results {
    pub pleach: Vec<Lap>,
    pub sqlite: Vec<Lap>,
    pub duckdb: Vec<Lap>,
    pub rows: Vec<Lap>,
    pub technique_off: Vec<Lap>,
    /// Pleach's again, with one thread, if it has used more.
    pub one_thread: Vec<Lap>,
    pub peak_heap_bytes: u64,
}

pub struct Track<'a> {
    pub options: &'a CommandLine,
    folder: PathBuf,
    _temporary: Option<tempfile::TempDir>,
}

impl<'a> Track<'a> {
    pub fn new(options: &'a CommandLine) -> Result<Self> {
        let (folder, temporary) = match &options.keep {
            Some(folder) => (folder.clone(), None),
            None => tempfile::tempdir().map(|folder| (folder.path().to_owned(), Some(folder)))?,
        };
        std::fs::create_dir_all(&folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        Ok(Self { options, folder, _temporary: temporary })
    }

    pub fn pleach(&self, switched_off: &[&str]) -> Result<Contestant> {
        Contestant::new(Competitor::Pleach, &self.folder, &self.pleach_settings(switched_off))
    }

    fn pleach_settings(&self, switched_off: &[&str]) -> String {
        let threads = self.options.threads.map(|count| format!("PRAGMA threads = {count};"));
        let always_off = self.options.off.iter().map(String::as_str);
        let switches = always_off
            .chain(switched_off.iter().copied())
            .map(|technique| format!("PRAGMA {technique} = OFF;"));
        threads.into_iter().chain(switches).collect()
    }

    /// How many threads Pleach may use for a statement.
    pub fn pleach_threads(&self) -> Result<i64> {
        match self.pleach(&[])?.engine()?.rows("PRAGMA threads")?.concat()[..] {
            [Datum::Integer(threads)] => Ok(threads),
            _ => bail!("PRAGMA threads gives no number"),
        }
    }

    /// One contestant for each side that takes part in the workload, Pleach first.
    pub fn field(&self, workload: &str) -> Result<Vec<Contestant>> {
        let mut field = vec![self.pleach(&[])?];
        if AGAINST_ROWS.iter().any(|start| workload.starts_with(start)) {
            let settings = self.pleach_settings(&[]) + "PRAGMA layout = ROWS;";
            field.push(Contestant::new(Competitor::Rows, &self.folder, &settings)?);
        }
        if !self.options.pleach_only {
            let maps = self.options.sqlite_mmap.unwrap_or(!UNMAPPED.contains(&workload));
            let settings = if maps { MAP_FILE } else { "" };
            field.push(Contestant::new(Competitor::Sqlite, &self.folder, settings)?);
        }
        if let Some(program) =
            self.options.duckdb.as_ref().filter(|_| ANALYTICAL.contains(&workload))
        {
            let mut duckdb = Contestant::new(Competitor::DuckDb, &self.folder, "")?;
            duckdb.program.clone_from(program);
            field.push(duckdb);
        }
        Ok(field)
    }

    /// The field of a workload, each contestant with a copy of `original`.
    pub fn field_from(&self, original: &Original, workload: &str) -> Result<Vec<Contestant>> {
        let mut field = self.field(workload)?;
        for contestant in &mut field {
            contestant.reset(Some(&original.path(contestant.side)))?;
        }
        Ok(field)
    }

    pub fn original(&self, name: &str) -> Original {
        Original { stem: self.folder.join(name) }
    }

    /// Loads the files of `original` that an earlier run has not left.
    pub fn ensure(
        &self,
        original: &Original,
        load: impl Fn(&mut Contestant) -> Result<()>,
    ) -> Result<()> {
        self.ensure_for("", original, load)
    }

    /// As [`Track::ensure`], for the sides that take part in `workload`.
    pub fn ensure_for(
        &self,
        workload: &str,
        original: &Original,
        load: impl Fn(&mut Contestant) -> Result<()>,
    ) -> Result<()> {
        for mut contestant in self
            .field(workload)?
            .into_iter()
            .filter(|contestant| !original.path(contestant.side).exists())
        {
            eprintln!("loading {}", original.path(contestant.side).display());
            load(&mut contestant)?;
            original.take_from(&mut contestant)?;
        }
        Ok(())
    }

    /// Runs an event. With `original`, the contestants start from copies of it; without, from where they stand.
    pub fn race(
        &self,
        field: &mut [Contestant],
        original: Option<&Original>,
        event: &RaceEvent<'_>,
    ) -> Result<Results> {
        field.iter_mut().try_for_each(Contestant::close)?;
        let gauge = Gauge::start();
        let mut answers = Vec::new();
        let laps = self.rounds(field, original, event, &mut answers)?;
        let laps_of = |side| {
            let place = field.iter().position(|it| it.side == side);
            place.map_or(Vec::new(), |place| laps[place].clone())
        };
        let mut results = Results {
            pleach: laps_of(Competitor::Pleach),
            sqlite: laps_of(Competitor::Sqlite),
            duckdb: laps_of(Competitor::DuckDb),
            rows: laps_of(Competitor::Rows),
            peak_heap_bytes: gauge.peak_bytes(),
            ..Results::default()
        };
        if self.options.pleach_only || self.options.no_variants {
            return Ok(results);
        }
        if results.pleach.iter().any(Lap::is_threaded) {
            let laps = field[0].with_setting("PRAGMA threads = 1;", |alone| {
                self.rounds(std::slice::from_mut(alone), original, event, &mut answers)
            });
            results.one_thread = laps.context("on one thread")?.concat();
        }
        if !event.techniques.is_empty() {
            field.iter_mut().try_for_each(Contestant::close)?;
            let mut hobbled = [self.pleach(event.techniques)?];
            let laps = self
                .rounds(&mut hobbled, original, event, &mut answers)
                .context("with the technique off")?;
            results.technique_off = laps.concat();
        }
        Ok(results)
    }

    /// The laps of each contestant. `answers` has, or gets, the first answer given in each round.
    fn rounds(
        &self,
        field: &mut [Contestant],
        original: Option<&Original>,
        event: &RaceEvent<'_>,
        answers: &mut Vec<Answer>,
    ) -> Result<Vec<Vec<Lap>>> {
        let (warming, timed) = match event.pace {
            RoundKind::Warm | RoundKind::Brief => (1, self.options.rounds.unwrap_or(SHORT_ROUNDS)),
            RoundKind::Long | RoundKind::Fresh => (0, self.options.rounds.unwrap_or(LONG_ROUNDS)),
            RoundKind::First => (0, 1),
        };
        let mut laps = vec![Vec::new(); field.len()];
        for round in 0..warming + timed {
            for (contestant, laps) in field.iter_mut().zip(&mut laps) {
                let side = contestant.side;
                if event.pace == RoundKind::Fresh || (round == 0 && original.is_some()) {
                    contestant.reset(original.map(|original| original.path(side)).as_deref())?;
                    (event.prepare)(contestant).with_context(|| format!("{side:?}"))?;
                }
                if event.pace != RoundKind::Brief {
                    contestant.warm()?;
                }
                contestant.take_lap();
                let answer = (event.round)(contestant, &mut Rng::with_seed(round))
                    .with_context(|| format!("{side:?}"))?;
                laps.extend((round >= warming).then(|| contestant.take_lap()));
                match answers.get(round as usize).map(|first| first.difference(&answer)) {
                    Some(Some(difference)) => {
                        bail!("the answers differ in round {round}: {difference}")
                    }
                    Some(None) => {}
                    None => answers.push(answer),
                }
            }
        }
        Ok(laps)
    }
}
