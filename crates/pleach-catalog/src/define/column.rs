//! One column of a table: its type, collation, default and generated value.

use pleach_sql::ast::{self, ColumnConstraintKind, ConflictAction, Expr, Literal, UnaryOp, walk};
use pleach_sql::with_stack;
use pleach_value::{Affinity, Collation, Value, arithmetic};

use crate::{Column, Error, ResolveCollation, Result, Table};

/// The types of a `STRICT` table. In any table they are reported in capitals, as SQLite does.
const STANDARD_TYPES: [&str; 6] = ["ANY", "BLOB", "INT", "INTEGER", "REAL", "TEXT"];

pub(super) fn plain_column(name: &str, declared_type: Option<&str>, field: usize) -> Column {
    let declared_type = declared_type.map(|written| standard_type(written).unwrap_or(written));
    Column {
        name: name.to_owned(),
        declared_type: declared_type.map(str::to_owned),
        affinity: Affinity::from_declared_type(declared_type.unwrap_or_default()),
        collation: Collation::Binary,
        not_null: None,
        default: None,
        generated: None,
        field: Some(field),
        value_when_absent: Value::Null,
    }
}

/// The next column of `table`, which takes the place `field` in a row if it is stored.
pub(super) fn define_column(
    table: &Table,
    definition: &ast::ColumnDefinition,
    field: usize,
    collation: ResolveCollation<'_>,
) -> Result<Column> {
    let mut column = plain_column(&definition.name.text, definition.type_name.as_deref(), field);
    if table.strict {
        column.affinity = strict_affinity(table, &column).map_err(|it| it.at(definition.span))?;
    }
    for constraint in &definition.constraints {
        constrain(&mut column, &constraint.kind, collation)
            .map_err(|error| error.at(constraint.span))?;
    }
    if let Some(value) = column.default.as_ref().and_then(|it| constant_value(&it.expr)) {
        let scratch = &mut Vec::new();
        column.value_when_absent = column.affinity.apply(value.as_ref(), scratch).to_value();
    }
    Ok(column)
}

/// The value of a default that rows need not store: a literal, perhaps under signs and casts.
pub fn constant_value(expr: &Expr) -> Option<Value> {
    let inner = |operand| with_stack(|| constant_value(operand));
    Some(match expr {
        Expr::Literal(Literal::Null) => Value::Null,
        Expr::Literal(Literal::Integer(integer)) => Value::Integer(*integer),
        Expr::Literal(Literal::Real(real)) => Value::Real(*real),
        Expr::Literal(Literal::Text(text)) => text.as_str().into(),
        Expr::Literal(Literal::Blob(blob)) => Value::Blob(blob.clone()),
        Expr::Column(reference) => Value::Integer(reference.column.as_boolean()?.into()),
        Expr::Unary { op: UnaryOp::Plus, operand } => inner(operand)?,
        Expr::Unary { op: UnaryOp::Negate, operand } => {
            arithmetic::negate(inner(operand)?.as_ref()).to_value()
        }
        Expr::Cast { operand, type_name } if !type_name.is_empty() => {
            let affinity = Affinity::from_declared_type(type_name);
            affinity.cast(inner(operand)?.as_ref(), &mut Vec::new()).to_value()
        }
        _ => return None,
    })
}

fn standard_type(written: &str) -> Option<&'static str> {
    STANDARD_TYPES.into_iter().find(|standard| standard.eq_ignore_ascii_case(written))
}

fn strict_affinity(table: &Table, column: &Column) -> Result<Affinity> {
    let place = format!("{}.{}", table.name, column.name);
    match column.declared_type.as_deref() {
        None => Err(Error::invalid(format!("missing datatype for {place}"))),
        Some("ANY") => Ok(Affinity::Blob),
        Some(declared) if standard_type(declared).is_some() => Ok(column.affinity),
        Some(other) => Err(Error::invalid(format!("unknown datatype for {place}: \"{other}\""))),
    }
}

fn constrain(
    column: &mut Column,
    constraint: &ColumnConstraintKind,
    collation: ResolveCollation<'_>,
) -> Result<()> {
    let name = &column.name;
    match constraint {
        ColumnConstraintKind::NotNull { on_conflict } => {
            column.not_null = Some(on_conflict.unwrap_or(ConflictAction::Abort));
        }
        ColumnConstraintKind::Collate(named) => column.collation = collation(named)?,
        ColumnConstraintKind::Default(default) if walk::any(&default.expr, &mut needs_context) => {
            return Err(Error::invalid(format!(
                "default value of column [{name}] is not constant"
            )));
        }
        ColumnConstraintKind::Default(_) if column.generated.is_some() => {
            return Err(Error::invalid("cannot use DEFAULT on a generated column"));
        }
        ColumnConstraintKind::Default(default) => column.default = Some(default.clone()),
        ColumnConstraintKind::Generated { value, stored } => {
            if column.default.is_some() || column.generated.is_some() {
                return Err(Error::invalid(format!("error in generated column \"{name}\"")));
            }
            column.generated = Some(value.expr.clone());
            column.field = column.field.filter(|_| *stored);
        }
        _ => {}
    }
    Ok(())
}

/// Whether an expression has no value of its own, without a row or a statement around it.
fn needs_context(expr: &Expr) -> bool {
    match expr {
        Expr::Column(it) => it.table.is_some() || it.column.as_boolean().is_none(),
        Expr::Function(call) => call.over.is_some() || call.filter.is_some(),
        Expr::Parameter(_) | Expr::Raise { .. } => true,
        _ => walk::is_subquery(expr),
    }
}
