//! Full-text search: building an FTS5 table, ranked queries on it, and single-row commits to it.
//!
//! A document has a short title and a body of about 55 words. The words follow Zipf's law over a million
//! distinct ones, and the commoner a word is, the shorter. Both engines run the same statements.

use anyhow::{Result, bail};
use fastrand::Rng;

use crate::answer::{Answer, Datum, RowDigest};
use crate::contestant::Contestant;
use crate::race::{RaceEvent, Results, RoundKind, Track};
use crate::report::{Figures, ResultTable, RowHeading, three_digits};

/// There are this many times fewer documents than rows of the main table.
const ROW_SHARE: i64 = 4;
const DISTINCT_WORDS: f64 = 1e6;
const ROWS_AT_ONCE: i64 = 10_000;
const ROWS_IN_A_TRANSACTION: i64 = 100_000;

const INSERT: &str = "INSERT INTO docs(title, body) VALUES (?1, ?2)";
const BEST_TEN: &str = "SELECT rowid, rank FROM docs WHERE docs MATCH ?1 ORDER BY rank LIMIT 10";
const WITH_SNIPPETS: &str = "SELECT title, snippet(docs, 1, '[', ']', '...', 12) FROM docs \
                             WHERE docs MATCH ?1 AND rank MATCH 'bm25(5, 1)' ORDER BY rank LIMIT 10";

/// The name that selects all of these workloads.
pub const NAME: &str = "fts";
const BUILD: &str = "fts-build";

pub struct SearchWorkload {
    pub name: &'static str,
    title: &'static str,
    pace: RoundKind,
    round: fn(&mut Contestant, i64, &mut Rng) -> Result<Answer>,
}

pub const ALL: &[SearchWorkload] = &[
    SearchWorkload {
        name: BUILD,
        title: "Load an FTS5 table, 100,000 documents a transaction",
        pace: RoundKind::Fresh,
        round: |contestant, rows, _| build(contestant, rows),
    },
    SearchWorkload {
        name: "fts-word",
        title: "The best 10 for one word, 200 times",
        pace: RoundKind::Warm,
        round: |it, _, random| ask(it, BEST_TEN, 200, || word(random, 30.0..1e5)),
    },
    SearchWorkload {
        name: "fts-rare",
        title: "The best 10 for one rare word, 2,000 times",
        pace: RoundKind::Warm,
        round: |it, _, random| ask(it, BEST_TEN, 2000, || word(random, 1e5..DISTINCT_WORDS)),
    },
    SearchWorkload {
        name: "fts-and",
        title: "The best 10 for two words, 200 times",
        pace: RoundKind::Warm,
        round: |it, _, random| ask(it, BEST_TEN, 200, || words(random, 2, 10.0..1e4).join(" ")),
    },
    SearchWorkload {
        name: "fts-or",
        title: "The best 10 for any of three words, 40 times",
        pace: RoundKind::Warm,
        round: |it, _, random| ask(it, BEST_TEN, 40, || words(random, 3, 30.0..1e5).join(" OR ")),
    },
    SearchWorkload {
        name: "fts-phrase",
        title: "The best 10 for a phrase of two common words, 20 times",
        pace: RoundKind::Warm,
        round: |it, _, random| ask(it, BEST_TEN, 20, || words(random, 2, 3.0..300.0).join(" + ")),
    },
    SearchWorkload {
        name: "fts-prefix",
        title: "The best 10 for a prefix of three letters, 40 times",
        pace: RoundKind::Warm,
        round: |it, _, random| {
            ask(it, BEST_TEN, 40, || format!("{}*", &word(random, 100.0..1e5)[..3]))
        },
    },
    SearchWorkload {
        name: "fts-snippet",
        title: "The best 10 for one word, with column weights and snippets, 100 times",
        pace: RoundKind::Warm,
        round: |it, _, random| ask(it, WITH_SNIPPETS, 100, || word(random, 30.0..1e5)),
    },
    SearchWorkload {
        name: "fts-commit",
        title: "5,000 single-document commits",
        pace: RoundKind::Long,
        round: commit_singly,
    },
];

pub fn run(track: &Track<'_>, report: &mut ResultTable) {
    for workload in ALL.iter().filter(|workload| track.options.selects(&[workload.name, NAME])) {
        let heading = RowHeading { name: workload.name, title: workload.title, hint: None };
        match race(track, workload, report) {
            Ok(results) => report.row(heading, &Figures::of(&results)),
            Err(error) => report.failure(heading, &error),
        }
    }
}

