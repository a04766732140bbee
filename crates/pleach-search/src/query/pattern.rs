//! The trigrams that a text must have to match a `LIKE` or `GLOB` pattern.

use pleach_access::Result;
use pleach_access::inverted::Detail;

use super::{Node, Phrase, PhraseList, Syntax, only_column};
use crate::definition::Definition;

/// The pattern is checked again for each row, so further trigrams would only cost time.
const MOST_TRIGRAMS: usize = 256;

pub(super) fn parse(
    definition: &Definition,
    phrases: &mut PhraseList,
    (syntax, column): (Syntax, Option<usize>),
    pattern: &[u8],
) -> Result<Option<Node>> {
    let (first, mut trigrams) = (phrases.phrases.len(), 0);
    for literal in literals(pattern, syntax) {
        let (mut tokens, mut terms) = (definition.tokenizer.tokens(literal), Vec::new());
        while trigrams < MOST_TRIGRAMS && tokens.next().is_some() {
            terms.push(phrases.term(tokens.term())?);
            trigrams += 1;
        }
        // Without offsets, each trigram is a phrase of its own.
        while !terms.is_empty() {
            let taken = if definition.detail == Detail::Offsets { terms.len() } else { 1 };
            phrases.add(Phrase { terms: terms.drain(..taken).collect(), columns: None })?;
        }
    }
    if let Some(column) = column.filter(|_| definition.detail != Detail::Rows) {
        phrases.restrict(first, &only_column(column, definition.columns.len()));
    }
    Ok((first..phrases.phrases.len()).map(Node::Phrase).reduce(Node::and))
}

/// The parts of a pattern between its wildcards.
fn literals(mut pattern: &[u8], syntax: Syntax) -> impl Iterator<Item = &[u8]> {
    let wildcards: &[u8] = if syntax == Syntax::Glob { b"*?[" } else { b"%_" };
    std::iter::from_fn(move || {
        let end = pattern.iter().position(|it| wildcards.contains(it));
        let (literal, rest) =
            pattern.split_at(end.or((!pattern.is_empty()).then_some(pattern.len()))?);
        pattern = match rest {
            // The first member of a class may be a bracket.
            [b'[', b'^', _, class @ ..] | [b'[', _, class @ ..] => {
                class.iter().position(|&it| it == b']').map_or(&[], |end| &class[end + 1..])
            }
            _ => rest.get(1..).unwrap_or_default(),
        };
        Some(literal)
    })
}
