//! Full-text search agrees with SQLite's: on generated tables, on every character, and on English words.

use pleach_oracle::search::{SearchTally, check};

/// Runs the same statements on both engines, with one text for a parameter, and compares the last one's rows.
fn compare(statements: &[String], text: &str) {
    macro_rules! rows {
        ($library:ident) => {{
            let connection = $library::Connection::open_in_memory().unwrap();
            let run = |sql: &String| -> Vec<String> {
                let mut statement = connection.prepare(sql).unwrap();
                let parameters = $library::params_from_iter(sql.contains('?').then_some(text));
                statement
                    .query_map(parameters, |row| row.get(0))
                    .unwrap()
                    .map(Result::unwrap)
                    .collect()
            };
            statements.iter().flat_map(run).collect::<Vec<String>>()
        }};
    }
    let (ours, theirs) = (rows!(pleach), rows!(rusqlite));
    assert!(!theirs.is_empty(), "{}", statements[0]);
    assert_eq!(ours.iter().zip(&theirs).find(|(a, b)| a != b), None, "{}", statements[0]);
    assert_eq!(ours.len(), theirs.len(), "{}", statements[0]);
}

/// Compares what `select` makes of the terms of `text`.
fn compare_fts5(tokenizer: &str, text: &str, select: &str) {
    let create = format!("CREATE VIRTUAL TABLE t USING fts5(x, tokenize = \"{tokenizer}\")");
    let rest =
        ["CREATE VIRTUAL TABLE v USING fts5vocab(t, instance)", "INSERT INTO t VALUES (?)", select];
    compare(&[[create].as_slice(), &rest.map(str::to_owned)].concat(), text);
}

fn compare_fts3(tokenizer: &str, text: &str) {
    let create = format!("CREATE VIRTUAL TABLE t USING fts3tokenize({tokenizer})");
    compare(
        &[create, "SELECT group_concat(token || start, ' ') FROM t WHERE input = ?".to_owned()],
        text,
    );
}

/// The characters, in words of so many.
fn words_of(characters: impl Iterator<Item = char>, length: usize) -> String {
    let all: Vec<char> = characters.collect();
    all.chunks(length).flat_map(|word| word.iter().chain(&[' '])).collect()
}

const TERMS: &str = "SELECT hex(term) || ' ' || offset FROM v";

#[test]
fn generated_tables_give_sqlites_rows_scores_and_snippets() {
    let mut tally = SearchTally::default();
    for seed in 0..40 {
        check(seed, &mut tally).unwrap_or_else(|script| panic!("\n{script}"));
    }
    assert!(tally.rows > 10_000 && tally.errors * 4 < tally.statements, "{tally:?}");
}

#[test]
fn every_character_is_classified_and_folded_as_in_sqlite() {
    let all = words_of('\u{1}'..=char::MAX, 200);
    compare_fts3("unicode61", &all);
    for diacritics in 0..3 {
        let every_class = "categories 'L* M* N* P* S* Z* C*' separators ' '";
        compare_fts5(
            &format!("unicode61 remove_diacritics {diacritics} {every_class}"),
            &all,
            TERMS,
        );
    }
    // Five sets tell thirty categories apart, each by one bit of its number.
    let categories =
        "Cc Cf Cn Co Cs Ll Lm Lo Lt Lu Mc Me Mn Nd Nl No Pc Pd Pe Pf Pi Po Ps Sc Sk Sm So Zl Zp Zs";
    for bit in 0..5 {
        let set: Vec<&str> = categories
            .split(' ')
            .zip(1..)
            .filter(|it| it.1 >> bit & 1 == 1)
            .map(|it| it.0)
            .collect();
        compare_fts5(
            &format!("unicode61 categories '{}' separators ' '", set.join(" ")),
            &all,
            TERMS,
        );
    }
    compare_fts5("trigram remove_diacritics 1", &words_of('\u{1}'..'\u{2200}', 5), TERMS);
}

#[test]
fn words_are_stemmed_as_in_sqlite() {
    let stems = [
        "", "a", "y", "b", "hop", "tr", "sky", "rel", "conn", "gener", "analo", "byy", "ayy",
        "fizz", "é", "x1",
    ];
    let suffixes = "ational tional enci anci izer logi bli alli entli eli ousli ization ation ator alism iveness fulness \
        ousness aliti iviti biliti icate ative alize iciti ical ful ness al ance ence er ic able ible ant ement ment ent \
        sion tion ion ou ism ate iti ous ive ize at bl iz e ll pp y sses ies ss eed";
    let mut text = String::new();
    for (stem, suffix) in
        stems.iter().flat_map(|stem| suffixes.split(' ').chain([""]).map(move |it| (stem, it)))
    {
        text.extend(
            ["", "s", "ed", "ing", "ly", "ationalization"]
                .map(|end| format!("{stem}{suffix}{end} ")),
        );
    }
    compare_fts5("porter", &text, TERMS);
    compare_fts3("porter", &text);
}
