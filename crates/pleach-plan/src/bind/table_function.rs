//! Table-valued functions.
//!
//! Each parameter is also a hidden column, so an argument is given either in parentheses or by an
//! equality: `json_each(x)` is `json_each WHERE json = x`. It may read any other table of the `FROM`
//! clause. Arguments are therefore settled last, when the joins and conditions are known.

use pleach_catalog::DatabaseId;
use pleach_sql::ast;
use pleach_value::{Affinity, Collation};

use super::rules::UnreadSource;
use super::scope::{FromSource, SourceColumn};
use super::{Binder, Caller, Typed};
use crate::authorize::Act;
use crate::logical::{ColumnSet, CompareOp, Expr, JoinKind, Relation, RelationOp, TableCall};
use crate::signature::TableSignature;
use crate::{Error, ErrorKind, Result, with_stack};

impl<'a> Binder<'a> {
    /// A call of a table function. Its `arguments`, those written in parentheses, are bound later.
    pub(super) fn function_source(
        &mut self,
        name: &ast::QualifiedName,
        arguments: usize,
        alias: Option<&ast::Name>,
    ) -> Result<(Relation, FromSource<'a>)> {
        let signature = self.table_signature(name, arguments)?;
        let alias = alias.unwrap_or(&name.name);
        let mut source = FromSource::new(Some(alias.text.clone()));
        let mut columns = Vec::new();
        for (index, column) in signature.columns.iter().chain(signature.parameters).enumerate() {
            let id = self.definitions.add_computed(format!("{alias}.{column}"));
            let value = Typed::column(id, Some(Affinity::Blob), Collation::Binary);
            let hidden = index >= signature.columns.len();
            let column = SourceColumn::new(*column, value);
            source.columns.push(SourceColumn { hidden, ..column });
            self.definitions.function_columns.insert(id);
            columns.push(id);
        }
        let rowid = self.definitions.add_column(format!("{alias}.rowid"), Affinity::Integer);
        source.rowid =
            Some(SourceColumn { hidden: true, ..SourceColumn::new("rowid", Typed::rowid(rowid)) });
        columns.push(rowid);
        let name = name.name.text.to_ascii_lowercase();
        if let Some(pragma) = name.strip_prefix("pragma_") {
            self.authority.allows(Act::Pragma, [Some(pragma), None, None])?;
        }
        source.guarded = self.guard(DatabaseId::MAIN, &name);
        source.unread = Some(UnreadSource { qualifier: None });
        let call = TableCall { name, arguments: Vec::new(), columns };
        Ok((Relation::leaf(RelationOp::Function(call)), source))
    }

    fn table_signature(
        &self,
        name: &ast::QualifiedName,
        arguments: usize,
    ) -> Result<TableSignature> {
        let message = match self.namespace.table_function(&name.name.text) {
            Some(it) if arguments > it.parameters.len() => {
                format!("too many arguments on {name}() - max {}", it.parameters.len())
            }
            Some(_)
                if self.caller == Caller::Schema
                    && !self.namespace.schema_may_read(&name.name.text) =>
            {
                format!("unsafe use of virtual table \"{}\"", name.name)
            }
            Some(signature) => return Ok(signature),
            None if self.find_object(name)?.is_some() => format!("'{name}' is not a function"),
            None => match self.namespace.function(&name.name.text, arguments) {
                // It belongs to a family of functions that is refused by name.
                Err(error) if error.kind == ErrorKind::Unsupported => {
                    return Err(error.at(name.name.span));
                }
                _ => return Err(self.no_such_table(name)),
            },
        };
        Err(Error::invalid(message).at(name.name.span))
    }

    /// `source` with the arguments in its parentheses, if it is a call.
    pub(super) fn with_arguments(
        &mut self,
        mut source: Relation,
        arguments: &'a [ast::Expr],
    ) -> Result<Relation> {
        if let RelationOp::Function(call) = &mut source.op {
            call.arguments = self.exprs(arguments)?.into_iter().map(|it| it.expr).collect();
            let own: ColumnSet = call.columns.iter().copied().collect();
            if call.arguments.iter().any(|argument| argument.reads_any(&own)) {
                let message = format!("an argument of {}() reads its own result", call.name);
                return Err(Error::invalid(message));
            }
        }
        Ok(source)
    }

    /// Completes the calls of one query's `FROM` and `WHERE`, and puts each after the tables that
    /// it reads. Says whether there are any. Every row of the result meets `known`.
    pub(super) fn settle_calls(&mut self, rows: &mut Relation, known: &[&Expr]) -> Result<bool> {
        let (kind, own) = match &mut rows.op {
            RelationOp::Function(call) => return self.complete_call(call, known).map(|()| true),
            RelationOp::Filter(own) => (JoinKind::Inner, &*own),
            RelationOp::Join(kind, own) => (*kind, &*own),
            _ => return Ok(false),
        };
        let mut has_calls = false;
        for (side, input) in rows.inputs.iter_mut().enumerate() {
            let is_optional = (kind, side) == (JoinKind::Left, 1);
            let own = own.iter().filter(|_| kind == JoinKind::Inner || is_optional);
            let known: Vec<&Expr> = own.chain(known.iter().copied()).collect();
            has_calls |= with_stack(|| self.settle_calls(input, &known))?;
        }
        if let (true, [left, right]) = (has_calls, &mut rows.inputs[..]) {
            order_sides(kind, left, right)?;
        }
        Ok(has_calls)
    }

    /// The equalities that give the arguments remain as conditions. They hold, since a hidden
    /// column returns its argument.
    fn complete_call(&mut self, call: &mut TableCall, known: &[&Expr]) -> Result<()> {
        let Some(signature) = self.namespace.table_function(&call.name) else { return Ok(()) };
        let own: ColumnSet = call.columns.iter().copied().collect();
        let hidden = call.columns[signature.columns.len()..][..signature.parameters.len()]
            .iter()
            .enumerate();
        let mut needed = signature.required;
        for (place, &column) in hidden.skip(call.arguments.len()) {
            let mut comparisons = known.iter().flat_map(|condition| condition.orientations());
            let Some((.., value)) = comparisons.find(|(subject, op, _, value)| {
                let is_usable = !value.reads_any(&own) && !value.is_volatile();
                *op == CompareOp::Eq && subject.as_column() == Some(column) && is_usable
            }) else {
                continue;
            };
            needed = needed.max(place);
            if place == call.arguments.len() {
                call.arguments.push(self.definitions.duplicate(value));
            }
        }
        match signature.parameters[..needed].get(call.arguments.len()) {
            Some(missing) => {
                Err(Error::invalid(format!("{}() needs its argument \"{missing}\"", call.name)))
            }
            None => Ok(()),
        }
    }
}

/// If one side of a join reads the other's columns, puts that side on the right.
fn order_sides(kind: JoinKind, left: &mut Relation, right: &mut Relation) -> Result<()> {
    let reads =
        |one: &Relation, other: &Relation| !one.variables(&[]).is_disjoint(&other.columns());
    match (kind, reads(left, right), reads(right, left)) {
        (_, false, false) | (JoinKind::Inner | JoinKind::Left, false, true) => {}
        (JoinKind::Inner, true, false) => std::mem::swap(left, right),
        (JoinKind::Inner, ..) => {
            return Err(Error::unsupported("a join whose two sides give each other arguments"));
        }
        _ => {
            let what = "a table function that reads the optional side of its outer join";
            return Err(Error::unsupported(what));
        }
    }
    Ok(())
}
