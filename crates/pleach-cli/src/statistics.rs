//! What `.stats` shows: the work of a statement, and the memory and I/O of the process.

use std::io::{self, Write};

use pleach::{Statement, StatementStatus};

/// Under the labels that `sqlite3` has for them.
const COUNTERS: [(&str, StatementStatus); 6] = [
    ("Fullscan Steps", StatementStatus::FullscanStep),
    ("Sort Operations", StatementStatus::Sort),
    ("Virtual Machine Steps", StatementStatus::VmStep),
    ("Reprepare operations", StatementStatus::RePrepare),
    ("Number of times run", StatementStatus::Run),
    ("Memory used by prepared stmt", StatementStatus::MemUsed),
];

/// Each label, and its key in the files of `/proc`.
const PROCESS_FIGURES: [(&str, &str); 8] = [
    ("Memory Used", "VmRSS:"),
    ("Most Memory Used", "VmHWM:"),
    ("Bytes received by read()", "rchar:"),
    ("Bytes sent to write()", "wchar:"),
    ("Read() system calls", "syscr:"),
    ("Write() system calls", "syscw:"),
    ("Bytes read from storage", "read_bytes:"),
    ("Bytes written to storage", "write_bytes:"),
];

pub fn write_of_statement(out: &mut dyn Write, statement: &Statement<'_>) -> io::Result<()> {
    COUNTERS
        .iter()
        .try_for_each(|&(label, counter)| write_line(out, label, statement.get_status(counter)))
}

/// Only Linux has these figures.
pub fn write_of_process(out: &mut dyn Write) -> io::Result<()> {
    let files = ["/proc/self/status", "/proc/self/io"].map(std::fs::read_to_string);
    let text: String = files.into_iter().flatten().collect();
    for (label, key) in PROCESS_FIGURES {
        if let Some(value) = text.lines().find_map(|line| line.strip_prefix(key)) {
            write_line(out, label, value.trim())?;
        }
    }
    Ok(())
}

fn write_line(out: &mut dyn Write, label: &str, value: impl std::fmt::Display) -> io::Result<()> {
    writeln!(out, "{:<36} {value}", format!("{label}:"))
}
