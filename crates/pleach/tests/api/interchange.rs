//! One program, compiled against `rusqlite` and against `pleach`.

#![allow(clippy::duplicate_mod, reason = "the same source is compiled twice on purpose")]

#[path = "../../examples/orchard"]
mod on_pleach {
    use pleach as sqlite;
    pub mod program;
}

#[path = "../../examples/orchard"]
mod on_rusqlite {
    use rusqlite as sqlite;
    pub mod program;
}

#[test]
fn the_example_prints_the_same_with_only_the_import_changed() {
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    on_pleach::program::run(&mut ours).unwrap();
    on_rusqlite::program::run(&mut theirs).unwrap();
    assert_eq!(String::from_utf8(ours).unwrap(), String::from_utf8(theirs).unwrap());
}
