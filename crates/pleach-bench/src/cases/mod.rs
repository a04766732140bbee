//! Races the statements of case files, such as those of an application.
//!
//! Each case has one first run on a new connection, and then warm rounds. Every round is rolled back, so all start
//! from the database that the set-up left.

mod file;
mod table;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::answer::{Answer, Datum};
use crate::contestant::Contestant;
use crate::engine::Engine;
use crate::options::CommandLine;
use crate::race::{RaceEvent, RoundKind, Track};
use crate::report::Figures;
use file::{Case, CaseFile};
use table::{CaseFigures, CaseTable};

pub fn run(track: &Track<'_>, paths: &[PathBuf]) -> Result<()> {
    let files = file::read_all(paths)?;
    check_names(track.options, &files)?;
    let mut table = CaseTable::begin(track)?;
    for file in &files {
        let is_chosen = |case: &&Case| track.options.selects(&[&file.name, &case.name]);
        let chosen: Vec<&Case> = file.cases.iter().filter(is_chosen).collect();
        if chosen.is_empty() {
            continue;
        }
        let mut field = set_up(track, file).with_context(|| format!("setting up {}", file.name))?;
        for case in chosen {
            table.row(&case.name, race(track, &mut field, case));
        }
        table.end_file(&file.name);
    }
    table.finish()
}

fn check_names(options: &CommandLine, files: &[CaseFile]) -> Result<()> {
    for name in options.only.iter().chain(&options.skip) {
        let has_name = |file: &CaseFile| {
            file.name == *name || file.cases.iter().any(|case| case.name == *name)
        };
        ensure!(files.iter().any(has_name), "no case and no file is called {name}");
    }
    Ok(())
}

/// The contestants, each with its own copy of the database.
fn set_up(track: &Track<'_>, file: &CaseFile) -> Result<Vec<Contestant>> {
    // The checksum keeps a database from being used again after its set-up was edited.
    let checksum = crc32fast::hash(file.set_up.as_bytes());
    let original = track.original(&format!("{}-{checksum:08x}", file.name));
    track.ensure(&original, |contestant| contestant.engine()?.batch(&file.set_up))?;
    let mut field = track.field_from(&original, &file.name)?;
    if !track.options.sqlite_stat4 {
        field.iter_mut().try_for_each(Contestant::drop_samples)?;
    }
    if track.options.drop_indexes {
        drop_indexes(&mut field[0])?;
    }
    Ok(field)
}

fn drop_indexes(contestant: &mut Contestant) -> Result<()> {
    let listing = r#"SELECT printf('DROP INDEX "%w"', i.name) FROM sqlite_schema t, pragma_index_list(t.name) i
                     WHERE t.type = 'table' AND NOT i."unique""#;
    for statement in contestant.engine()?.rows(listing)?.concat() {
        let Datum::Text(statement) = statement else { bail!("an index has no name") };
        contestant.engine()?.batch(&statement)?;
    }
    contestant.close()
}

fn race(track: &Track<'_>, field: &mut [Contestant], case: &Case) -> Result<CaseFigures> {
    let parameters = parameters(field, case).context("in the `with` line")?;
    let mut figures = |pace, runs: usize| {
        let event = RaceEvent {
            pace,
            prepare: &|_| Ok(()),
            round: &|contestant, _| round(track, contestant, case, &parameters[..runs]),
            techniques: &[],
        };
        track.race(field, None, &event).map(|results| Figures::of(&results).per_run(runs))
    };
    let first = figures(RoundKind::First, 1).context("in the first run")?;
    Ok(CaseFigures { first, warm: figures(RoundKind::Brief, case.runs)? })
}

/// The parameters of each run of a round.
fn parameters(field: &mut [Contestant], case: &Case) -> Result<Vec<Vec<Datum>>> {
    // SQLite is asked where it takes part, so that Pleach learns nothing before its first run.
    let rows = match (&case.parameter_query, field.last_mut()) {
        (Some(query), Some(contestant)) => contestant.engine()?.rows(query)?,
        _ => vec![Vec::new()],
    };
    ensure!(!rows.is_empty(), "the query gives no rows");
    Ok(rows.iter().cycle().take(case.runs).cloned().collect())
}

fn round(
    track: &Track<'_>,
    contestant: &mut Contestant,
    case: &Case,
    runs: &[Vec<Datum>],
) -> Result<Answer> {
    let mut digests = Vec::with_capacity(runs.len() * case.statements.len());
    let run_all = |engine: &dyn Engine| {
        for parameters in runs {
            for sql in &case.statements {
                digests.push(engine.call(sql, parameters)?);
            }
        }
        Ok(())
    };
    contestant.engine()?.batch("BEGIN")?;
    contestant.timed_within(track.options.time_limit(), run_all)?;
    contestant.engine()?.batch("ROLLBACK")?;
    Ok(Answer::Calls(digests))
}