fn race(track: &Track<'_>, workload: &SearchWorkload, report: &mut ResultTable) -> Result<Results> {
    let rows = track.options.rows / ROW_SHARE;
    let original = track.original(&format!("documents-{rows}"));
    let event = RaceEvent {
        pace: workload.pace,
        prepare: &|_| Ok(()),
        round: &|contestant, random| (workload.round)(contestant, rows, random),
        techniques: &[],
    };
    let mut field = track.field(workload.name)?;
    if workload.name != BUILD {
        track.ensure(&original, |contestant| build(contestant, rows).map(drop))?;
        return track.race(&mut field, Some(&original), &event);
    }
    let results = track.race(&mut field, None, &event)?;
    for contestant in &mut field {
        original.take_from(contestant)?;
        contestant.reset(Some(&original.path(contestant.side)))?;
        let (side, size) = (contestant.side, three_digits(index_mebibytes(contestant)?));
        report.note(format!("The index of {rows} documents takes {size} MiB in {side:?}."));
    }
    Ok(results)
}

/// The size of the file without the documents themselves.
fn index_mebibytes(contestant: &mut Contestant) -> Result<f64> {
    let engine = contestant.engine()?;
    engine.batch("DELETE FROM docs_content; VACUUM")?;
    let sql = "SELECT page_count * page_size / 1048576.0 FROM pragma_page_count, pragma_page_size";
    match engine.rows(sql)?.concat()[..] {
        [Datum::Real(size)] => Ok(size),
        _ => bail!("the file has no size"),
    }
}

/// A word whose rank is in `ranks`, each as often as it occurs in documents.
fn word(random: &mut Rng, ranks: std::ops::Range<f64>) -> String {
    const LETTERS: &[u8] = b"eeeeettttaaaaoooiiinnnssshhrrrddllccumwfgypbvk";
    let rank = (ranks.start * (ranks.end / ranks.start).powf(random.f64())) as u64;
    let mut spelling = Rng::with_seed(rank);
    let length = 2 + rank.max(1).ilog(10) as usize + spelling.usize(..3);
    (0..length).map(|_| char::from(LETTERS[spelling.usize(..LETTERS.len())])).collect()
}

fn words(random: &mut Rng, count: usize, ranks: std::ops::Range<f64>) -> Vec<String> {
    (0..count).map(|_| word(random, ranks.clone())).collect()
}

fn document(random: &mut Rng) -> Vec<Datum> {
    let lengths = [random.usize(2..9), (10.0 * 16f64.powf(random.f64())) as usize];
    lengths.map(|length| Datum::Text(words(random, length, 1.0..DISTINCT_WORDS).join(" "))).into()
}

fn build(contestant: &mut Contestant, rows: i64) -> Result<Answer> {
    let random = &mut Rng::with_seed(0);
    contestant
        .timed(|engine| engine.batch("CREATE VIRTUAL TABLE docs USING fts5(title, body); BEGIN"))?;
    for first in (0..rows).step_by(ROWS_AT_ONCE as usize) {
        let calls: Vec<_> =
            (first..rows.min(first + ROWS_AT_ONCE)).map(|_| document(random)).collect();
        contestant.timed_calls(INSERT, &calls)?;
        if (first + ROWS_AT_ONCE) % ROWS_IN_A_TRANSACTION == 0 {
            contestant.timed(|engine| engine.batch("COMMIT; BEGIN"))?;
        }
    }
    contestant.timed(|engine| engine.batch("COMMIT"))?;
    contestant.settle()?;
    check_answers(contestant)
}

fn commit_singly(contestant: &mut Contestant, _: i64, random: &mut Rng) -> Result<Answer> {
    let calls: Vec<_> = (0..5000).map(|_| document(random)).collect();
    contestant.timed_calls(INSERT, &calls)?;
    contestant.settle()?;
    check_answers(contestant)
}

fn ask(
    contestant: &mut Contestant,
    sql: &str,
    times: usize,
    mut query: impl FnMut() -> String,
) -> Result<Answer> {
    let calls: Vec<_> = (0..times).map(|_| vec![Datum::Text(query())]).collect();
    contestant.timed_calls(sql, &calls)
}

/// The answers to some queries, off the clock.
fn check_answers(contestant: &mut Contestant) -> Result<Answer> {
    let queries = words(&mut Rng::with_seed(1), 20, 100.0..1e5);
    let (calls, mut digest): (Vec<_>, _) =
        (queries.into_iter().map(|it| vec![Datum::Text(it)]).collect(), RowDigest::default());
    contestant.engine()?.repeat(BEST_TEN, &calls, &mut digest)?;
    Ok(Answer::Digest(digest))
}
