//! The same source, compiled against `rusqlite` and against `pleach`.

#![allow(clippy::duplicate_mod, reason = "the same source is compiled twice on purpose")]

#[path = "."]
mod on_pleach {
    use pleach as sqlite;
    pub mod blob_surface;
    #[path = "../../examples/orchard/program.rs"]
    pub mod program;
    pub mod surface;
}

#[path = "."]
mod on_rusqlite {
    use rusqlite as sqlite;
    pub mod blob_surface;
    #[path = "../../examples/orchard/program.rs"]
    pub mod program;
    pub mod surface;
}

#[test]
fn the_example_prints_the_same_with_only_the_import_changed() {
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    on_pleach::program::run(&mut ours).unwrap();
    on_rusqlite::program::run(&mut theirs).unwrap();
    assert_eq!(String::from_utf8(ours).unwrap(), String::from_utf8(theirs).unwrap());
}

macro_rules! agree {
    ($($test:ident: $part:ident,)*) => {$(
        #[test]
        fn $test() {
            let ours = on_pleach::surface::$part().unwrap();
            let theirs = on_rusqlite::surface::$part().unwrap();
            assert_eq!(ours.len(), theirs.len());
            ours.iter().zip(&theirs).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
        }
    )*};
}

agree! {
    aggregate_and_window_functions_see_the_same_rows: aggregates,
    statements_expand_and_stream_alike: statements,
    connections_describe_themselves_alike: connections,
    backups_and_restores_copy_alike: copies,
    functions_keep_data_between_calls_alike: kept_data,
    types_of_other_crates_are_read_and_stored_alike: foreign_types,
}

#[test]
fn blob_handles_follow_the_same_rules() {
    use {on_pleach::blob_surface as ours, on_rusqlite::blob_surface as theirs};
    for (ours, theirs) in [
        (ours::openings(), theirs::openings()),
        (ours::reads_and_writes(), theirs::reads_and_writes()),
        (ours::expiry(), theirs::expiry()),
        (ours::transactions(), theirs::transactions()),
    ] {
        let (ours, theirs) = (ours.unwrap(), theirs.unwrap());
        assert_eq!(ours.len(), theirs.len());
        ours.iter().zip(&theirs).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
    }
}

#[test]
fn times_and_urls_are_read_and_stored_alike() {
    let theirs = on_rusqlite::surface::times_and_urls().unwrap();
    assert_eq!(on_pleach::surface::times_and_urls().unwrap(), theirs);
}
