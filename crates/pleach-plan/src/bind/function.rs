//! Function calls: which kind each is, and the scalar ones.

use pleach_sql::ast;
use pleach_value::{Affinity, Collation, Value};

use super::window::built_in_window_function;
use super::{Binder, Caller, Typed};
use crate::logical::{AggregateFunction, Expr, Function, Op, WindowFunction};
use crate::signature::{AggregateKind, ApplicationCalls, Signature, Traits};
use crate::{Error, Result};

/// Functions that are bound as operators, because they evaluate only the arguments that they need.
#[derive(Clone, Copy)]
enum SpecialForm {
    Coalesce,
    If,
    /// A hint to SQLite's planner, which stands for its first argument.
    Hint,
}

/// The form of that name, with the least and most arguments that it takes.
fn form(name: &str) -> Option<(SpecialForm, usize, usize)> {
    Some(match name {
        "coalesce" => (SpecialForm::Coalesce, 2, usize::MAX),
        "ifnull" => (SpecialForm::Coalesce, 2, 2),
        "iif" | "if" => (SpecialForm::If, 2, usize::MAX),
        "likely" | "unlikely" => (SpecialForm::Hint, 1, 1),
        "likelihood" => (SpecialForm::Hint, 2, 2),
        _ => return None,
    })
}

impl<'a> Binder<'a> {
    pub(super) fn function(&mut self, call: &'a ast::FunctionCall) -> Result<Typed> {
        let at_name = |error: Error| error.at(call.name.span);
        let name = call.name.text.to_ascii_lowercase();
        let count = call.arguments.len();
        if count > self.rules.limits.function_arguments {
            let message = format!("too many arguments on function {}", call.name);
            return Err(at_name(Error::invalid(message)));
        }
        let exists = || {
            form(&name).is_some()
                || built_in_window_function(&name).is_some()
                || self.namespace.function(&name, count).is_ok()
        };
        if self.authority.is_present()
            && exists()
            && !self.may_call(&name, &call.name.text).map_err(at_name)?
        {
            return Ok(Expr::NULL.into());
        }
        // The application's function takes the place of a built-in one of any kind.
        let is_built_in = self.namespace.application_call(&name, count) == ApplicationCalls::None;
        if call.within_group {
            self.check_ordered_set(call).map_err(at_name)?;
        }
        if is_built_in && name == "grouping" {
            refuse_aggregate_clauses(call).map_err(at_name)?;
            if !(1..i64::BITS as usize).contains(&count) {
                return Err(at_name(wrong_arity(&call.name)));
            }
            return self.aggregate_call(AggregateFunction::Grouping, call);
        }
        if is_built_in && let Some((function, arity)) = built_in_window_function(&name) {
            return match &call.over {
                _ if !arity.contains(&count) => Err(at_name(wrong_arity(&call.name))),
                Some(over) => self.window_call(function, call, over),
                None => Err(at_name(Error::invalid(format!("misuse of window function {name}()")))),
            };
        }
        if is_built_in && let Some((form, least, most)) = form(&name) {
            if !(least..=most).contains(&count) {
                return Err(at_name(wrong_arity(&call.name)));
            }
            refuse_aggregate_clauses(call).map_err(at_name)?;
            return apply_form(form, self.exprs(&call.arguments)?).map_err(at_name);
        }
        let signature = self.namespace.function(&call.name.text, count).map_err(at_name)?;
        self.check_safety(&call.name.text, count).map_err(at_name)?;
        self.note_call(&name, count);
        match (signature, &call.over) {
            (Signature::Aggregate(kind), Some(over)) => {
                self.window_call(WindowFunction::Aggregate(name, kind), call, over)
            }
            (Signature::Aggregate(kind), None) => {
                self.aggregate_call(AggregateFunction::Named(name, kind), call)
            }
            (Signature::Scalar(_), _) => {
                refuse_aggregate_clauses(call).map_err(at_name)?;
                self.scalar_call(&name, &call.arguments)
            }
        }
    }

    /// Refuses a wrong use of `WITHIN GROUP`.
    fn check_ordered_set(&self, call: &ast::FunctionCall) -> Result<()> {
        let name = &call.name;
        let signature = self.namespace.function(&name.text, call.arguments.len())?;
        let message = if signature != Signature::Aggregate(AggregateKind::Percentile) {
            format!("{name}() is not an ordered-set aggregate")
        } else if call.distinct {
            format!("DISTINCT not allowed on ordered-set aggregate {name}()")
        } else {
            return Ok(());
        };
        Err(Error::invalid(message))
    }

    /// The call of the function `name` that an operator stands for.
    pub(super) fn operator_call(
        &mut self,
        name: &str,
        arguments: impl IntoIterator<Item = &'a ast::Expr>,
    ) -> Result<Typed> {
        if self.may_call(name, name)? {
            self.scalar_call(name, arguments)
        } else {
            Ok(Expr::NULL.into())
        }
    }

