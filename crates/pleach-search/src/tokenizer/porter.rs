//! Porter's stemmer for English. FTS5 and FTS3 each depart from it in a few corners.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stemmer {
    /// Never takes a whole word for a suffix, and stems any word of up to 64 bytes.
    Fts5,
    /// Stems words of up to 20 letters. Of any other long word it keeps only both ends.
    Fts3,
}

/// A suffix and what replaces it. Of the rules of one step, only the first that fits is tried.
type Rule = (&'static str, &'static str);

#[rustfmt::skip]
const DOUBLE_SUFFIXES: &[Rule] = &[
    ("ational", "ate"), ("tional", "tion"), ("enci", "ence"), ("anci", "ance"), ("izer", "ize"),
    ("logi", "log"), ("bli", "ble"), ("alli", "al"), ("entli", "ent"), ("eli", "e"), ("ousli", "ous"),
    ("ization", "ize"), ("ation", "ate"), ("ator", "ate"), ("alism", "al"), ("iveness", "ive"),
    ("fulness", "ful"), ("ousness", "ous"), ("aliti", "al"), ("iviti", "ive"), ("biliti", "ble"),
];

#[rustfmt::skip]
const DERIVING_SUFFIXES: &[Rule] = &[
    ("icate", "ic"), ("ative", ""), ("alize", "al"), ("iciti", "ic"), ("ical", "ic"), ("ful", ""), ("ness", ""),
];

const LAST_SUFFIXES: &[&str] = &[
    "al", "ance", "ence", "er", "ic", "able", "ible", "ant", "ement", "ment", "ent", "ion", "ou",
    "ism", "ate", "iti", "ous", "ive", "ize",
];

/// The end of a buffer.
struct Word<'a> {
    buffer: &'a mut Vec<u8>,
    start: usize,
    stemmer: Stemmer,
}

impl Stemmer {
    /// Stems the word in lower case that `buffer` has from `start` on.
    pub fn stem(self, buffer: &mut Vec<u8>, start: usize) {
        let word = &buffer[start..];
        let is_stemmed = match self {
            Stemmer::Fts5 => (3..=64).contains(&word.len()),
            Stemmer::Fts3 => {
                (3..=20).contains(&word.len()) && word.iter().all(u8::is_ascii_lowercase)
            }
        };
        if is_stemmed {
            Word { buffer, start, stemmer: self }.stem();
        } else if self == Stemmer::Fts3 {
            let kept = if word.iter().any(u8::is_ascii_digit) { 3 } else { 10 };
            if word.len() > 2 * kept {
                buffer.drain(start + kept..buffer.len() - kept);
            }
        }
    }
}

impl Word<'_> {
    fn stem(&mut self) {
        let plurals = [("sses", "ss"), ("ies", "i"), ("ss", "ss"), ("s", "")];
        self.replace_first(plurals, |_| true);
        self.remove_participle();
        self.replace_first([("y", "i")], has_vowel);
        self.replace_first(DOUBLE_SUFFIXES.iter().copied(), |stem| measure(stem) > 0);
        self.replace_first(DERIVING_SUFFIXES.iter().copied(), |stem| measure(stem) > 0);
        let is_ion = self.before("ion").is_some();
        let is_long =
            |stem: &[u8]| measure(stem) > 1 && (!is_ion || matches!(stem, [.., b's' | b't']));
        self.replace_first(LAST_SUFFIXES.iter().map(|&suffix| (suffix, "")), is_long);
        self.replace_first([("e", "")], |stem| {
            measure(stem) > usize::from(ends_in_short_syllable(stem))
        });
        if self.letters().ends_with(b"ll") && measure(self.letters()) > 1 {
            self.buffer.pop();
        }
    }

    fn remove_participle(&mut self) {
        if self.before("eed").is_some() {
            self.replace_first([("eed", "ee")], |stem| measure(stem) > 0);
            return;
        }
        if !self.replace_first([("ed", ""), ("ing", "")], has_vowel)
            || self.replace_first([("at", "ate"), ("bl", "ble"), ("iz", "ize")], |_| true)
        {
            return;
        }
        let word = self.letters();
        let is_doubled = match *word {
            [.., b'y', b'y'] => {
                self.stemmer == Stemmer::Fts5 || consonants(word).last() == Some(true)
            }
            [.., before, last] => before == last && !b"aeioulsz".contains(&last),
            _ => false,
        };
        if is_doubled {
            self.buffer.pop();
        } else if measure(word) == 1 && ends_in_short_syllable(word) {
            self.buffer.push(b'e');
        }
    }

    fn letters(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// The letters before `suffix`, if the word has it.
    #[inline]
    fn before(&self, suffix: &str) -> Option<&[u8]> {
        let word = Some(self.letters()).filter(|word| word.last() == suffix.as_bytes().last())?;
        let stem = word.strip_suffix(suffix.as_bytes())?;
        (!stem.is_empty() || self.stemmer == Stemmer::Fts3).then_some(stem)
    }

    /// Applies the first rule whose suffix the word has, if the stem before that `allows` it.
    #[inline]
    fn replace_first(
        &mut self,
        rules: impl IntoIterator<Item = Rule>,
        allows: impl Fn(&[u8]) -> bool,
    ) -> bool {
        let fitting = rules.into_iter().find_map(|(suffix, new)| Some((self.before(suffix)?, new)));
        let Some((stem, new)) = fitting.filter(|it| allows(it.0)) else { return false };
        self.buffer.truncate(self.start + stem.len());
        self.buffer.extend_from_slice(new.as_bytes());
        true
    }
}

/// For each letter, whether it is a consonant. A `y` after a consonant is none.
fn consonants(word: &[u8]) -> impl Iterator<Item = bool> {
    word.iter().scan(false, |is_consonant, letter| {
        *is_consonant = match letter {
            b'a' | b'e' | b'i' | b'o' | b'u' => false,
            b'y' => !*is_consonant,
            _ => true,
        };
        Some(*is_consonant)
    })
}

fn has_vowel(stem: &[u8]) -> bool {
    consonants(stem).any(|is_consonant| !is_consonant)
}

/// How often a consonant follows a vowel.
fn measure(stem: &[u8]) -> usize {
    consonants(stem)
        .fold((0, true), |(count, before), now| (count + usize::from(now && !before), now))
        .0
}

/// Whether it ends in a consonant, a vowel, and a consonant other than `w`, `x` or `y`.
fn ends_in_short_syllable(stem: &[u8]) -> bool {
    !matches!(stem, [.., b'w' | b'x' | b'y'])
        && consonants(stem).skip(stem.len().saturating_sub(3)).eq([true, false, true])
}
