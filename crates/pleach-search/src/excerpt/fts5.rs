//! FTS5's `highlight` and `snippet`.

use std::ops::{Range, RangeInclusive};

use pleach_access::Result;

use super::{Excerpt, MOST_TOKENS, Markup, RowText};
use crate::error;
use crate::matching::{Matcher, Pace};

/// What a snippet scores for each phrase that it has, for a repeat of one, and for where it starts.
const PHRASE_SCORE: i64 = 1000;
const REPEAT_SCORE: i64 = 1;
const FIRST_SENTENCE_SCORE: i64 = 120;
const SENTENCE_SCORE: i64 = 100;

/// One place at which a row has a phrase.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instance {
    column: usize,
    start: i64,
    phrase: usize,
    end: i64,
}

/// The instances that count in a row, in order.
pub fn instances(matcher: &mut Matcher, key: i64) -> Result<Vec<Instance>> {
    let (query, mut all) = (matcher.query.clone(), Vec::new());
    matcher.hits(key, &mut |phrase, mut hit| {
        let (length, occurrences) = (query.phrases[phrase].terms.len() as i64, hit.occurrences()?);
        all.try_reserve(occurrences.len()).map_err(|_| pleach_value::SizeError::OutOfMemory)?;
        all.extend(occurrences.iter().map(|it| {
            let start = i64::from(it.offset());
            Instance { column: it.column(), start, phrase, end: start + length }
        }));
        Ok(())
    })?;
    all.sort_unstable();
    Ok(all)
}

pub fn highlight(
    row: &RowText<'_>,
    instances: &[Instance],
    column: usize,
    markup: &Markup<'_>,
) -> Result<Excerpt> {
    let Some(text) = row.text(column) else { return Ok(Excerpt(None)) };
    let mut marker = Marker { text, markup, out: Excerpt::default(), copied: 0, is_open: false };
    marker.mark(row, in_column(instances, column), 0..=i64::MAX)?;
    marker.copy_to(text.len()).map(|()| marker.out)
}

