//! FTS3's `snippet`: as few fragments, up to four, as show every phrase that the row has.

use pleach_access::Result;

use super::fts3_hits::PhraseHits;
use super::{Excerpt, MOST_TOKENS, Markup, RowText};
use crate::matching::Pace;

const MOST_FRAGMENTS: i64 = 4;
/// What a fragment scores for each phrase that no fragment has yet. Any other scores one.
const PHRASE_SCORE: i64 = 1000;

#[derive(Clone, Copy, Default)]
struct Fragment {
    column: usize,
    start: i64,
    /// A bit for each token that is marked, and for each phrase that it has.
    marked: u64,
    phrases: u64,
}

/// The last token of a phrase.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PhraseEnd {
    offset: i64,
    phrase: usize,
}

/// Negative `tokens` are the size of each fragment, and positive ones of all together.
pub fn snippet(
    row: &RowText<'_>,
    hits: &[PhraseHits],
    (column, tokens): (Option<usize>, i64),
    (markup, pace): (&Markup<'_>, &mut Pace),
) -> Result<Excerpt> {
    let tokens = tokens.clamp(-MOST_TOKENS, MOST_TOKENS);
    let columns = column.map_or(0..row.definition.columns.len(), |it| it..it + 1);
    let ends: Vec<(usize, Vec<PhraseEnd>)> =
        columns.map(|it| (it, phrase_ends(hits, it))).collect();
    let present = ends.iter().flat_map(|it| &it.1).fold(0, |bits, it| bits | bit(it.phrase));
    let (mut fragments, mut size) = (Vec::new(), 0);
    for count in 1..=MOST_FRAGMENTS {
        size = if tokens < 0 { -tokens } else { (tokens + count - 1) / count };
        fragments.clear();
        let mut shown = 0;
        for _ in 0..count {
            let best = best_fragment(&ends, hits, (size, shown), pace)?;
            shown |= best.phrases;
            fragments.push(best);
        }
        if shown == present {
            break;
        }
    }
    let mut out = Excerpt::default();
    for (index, fragment) in fragments.iter().enumerate() {
        if let Some(text) = row.text(fragment.column) {
            let ends = (index == 0, index + 1 == fragments.len());
            write(&mut out, (row, text), (*fragment, size), ends, markup)?;
        }
    }
    Ok(out)
}

fn bit(phrase: usize) -> u64 {
    1 << (phrase % 64)
}

fn phrase_ends(hits: &[PhraseHits], column: usize) -> Vec<PhraseEnd> {
    let each = hits.iter().enumerate();
    let mut ends: Vec<_> = each
        .flat_map(|(phrase, it)| it.ends_in(column).map(move |offset| PhraseEnd { offset, phrase }))
        .collect();
    ends.sort_unstable();
    ends
}

/// The first of the best among the start of each column, and the windows that end with a phrase.
fn best_fragment(
    columns: &[(usize, Vec<PhraseEnd>)],
    hits: &[PhraseHits],
    (size, shown): (i64, u64),
    pace: &mut Pace,
) -> Result<Fragment> {
    let mut best = (-1, Fragment::default());
    for (column, ends) in columns {
        let later = ends.chunk_by(|a, b| a.offset == b.offset).map(|it| it[0].offset + 1 - size);
        for start in [0].into_iter().chain(later.filter(|&start| start > 0)) {
            let (mut score, mut fragment) =
                (0, Fragment { column: *column, start, marked: 0, phrases: 0 });
            let from = ends.partition_point(|it| it.offset < start);
            for end in ends[from..].iter().take_while(|it| it.offset < start + size) {
                score += if (shown | fragment.phrases) & bit(end.phrase) == 0 {
                    PHRASE_SCORE
                } else {
                    1
                };
                fragment.phrases |= bit(end.phrase);
                let tokens = u64::MAX << (64 - hits[end.phrase].length.clamp(1, 64));
                fragment.marked |= tokens >> (63 - (end.offset - start));
            }
            if score > best.0 {
                best = (score, fragment);
            }
            pace.step()?;
        }
    }
    Ok(best.1)
}

fn write(
    out: &mut Excerpt,
    (row, text): (&RowText<'_>, &[u8]),
    (fragment, size): (Fragment, i64),
    (is_first, is_last): (bool, bool),
    markup: &Markup<'_>,
) -> Result<()> {
    let tokens = || row.definition.tokenizer.tokens(text);
    // The marked tokens move to the middle, as far as the text goes on.
    let (before, after) =
        (fragment.marked.trailing_zeros(), fragment.marked.leading_zeros() as i64 - (64 - size));
    let wanted = if fragment.marked == 0 { 0 } else { (i64::from(before) - after) / 2 };
    let available =
        tokens().skip((fragment.start + size) as usize).take(wanted.max(0) as usize).count();
    let (start, marked) = (fragment.start as usize + available, fragment.marked >> available);
    let mut copied = 0;
    for (token, index) in tokens().skip(start).zip(0..) {
        if index == 0 && (start > 0 || !is_first) {
            out.add(markup.ellipsis)?;
            copied = token.start;
        }
        if index == size {
            return if is_last { out.add(markup.ellipsis) } else { Ok(()) };
        }
        let (open, close) =
            if marked >> index & 1 == 1 { (markup.open, markup.close) } else { (&[][..], &[][..]) };
        [&text[copied..token.start], open, &text[token.clone()], close]
            .into_iter()
            .try_for_each(|it| out.add(it))?;
        copied = token.end;
    }
    out.add(&text[copied..])
}
