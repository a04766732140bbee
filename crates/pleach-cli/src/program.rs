//! Other programs, run by the system's shell: for `.system`, and for a `|COMMAND` in place of a file.

use std::fs::File;
use std::io::{self, Seek};
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};

use pleach_files::temporary::TempFile;

/// A program that is being fed.
pub struct Consumer {
    line: String,
    child: Child,
}

pub fn run(line: &str) -> io::Result<()> {
    judge(line, command(line).status()?)
}

/// All that a command prints. It is known to have succeeded before any of it is used.
pub fn output_of(line: &str) -> io::Result<File> {
    let mut output = TempFile::new()?;
    let mut child = command(line).stdout(Stdio::piped()).spawn()?;
    let copied = child.stdout.take().map(|mut pipe| io::copy(&mut pipe, &mut output));
    let status = child.wait()?;
    copied.transpose()?;
    judge(line, status)?;
    output.file.rewind()?;
    Ok(output.file)
}

impl Consumer {
    pub fn start(line: &str) -> io::Result<(Self, ChildStdin)> {
        let mut child = command(line).stdin(Stdio::piped()).spawn()?;
        let input = child.stdin.take().ok_or(io::ErrorKind::NotConnected)?;
        Ok((Self { line: line.to_owned(), child }, input))
    }

    /// Waits for its end, which comes once its input has been dropped.
    pub fn finish(mut self) -> io::Result<()> {
        judge(&self.line, self.child.wait()?)
    }
}

fn command(line: &str) -> Command {
    let (shell, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut command = Command::new(shell);
    command.args([flag, line]);
    command
}

fn judge(line: &str, status: ExitStatus) -> io::Result<()> {
    if status.success() {
        Ok(())
    } else {
        Err(io::Error::other(format!("`{line}` failed ({status})")))
    }
}
