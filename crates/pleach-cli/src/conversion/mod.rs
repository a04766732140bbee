//! `--convert`, and the copy on which the shell opens a SQLite database. `pleach-convert` does the work.

#[cfg(feature = "sqlite")]
mod bundled;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use pleach_convert::{Monitor, Progress, Report, Sqlite};
use pleach_files::temporary;
use tempfile::TempDir;

use crate::diagnostic;
use crate::terminal::{self, CtrlC};

struct TerminalMonitor {
    bar: ProgressBar,
    interrupt: CtrlC,
}

/// A SQLite database, converted into a temporary folder. Dropping it removes the folder.
pub struct TrialCopy(TempDir);

/// What `--convert` does.
pub fn run(from: &Path, to: &Path) -> Result<()> {
    let report = convert(from, to, &CtrlC::default())?;
    let count =
        |number: u64, noun: &str| format!("{number} {noun}{}", if number == 1 { "" } else { "s" });
    let summary = format!(
        "Converted {} into the {} database {}: {} with {}, read back and found equal",
        from.display(),
        report.format,
        to.display(),
        count(report.tables as u64, "table"),
        count(report.rows, "row"),
    );
    tell(summary, &report);
    Ok(())
}

impl TrialCopy {
    pub fn of(original: &Path, interrupt: &CtrlC) -> Result<Self> {
        let copy = Self(temporary::folder()?);
        let report = convert(original, &copy.path(), interrupt)?;
        let mut kept = original.with_extension("db");
        if kept.exists() {
            kept = original.with_extension("pleach");
        }
        let (original, kept) = (as_argument(original), as_argument(&kept));
        let summary = format!(
            "{original} is a SQLite database, so this is a temporary copy, for reading only. \
             To keep one: pleach --convert {original} {kept}"
        );
        tell(summary, &report);
        Ok(copy)
    }

    pub fn path(&self) -> PathBuf {
        self.0.path().join("copy")
    }
}

fn convert(from: &Path, to: &Path, interrupt: &CtrlC) -> Result<Report> {
    let monitor = TerminalMonitor { bar: terminal::share_progress(), interrupt: interrupt.clone() };
    let converted = sqlite(interrupt).and_then(|sqlite| {
        let _catching = interrupt.catch()?;
        Ok(pleach_convert::convert(from, to, &*sqlite, Arc::new(monitor))?)
    });
    converted.with_context(|| format!("{} was not converted", from.display()))
}

#[cfg(feature = "sqlite")]
fn sqlite(interrupt: &CtrlC) -> Result<Box<dyn Sqlite>> {
    Ok(Box::new(bundled::BundledSqlite(interrupt.clone())))
}

#[cfg(not(feature = "sqlite"))]
fn sqlite(_: &CtrlC) -> Result<Box<dyn Sqlite>> {
    anyhow::bail!("this shell was built without its feature `sqlite`")
}

/// A path as it would be typed in a command.
fn as_argument(path: &Path) -> String {
    let path = path.display().to_string();
    let is_plain = |character: char| character.is_alphanumeric() || "/\\._-:".contains(character);
    if path.chars().all(is_plain) { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
}

fn tell(summary: String, report: &Report) {
    let lines: Vec<&str> = [&summary].into_iter().chain(&report.notes).map(|it| &**it).collect();
    diagnostic::note(terminal::escape_controls(&lines.join("\n  ")));
    for object in &report.left_out {
        let warning = terminal::escape_controls(&format!("not carried over: {object}"));
        diagnostic::warn(&warning, diagnostic::ErrorSite::default());
    }
}

impl Monitor for TerminalMonitor {
    fn show(&self, Progress { step, done, total }: Progress<'_>) {
        self.bar.set_message(terminal::escape_controls(step));
        self.bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
    }

    fn is_cancelled(&self) -> bool {
        self.interrupt.is_raised()
    }
}
