//! White space, which in JSON5 includes comments and Unicode's spaces.

use super::{Grammar, Parser};
use crate::json::escape::after_line_end;
use crate::utf8;

impl Parser<'_> {
    /// Gives the offset at which the white space began.
    #[inline(always)]
    pub(super) fn skip_space(&mut self) -> usize {
        let start = self.at;
        if may_begin_space(self.peek()) {
            self.at += self.count(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
            let extra = if may_begin_space(self.peek()) { space_length(self.rest()) } else { 0 };
            if extra > 0 {
                (self.at, self.grammar) = (self.at + extra, Grammar::Json5);
            }
        }
        start
    }
}

#[inline(always)]
fn may_begin_space(byte: u8) -> bool {
    matches!(byte, 0..=b' ' | b'/' | 0xC2..)
}

/// The length of the white space that the text begins with.
pub(super) fn space_length(text: &[u8]) -> usize {
    let mut rest = text;
    while rest.first().is_some_and(|&byte| may_begin_space(byte))
        && let Some(after) = after_one_space(rest)
    {
        rest = after;
    }
    text.len() - rest.len()
}

fn after_one_space(text: &[u8]) -> Option<&[u8]> {
    match text {
        [b'/', b'*', comment @ ..] => {
            memchr::memmem::find(comment, b"*/").map(|end| &comment[end + 2..])
        }
        [b'/', b'/', comment @ ..] => {
            Some((0..comment.len()).find_map(|at| after_line_end(&comment[at..])).unwrap_or(&[]))
        }
        _ => match utf8::split_first(text)? {
            (
                0x09..=0x0D | 0x20 | 0xA0 | 0x1680 | 0x2000..=0x200A | 0x202F | 0x205F | 0x3000,
                rest,
            )
            | (0x2028 | 0x2029 | 0xFEFF, rest) => Some(rest),
            _ => None,
        },
    }
}