    /// A call of the scalar function `name`, in lower case.
    fn scalar_call(
        &mut self,
        name: &str,
        arguments: impl IntoIterator<Item = &'a ast::Expr>,
    ) -> Result<Typed> {
        let mut arguments = self.exprs(arguments)?;
        let Signature::Scalar(traits) = self.namespace.function(name, arguments.len())? else {
            return Err(Error::invalid(format!("misuse of aggregate function {name}()")));
        };
        let is_unsafe = self.check_safety(name, arguments.len())?;
        self.note_call(name, arguments.len());
        if traits.reads_json {
            self.unmark_json_of_subqueries(&mut arguments);
        }
        // The operand on the left of these operators is the second argument.
        let is_infix = ["match", "like", "glob", "regexp"].contains(&name);
        let subject = arguments.get(usize::from(is_infix));
        let overload = subject.and_then(|subject| self.overload(subject, name, arguments.len()));
        let traits = if overload.is_some() { Traits::OVERLOADED } else { traits };
        if name == "match" {
            arguments.iter_mut().take(1).for_each(|query| self.keep_subtype(&mut query.expr));
        } else if !is_infix
            && overload.is_none()
            && self.namespace.application_call(name, arguments.len()) != ApplicationCalls::None
        {
            arguments.iter_mut().for_each(|argument| self.keep_subtype(&mut argument.expr));
        }
        let function = Function {
            name: name.to_owned(),
            traits,
            overload,
            collation: collation_of(&arguments),
            is_unsafe,
        };
        Ok(Typed::apply(Op::Call(Box::new(function)), arguments))
    }

    /// Lets an argument pass its subtype on, if it is a column of the application's virtual table or
    /// a subquery for one.
    fn keep_subtype(&mut self, argument: &mut Expr) {
        let subtypes = match argument.op {
            Op::Scalar(id, column) => {
                let body = &self.definitions.subqueries[id.index].body;
                let subtypes = self.definitions.subtypes_of(&body.values[column]);
                subtypes.filter(|it| body.relation.columns().contains(it)).map(|subtypes| {
                    let subquery = &mut self.definitions.subqueries[id.index];
                    let op = Op::Scalar(id, subquery.body.values.len());
                    subquery.body.values.push(subtypes.into());
                    subquery.shared = true;
                    Expr::new(op, argument.operands.clone())
                })
            }
            _ => self.definitions.subtypes_of(argument).map(Expr::from),
        };
        if let Some(subtypes) = subtypes {
            *argument = Expr::new(Op::WithSubtype, vec![std::mem::take(argument), subtypes]);
        }
    }

    fn note_call(&mut self, name: &str, arguments: usize) {
        let calls = &mut self.definitions.application_calls;
        *calls = self.namespace.application_call(name, arguments).max(*calls);
    }

    /// Refuses a call of a function that the schema is not trusted with. Returns true if the
    /// refusal is postponed until the expression is known to be needed; see
    /// [`Caller::SchemaOnDemand`].
    fn check_safety(&self, name: &str, arguments: usize) -> Result<bool> {
        match self.caller {
            Caller::Application => Ok(false),
            _ if self.namespace.schema_may_call(name, arguments) => Ok(false),
            Caller::SchemaOnDemand => Ok(true),
            Caller::Schema => Err(Error::unsafe_use(name)),
        }
    }

    /// A subquery's result loses its JSON subtype, unless it is a bare column of a table function.
    /// The subtype is removed only here, in the arguments of a function that reads it, so that
    /// elsewhere a view's column can still match an index.
    pub(super) fn unmark_json_of_subqueries(&self, arguments: &mut [Typed]) {
        let mut unmarked = |part: &Expr| match &part.op {
            Op::Column(id) if !self.definitions.derived_columns.contains(id) => None,
            Op::Scalar(id, column)
                if self.definitions.is_function_column(
                    &self.definitions.subqueries[id.index].body.values[*column],
                ) =>
            {
                Some(part.clone())
            }
            Op::Column(_) | Op::Scalar(..) => Some(part.clone().under(Op::Coerce(Affinity::Blob))),
            Op::Call(function) if !function.traits.reads_json => None,
            Op::Case | Op::Coalesce | Op::Cast(_) | Op::Let(_) => None,
            _ => Some(part.clone()),
        };
        arguments.iter_mut().for_each(|argument| argument.expr.replace(&mut unmarked));
    }
}

/// A function compares by the collation of its first argument that has one.
pub(super) fn collation_of(arguments: &[Typed]) -> Collation {
    arguments.iter().find_map(|argument| argument.collating.get()).unwrap_or(Collation::Binary)
}

fn apply_form(form: SpecialForm, mut arguments: Vec<Typed>) -> Result<Typed> {
    Ok(match form {
        SpecialForm::Coalesce => Typed::apply(Op::Coalesce, arguments),
        SpecialForm::If => {
            if arguments.len().is_multiple_of(2) {
                arguments.push(Expr::NULL.into());
            }
            Typed::apply(Op::Case, arguments)
        }
        SpecialForm::Hint => {
            let is_probability = |argument: &Typed| {
                matches!(argument.expr.as_literal(), Some(Value::Real(0.0..=1.0)))
            };
            if !arguments[1..].iter().all(is_probability) {
                return Err(Error::invalid(
                    "second argument to likelihood() must be a constant between 0.0 and 1.0",
                ));
            }
            let collating = super::typed::Collating::inherited(&arguments);
            Typed { collating, ..arguments.swap_remove(0).expr.into() }
        }
    })
}

fn refuse_aggregate_clauses(call: &ast::FunctionCall) -> Result<()> {
    let name = &call.name;
    let message = if call.over.is_some() {
        format!("{name}() may not be used as a window function")
    } else if call.filter.is_some() {
        format!("FILTER may not be used with non-aggregate {name}()")
    } else if !call.order_by.is_empty() {
        format!("ORDER BY may not be used with non-aggregate {name}()")
    } else {
        return Ok(());
    };
    Err(Error::invalid(message))
}

fn wrong_arity(name: &ast::Name) -> Error {
    Error::invalid(format!("wrong number of arguments to function {name}()"))
}
