//! The columns of a generated application, and their values.
//!
//! A value is a function of its column and its row number, so no data is stored. The statement generator asks for the
//! values of some row, and its conditions therefore match as often as real ones do.

use fastrand::Rng;

/// How often a column that goes with another, or with the age of the row, departs from it.
const EXCEPTION_PERCENT: u32 = 10;

/// What a column is for, which decides how statements use it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Key,
    /// Refers to the key of the table with this number.
    Reference(usize),
    /// Unique, like an e-mail address.
    Code,
    /// Unique, and rises with the row number.
    Created,
    Time,
    /// Has a few values, like a status or a flag.
    Category,
    Amount,
    Name,
    Prose,
    /// Only ever read or written, never searched.
    Payload,
}

/// How a number is written as a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    Integer,
    /// Multiples of a quarter, whose sums are exact in any order.
    Quarters,
    /// Text that sorts in no relation to the number.
    Token,
    Timestamp,
    Words(u64),
    /// A JSON object whose member `kind` is one word.
    Document,
}

/// How rows get their numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Draw {
    /// The numbers rise evenly with the row number.
    InOrder,
    /// Most rows have a number that goes with their age.
    ByAge,
    Independent,
    /// Most rows have a number that goes with that of the independent column with this seed.
    Like(u64),
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    /// What conditions and indexes use: the column, or an expression of it. `@` stands for its alias and a dot.
    pub term: String,
    pub purpose: Purpose,
    pub notation: Notation,
    /// The numbers that its rows may have.
    pub numbers: std::ops::Range<u64>,
    /// 1 spreads the rows evenly over the numbers. Higher powers crowd them on the first.
    pub skew: i32,
    pub draw: Draw,
    pub null_percent: u32,
    pub seed: u64,
}

impl Column {
    pub fn declared_type(&self) -> &'static str {
        match self.notation {
            Notation::Integer => "INTEGER",
            Notation::Quarters => "REAL",
            _ => "TEXT",
        }
    }

    pub fn distinct(&self) -> u64 {
        self.numbers.end - self.numbers.start
    }

    /// The number of `row` in a table of `rows`, even if the row has NULL in its place.
    pub fn number(&self, row: u64, rows: u64) -> u64 {
        let mut own = dice(self.seed, row);
        let (independent, is_exception) = (own.f64(), own.u32(..100) < EXCEPTION_PERCENT);
        let share = match self.draw {
            Draw::InOrder => return self.numbers.start + row * self.distinct() / rows,
            Draw::ByAge if !is_exception => row as f64 / rows as f64,
            Draw::Like(seed) if !is_exception => dice(seed, row).f64(),
            _ => independent,
        };
        self.numbers.start + (share.powi(self.skew) * self.distinct() as f64) as u64
    }

    /// The literal that `row` holds.
    pub fn stored(&self, row: u64, rows: u64) -> String {
        if dice(!self.seed, row).u32(..100) < self.null_percent {
            return "NULL".to_owned();
        }
        self.literal(self.number(row, rows))
    }

    pub fn literal(&self, number: u64) -> String {
        match self.notation {
            Notation::Integer => number.to_string(),
            Notation::Quarters => format!("{:?}", number as f64 / 4.0),
            Notation::Token => format!("'k{:016x}'", scatter(number)),
            Notation::Timestamp => timestamp(number),
            Notation::Words(count) => {
                let words: Vec<_> = (0..count).map(|at| word(number * count + at)).collect();
                format!("'{}'", words.join(" "))
            }
            Notation::Document => format!(
                r#"'{{"size":{},"tags":["{}","{}"],"kind":"{}"}}'"#,
                scatter(number) % 1000,
                word(number + 1),
                word(number + 2),
                word(number)
            ),
        }
    }

    /// What `term` gives for a row with this number.
    pub fn operand(&self, number: u64) -> String {
        match self.notation {
            Notation::Document => format!("'{}'", word(number)),
            _ => self.literal(number),
        }
    }
}

/// A permutation of the numbers that leaves no order.
fn scatter(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15).swap_bytes().wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

fn dice(seed: u64, row: u64) -> Rng {
    Rng::with_seed(seed ^ scatter(row))
}

/// Three syllables, of which there are 100 each.
pub fn word(number: u64) -> String {
    let syllable = |digits: u64| {
        [b"bcdfghjklmnpqrstvwxz"[(digits % 20) as usize], b"aeiou"[(digits / 20 % 5) as usize]]
    };
    let digits = scatter(number + 1) >> 16;
    [digits, digits / 100, digits / 10_000].into_iter().flat_map(syllable).map(char::from).collect()
}

/// Every month has 28 days here, so that every date is valid.
fn timestamp(seconds: u64) -> String {
    let (days, time) = (seconds / 86_400, seconds % 86_400);
    let (year, month, day) = (2018 + days / 336, 1 + days / 28 % 12, 1 + days % 28);
    format!(
        "'{year}-{month:02}-{day:02} {:02}:{:02}:{:02}'",
        time / 3600,
        time / 60 % 60,
        time % 60
    )
}
