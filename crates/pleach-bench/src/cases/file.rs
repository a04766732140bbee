//! Reads a case file: SQL that sets a database up, and then the cases to time on it.
//!
//! ```sql
//! CREATE TABLE ...;
//! -- case NAME RUNS
//! -- with SELECT ...
//! SELECT ... WHERE id = ?1;
//! ```
//!
//! Each statement of a case ends in a semicolon and a line break. The `with` line is optional.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

const CASE_MARK: &str = "-- case ";
const PARAMETERS_MARK: &str = "-- with ";

#[derive(Debug, PartialEq)]
pub struct CaseFile {
    pub name: String,
    pub set_up: String,
    pub cases: Vec<Case>,
}

#[derive(Debug, PartialEq)]
pub struct Case {
    pub name: String,
    /// How many times a round runs the statements.
    pub runs: usize,
    /// A query whose rows are the parameters of successive runs.
    pub parameter_query: Option<String>,
    pub statements: Vec<String>,
}

/// Reads each path: a case file, or a folder whose `.sql` files are case files.
pub fn read_all(paths: &[PathBuf]) -> Result<Vec<CaseFile>> {
    let mut files = Vec::new();
    for path in paths {
        for path in if path.is_dir() { sql_files(path)? } else { vec![path.clone()] } {
            files.push(read(&path).with_context(|| path.display().to_string())?);
        }
    }
    Ok(files)
}

fn sql_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = entries.collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "sql"));
    ensure!(!paths.is_empty(), "{} has no .sql files", folder.display());
    paths.sort();
    Ok(paths)
}

fn read(path: &Path) -> Result<CaseFile> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    CaseFile::parse(&name, &fs::read_to_string(path)?)
}

impl CaseFile {
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let lines: Vec<&str> = text.lines().map(str::trim_end).collect();
        let start = lines.iter().position(|line| line.starts_with(CASE_MARK));
        let (set_up, cases) = lines.split_at(start.context("no line starts with `-- case`")?);
        let cases = cases.chunk_by(|_, next| !next.starts_with(CASE_MARK));
        Ok(Self {
            name: name.to_owned(),
            set_up: set_up.join("\n"),
            cases: cases.map(Case::parse).collect::<Result<_>>()?,
        })
    }
}

impl Case {
    /// The first of `lines` is the one that names the case.
    fn parse(lines: &[&str]) -> Result<Self> {
        let words: Vec<&str> = lines[0][CASE_MARK.len()..].split_whitespace().collect();
        let (name, Some(runs @ 1..)) = (words[0], words.get(1).and_then(|runs| runs.parse().ok()))
        else {
            bail!("`{}` should be `-- case NAME RUNS`, with at least one run", lines[0]);
        };
        let parameter_query = lines.iter().find_map(|line| line.strip_prefix(PARAMETERS_MARK));
        let is_sql = |line: &&str| !line.is_empty() && !line.starts_with("--");
        let sql: Vec<&str> = lines.iter().copied().filter(is_sql).collect();
        ensure!(
            sql.last().is_some_and(|line| line.ends_with(';')),
            "the case {name} should end with a statement and its semicolon"
        );
        let statements = sql.split_inclusive(|line| line.ends_with(';'));
        Ok(Self {
            name: name.to_owned(),
            runs,
            parameter_query: parameter_query.map(str::to_owned),
            statements: statements.map(|lines| lines.join("\n")).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_split_into_its_set_up_and_the_statements_of_each_case() {
        let text = "CREATE TABLE t(a);\n-- case one 3\n-- A remark.\n-- with VALUES (1)\n\
            SELECT ';',\n  ?1;\r\n\nDELETE FROM t;\n-- case two 1\nSELECT 2;";
        let file = CaseFile::parse("file", text).unwrap();
        assert_eq!(file.set_up, "CREATE TABLE t(a);");
        let one = Case {
            name: "one".to_owned(),
            runs: 3,
            parameter_query: Some("VALUES (1)".to_owned()),
            statements: vec!["SELECT ';',\n  ?1;".to_owned(), "DELETE FROM t;".to_owned()],
        };
        assert_eq!(file.cases[0], one);
        assert_eq!(file.cases[1].statements, ["SELECT 2;"]);
    }

    #[test]
    fn a_case_needs_a_name_runs_and_a_whole_statement() {
        for text in [
            "SELECT 1;",
            "-- case one\nSELECT 1;",
            "-- case one 0\nSELECT 1;",
            "-- case one 1",
            "-- case one 1\nSELECT 1",
        ] {
            assert!(CaseFile::parse("file", text).is_err(), "{text}");
        }
    }
}
