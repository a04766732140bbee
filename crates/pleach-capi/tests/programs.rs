//! Compiles the programs in `c/` with SQLite's own header, links them with the library, and runs them.
//!
//! With `PLEACH_VALGRIND` set, they run under valgrind. All but `differences.c` pass on SQLite too.

#![cfg(target_os = "linux")]

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The header declares these for every build, though only special builds define them.
const OPTIONAL_PREFIXES: [&str; 6] = [
    "sqlite3_activate_",
    "sqlite3_carray_",
    "sqlite3_incomplete",
    "sqlite3_normalized_sql",
    "sqlite3_stmt_scanstatus",
    "sqlite3_win32_",
];

/// The folder of the `sqlite3.h` that `rusqlite` bundles for the other crates' tests.
static HEADER_FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let arguments = ["metadata", "--format-version=1", "--filter-platform=host-tuple"];
    let metadata = output_of(Command::new(env!("CARGO")).args(arguments));
    let is_manifest = |it: &&str| it.contains("/libsqlite3-sys-") && it.ends_with("/Cargo.toml");
    Path::new(metadata.split('"').find(is_manifest).unwrap()).with_file_name("sqlite3")
});

/// Cargo builds the libraries beside the test.
fn library(name: &str) -> PathBuf {
    std::env::current_exe().unwrap().with_file_name(name)
}

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{errors}", output.status);
    String::from_utf8(output.stdout).unwrap()
}

fn run(name: &str, library: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/c/{name}.c"));
    let program = folder.path().join(name);
    let mut compiler = Command::new("cc");
    compiler.args(["-g", "-Wall", "-Werror", "-I"]).arg(&*HEADER_FOLDER).arg(source).arg(library);
    output_of(compiler.args(["-pthread", "-lm", "-ldl", "-o"]).arg(&program));

    let mut command = Command::new(&program);
    if std::env::var_os("PLEACH_VALGRIND").is_some() {
        command = Command::new("valgrind");
        command.args([
            "-q",
            "--error-exitcode=1",
            "--leak-check=full",
            "--child-silent-after-fork=yes",
        ]);
        command
            .args(["--errors-for-leak-kinds=definite", "--show-leak-kinds=definite"])
            .arg(&program);
    }
    output_of(command.current_dir(&folder));
}

macro_rules! programs {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            run(stringify!($name), &library("libpleach_sqlite3.so"));
        }
    )*};
}

programs!(
    connections,
    copies,
    differences,
    files,
    functions,
    hooks,
    pragmas,
    statements,
    utilities
);

#[test]
fn the_static_library_serves_too() {
    run("utilities", &library("libpleach_sqlite3.a"));
}

#[test]
fn every_function_of_the_header_is_exported() {
    let words = |text: &str| -> BTreeSet<String> {
        let words = text.split(|it: char| !it.is_alphanumeric() && it != '_' && it != '(');
        let words = words.filter_map(|word| Some(word.split_once('(')?.0));
        words.filter(|word| word.starts_with("sqlite3_")).map(String::from).collect()
    };
    let header = std::fs::read_to_string(HEADER_FOLDER.join("sqlite3.h")).unwrap();
    let declarations: String = header.lines().filter(|it| it.starts_with("SQLITE_API")).collect();
    let declared = words(&declarations);
    assert!(declared.len() > 250 && declared.contains("sqlite3_mprintf"));

    let symbols = output_of(
        Command::new("nm").args(["-D", "--defined-only"]).arg(library("libpleach_sqlite3.so")),
    );
    let exported: BTreeSet<_> = symbols.split_whitespace().collect();
    let is_needed = |name: &&String| !OPTIONAL_PREFIXES.iter().any(|it| name.starts_with(it));
    let missing: Vec<_> =
        declared.iter().filter(is_needed).filter(|it| !exported.contains(it.as_str())).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
