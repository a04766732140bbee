//! Function calls, and `RAISE`.

use pleach_access::batch::{Kind, Vector};
use pleach_access::{Cause, Result};
use pleach_function::{Call, Function, FunctionError, Outcome};
use pleach_plan::logical::{self, Expr};
use pleach_sql::ast::RaiseAction;
use pleach_value::{Collation, ValueRef, append};
use smallvec::SmallVec;

use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler};
use crate::context::{Dependence, DocumentSlot, ExecContext};

/// Calls `visit` for each of `rows`, with that row of `arguments` as a function's [`Call`].
#[inline]
pub fn with_calls(
    arguments: &[&Vector],
    rows: impl Iterator<Item = usize>,
    collation: Collation,
    cx: &ExecContext,
    mut visit: impl FnMut(usize, &Call<'_>) -> Result<()>,
) -> Result<()> {
    let mut values: SmallVec<[ValueRef<'_>; 8]> =
        SmallVec::from_elem(ValueRef::Null, arguments.len());
    let has_json = arguments.iter().any(|argument| argument.may_have(Kind::Json));
    let mut json: SmallVec<[bool; 8]> =
        SmallVec::from_elem(false, if has_json { arguments.len() } else { 0 });
    let (values, json) = (&mut values[..], &mut json[..]);
    for row in rows {
        values.iter_mut().zip(arguments).for_each(|(value, argument)| *value = argument.get(row));
        json.iter_mut()
            .zip(arguments)
            .for_each(|(is_json, argument)| *is_json = argument.kinds()[row] == Kind::Json);
        visit(
            row,
            &Call {
                arguments: values,
                json,
                collation,
                environment: &cx.environment,
                stored_in: cx.stored_in,
            },
        )?;
    }
    Ok(())
}

struct CallNode {
    function: Function,
    collation: Collation,
    arguments: Evaluators,
    out: Vector,
}

/// A call of a function that reads a JSON document, which the plan's other calls may have parsed.
struct DocumentCall {
    call: CallNode,
    slot: DocumentSlot,
}

struct Raise {
    action: RaiseAction,
    message: Evaluators,
}

impl OperandCompiler<'_, '_> {
    pub(super) fn call(
        &mut self,
        call: &logical::Function,
        arguments: &[Expr],
    ) -> Result<Evaluator> {
        if call.is_unsafe {
            return Err(pleach_plan::Error::unsafe_use(&call.name).into());
        }
        if let Some(overload) = &call.overload {
            return self.overloaded_call(&overload.table, &call.name, arguments);
        }
        let function =
            crate::host::resolve(&self.compiler.runtime.functions, &call.name, arguments.len())?
                .clone();
        if !function.is_built_in() {
            return self.application_call(function, arguments);
        }
        self.compiler.context.reads_environment |= function.flags().reads_environment;
        if !function.flags().stable {
            self.dependence = Dependence::Row;
        }
        let call = CallNode {
            function,
            collation: call.collation,
            arguments: self.all(arguments)?,
            out: Vector::default(),
        };
        if !call.function.reads_document(arguments.len()) {
            return Ok(Box::new(call));
        }
        let slot = self.compiler.context.documents.add_reader(arguments[0].as_column());
        Ok(Box::new(DocumentCall { call, slot }))
    }

    pub(super) fn raise(&mut self, action: RaiseAction, message: &[Expr]) -> Result<Evaluator> {
        self.dependence = Dependence::Row;
        Ok(Box::new(Raise { action, message: self.all(message)? }))
    }
}

impl ExprNode for CallNode {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let arguments = self.arguments.evaluate(input, cx)?;
        self.out.clear();
        with_calls(&arguments, 0..input.len, self.collation, cx, |_, call| {
            self.out.push_outcome(call.arguments, |bytes| {
                match self.function.call(call, bytes)? {
                    Outcome::Argument(index) if call.is_json(index) => {
                        append(bytes, &call.text(index))?;
                        Ok(Outcome::Json)
                    }
                    outcome => Ok::<_, FunctionError>(outcome),
                }
            })?;
            input.check(&self.out)
        })?;
        cx.note_computed(&self.out);
        Ok(&self.out)
    }
}

impl ExprNode for DocumentCall {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let CallNode { function, collation, arguments, out } = &mut self.call;
        let arguments = arguments.evaluate(input, cx)?;
        let mut documents = std::mem::take(&mut cx.documents);
        let cache = documents.cache(self.slot);
        out.clear();
        let called = with_calls(&arguments, 0..input.len, *collation, cx, |row, call| {
            let document = match call.value(0) {
                ValueRef::Null => None,
                _ => Some(&cache.document(arguments[0], row)?),
            };
            out.push_outcome(call.arguments, |bytes| function.call_on(document, call, bytes))?;
            input.check(out)
        });
        cx.documents = documents;
        cx.note_computed(out);
        called.map(|()| &*out)
    }
}

impl ExprNode for Raise {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let texts = self.message.evaluate(input, cx)?;
        let message =
            texts.first().map(|text| String::from_utf8_lossy(&text.get(0).spelling()).into_owned());
        Err(Cause::Raise { action: self.action, message: message.unwrap_or_default() }.into())
    }
}
