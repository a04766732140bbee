//! Virtual tables as sources, table-valued functions among them.
//!
//! The parameters of a table are its hidden columns, so an argument is given either in parentheses or
//! by an equality: `json_each(x)` is `json_each WHERE json = x`. A `MATCH` counts as an argument too.
//! Arguments may read any other table of the `FROM` clause, and are therefore settled last, when
//! the joins and conditions are known.

use std::sync::Arc;

use pleach_catalog::{Object, Position};
use pleach_sql::ast;
use pleach_value::Affinity;

use super::rules::UnreadSource;
use super::scope::{FromSource, SourceColumn};
use super::{Binder, Caller, Typed};
use crate::authorize::Act;
use crate::logical::virtual_table::{ConnectedTable, ConstraintOp, Overload};
use crate::logical::{
    ColumnSet, CompareOp, Comparison, Expr, JoinKind, Relation, RelationOp, VirtualOperand,
    VirtualUse, qualified,
};
use crate::signature::ApplicationCalls;
use crate::{Error, Result, with_stack};

impl<'a> Binder<'a> {
    /// A call of a table. Its `arguments`, those written in parentheses, are bound later.
    pub(super) fn called_source(
        &mut self,
        name: &ast::QualifiedName,
        arguments: usize,
        alias: Option<&ast::Name>,
    ) -> Result<(Relation, FromSource<'a>)> {
        let at_name = |error: Error| error.at(name.name.span);
        let table = match self.find_object(name)? {
            Some(Object::Virtual(definition)) => self.namespace.connected(definition)?,
            Some(_) => return Err(at_name(Error::invalid(format!("'{name}' is not a function")))),
            None => self.eponymous(name)?,
        };
        if arguments > table.hidden.len() {
            let message = format!("too many arguments on {name}() - max {}", table.hidden.len());
            return Err(at_name(Error::invalid(message)));
        }
        self.virtual_source(table, alias.unwrap_or(&name.name)).map_err(at_name)
    }

    /// The table that a module has under its own name.
    pub(super) fn eponymous(&self, name: &ast::QualifiedName) -> Result<Arc<ConnectedTable>> {
        self.namespace.eponymous(&name.name.text)?.ok_or_else(|| self.no_such_table(name))
    }

    pub(super) fn virtual_source(
        &mut self,
        table: Arc<ConnectedTable>,
        alias: &ast::Name,
    ) -> Result<(Relation, FromSource<'a>)> {
        if self.caller == Caller::Schema && !self.namespace.schema_may_use(&table) {
            let message = format!("unsafe use of virtual table \"{}\"", table.name());
            return Err(Error::invalid(message));
        }
        let (definition, is_function) = (&table.table, table.is_function());
        if let Some(pragma) = table.name().strip_prefix("pragma_").filter(|_| is_function) {
            self.authority.allows(Act::Pragma, [Some(pragma), None, None])?;
        }
        let origin = |position| (!is_function).then(|| (Arc::clone(definition), position));
        let (mut source, mut columns) = (FromSource::new(Some(alias.text.clone())), Vec::new());
        for (position, column) in definition.positions().zip(&definition.columns) {
            let id = self.definitions.add_computed(qualified(&alias.text, &column.name));
            let value = Typed::column(id, Some(column.affinity), column.collation);
            let value = Typed { origin: origin(Some(position)), ..value };
            let hidden = table.hidden.contains(&position);
            source
                .columns
                .push(SourceColumn { hidden, ..SourceColumn::new(column.name.clone(), value) });
            self.definitions.function_columns.insert(id);
            columns.push(id);
        }
        if table.traits.is_applications {
            for column in columns.clone() {
                let subtypes = self.definitions.add_computed(qualified(&alias.text, "subtype"));
                self.definitions.subtype_columns.push((column, subtypes));
                columns.push(subtypes);
            }
        }
        let rowid = self.definitions.add_column(qualified(&alias.text, "rowid"), Affinity::Integer);
        columns.push(rowid);
        let value = Typed { origin: origin(None), ..Typed::rowid(rowid) };
        if let Some(alias) = table.traits.rowid_alias {
            source.columns[alias.0].value = Typed { origin: origin(Some(alias)), ..value.clone() };
        }
        let rowid = SourceColumn { hidden: is_function, ..SourceColumn::new("rowid", value) };
        source.rowid = definition.has_rowid().then_some(rowid);
        source.database = (!is_function).then_some(definition.tree.database);
        source.guarded = self.guard(definition.tree.database, table.name());
        source.unread = Some(UnreadSource { qualifier: None });
        if table.traits.is_applications {
            let calls = &mut self.definitions.application_calls;
            *calls = ApplicationCalls::Deterministic.max(*calls);
        }
        self.definitions.virtual_tables.push(Arc::clone(&table));
        let used = VirtualUse { table, alias: alias.text.clone(), columns, arguments: Vec::new() };
        source.key = used.table.key().first().map(|&column| used.id_of(column));
        Ok((Relation::leaf(RelationOp::Virtual(Box::new(used))), source))
    }

    /// The function `name` of the virtual table that `subject` is a column of, if that has one.
    pub(super) fn overload(&self, subject: &Typed, name: &str, count: usize) -> Option<Overload> {
        let (origin, _) = subject.origin.as_ref()?;
        let mut tables = self.definitions.virtual_tables.iter();
        self.namespace.overload(tables.find(|it| Arc::ptr_eq(&it.table, origin))?, name, count)
    }

