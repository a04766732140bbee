//! `CREATE TRIGGER`, and what the statements in its body may not do.

use super::reader::{Reader, invalid};
use super::schema::Header;
use crate::ast::{
    CreateTrigger, IndexHint, InsertSource, TriggerEvent, TriggerStep, TriggerTiming,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::scanner::Kind;

impl Reader<'_, '_> {
    pub fn create_trigger(&mut self, temporary: bool) -> Result<Box<CreateTrigger>> {
        let Header { if_not_exists, name } = self.header()?;
        let timing = self.trigger_timing()?;
        let event = self.trigger_event()?;
        self.expect(Keyword::On)?;
        let table = self.qualified_name()?;
        self.eat_phrase(&[Keyword::For, Keyword::Each, Keyword::Row])?;
        let when = self.after(Keyword::When, Self::expr)?;
        self.expect(Keyword::Begin)?;
        let may_qualify = temporary || name.schema.as_ref().is_some_and(|schema| schema.is("temp"));
        let mut body = Vec::new();
        while body.is_empty() || !self.eat(Keyword::End) {
            let start = self.offset();
            let step = self.trigger_step()?;
            self.expect(Kind::Semicolon)?;
            if let Some(objection) = objection_to(&step, may_qualify) {
                return Err(invalid(start, objection));
            }
            body.push(step);
        }
        self.forbid_parameters("trigger cannot use variables")?;
        let sql = format!("CREATE TRIGGER {}", self.source(self.span_from(name.name.span.start)));
        Ok(Box::new(CreateTrigger {
            temporary,
            if_not_exists,
            name,
            timing,
            event,
            table,
            when,
            body,
            sql,
        }))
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
            self.list_after(&[Keyword::Of], Self::name).map(TriggerEvent::Update)
        }
    }

    fn trigger_step(&mut self) -> Result<TriggerStep> {
        match self.keyword() {
            Some(Keyword::Insert | Keyword::Replace) => self.insert(None).map(TriggerStep::Insert),
            Some(Keyword::Update) => self.update(None).map(TriggerStep::Update),
            Some(Keyword::Delete) => self.delete(None).map(TriggerStep::Delete),
            _ => self.query().map(TriggerStep::Query),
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
