//! Words of several scripts, and documents made of them.

use fastrand::Rng;

const WORDS: &str = "a an the of cat cats Cat CAT catalog cattle run runs running runner relational relate \
    connection connected generalization happy happiness agreed skies café cafe CAFÉ cafe\u{301} naïve über Über \
    straße ǅ İstanbul việt Việt ệ мир Мир МИРный λόγος ΛΌΓΟΣ 東京 東京都 京都 한국어 שלום مرحبا नमस्ते 😀 𐐀𐐨 x1 42 \
    3rd 1234567890 snake_case well-known it's ab abc abcd bcd or near supercalifragilisticexpialidocious";

const SEPARATORS: [&str; 14] =
    [" ", " ", " ", " ", " ", " ", ", ", ". ", ": ", "\n", " - ", "!", "\u{a0}", "—"];

/// The words of one seed. The first are by far the commonest.
pub struct Vocabulary(Vec<&'static str>);

impl Vocabulary {
    pub fn random(random: &mut Rng) -> Vocabulary {
        let mut words: Vec<&str> = WORDS.split(' ').collect();
        random.shuffle(&mut words);
        words.truncate(random.usize(6..=words.len()));
        Vocabulary(words)
    }

    pub fn word(&self, random: &mut Rng) -> &'static str {
        self.0[(self.0.len() as f64).powf(random.f64()) as usize - 1]
    }

    /// The first characters of a word.
    pub fn beginning(&self, random: &mut Rng) -> String {
        self.word(random).chars().take(random.usize(1..5)).collect()
    }

    pub fn text(&self, random: &mut Rng, words: usize) -> String {
        let mut text = String::from(if random.u8(..8) == 0 { "(" } else { "" });
        for left in (0..words).rev() {
            text += self.word(random);
            text += if left > 0 || random.bool() {
                SEPARATORS[random.usize(..SEPARATORS.len())]
            } else {
                ""
            };
        }
        text
    }

    /// The value of a column, as SQL.
    pub fn value(&self, random: &mut Rng) -> String {
        let words = match random.u8(..40) {
            0 => return "NULL".to_owned(),
            1 => return "42".to_owned(),
            2 => 0,
            3 => random.usize(100..400),
            4..12 => random.usize(10..40),
            _ => random.usize(1..10),
        };
        literal(&self.text(random, words))
    }
}

pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