    /// `source` with the arguments in its parentheses, if it is a call.
    pub(super) fn with_arguments(
        &mut self,
        mut source: Relation,
        arguments: &'a [ast::Expr],
    ) -> Result<Relation> {
        let RelationOp::Virtual(used) = &mut source.op else { return Ok(source) };
        let own: ColumnSet = used.columns.iter().copied().collect();
        for (value, &parameter) in self.exprs(arguments)?.into_iter().zip(&used.table.hidden) {
            if value.expr.reads_any(&own) {
                let message =
                    format!("an argument of {}() reads its own result", used.table.name());
                return Err(Error::invalid(message));
            }
            let parameter = Expr::from(used.id_of(Some(parameter)));
            used.arguments.push(parameter.compare(CompareOp::Eq, Comparison::PLAIN, value.expr));
        }
        Ok(source)
    }

    /// Gives the virtual tables of one query's `FROM` the arguments that stand among its conditions,
    /// and puts each after the tables that it reads.
    pub(super) fn settle_arguments(&self, rows: &mut Relation) -> Result<()> {
        if !self.definitions.virtual_tables.is_empty() {
            move_arguments(rows);
            check_arguments(rows)?;
        }
        Ok(())
    }
}

fn move_arguments(rows: &mut Relation) {
    let (conditions, inputs) = match &mut rows.op {
        RelationOp::Filter(own) | RelationOp::Join(JoinKind::Inner, own) => (own, 0..),
        RelationOp::Join(JoinKind::Left, own) => (own, 1..),
        RelationOp::Join(_, own) => (own, 2..),
        _ => return,
    };
    rows.inputs.iter_mut().for_each(|input| with_stack(|| move_arguments(input)));
    let inputs = &mut rows.inputs[inputs];
    conditions.retain(|condition| !inputs.iter_mut().any(|input| give(condition, input)));
}

/// Makes `condition` an argument of the table in `rows` that it is for. Says whether there is one.
fn give(condition: &Expr, rows: &mut Relation) -> bool {
    let mut give_to = |side: usize| with_stack(|| give(condition, &mut rows.inputs[side]));
    match &mut rows.op {
        RelationOp::Virtual(used) if is_argument(condition, used) => {
            used.arguments.push(condition.clone());
            true
        }
        RelationOp::Filter(_) => give_to(0),
        RelationOp::Join(JoinKind::Inner, _) => give_to(0) || give_to(1),
        RelationOp::Join(JoinKind::Left, _) if give_to(0) => true,
        // No row of NULLs meets such a condition.
        RelationOp::Join(kind @ JoinKind::Left, _) if give_to(1) => {
            *kind = JoinKind::Inner;
            true
        }
        _ => false,
    }
}

fn is_argument(condition: &Expr, used: &VirtualUse) -> bool {
    let is_given = |parameter| used.arguments.iter().any(|it| parameter_of(it, used) == parameter);
    match parameter_of(condition, used) {
        None => {
            !used.table.is_function()
                && used.restriction(condition).is_some_and(|it| it.op == ConstraintOp::Match)
        }
        parameter => !is_given(parameter),
    }
}

/// The hidden column that `condition` equates with a value.
fn parameter_of(condition: &Expr, used: &VirtualUse) -> Option<Position> {
    let restriction = used.restriction(condition)?;
    let is_equality = restriction.op == ConstraintOp::Compare(CompareOp::Eq)
        && matches!(restriction.operand, VirtualOperand::Value(_));
    restriction.column.filter(|column| is_equality && used.table.hidden.contains(column))
}

/// Says whether some table of `rows` has arguments.
fn check_arguments(rows: &mut Relation) -> Result<bool> {
    let kind = match &mut rows.op {
        RelationOp::Virtual(used) => return check_call(used).map(|()| !used.arguments.is_empty()),
        RelationOp::Filter(_) => JoinKind::Inner,
        RelationOp::Join(kind, _) => *kind,
        _ => return Ok(false),
    };
    let mut has_arguments = false;
    for input in &mut rows.inputs {
        has_arguments |= with_stack(|| check_arguments(input))?;
    }
    if let (true, [left, right]) = (has_arguments, &mut rows.inputs[..]) {
        order_sides(kind, left, right)?;
    }
    Ok(has_arguments)
}

/// Puts the arguments of a built-in function in their order, and fails if one is missing.
fn check_call(used: &mut VirtualUse) -> Result<()> {
    let Some(required) = used.table.traits.required_arguments else { return Ok(()) };
    let mut arguments = std::mem::take(&mut used.arguments);
    arguments.sort_by_key(|argument| parameter_of(argument, used));
    for (place, &parameter) in used.table.hidden[..required.max(arguments.len())].iter().enumerate()
    {
        if arguments.get(place).and_then(|it| parameter_of(it, used)) != Some(parameter) {
            let (name, missing) = (used.table.name(), &used.table.table[parameter].name);
            return Err(Error::invalid(format!("{name}() needs its argument \"{missing}\"")));
        }
    }
    used.arguments = arguments;
    Ok(())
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