/// The best so many `tokens` of one `column`, or of any. `sizes` are those that the index has of the row.
pub fn snippet(
    (row, sizes): (&RowText<'_>, Option<&[u32]>),
    instances: &[Instance],
    (column, tokens): (Option<usize>, i64),
    (markup, pace): (&Markup<'_>, &mut Pace),
) -> Result<Excerpt> {
    let (tokens, columns) = (tokens.clamp(0, MOST_TOKENS), row.definition.columns.len());
    let size = |column: usize| match (sizes, row.text(column)) {
        (Some(sizes), _) => i64::from(sizes[column]),
        (_, Some(text)) if row.definition.columns[column].is_indexed => {
            row.definition.tokenizer.tokens(text).count() as i64
        }
        _ => 0,
    };
    if column.is_some_and(|it| it >= columns) {
        return Err(error::no_such_column());
    }
    let mut best = Window { score: 0, column: column.unwrap_or(0), start: 0 };
    for own in instances.chunk_by(|a, b| a.column == b.column) {
        if let Some(text) =
            row.text(own[0].column).filter(|_| column.is_none_or(|it| it == own[0].column))
        {
            best.improve(own, (size(own[0].column), tokens), &sentence_starts(row, text), pace)?;
        }
    }
    let Some(text) = row.text(best.column) else { return Ok(Excerpt(None)) };
    let mut marker = Marker { text, markup, out: Excerpt::default(), copied: 0, is_open: false };
    if best.start > 0 {
        marker.out.add(markup.ellipsis)?;
    }
    let last = best.start + tokens - 1;
    marker.mark(
        row,
        in_column(instances, best.column),
        best.start..=if last < 0 { i64::MAX } else { last },
    )?;
    if last >= size(best.column) - 1 {
        marker.copy_to(text.len())?
    } else {
        marker.out.add(markup.ellipsis)?
    }
    Ok(marker.out)
}

fn in_column(instances: &[Instance], column: usize) -> &[Instance] {
    &instances[instances.partition_point(|it| it.column < column)
        ..instances.partition_point(|it| it.column <= column)]
}

/// The first token, and those that follow a full stop or a colon and white space.
fn sentence_starts(row: &RowText<'_>, text: &[u8]) -> Vec<i64> {
    let follows_sentence = |token: &Range<usize>| {
        let last = text[..token.start].iter().rposition(|it| !b" \t\n\r".contains(it));
        last.is_some_and(|last| last + 1 < token.start && matches!(text[last], b'.' | b':'))
    };
    let tokens = row.definition.tokenizer.tokens(text).zip(0..);
    tokens
        .filter(|(token, offset)| *offset == 0 || follows_sentence(token))
        .map(|it| it.1)
        .collect()
}

/// The best start of a snippet so far.
struct Window {
    score: i64,
    column: usize,
    start: i64,
}

impl Window {
    /// Tries the windows at each instance of a column, and at the start of its sentence.
    fn improve(
        &mut self,
        instances: &[Instance],
        (size, tokens): (i64, i64),
        sentences: &[i64],
        pace: &mut Pace,
    ) -> Result<()> {
        let mut phrases = Vec::new();
        let mut judge = |start: i64| {
            let rest = &instances[instances.partition_point(|it| it.start < start)..];
            let inside = &rest[..rest.partition_point(|it| it.start < start + tokens)];
            phrases.clear();
            phrases.extend(inside.iter().map(|it| it.phrase));
            phrases.sort_unstable();
            phrases.dedup();
            let repeats = (inside.len() - phrases.len()) as i64;
            (
                phrases.len() as i64 * PHRASE_SCORE + repeats * REPEAT_SCORE,
                inside.last().map_or(0, |it| it.end),
            )
        };
        for alike in instances.chunk_by(|a, b| a.start == b.start) {
            let Instance { column, start, .. } = alike[0];
            let (score, end) = judge(start);
            if score > self.score {
                let centred = start - (tokens - (end - start)) / 2;
                *self = Window { score, column, start: centred.min(size - tokens).max(0) };
            }
            let before = &sentences[..sentences.partition_point(|&it| it <= start)];
            if let Some(&sentence) = before.last().filter(|&&it| it < start && size > tokens) {
                let score = judge(sentence).0
                    + if sentence == 0 { FIRST_SENTENCE_SCORE } else { SENTENCE_SCORE };
                if score > self.score {
                    *self = Window { score, column, start: sentence };
                }
            }
            pace.step()?;
        }
        Ok(())
    }
}

/// Copies a text, and puts markup around its phrases.
struct Marker<'a> {
    text: &'a [u8],
    markup: &'a Markup<'a>,
    out: Excerpt,
    /// How much of the text has been copied or left out.
    copied: usize,
    is_open: bool,
}

impl Marker<'_> {
    /// Copies the tokens at the `offsets`, as far as it needs to mark them.
    fn mark(
        &mut self,
        row: &RowText<'_>,
        instances: &[Instance],
        offsets: RangeInclusive<i64>,
    ) -> Result<()> {
        let mut spans =
            overlapping(instances).skip_while(|it| it.start < *offsets.start()).peekable();
        for (token, offset) in row
            .definition
            .tokenizer
            .tokens(self.text)
            .zip(0..=*offsets.end())
            .skip(*offsets.start() as usize)
        {
            let span = spans.peek().cloned();
            if offset > 0 && offset == *offsets.start() {
                self.copied = token.start;
            }
            // Tokens that share characters, as trigrams do, share their markup.
            if span.as_ref().is_none_or(|it| offset <= it.start) && token.start > self.copied {
                self.set_open(false)?;
            }
            if !self.is_open && span.as_ref().is_some_and(|it| offset == it.start) {
                self.copy_to(token.start)?;
                self.set_open(true)?;
            }
            if spans.next_if(|it| offset + 1 == it.end).is_some() {
                self.set_open(true)?;
                self.copy_to(token.end)?;
            }
            if offset == *offsets.end() {
                if spans.peek().is_some_and(|it| it.start <= offset) {
                    self.copy_to(token.end)?;
                }
                self.set_open(false)?;
                self.copy_to(token.end)?;
            }
        }
        self.set_open(false)
    }

    fn set_open(&mut self, is_open: bool) -> Result<()> {
        if std::mem::replace(&mut self.is_open, is_open) == is_open {
            return Ok(());
        }
        self.out.add(if is_open { self.markup.open } else { self.markup.close })
    }

    fn copy_to(&mut self, end: usize) -> Result<()> {
        let start = std::mem::replace(&mut self.copied, end);
        self.out.add(self.text.get(start..end).unwrap_or_default())
    }
}

/// The offsets that the instances cover. Those that share a token are joined.
fn overlapping(instances: &[Instance]) -> impl Iterator<Item = Range<i64>> {
    let mut rest = instances.iter().peekable();
    std::iter::from_fn(move || {
        let mut span = rest.next().map(|it| it.start..it.end)?;
        while let Some(next) = rest.next_if(|it| it.start < span.end) {
            span.end = span.end.max(next.end);
        }
        Some(span)
    })
}
