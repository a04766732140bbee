//! `IN`, against a list or against the rows of a subquery.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{Kind, Vector};
use pleach_plan::logical::{Comparison, Expr};
use pleach_value::{Collation, compare};

use super::near_match::NearMatches;
use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler, ScalarExpr};
use crate::context::{Dependence, ExecContext, SubqueryResult};
use crate::hash::{KeyTable, RowSet};
use crate::spill::Budget;

/// The right side of an `IN`, hashed.
pub(super) struct Members {
    set: RowSet,
    has_rows: bool,
    has_null: bool,
    /// For rows of several values.
    near: Option<Box<NearMatches>>,
    found: Vec<bool>,
}

impl Members {
    pub fn new(collations: Vec<Collation>, budget: &Budget) -> Members {
        let near = || Box::new(NearMatches::new(collations.clone(), budget));
        Members {
            near: (collations.len() > 1).then(near),
            set: RowSet::new(collations, budget),
            has_rows: false,
            has_null: false,
            found: Vec::new(),
        }
    }

    /// What a worker needs to make the same members.
    pub fn share(&self) -> Option<SubqueryResult> {
        let values = self.set.share().filter(|_| self.near.is_none())?;
        Some(SubqueryResult::Members { values, has_null: self.has_null })
    }

    pub fn shared(values: Arc<KeyTable>, has_null: bool, budget: &Budget) -> Members {
        let (has_rows, set) = (!values.is_empty(), RowSet::of(values, budget));
        Members { set, has_rows, has_null, near: None, found: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.set.clear();
        self.near.iter_mut().for_each(|near| near.clear());
        (self.has_rows, self.has_null) = (false, false);
    }

    pub fn add(&mut self, columns: &[&Vector], len: usize) -> Result<()> {
        self.has_rows = true;
        self.has_null |= columns.iter().any(|column| column.kinds().contains(&Kind::Null));
        if let Some(near) = &mut self.near {
            near.add(columns, len)?;
        }
        self.set.add(columns, len)
    }

    /// Appends to `out` whether each row of `subjects` is a member: true, false or NULL.
    pub fn test(&mut self, subjects: &[&Vector], len: usize, out: &mut Vector) -> Result<()> {
        if !self.has_rows {
            out.extend_integers(std::iter::repeat_n(0, len));
            return Ok(());
        }
        self.set.contains(subjects, len, &mut self.found)?;
        let Some(near) = &mut self.near else {
            if !self.has_null && !subjects[0].may_have(Kind::Null) {
                out.extend_integers(self.found.iter().map(|&found| found.into()));
                return Ok(());
            }
            let results = self.found.iter().zip(subjects[0].kinds());
            out.extend_truths(results.map(|(&found, &kind)| {
                (kind != Kind::Null && (found || !self.has_null)).then_some(found)
            }));
            return Ok(());
        };
        for row in 0..len {
            let is_complete = subjects.iter().all(|subject| !subject.is_null(row));
            let truth = match self.found[row] && is_complete {
                true => Some(true),
                false if (self.has_null || !is_complete) && near.has(subjects, row)? => None,
                false => Some(false),
            };
            out.extend_truths([truth].into_iter());
        }
        Ok(())
    }
}

/// A list whose items are the same for every row.
struct FixedList {
    subject: Evaluator,
    items: Vec<ScalarExpr>,
    dependence: Dependence,
    /// The context's stamp when the members were gathered.
    stamp: u64,
    members: Members,
    out: Vector,
}

/// A list whose items read the row.
struct VaryingList {
    subject: Evaluator,
    items: Evaluators,
    collation: Collation,
    out: Vector,
}

impl OperandCompiler<'_, '_> {
    pub(super) fn in_list(
        &mut self,
        how: Comparison,
        subject: &Expr,
        items: &[Expr],
    ) -> Result<Evaluator> {
        let (subject, out) = (self.compared(subject, how)?, Vector::default());
        let columns = self.layout.iter().copied().collect();
        if items.iter().any(|item| item.reads_any(&columns) || item.is_volatile()) {
            let items = Evaluators(
                items.iter().map(|item| self.compared(item, how)).collect::<Result<_>>()?,
            );
            return Ok(Box::new(VaryingList { subject, items, collation: how.collation, out }));
        }
        let converted: Vec<Expr> = items.iter().map(|item| how.convert(item.clone())).collect();
        let (items, dependence) = self.compiler.scalars(&converted)?;
        self.dependence = self.dependence.max(dependence);
        // The list is as large as the statement's text, and lives as long, so it takes none of the work budget.
        let members = Members::new(vec![how.collation], &Budget::default());
        Ok(Box::new(FixedList { subject, items, dependence, stamp: 0, members, out }))
    }
}

impl ExprNode for FixedList {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let stamp = cx.stamp(self.dependence);
        if self.stamp != stamp {
            self.out.clear();
            self.items.iter_mut().try_for_each(|item| item.push_to(&mut self.out, cx))?;
            self.members.clear();
            self.members.add(&[&self.out], self.items.len())?;
            self.stamp = stamp;
        }
        self.out.clear();
        self.members.test(&[self.subject.evaluate(input, cx)?], input.len, &mut self.out)?;
        Ok(&self.out)
    }
}

impl ExprNode for VaryingList {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let (subjects, items) =
            (self.subject.evaluate(input, cx)?, self.items.evaluate(input, cx)?);
        self.out.clear();
        self.out.extend_truths(subjects.iter().enumerate().map(|(row, subject)| {
            let mut items = items.iter().map(|item| item.get(row));
            let found = items.clone().any(|item| compare(subject, item, self.collation).is_eq());
            (!subject.is_null() && (found || !items.any(|item| item.is_null()))).then_some(found)
        }));
        Ok(&self.out)
    }
}
