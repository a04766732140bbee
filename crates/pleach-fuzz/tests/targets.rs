//! Every input that has ever found a fault, and a seeded sample of others.

use std::fs;
use std::path::Path;

use fastrand::Rng;
use pleach_fuzz::{FuzzOutcome, TARGETS};

#[test]
fn no_finding_comes_back() {
    let mut count = 0;
    for folder in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("findings")).unwrap() {
        let folder = folder.unwrap();
        let target = TARGETS.iter().find(|target| folder.file_name() == target.name).unwrap();
        for finding in fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()) {
            println!("{}", finding.display());
            (target.run)(&fs::read(finding).unwrap());
            count += 1;
        }
    }
    assert!(count > 0);
}

#[test]
fn unpatched_files_and_an_empty_script_are_accepted() {
    for target in TARGETS {
        assert_eq!((target.run)(&[]), FuzzOutcome::Accepted, "{}", target.name);
    }
}

#[test]
fn random_patches_get_past_the_checksums_to_the_decoders() {
    for target in TARGETS.iter().filter(|target| !["sql", "json", "match"].contains(&target.name)) {
        let mut random = Rng::with_seed(1);
        let mut input = || Vec::from_iter((0..10).map(|_| random.u8(..)));
        let refusals: Vec<_> = (0..100)
            .filter_map(|_| match (target.run)(&input()) {
                FuzzOutcome::Refused(error) => Some(error),
                FuzzOutcome::Accepted => None,
            })
            .collect();
        let count = |part| refusals.iter().filter(|error| error.contains(part)).count();
        assert!(count("formed") > 0, "{}: {refusals:#?}", target.name);
        // A patch can point a reference at another page, which then has another checksum.
        assert!(count("fails its checksum") < 15, "{}: {refusals:#?}", target.name);
    }
}

#[test]
fn patches_to_nodes_reach_the_decoders_of_columns() {
    let (target, mut random) = (TARGETS.iter().find(|it| it.name == "nodes"), Rng::with_seed(2));
    let mut outcomes = (0..300).map(|_| (target.unwrap().run)(&[(); 10].map(|()| random.u8(..))));
    assert!(outcomes.any(
        |it| matches!(it, FuzzOutcome::Refused(error) if error.contains("the columns from key"))
    ));
}

#[test]
fn shuffled_scripts_leave_a_sound_database() {
    let script = include_str!("../../pleach-sim/formats/1/checkpointed.sql").replace("900", "30");
    let (run, mut random) = (TARGETS[0].run, Rng::with_seed(1));
    let mut refused = 0;
    for _ in 0..100 {
        let mut words: Vec<_> = script.split(' ').collect();
        for _ in 0..8 {
            let (from, to) = (random.usize(..words.len()), random.usize(..words.len()));
            words[to] = words[from];
        }
        refused += usize::from(run(words.join(" ").as_bytes()) != FuzzOutcome::Accepted);
    }
    assert!(refused > 0);
}

#[test]
fn damaged_documents_are_read_or_refused() {
    let text = r#"{a:{b:[1,-0x1F,.5,2e3],a:'it\'s'},"c\n":[[null,true],"\u00e9"]}"#;
    let connection = pleach::Connection::open_in_memory().unwrap();
    let jsonb: Vec<u8> = connection.query_row("SELECT jsonb(?)", [text], |row| row.get(0)).unwrap();
    let (target, mut random) = (TARGETS.iter().find(|it| it.name == "json"), Rng::with_seed(1));
    let mut refused = 0;
    for mut document in [text.as_bytes(), &jsonb].repeat(500).into_iter().map(<[u8]>::to_vec) {
        let at = random.usize(..document.len());
        document[at] = random.u8(..);
        refused += usize::from((target.unwrap().run)(&document) != FuzzOutcome::Accepted);
    }
    assert!((100..1000).contains(&refused), "{refused}");
}

#[test]
fn jumbled_full_text_queries_are_answered_or_refused() {
    let parts =
        "a b abc \" ( ) * ^ : + , - { } % [ ] é \u{301} \0 OR AND NOT NEAR NEAR( NEAR/2 a: 1";
    let parts: Vec<&[u8]> =
        parts.split(' ').map(str::as_bytes).chain([&[0xc3][..], &[0x80]]).collect();
    let (target, mut random) = (TARGETS.iter().find(|it| it.name == "match"), Rng::with_seed(1));
    let mut refused = 0;
    for table in 0..240u8 {
        let words =
            (0..random.usize(1..7)).map(|_| parts[random.usize(..parts.len()) >> random.u8(..4)]);
        let query = words.collect::<Vec<_>>().join(&b" "[..usize::from(table % 5 > 0)]);
        refused += usize::from(
            (target.unwrap().run)(&[&[table], &query[..]].concat()) != FuzzOutcome::Accepted,
        );
    }
    assert!((40..200).contains(&refused), "{refused}");
}
