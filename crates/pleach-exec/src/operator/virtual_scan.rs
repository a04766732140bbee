//! The scan of a virtual table: evaluates its arguments, and pulls the rows from its cursor.

use std::sync::Arc;

use pleach_access::batch::{Batch, Vector};
use pleach_access::index::SearchContext;
use pleach_access::virtual_table::{ScanArgument, implementation, subtyped};
use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, Comparison, Expr, Op, SubqueryId};
use pleach_plan::physical::{VirtualArgument, VirtualScan};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::ScalarExpr;
use pleach_value::{ValueRef, compare};

use super::{BoxedOperator, Operator, batch_rows};

struct VirtualScanner {
    /// Its place among the context's cursors. None if the table has refused the plan.
    cursor: Option<usize>,
    operands: Vec<Operand>,
    arguments: Vec<ScanArgument>,
    /// The arguments that take the values of a list in turn.
    loops: Vec<ListLoop>,
    is_scanning: bool,
    skipped_to: Option<i64>,
}

enum Operand {
    Value(ScalarExpr),
    /// The application's tables get the subtype of a function or a column, and a parameter's pointer.
    Subtyped(ScalarExpr),
    Parameter(usize),
    /// The items of a list, or the arguments of its subquery.
    List(Vec<ScalarExpr>, Option<SubqueryId>, Comparison),
}

struct ListLoop {
    argument: usize,
    values: Vector,
    current: usize,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    scan: &VirtualScan,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let (table, cursors) = (&scan.used.table, &mut compiler.context.virtual_readers.cursors);
    let columns: Vec<_> = output.iter().filter_map(|&id| scan.used.column_of(id)).collect();
    let cursor = scan.choice.as_ref().map(|choice| implementation(table).cursor(choice, &columns));
    let cursor = cursor.transpose()?.map(|cursor| {
        cursors.push(cursor);
        cursors.len() - 1
    });
    let (mut operands, mut arguments, mut loops) = (Vec::new(), Vec::new(), Vec::new());
    for (place, argument) in scan.arguments.iter().enumerate() {
        operands.push(match argument {
            VirtualArgument::Value(value) if table.traits.is_applications => {
                Operand::annotated(compiler, value)?
            }
            VirtualArgument::Value(value) => Operand::Value(compiler.scalar(value)?.0),
            VirtualArgument::List(list) | VirtualArgument::EachOf(list) => {
                Operand::list(compiler, list)?
            }
        });
        if let VirtualArgument::EachOf(_) = argument {
            loops.push(ListLoop { argument: place, values: Vector::default(), current: 0 });
        }
        let is_list = matches!(argument, VirtualArgument::List(_));
        arguments.push(ScanArgument { is_list, ..ScanArgument::default() });
    }
    Ok(Box::new(VirtualScanner {
        cursor,
        operands,
        arguments,
        loops,
        is_scanning: false,
        skipped_to: None,
    }))
}

impl Operand {
    fn annotated(compiler: &mut Compiler<'_>, value: &Expr) -> Result<Operand> {
        Ok(match value.op {
            Op::Call(_) | Op::WithSubtype => {
                Operand::Subtyped(compiler.scalar(&value.clone().under(Op::Subtyped))?.0)
            }
            Op::Parameter(position) => {
                compiler.context.application.get_or_insert_default();
                Operand::Parameter(position)
            }
            _ => Operand::Value(compiler.scalar(value)?.0),
        })
    }

    /// `list` is an `IN`.
    fn list(compiler: &mut Compiler<'_>, list: &Expr) -> Result<Operand> {
        let (subquery, how) = match &list.op {
            Op::InSubquery(id, hows) => {
                (compiler.subquery(*id, hows).map(|()| Some(*id))?, hows[0])
            }
            Op::InList(how) => (None, *how),
            _ => return Err(Error::invalid("internal error: the plan takes no list for one")),
        };
        Ok(Operand::List(compiler.scalars(&list.operands[1..])?.0, subquery, how))
    }

