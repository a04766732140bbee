//! Cuts text into SQLite's tokens, without allocating.
//!
//! Scanning cannot fail: what is no token comes out as [`Kind::Illegal`], for the parser to report if
//! it gets that far. Every byte outside ASCII is a letter, so tokens end on character boundaries.

use std::ops::Range;

use memchr::{memchr, memmem};

use crate::keyword::Keyword;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Space,
    Comment,
    /// A `/*` comment that the text ends in. It is legal, but more of it may be to come.
    OpenComment,
    Keyword(Keyword),
    Word,
    QuotedName,
    String,
    Number,
    Blob,
    Parameter,
    LeftParen,
    RightParen,
    Comma,
    Dot,
    Semicolon,
    Eq,
    NotEq,
    Lt,
    LtEq,
    Gt,
    GtEq,
    Plus,
    Minus,
    Star,
    Slash,
    Percent,
    Concat,
    Ampersand,
    Pipe,
    Tilde,
    ShiftLeft,
    ShiftRight,
    Arrow,
    LongArrow,
    Illegal,
    /// The empty token at the end of the text.
    End,
}

impl From<Keyword> for Kind {
    fn from(keyword: Keyword) -> Kind {
        Kind::Keyword(keyword)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
}

impl Token {
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

/// A place in a text. Copy it to look ahead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scanner<'a> {
    text: &'a str,
    position: usize,
}

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

static WORD_BYTES: [bool; 256] = {
    let mut table = [false; 256];
    let mut index = 0;
    while index < table.len() {
        let byte = index as u8;
        table[index] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..);
        index += 1;
    }
    table
};

