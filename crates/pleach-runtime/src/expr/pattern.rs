//! `LIKE` and `GLOB`. A pattern is compiled again only when it differs from that of the previous row.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_function::{Pattern, PatternSyntax};
use pleach_plan::logical;
use pleach_value::{Value, ValueRef};

use super::{Evaluator, Evaluators, ExprNode, Input};
use crate::context::ExecContext;

/// The compiled pattern, or None if it or its escape is NULL.
pub(crate) fn pattern_of(
    syntax: logical::PatternSyntax,
    pattern: ValueRef<'_>,
    escape: Option<ValueRef<'_>>,
    cx: &ExecContext,
) -> Result<Option<Pattern>> {
    let syntax = match syntax {
        logical::PatternSyntax::Glob => Some(PatternSyntax::Glob),
        logical::PatternSyntax::Like => {
            PatternSyntax::like(escape, cx.environment.case_sensitive_like)?
        }
    };
    Ok(syntax
        .filter(|_| !pattern.is_null())
        .map(|syntax| {
            let pattern = pattern.spelling();
            cx.environment
                .limits
                .check_pattern(&pattern)
                .and_then(|()| Pattern::new(&pattern, syntax))
        })
        .transpose()?)
}

struct Matching {
    syntax: logical::PatternSyntax,
    text: Evaluator,
    /// The pattern, and perhaps its escape.
    operands: Evaluators,
    /// What `pattern` was compiled from; empty before the first row.
    source: Vec<Value>,
    pattern: Option<Pattern>,
    out: Vector,
}

pub(super) fn matching(
    syntax: logical::PatternSyntax,
    text: Evaluator,
    operands: Evaluators,
) -> Evaluator {
    Box::new(Matching {
        syntax,
        text,
        operands,
        source: Vec::new(),
        pattern: None,
        out: Vector::default(),
    })
}

impl ExprNode for Matching {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let (texts, operands) =
            (self.text.evaluate(input, cx)?, self.operands.evaluate(input, cx)?);
        self.out.clear();
        let mut start = 0;
        while start < input.len {
            let values = || operands.iter().map(|operand| operand.get(start));
            if self.source.is_empty()
                || !self
                    .source
                    .iter()
                    .zip(values())
                    .all(|(old, new)| old.as_ref().is_identical(new))
            {
                self.pattern =
                    pattern_of(self.syntax, operands[0].get(start), values().nth(1), cx)?;
                self.source = values().map(ValueRef::to_value).collect();
            }
            let end = operands
                .iter()
                .map(|operand| operand.end_of_repeats(start))
                .min()
                .unwrap_or(input.len);
            self.out.extend_truths((start..end).map(|row| match texts.get(row) {
                ValueRef::Null => None,
                ValueRef::Text(text) => Some(self.pattern.as_ref()?.matches(text)),
                other => Some(self.pattern.as_ref()?.matches(&other.spelling())),
            }));
            start = end;
        }
        Ok(&self.out)
    }
}
