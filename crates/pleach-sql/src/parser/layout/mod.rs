//! Follows a statement's clauses through its tokens, and respells what `sqlparser` has no hook for.
//!
//! - A join operator, which may be a comma or words in any order, becomes `[NATURAL] [side] JOIN`.
//! - A `(` where a table should be becomes `TABLE (`, so that the dialect gets to read what is inside.
//! - `FOR SYSTEM_TIME AS OF` becomes the argument of its table: see `point_in_time`.
//! - A frame's `EXCLUDE` clause is set aside, and a transaction's name, which means nothing, is passed over.
//!
//! It also limits how deep queries nest and how long compounds are, before `sqlparser` builds a tree that
//! would overflow the stack when dropped.

mod point_in_time;

use std::collections::BTreeMap;

use super::input::{Lexeme, check_limit, invalid, syntax_error};
use super::vocabulary::{ForeignKeyword, Surroundings, is_name, is_term, starts_query};
use crate::ast::{FrameExclusion, Span};
use crate::error::{Error, Result};
use crate::keyword::Keyword;
use crate::limits::SizeLimit;
use crate::scanner::Kind;

const JOIN_WORDS: [Keyword; 7] = [
    Keyword::Natural,
    Keyword::Left,
    Keyword::Right,
    Keyword::Full,
    Keyword::Outer,
    Keyword::Inner,
    Keyword::Cross,
];

/// As in `NATURAL LEFT OUTER JOIN`.
const MAX_JOIN_WORDS: usize = 3;

const EXCLUSIONS: [(&[Keyword], FrameExclusion); 4] = [
    (&[Keyword::Exclude, Keyword::No, Keyword::Others], FrameExclusion::NoOthers),
    (&[Keyword::Exclude, Keyword::Current, Keyword::Row], FrameExclusion::CurrentRow),
    (&[Keyword::Exclude, Keyword::Group], FrameExclusion::Group),
    (&[Keyword::Exclude, Keyword::Ties], FrameExclusion::Ties),
];

#[derive(Debug, Default)]
pub(super) struct ClauseLayout {
    pub lexemes: Vec<Lexeme>,
    /// By the offset of the `)` that closes the window.
    pub exclusions: BTreeMap<u32, FrameExclusion>,
    /// An error, and the index at which the lexemes end because of it. It is reported only if the
    /// parse gets that far, so that the first error in the text is the one reported.
    pub objection: Option<(usize, Error)>,
    /// How deep queries nest.
    pub query_depth: usize,
}

/// The clauses in which some token is read differently.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum TokenClause {
    /// No part of a query.
    #[default]
    Outside,
    /// A table in `FROM`.
    Table(Joining),
    /// `ON` or `USING` after a table.
    JoinConstraint,
    GroupBy,
    Windows,
    Limit,
    /// `CREATE INDEX`, up to `ON`.
    IndexName,
    /// `CREATE INDEX`, from `ON` to `WHERE`.
    IndexKey,
    /// Any other part of a query.
    Other,
}

/// How a table is joined to those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Joining {
    First,
    Natural,
    Plain,
}

/// What is known of the statement, or of the inside of one pair of parentheses.
#[derive(Clone, Copy, Default)]
struct ParenLevel {
    clause: TokenClause,
    is_window: bool,
    query_depth: usize,
    compound_operators: usize,
    /// The first `ORDER BY` or `LIMIT`, and its offset.
    tail: Option<(&'static str, u32)>,
}

struct ClauseWalk<'a> {
    text: &'a str,
    rest: &'a [Lexeme],
    layout: ClauseLayout,
    level: ParenLevel,
    outer_levels: Vec<ParenLevel>,
    is_in_insert: bool,
    /// Whether a table or an operand has just ended, so that `LEFT` is no name. Exact only in `FROM`.
    after_operand: bool,
}

