//! How often the JSON documents of a batch are parsed.

use pleach_access::batch::Vector;
use pleach_function::{DocumentCache, DocumentReaders};
use pleach_value::ValueRef;

fn documents(numbers: impl Iterator<Item = usize>) -> Vector {
    let mut values = Vector::default();
    numbers
        .for_each(|number| values.push(ValueRef::Text(format!(r#"{{"n":{number}}}"#).as_bytes())));
    values
}

/// Asks for each document, as one call does, and gives the number that were parsed for it.
fn parses(cache: &mut DocumentCache, values: &Vector) -> u64 {
    let before = cache.parses();
    (0..values.len()).for_each(|row| assert!(cache.document(values, row).is_ok()));
    cache.parses() - before
}

#[test]
fn later_calls_on_a_batch_or_a_part_of_it_parse_nothing() {
    let cache = &mut DocumentCache::new(DocumentReaders::Several);
    for batch in (0..100_000).step_by(1000).map(|first| first..first + 1000) {
        assert_eq!(parses(cache, &documents(batch.clone())), 1000);
        assert_eq!(parses(cache, &documents(batch.clone())), 0);
        assert_eq!(parses(cache, &documents(batch.rev().step_by(7))), 0);
    }
}

#[test]
fn a_document_that_a_join_repeats_is_parsed_once() {
    let (cache, repeated) =
        (&mut DocumentCache::new(DocumentReaders::One), documents((0..1000).map(|row| row / 100)));
    assert_eq!(parses(cache, &repeated), 10);
    assert_eq!(parses(cache, &documents([9; 50].into_iter())), 0);
}
