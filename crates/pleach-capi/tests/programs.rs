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

fn compiler(name: &str) -> Command {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/c/{name}.c"));
    let mut compiler = Command::new("cc");
    compiler.args(["-g", "-Wall", "-Werror", "-I"]).arg(&*HEADER_FOLDER).arg(source);
    compiler
}

fn run(name: &str, library: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join(name);
    output_of(compiler(name).arg(library).args(["-pthread", "-lm", "-ldl", "-o"]).arg(&program));
    if name == "extensions" {
        let extension = folder.path().join("libGreeter-2.so");
        output_of(compiler("greeter").args(["-shared", "-fPIC", "-o"]).arg(extension));
    }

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
    extensions,
    files,
    functions,
    hooks,
    modules,
    pragmas,
    statements,
    utilities
);

#[test]
#[ignore = "SQLITE_VEC must name the library of sqlite-vec"]
fn sqlite_vec_finds_the_nearest_neighbours() {
    run("vectors", &library("libpleach_sqlite3.so"));
}

/// `sqlite3ext.h` defines the name of each function as its field.
#[test]
fn each_routine_is_in_the_field_that_extensions_read() {
    let header = std::fs::read_to_string(HEADER_FOLDER.join("sqlite3ext.h")).unwrap();
    let structure = header.split("struct sqlite3_api_routines {").nth(1).unwrap();
    let lines = structure.split("\n};").next().unwrap().lines();
    let structure: String = lines.filter(|line| !line.trim().starts_with("/*")).collect();
    let fields = structure.split(';').filter_map(|it| it.split_once(')')?.0.rsplit('*').next());
    let name_of = |field: &str| {
        let mut lines = header.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        lines.find_map(|words| match words[..] {
            ["#define", name, value] if value.strip_prefix("sqlite3_api->") == Some(field) => {
                Some(name)
            }
            _ => None,
        })
    };
    macro_rules! names {
        ($($name:tt)*) => { [$(stringify!($name)),*] };
    }
    let (ours, theirs) = (pleach_ffi::with_routines!(names), Vec::from_iter(fields.map(name_of)));
    assert_eq!(ours.len(), theirs.len());
    assert!(theirs.iter().flatten().count() > 270);
    for (ours, theirs) in ours.iter().zip(theirs).filter_map(|(ours, theirs)| Some((ours, theirs?)))
    {
        let is_optional = OPTIONAL_PREFIXES.iter().any(|it| theirs.starts_with(it));
        assert_eq!(*ours, if is_optional { "_" } else { theirs });
    }
}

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