    fn evaluate(&mut self, argument: &mut ScanArgument, cx: &mut ExecContext) -> Result<()> {
        argument.values.clear();
        match self {
            Operand::Value(value) => value.push_to(&mut argument.values, cx)?,
            Operand::Subtyped(value) => {
                let packed = value.value(cx)?;
                let (value, subtype) = subtyped::unpack(packed.as_ref())?;
                argument.values.try_push(value)?;
                argument.subtype = subtype;
            }
            Operand::Parameter(position) => {
                argument.values.try_push(cx.parameter(*position))?;
                argument.pointer = cx.application.as_ref().and_then(|state| {
                    let pointers = &state.lock().pointers;
                    pointers
                        .iter()
                        .find(|it| it.0 == *position)
                        .map(|it| Arc::new(it.1.clone()) as _)
                });
            }
            Operand::List(operands, subquery, how) => {
                let mut items = Vector::default();
                operands.iter_mut().try_for_each(|it| it.push_to(&mut items, cx))?;
                if let Some(id) = subquery {
                    let given = std::mem::take(&mut items);
                    cx.subquery_values(*id, given.iter(), |found| {
                        items.append(found, 0..found.len())
                    })?;
                }
                sort_distinct(&items, *how, &mut argument.values);
            }
        }
        Ok(())
    }
}

/// Appends the distinct `items` but NULL to `out`, ascending, as `how` converts and compares them.
fn sort_distinct(items: &Vector, how: Comparison, out: &mut Vector) {
    let (mut converted, mut scratch) = (Vector::default(), Vec::new());
    for item in items.iter().filter(|item| !item.is_null()) {
        converted.push(how.affinity.apply_for_comparison(item, &mut scratch));
    }
    let mut values: Vec<ValueRef<'_>> = converted.iter().collect();
    // A callback may give no total order, which a sort may not be handed.
    let collation =
        if how.collation.is_built_in() { how.collation } else { Comparison::PLAIN.collation };
    values.sort_by(|a, b| compare(*a, *b, collation));
    values.dedup_by(|a, b| compare(*a, *b, collation).is_eq());
    out.extend(values.into_iter());
}

impl VirtualScanner {
    /// Starts the scan for the present value of each list.
    fn filter(&mut self, cursor: usize, cx: &mut ExecContext) -> Result<()> {
        for ListLoop { argument, values, current } in &self.loops {
            self.arguments[*argument].values.clear();
            self.arguments[*argument].values.push_from(values, *current);
        }
        cx.virtual_readers.cursors[cursor].filter(&self.arguments)
    }

    /// Goes to the next combination of the lists' values. Says whether there is one.
    fn advance_lists(&mut self) -> bool {
        self.loops.iter_mut().rev().any(|list| {
            list.current = (list.current + 1) % list.values.len();
            list.current > 0
        })
    }
}

impl Operator for VirtualScanner {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        let cursor = self.cursor.ok_or_else(|| Error::invalid("no query solution"))?;
        for (operand, argument) in self.operands.iter_mut().zip(&mut self.arguments) {
            operand.evaluate(argument, cx)?;
        }
        for list in &mut self.loops {
            std::mem::swap(&mut list.values, &mut self.arguments[list.argument].values);
            list.current = 0;
        }
        self.is_scanning = !self.loops.iter().any(|list| list.values.is_empty());
        self.skipped_to = None;
        if self.is_scanning { self.filter(cursor, cx) } else { Ok(()) }
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        while let (Some(cursor), true, 0) = (self.cursor, self.is_scanning, out.len) {
            let rows = &mut cx.virtual_readers.cursors[cursor];
            self.skipped_to.take().map_or(Ok(()), |rowid| rows.skip_to(rowid))?;
            rows.next(batch_rows(wanted), out)?;
            cx.interrupt.check_rows(out.len)?;
            if out.len == 0 {
                self.is_scanning = self.advance_lists();
                if self.is_scanning {
                    self.filter(cursor, cx)?;
                }
            }
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        for argument in &mut self.arguments {
            argument.values.clear();
            argument.pointer = None;
        }
    }

    fn skip_to(&mut self, key: ValueRef<'_>) -> Result<()> {
        self.skipped_to = Some(key.to_integer());
        Ok(())
    }
}