fn is_word_byte(byte: u8) -> bool {
    WORD_BYTES[usize::from(byte)]
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// The text without the white space around it.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c| u8::try_from(c).is_ok_and(is_space))
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Scanner<'a> {
        Scanner { text, position: 0 }
    }

    pub fn position(&self) -> usize {
        self.position
    }

    pub fn text_of(&self, token: Token) -> &'a str {
        &self.text[token.range()]
    }

    /// The next token that is neither space nor a comment.
    #[inline]
    pub fn next_significant(&mut self) -> Token {
        loop {
            // Most tokens follow a blank, which is cheaper to skip here than to make a token of.
            if self.eat(b' ') {
                self.skip_while(is_space);
            }
            let token = self.next_token();
            if !matches!(token.kind, Kind::Space | Kind::Comment | Kind::OpenComment) {
                return token;
            }
        }
    }

    #[inline]
    pub fn next_token(&mut self) -> Token {
        let start = self.position;
        let kind = match self.rest().first() {
            Some(&first) => {
                self.position += 1;
                self.token_after(first)
            }
            None => Kind::End,
        };
        Token { kind, start, end: self.position }
    }

    #[inline]
    fn token_after(&mut self, first: u8) -> Kind {
        match first {
            b'x' | b'X' if self.eat(b'\'') => self.blob(),
            0xef if self.rest().starts_with(&BYTE_ORDER_MARK[1..]) => {
                self.position += BYTE_ORDER_MARK.len() - 1;
                Kind::Space
            }
            b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.. => self.word(),
            b' ' | b'\t' | b'\n' | b'\x0c' | b'\r' => {
                self.skip_while(is_space);
                Kind::Space
            }
            b'0'..=b'9' => self.number(),
            b'.' if self.peek(0).is_ascii_digit() => self.number(),
            b'\'' => self.quoted(first, Kind::String),
            b'"' | b'`' => self.quoted(first, Kind::QuotedName),
            b'[' if self.skip_past(b']') => Kind::QuotedName,
            b'?' => {
                self.skip_while(|byte| byte.is_ascii_digit());
                Kind::Parameter
            }
            b':' | b'@' | b'$' | b'#' => self.named_parameter(),
            b'-' if self.eat(b'-') => {
                self.position += memchr(b'\n', self.rest()).unwrap_or(self.rest().len());
                Kind::Comment
            }
            b'/' if self.rest().len() > 1 && self.eat(b'*') => self.block_comment(),
            _ => self.punctuation(first),
        }
    }

    #[inline]
    fn punctuation(&mut self, first: u8) -> Kind {
        match first {
            b'(' => Kind::LeftParen,
            b')' => Kind::RightParen,
            b',' => Kind::Comma,
            b'.' => Kind::Dot,
            b';' => Kind::Semicolon,
            b'=' => {
                self.eat(b'=');
                Kind::Eq
            }
            b'!' if self.eat(b'=') => Kind::NotEq,
            b'<' if self.eat(b'>') => Kind::NotEq,
            b'<' if self.eat(b'=') => Kind::LtEq,
            b'<' if self.eat(b'<') => Kind::ShiftLeft,
            b'<' => Kind::Lt,
            b'>' if self.eat(b'=') => Kind::GtEq,
            b'>' if self.eat(b'>') => Kind::ShiftRight,
            b'>' => Kind::Gt,
            b'+' => Kind::Plus,
            b'-' if !self.eat(b'>') => Kind::Minus,
            b'-' if self.eat(b'>') => Kind::LongArrow,
            b'-' => Kind::Arrow,
            b'*' => Kind::Star,
            b'/' => Kind::Slash,
            b'%' => Kind::Percent,
            b'|' if self.eat(b'|') => Kind::Concat,
            b'|' => Kind::Pipe,
            b'&' => Kind::Ampersand,
            b'~' => Kind::Tilde,
            _ => Kind::Illegal,
        }
    }

    #[inline]
    fn word(&mut self) -> Kind {
        let start = self.position - 1;
        self.skip_while(is_word_byte);
        Keyword::find(&self.text.as_bytes()[start..self.position]).map_or(Kind::Word, Kind::Keyword)
    }

    fn number(&mut self) -> Kind {
        self.position -= 1;
        if matches!(self.rest(), [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit()) {
            self.position += 2;
            self.skip_digits(|byte| byte.is_ascii_hexdigit());
        } else {
            self.skip_decimal();
        }
        if self.skip_while(is_word_byte) == 0 { Kind::Number } else { Kind::Illegal }
    }

    fn skip_decimal(&mut self) {
        let is_digit = |byte: u8| byte.is_ascii_digit();
        self.skip_digits(is_digit);
        if self.eat(b'.') {
            self.skip_digits(is_digit);
        }
        self.position += match self.rest() {
            [b'e' | b'E', b'0'..=b'9', ..] => 1,
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => 2,
            _ => return,
        };
        self.skip_digits(is_digit);
    }

    /// Skips digits, and each `_` that has one on both sides.
    fn skip_digits(&mut self, is_digit: impl Fn(u8) -> bool + Copy) {
        while self.skip_while(is_digit) > 0 && self.peek(0) == b'_' && is_digit(self.peek(1)) {
            self.position += 1;
        }
    }

    /// A quote inside is written twice.
    fn quoted(&mut self, quote: u8, kind: Kind) -> Kind {
        while self.skip_past(quote) {
            if !self.eat(quote) {
                return kind;
            }
        }
        Kind::Illegal
    }

    fn blob(&mut self) -> Kind {
        let digits = self.skip_while(|byte| byte.is_ascii_hexdigit());
        let well_formed = digits.is_multiple_of(2) && self.peek(0) == b'\'';
        self.skip_past(b'\'');
        if well_formed { Kind::Blob } else { Kind::Illegal }
    }

    /// A name may hold `::` and end in `(...)`, as Tcl's variables do.
    fn named_parameter(&mut self) -> Kind {
        let mut letters = self.skip_while(is_word_byte);
        while self.rest().starts_with(b"::") {
            self.position += 2;
            letters += self.skip_while(is_word_byte);
        }
        if letters == 0 {
            return Kind::Illegal;
        }
        if self.eat(b'(') {
            self.skip_while(|byte| byte != b')' && !is_space(byte));
            if !self.eat(b')') {
                return Kind::Illegal;
            }
        }
        Kind::Parameter
    }

    fn block_comment(&mut self) -> Kind {
        let (length, kind) = match memmem::find(self.rest(), b"*/") {
            Some(close) => (close + 2, Kind::Comment),
            None => (self.rest().len(), Kind::OpenComment),
        };
        self.position += length;
        kind
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.position..]
    }

    /// Zero past the end of the text.
    #[inline]
    fn peek(&self, ahead: usize) -> u8 {
        self.text.as_bytes().get(self.position + ahead).copied().unwrap_or(0)
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek(0) == byte;
        self.position += usize::from(found);
        found
    }

    /// Returns how many bytes it skipped.
    #[inline]
    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) -> usize {
        let rest = self.rest();
        let count = rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len());
        self.position += count;
        count
    }

    /// Moves past the next `byte`, or fails at the end of the text.
    fn skip_past(&mut self, byte: u8) -> bool {
        let found = memchr(byte, self.rest());
        self.position += found.map_or(self.rest().len(), |offset| offset + 1);
        found.is_some()
    }
}
