//! Reads a script line by line, and hands each dot command and each finished piece of SQL to the shell.
//!
//! Nothing is read ahead of need, so a script may be larger than memory or come from a program that waits for answers.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use crate::diagnostic::{Place, Source};
use crate::encoding;
use crate::shell::{Flow, Shell};

/// Scripts may `.read` one another this deep. More is a script that reads itself.
const MAX_DEPTH: usize = 25;

pub fn run_file(shell: &mut Shell, path: &Path) -> Result<Flow> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    run_encoded(shell, file, Source::File(path))
        .with_context(|| format!("cannot read {}", path.display()))
}

pub fn run_standard_input(shell: &mut Shell) -> Result<Flow> {
    shell.input_is_script = true;
    run_encoded(shell, io::stdin(), Source::StandardInput).context("cannot read standard input")
}

fn run_encoded(shell: &mut Shell, input: impl Read, source: Source<'_>) -> Result<Flow> {
    ensure!(shell.script_depth < MAX_DEPTH, "scripts are nested more than {MAX_DEPTH} deep");
    let mut rest = BufReader::new(encoding::as_utf8(input)?);
    let mut first = Vec::new();
    rest.read_until(b'\n', &mut first)?;
    if first.ends_with(b"\r") {
        // The whole script has no line feed: its lines end in a bare carriage return.
        first.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    shell.script_depth += 1;
    let flow = run(shell, first.chain(rest), source);
    shell.script_depth -= 1;
    flow
}

pub fn run(shell: &mut Shell, input: impl BufRead, source: Source<'_>) -> Result<Flow> {
    let mut lines = Lines { input, bytes: Vec::new(), number: 0, crlf: false };
    let mut sql = String::new();
    let mut place = Place { source, line: 1 };
    while let Some((number, line)) = lines.next()? {
        let is_sql = !(line.starts_with(['.', '#']) && is_blank(&sql));
        if sql.is_empty() || !is_sql {
            place.line = number;
        }
        let flow = if is_sql {
            sql.push_str(line);
            sql.push('\n');
            if !(may_finish(line) && pleach::is_complete(&sql)) {
                continue;
            }
            shell.run_sql(&sql, place)
        } else if line.starts_with('.') {
            shell.run_command(line, place)
        } else {
            Flow::Continue
        };
        if flow != Flow::Continue || shell.interrupt.is_raised() {
            return Ok(flow);
        }
        sql.clear();
    }
    Ok(if is_blank(&sql) { Flow::Continue } else { shell.run_sql(sql.trim_end(), place) })
}

/// Whether `sql` holds nothing but white space and finished comments.
pub fn is_blank(sql: &str) -> bool {
    pleach::split_statements(sql).next().is_none() && pleach::is_complete(&format!("{sql}\n;"))
}

/// A cheap test that spares a statement of many lines from being scanned again at each.
fn may_finish(line: &str) -> bool {
    let line = line.trim_end();
    line.ends_with(';') || line.ends_with("*/") || (line.contains(';') && line.contains("--"))
}

/// The lines of a script without their endings. The first line shows whether those are CRLF, so a carriage return in a
/// string of a plain script is kept.
struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    number: usize,
    crlf: bool,
}

impl<R: BufRead> Lines<R> {
    fn next(&mut self) -> Result<Option<(usize, &str)>> {
        self.bytes.clear();
        if self.input.read_until(b'\n', &mut self.bytes)? == 0 {
            return Ok(None);
        }
        self.number += 1;
        self.crlf |= self.number == 1 && self.bytes.ends_with(b"\r\n");
        self.bytes.pop_if(|last| *last == b'\n');
        self.bytes.pop_if(|last| *last == b'\r' && self.crlf);
        let line = str::from_utf8(&self.bytes).map_err(|_| {
            anyhow!("line {} is not UTF-8: save the script as UTF-8 or UTF-16", self.number)
        })?;
        Ok(Some((self.number, line)))
    }
}
