//! What a token may be in SQLite, and what `sqlparser` is told that it is.
//!
//! `sqlparser` knows the syntax of many databases, and most of that hangs on a keyword. So it is shown a
//! keyword only where SQLite has one, and sees a plain word anywhere else: `ROW` before a row of `VALUES`
//! is then an error, and `interval` and `trim` are names like any other. Its tokens carry no text, only
//! their index, by which lowering finds the source and checks that a word may be a name.

use std::sync::LazyLock;

pub(super) use sqlparser::keywords::Keyword as ForeignKeyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Word};

use super::input::Lexeme;
use super::layout::TokenClause;
use crate::keyword::{Keyword, KeywordClass, keywords};
use crate::scanner::Kind;

/// Whether a token may stand where the grammar requires a name.
pub(super) fn is_name(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(keyword) => {
            matches!(keyword.reservation(), KeywordClass::Unreserved | KeywordClass::AfterTable)
        }
        _ => is_plain_name(kind),
    }
}

/// Whether a token may be an alias without `AS`, a collation, or a word of a type.
pub(super) fn is_plain_name(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(keyword) => keyword.reservation() == KeywordClass::Unreserved,
        _ => matches!(kind, Kind::Word | Kind::QuotedName | Kind::String),
    }
}

/// Whether a token is a literal, or one of the words for the current time.
pub(super) fn is_term(kind: Kind) -> bool {
    use Keyword::{CurrentDate, CurrentTime, CurrentTimestamp, Null};
    matches!(
        kind,
        Kind::Number
            | Kind::String
            | Kind::Blob
            | Kind::Keyword(Null | CurrentDate | CurrentTime | CurrentTimestamp)
    )
}

/// Whether a token is a name even where an expression may start.
pub(super) fn starts_column(kind: Kind) -> bool {
    match kind {
        Kind::Keyword(Keyword::Cast | Keyword::Raise) => false,
        Kind::Keyword(_) if is_term(kind) => false,
        _ => is_name(kind),
    }
}

pub(super) fn starts_query(kind: Kind) -> bool {
    matches!(kind, Kind::Keyword(Keyword::Select | Keyword::Values | Keyword::With))
}

/// Where a word stands.
pub(super) struct Surroundings {
    pub clause: TokenClause,
    /// Whether this is outside all parentheses, and before any `INSERT`.
    pub may_open_change: bool,
    pub second_last: Kind,
    pub last: Kind,
    pub next: Kind,
    pub second_next: Kind,
}

/// For each of our keywords, `sqlparser`'s of the same spelling.
static NAMESAKES: LazyLock<Vec<ForeignKeyword>> = LazyLock::new(|| {
    let namesake = |text| match Token::make_keyword(text) {
        Token::Word(word) => word.keyword,
        _ => ForeignKeyword::NoKeyword,
    };
    keywords().map(namesake).collect()
});

impl Surroundings {
    /// The keyword that `sqlparser` is given for one of SQLite's. One that it lacks is replaced by
    /// another with the same grammar, and lowering looks up which was written.
    pub fn show_keyword(&self, keyword: Keyword) -> ForeignKeyword {
        use Keyword::*;
        match keyword {
            Glob | Regexp | Match => ForeignKeyword::LIKE,
            Isnull => ForeignKeyword::NOTNULL,

            Insert | Replace if self.opens_insert(keyword) && self.may_open_change => {
                ForeignKeyword::INSERT
            }
            // It has no `DEFAULT VALUES` after a list of columns. This word ends its `INSERT` there.
            Default if self.last == Kind::RightParen => ForeignKeyword::FORMAT,
            _ if self.is_meaningful(keyword) => NAMESAKES[keyword as usize],
            _ => ForeignKeyword::NoKeyword,
        }
    }

    /// What `sqlparser` is shown for any other bare word: those of Pleach's extensions mean something.
    pub fn show_word(&self, word: &str) -> ForeignKeyword {
        let is = |text: &str| word.eq_ignore_ascii_case(text);
        match self.clause {
            TokenClause::IndexName
                if self.follows(&[Keyword::Index]) && is("concurrently") && is_name(self.next) =>
            {
                ForeignKeyword::CONCURRENTLY
            }
            TokenClause::IndexKey if is("include") => ForeignKeyword::INCLUDE,
            // No other word may stand between these, so the next one must be `SETS`.
            _ if self.opens_group_term()
                && is("grouping")
                && (self.next, self.second_next) == (Kind::Word, Kind::LeftParen) =>
            {
                ForeignKeyword::GROUPING
            }
            _ if (self.last, self.next, self.second_next)
                == (Kind::RightParen, Keyword::Group.into(), Kind::LeftParen)
                && is("within") =>
            {
                ForeignKeyword::WITHIN
            }
            _ if self.follows(&[Keyword::Begin]) && is("concurrent") => ForeignKeyword::DEFERRED,
            _ => ForeignKeyword::NoKeyword,
        }
    }

    /// Whether a term of `GROUP BY` starts here.
    pub fn opens_group_term(&self) -> bool {
        self.clause == TokenClause::GroupBy
            && (self.last == Kind::Comma || self.follows(&[Keyword::By]))
    }