impl ClauseLayout {
    pub fn of(text: &str, scanned: &[Lexeme]) -> ClauseLayout {
        let mut walk = ClauseWalk {
            text,
            rest: scanned,
            layout: ClauseLayout {
                lexemes: Vec::with_capacity(scanned.len()),
                ..ClauseLayout::default()
            },
            level: ParenLevel::default(),
            outer_levels: Vec::new(),
            is_in_insert: false,
            after_operand: false,
        };
        while let Some(&lexeme) = walk.rest.first() {
            if let Err(objection) = walk.step(lexeme) {
                walk.layout.objection = Some((walk.layout.lexemes.len(), objection));
                walk.insert(Kind::Illegal, ForeignKeyword::NoKeyword);
                walk.insert(Kind::End, ForeignKeyword::NoKeyword);
                break;
            }
        }
        walk.layout
    }
}

impl ClauseWalk<'_> {
    /// Takes the next lexeme, with any others that are respelled along with it.
    fn step(&mut self, mut lexeme: Lexeme) -> Result<()> {
        if self.at_join_operator() {
            return self.join_operator();
        }
        if self.at_point_in_time() {
            return self.point_in_time();
        }
        if self.level.is_window && self.set_exclusion_aside() {
            return Ok(());
        }
        match lexeme.kind {
            Kind::LeftParen => {
                if self.surroundings().opens_group_term() && self.ahead(1) == Kind::RightParen {
                    lexeme.shown = ForeignKeyword::GROUPING;
                }
                self.open()?
            }
            Kind::RightParen => self.level = self.outer_levels.pop().unwrap_or_default(),
            Kind::Semicolon => (self.level, self.is_in_insert) = (ParenLevel::default(), false),
            Kind::Word => {
                lexeme.shown = self.surroundings().show_word(&self.text[lexeme.span.range()]);
            }
            Kind::Keyword(keyword) => {
                lexeme.shown = self.surroundings().show_keyword(keyword);
                self.is_in_insert |= lexeme.shown == ForeignKeyword::INSERT;
                self.level.clause = self.clause_from(keyword)?;
                if keyword == Keyword::Transaction && is_name(self.ahead(1)) {
                    self.rest = &self.rest[1..];
                    lexeme.span = lexeme.span.to(self.rest[0].span);
                }
            }
            _ => {}
        }
        self.after_operand = self.ends_operand(lexeme.kind);
        self.layout.lexemes.push(lexeme);
        self.rest = &self.rest[1..];
        Ok(())
    }

    /// The clause that a keyword opens, or else the present one.
    fn clause_from(&mut self, keyword: Keyword) -> Result<TokenClause> {
        use Keyword::*;
        Ok(match (keyword, self.level.clause) {
            (From, _) if !matches!(self.behind(1), Kind::Keyword(Delete | Distinct)) => {
                TokenClause::Table(Joining::First)
            }
            (On | Using, TokenClause::Table(Joining::Plain)) => TokenClause::JoinConstraint,
            (On | Using, TokenClause::Table(joining)) => {
                return Err(self.misplaced_constraint(keyword, joining));
            }
            (Index, _) if matches!(self.behind(1), Kind::Keyword(Create | Unique)) => {
                TokenClause::IndexName
            }
            (On, TokenClause::IndexName) => TokenClause::IndexKey,
            (Group, clause) if self.follows_within() => clause,
            // `sqlparser` would report the error at the first word of the phrase.
            (Order | Group, clause)
                if clause != TokenClause::Outside
                    && self.after_operand
                    && self.ahead(1) != By.into() =>
            {
                return Err(syntax_error(self.text, self.rest[1].span.start));
            }
            (Group, _) => TokenClause::GroupBy,
            (Window, _) => TokenClause::Windows,
            (Order, _) => {
                self.level.tail.get_or_insert(("ORDER BY", self.offset()));
                TokenClause::Other
            }
            (Limit, _) => {
                self.level.tail.get_or_insert(("LIMIT", self.offset()));
                TokenClause::Limit
            }
            (Union | Intersect | Except, _) => {
                self.compound_operator(keyword)?;
                TokenClause::Other
            }
            (Select | Values | Where | Having | Returning, _)
            | (On, TokenClause::JoinConstraint) => TokenClause::Other,
            (_, clause) => clause,
        })
    }

    fn follows_within(&self) -> bool {
        self.layout.lexemes.last().is_some_and(|last| last.shown == ForeignKeyword::WITHIN)
    }

    fn misplaced_constraint(&self, keyword: Keyword, joining: Joining) -> Error {
        // Here SQLite takes an upsert's `ON` for a join's, and so reports a syntax error at its
        // `DO`.
        if self.ahead(1) == Keyword::Conflict.into()
            && let Some(action) = self.rest.iter().find(|lexeme| lexeme.kind == Keyword::Do.into())
        {
            syntax_error(self.text, action.span.start)
        } else if joining == Joining::Natural {
            invalid(self.offset(), "a NATURAL join may not have an ON or USING clause")
        } else {
            invalid(self.offset(), format!("a JOIN clause is required before {}", keyword.text()))
        }
    }

    fn compound_operator(&mut self, keyword: Keyword) -> Result<()> {
        if let Some((clause, offset)) = self.level.tail {
            let is_union_all = keyword == Keyword::Union && self.ahead(1) == Keyword::All.into();
            let operator = if is_union_all { "UNION ALL" } else { keyword.text() };
            let message = format!("{clause} clause should come after {operator} not before");
            return Err(invalid(offset, message));
        }
        self.level.compound_operators += 1;
        check_limit(SizeLimit::CompoundTerms, self.level.compound_operators + 1, self.offset())
    }

    fn open(&mut self) -> Result<()> {
        let is_query = starts_query(self.ahead(1));
        let is_table = matches!(self.level.clause, TokenClause::Table(_))
            && matches!(
                self.behind(1),
                Kind::Keyword(Keyword::From | Keyword::Join) | Kind::LeftParen
            );
        let query_depth = self.level.query_depth + usize::from(is_query || is_table);
        check_limit(SizeLimit::QueryDepth, query_depth, self.offset())?;
        self.layout.query_depth = self.layout.query_depth.max(query_depth);
        let inner = ParenLevel {
            clause: if is_table && !is_query {
                TokenClause::Table(Joining::First)
            } else {
                TokenClause::Outside
            },
            is_window: self.behind(1) == Keyword::Over.into()
                || self.level.clause == TokenClause::Windows,
            query_depth,
            ..ParenLevel::default()
        };
        self.outer_levels.push(std::mem::replace(&mut self.level, inner));
        if is_table {
            self.insert(Keyword::Table, ForeignKeyword::TABLE);
        }
        Ok(())
    }

    fn at_join_operator(&self) -> bool {
        matches!(self.level.clause, TokenClause::Table(_) | TokenClause::JoinConstraint)
            && match self.ahead(0) {
                Kind::Comma | Kind::Keyword(Keyword::Join) => true,
                kind => self.after_operand && is_join_word(kind),
            }
    }

    fn join_operator(&mut self) -> Result<()> {
        let count = (0..MAX_JOIN_WORDS).take_while(|&ahead| is_name(self.ahead(ahead))).count();
        let (words, join) = (&self.rest[..count], self.rest[count]);
        if count > 0 && join.kind != Keyword::Join.into() {
            return Err(syntax_error(self.text, join.span.start));
        }
        let (joining, spelling) = respell_join(words).ok_or_else(|| {
            let written = &self.text[words[0].span.to(words[count - 1].span).range()];
            invalid(self.offset(), format!("unknown join type: {written}"))
        })?;
        if joining == Joining::Natural {
            self.insert(Keyword::Join, ForeignKeyword::NATURAL);
        }
        spelling.iter().for_each(|&shown| self.insert(Keyword::Join, shown));
        self.level.clause = TokenClause::Table(joining);
        self.after_operand = false;
        self.rest = &self.rest[count + 1..];
        Ok(())
    }

    /// Takes an `EXCLUDE` clause if one ends the window here.
    fn set_exclusion_aside(&mut self) -> bool {
        let found = EXCLUSIONS.iter().find(|(phrase, _)| {
            phrase.iter().enumerate().all(|(ahead, &word)| self.ahead(ahead) == word.into())
                && self.ahead(phrase.len()) == Kind::RightParen
        });
        if let Some((phrase, exclusion)) = found {
            self.rest = &self.rest[phrase.len()..];
            self.layout.exclusions.insert(self.offset(), *exclusion);
        }
        found.is_some()
    }

    /// See [`ClauseWalk::after_operand`]. Some words are names unless they follow an operand.
    fn ends_operand(&self, kind: Kind) -> bool {
        use Keyword::*;
        match kind {
            Kind::Keyword(Like | Glob | Regexp | Match)
                if self.level.clause == TokenClause::JoinConstraint =>
            {
                !self.after_operand
            }
            Kind::Keyword(Indexed) => !self.after_operand || self.behind(1) == Not.into(),
            Kind::Keyword(By) => self.after_operand || self.behind(1) != Indexed.into(),
            Kind::Keyword(Not) => self.after_operand,
            Kind::Keyword(Isnull | Notnull) | Kind::RightParen | Kind::Parameter => true,
            _ => is_name(kind) || is_term(kind),
        }
    }

    /// Adds a lexeme that is not in the text, at the place of the next one that is.
    fn insert(&mut self, kind: impl Into<Kind>, shown: ForeignKeyword) {
        let span = Span { start: self.offset(), end: self.offset() };
        self.layout.lexemes.push(Lexeme { kind: kind.into(), span, shown });
    }

    fn surroundings(&self) -> Surroundings {
        Surroundings {
            clause: self.level.clause,
            may_open_change: self.outer_levels.is_empty() && !self.is_in_insert,
            second_last: self.behind(2),
            last: self.behind(1),
            next: self.ahead(1),
            second_next: self.ahead(2),
        }
    }

    fn offset(&self) -> u32 {
        self.rest[0].span.start
    }

    fn ahead(&self, count: usize) -> Kind {
        self.rest.get(count).map_or(Kind::End, |lexeme| lexeme.kind)
    }

    fn behind(&self, count: usize) -> Kind {
        self.layout.lexemes.iter().nth_back(count - 1).map_or(Kind::End, |lexeme| lexeme.kind)
    }
}

