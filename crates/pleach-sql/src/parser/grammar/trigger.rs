//! `CREATE TRIGGER`, and what the statements in its body may not do.
//!
//! `sqlparser` reads each of those. Its rule for a whole trigger would leave no way to read their upserts.

use super::CreateHeader;
use crate::ast::{
    CreateTrigger, Expr, IndexHint, InsertSource, RaiseAction, Statement, TriggerEvent,
    TriggerStep, TriggerTiming,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::parser::input::invalid;
use crate::parser::reader::TokenReader;
use crate::scanner::Kind;

impl TokenReader<'_, '_> {
    pub fn create_trigger(&mut self, temporary: bool) -> Result<Box<CreateTrigger>> {
        let CreateHeader { if_not_exists, name } = self.header()?;
        let timing = self.trigger_timing()?;
        let event = self.trigger_event()?;
        self.expect(Keyword::On)?;
        let table = self.qualified_name()?;
        self.eat_phrase(&[Keyword::For, Keyword::Each, Keyword::Row])?;
        let when = self.after(Keyword::When, Self::expr)?;
        self.expect(Keyword::Begin)?;
        let may_qualify = temporary || name.schema.as_ref().is_some_and(|schema| schema.is("temp"));
        let (mut body, mut step_texts) = (Vec::new(), Vec::new());
        while body.is_empty() || !self.eat(Keyword::End) {
            let start = self.offset();
            let step = self.trigger_step()?;
            step_texts.push(self.source(self.span_from(start)).to_owned());
            self.expect(Kind::Semicolon)?;
            if let Some(objection) = objection_to(&step, may_qualify) {
                return Err(invalid(start, objection));
            }
            body.push(step);
        }
        self.input.forbid_parameters(self.last_index(), "trigger cannot use variables")?;
        // The stored text is parsed again, so it keeps the word without which it would be refused.
        let needs_temp = body.iter().any(|step| objection_to(step, false).is_some());
        let temp = if needs_temp { "TEMP " } else { "" };
        let sql =
            format!("CREATE {temp}TRIGGER {}", self.source(self.span_from(name.name.span.start)));
        Ok(Box::new(CreateTrigger {
            temporary,
            if_not_exists,
            name,
            timing,
            event,
            table,
            when,
            body,
            step_texts,
            sql,
        }))
    }

    /// `RAISE(...)`, an operand that `sqlparser` lacks.
    pub fn raise(&mut self) -> Result<Expr> {
        self.expect(Keyword::Raise)?;
        self.parenthesized(|reader| {
            let action = reader.expect_choice(&[
                (Keyword::Ignore, RaiseAction::Ignore),
                (Keyword::Rollback, RaiseAction::Rollback),
                (Keyword::Abort, RaiseAction::Abort),
                (Keyword::Fail, RaiseAction::Fail),
            ])?;
            if action == RaiseAction::Ignore {
                return Ok(Expr::Raise { action, message: None });
            }
            reader.expect(Kind::Comma)?;
            Ok(Expr::Raise { action, message: Some(Box::new(reader.expr()?)) })
        })
    }

    fn trigger_timing(&mut self) -> Result<TriggerTiming> {
        if self.eat_phrase(&[Keyword::Instead, Keyword::Of])? {
            return Ok(TriggerTiming::InsteadOf);
        }
        let timing = self.eat_choice(&[
            (Keyword::Before, TriggerTiming::Before),
            (Keyword::After, TriggerTiming::After),
        ]);
        Ok(timing.unwrap_or(TriggerTiming::Before))
    }

    fn trigger_event(&mut self) -> Result<TriggerEvent> {
        if self.eat(Keyword::Insert) {
            Ok(TriggerEvent::Insert)
        } else if self.eat(Keyword::Delete) {
            Ok(TriggerEvent::Delete)
        } else {
            self.expect(Keyword::Update)?;
            let columns = self.after(Keyword::Of, |reader| reader.list(Self::name))?;
            Ok(TriggerEvent::Update(columns.unwrap_or_default()))
        }
    }

    fn trigger_step(&mut self) -> Result<TriggerStep> {
        use Keyword::{Delete, Insert, Replace, Update};
        // Here only a query may start with `WITH`.
        if !matches!(self.keyword(), Some(Insert | Replace | Update | Delete)) {
            return self.query().map(TriggerStep::Query);
        }
        let first = self.index();
        match self.parsed_by_sqlparser()? {
            Statement::Insert(insert) => Ok(TriggerStep::Insert(insert)),
            Statement::Update(update) => Ok(TriggerStep::Update(update)),
            Statement::Delete(delete) => Ok(TriggerStep::Delete(delete)),
            _ => Err(self.input.unexpected(first)),
        }
    }
}

/// Why a statement cannot stand in a trigger. Only a temporary trigger may name its target's schema.
fn objection_to(step: &TriggerStep, may_qualify: bool) -> Option<&'static str> {
    let (table, returning) = match step {
        TriggerStep::Query(_) => return None,
        TriggerStep::Insert(insert) if insert.source == InsertSource::DefaultValues => {
            return Some("cannot use DEFAULT VALUES in a trigger");
        }
        TriggerStep::Insert(insert) => (&insert.table, &insert.returning),
        TriggerStep::Update(update) => (&update.table, &update.returning),
        TriggerStep::Delete(delete) => (&delete.table, &delete.returning),
    };
    match table.index_hint {
        Some(IndexHint::IndexedBy(_)) => Some(
            "the INDEXED BY clause is not allowed on UPDATE or DELETE statements within triggers",
        ),
        Some(IndexHint::NotIndexed) => Some(
            "the NOT INDEXED clause is not allowed on UPDATE or DELETE statements within triggers",
        ),
        None if table.name.schema.is_some() && !may_qualify => Some(
            "qualified table names are not allowed on INSERT, UPDATE, and DELETE statements within triggers",
        ),
        None => (!returning.is_empty()).then_some("cannot use RETURNING in a trigger"),
    }
}