    fn is_meaningful(&self, keyword: Keyword) -> bool {
        use Keyword::*;
        match keyword {
            Analyze | And | As | Asc | Begin | Between | By | Collate | Commit | Create
            | Current | Default | Deferred | Desc | Drop | Else | End | Escape | Except
            | Exclusive | First | Following | From | Group | Groups | Having | If | Immediate
            | In | Index | Indexed | Intersect | Is | Last | Like | Limit | Not | Notnull
            | Nulls | Or | Order | Over | Partition | Preceding | Range | Recursive | Release
            | Returning | Rollback | Rows | Savepoint | Select | Set | Temp | Temporary | Then
            | To | Transaction | Trigger | Unbounded | Union | Unique | Values | View | When
            | Where | Window | With => true,
            // `sqlparser` would accept an `UPDATE` or `DELETE` as a query, and so nest them to any
            // depth.
            Update | Delete => self.may_open_change,
            Abort | Fail | Ignore | Replace => self.follows(&[Or]),
            All => self.last == Kind::LeftParen || self.follows(&[Select, Union]),
            Distinct => self.last == Kind::LeftParen || self.follows(&[Select, Is, Not]),
            // In an expression it would bind `NOT EXISTS`, `IS NULL` and `IS NOT NULL` too tightly.
            Exists => self.follows(&[If]) || self.second_last == If.into(),
            Null => self.follows(&[Not]) && self.second_last != Is.into(),
            Filter => self.second_next == Where.into(),
            Into => self.follows(&[Insert, Replace, Rollback, Abort, Fail, Ignore]),
            Materialized => self.follows(&[As, Not]),
            Offset => self.clause == TokenClause::Limit,
            On => matches!(self.clause, TokenClause::Table(_) | TokenClause::IndexName),
            Using => matches!(self.clause, TokenClause::Table(_) | TokenClause::IndexKey),
            Row => self.follows(&[Current]),
            Table => self.follows(&[Drop]),
            _ => false,
        }
    }

    fn opens_insert(&self, keyword: Keyword) -> bool {
        match self.next {
            Kind::Keyword(Keyword::Into) => !self.follows(&[Keyword::Or]),
            next => keyword == Keyword::Insert && next == Keyword::Or.into(),
        }
    }

    fn follows(&self, keywords: &[Keyword]) -> bool {
        matches!(self.last, Kind::Keyword(last) if keywords.contains(&last))
    }
}

/// The span from one token to another. The column of a location is the token's index.
pub(super) fn foreign_span(first: usize, last: usize) -> Span {
    Span::new(Location::new(1, first as u64), Location::new(1, last as u64))
}

/// The tokens that `sqlparser` parses.
pub(super) fn foreign_tokens(lexemes: &[Lexeme]) -> Vec<TokenWithSpan> {
    let mut last = Kind::End;
    let tokens = lexemes.iter().enumerate().map(|(index, lexeme)| {
        let token = foreign_token(lexeme, std::mem::replace(&mut last, lexeme.kind));
        TokenWithSpan::new(token, foreign_span(index, index))
    });
    tokens.collect()
}

/// A token that only the dialect's hooks can get past.
const OPAQUE: Token = Token::Char(char::REPLACEMENT_CHARACTER);

fn foreign_token(lexeme: &Lexeme, last: Kind) -> Token {
    use Keyword::{All, Except, Intersect, Union};
    match lexeme.kind {
        Kind::Keyword(_) if !is_name(lexeme.kind) && lexeme.shown == ForeignKeyword::NoKeyword => {
            OPAQUE
        }
        // A string is a word, since SQLite takes it for a name too.
        Kind::Keyword(_) | Kind::Word | Kind::QuotedName | Kind::String => {
            Token::Word(Word { value: String::new(), quote_style: None, keyword: lexeme.shown })
        }
        Kind::Number | Kind::Blob | Kind::Parameter => Token::Number(String::new(), false),
        // Here it opens an operand or nothing. `sqlparser` would recurse into it as a query or a table.
        Kind::LeftParen
            if matches!(
                last,
                Kind::LeftParen
                    | Kind::RightParen
                    | Kind::Keyword(Union | All | Intersect | Except)
            ) =>
        {
            OPAQUE
        }
        Kind::LeftParen => Token::LParen,
        Kind::RightParen => Token::RParen,
        Kind::Comma => Token::Comma,
        Kind::Dot => Token::Period,
        Kind::Eq => Token::Eq,
        Kind::NotEq => Token::Neq,
        Kind::Lt => Token::Lt,
        Kind::LtEq => Token::LtEq,
        Kind::Gt => Token::Gt,
        Kind::GtEq => Token::GtEq,
        Kind::Plus => Token::Plus,
        Kind::Minus => Token::Minus,
        Kind::Star => Token::Mul,
        Kind::Slash => Token::Div,
        Kind::Percent => Token::Mod,
        Kind::Concat => Token::StringConcat,
        Kind::Ampersand => Token::Ampersand,
        Kind::Pipe => Token::Pipe,
        Kind::Tilde => Token::Tilde,
        Kind::ShiftLeft => Token::ShiftLeft,
        Kind::ShiftRight => Token::ShiftRight,
        Kind::Arrow => Token::Arrow,
        Kind::LongArrow => Token::LongArrow,
        Kind::Semicolon | Kind::End => Token::SemiColon,
        Kind::Illegal | Kind::Space | Kind::Comment | Kind::OpenComment => OPAQUE,
    }
}