fn is_join_word(kind: Kind) -> bool {
    matches!(kind, Kind::Keyword(keyword) if JOIN_WORDS.contains(&keyword))
}

/// The words before `JOIN` may come in any order, as long as they do not contradict each other.
fn respell_join(words: &[Lexeme]) -> Option<(Joining, &'static [ForeignKeyword])> {
    use ForeignKeyword::{FULL, JOIN, LEFT, RIGHT, STRAIGHT_JOIN};
    if !words.iter().all(|word| is_join_word(word.kind)) {
        return None;
    }
    let [natural, left, right, full, outer, inner, cross] =
        JOIN_WORDS.map(|keyword| words.iter().any(|word| word.kind == keyword.into()));
    let spelling: &[_] = match (left || full, right || full) {
        (false, false) if outer => return None,
        // SQLite's `CROSS JOIN` is MySQL's `STRAIGHT_JOIN`: any inner join, in a fixed order.
        (false, false) if cross => &[STRAIGHT_JOIN],
        (false, false) => &[JOIN],
        _ if inner || cross => return None,
        (true, false) => &[LEFT, JOIN],
        (false, true) => &[RIGHT, JOIN],
        (true, true) => &[FULL, JOIN],
    };
    Some((if natural { Joining::Natural } else { Joining::Plain }, spelling))
}
