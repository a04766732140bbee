//! Calls of the application's scalar functions.
//!
//! A vector has no room for subtypes and pointers. They pass beside it, and so only from a parameter,
//! a call or a virtual table's column to the call whose argument that is. SQLite promises no more.

use pleach_access::Result;
use pleach_access::batch::{Kind, Vector};
use pleach_access::virtual_table::subtyped;
use pleach_function::{Annotation, CallSite, Function};
use pleach_plan::logical::{Expr, Op};
use pleach_value::row::RowWriter;
use pleach_value::{Collation, ValueRef};

use super::{Evaluator, Evaluators, ExprNode, Input, OperandCompiler, with_calls};
use crate::application::{ApplicationState, SharedState};
use crate::context::{Dependence, ExecContext};

struct ApplicationCall {
    function: Function,
    state: SharedState,
    /// Its place in [`ApplicationState::sites`].
    site: usize,
    arguments: Evaluators,
    sources: Vec<AnnotationSource>,
    annotations: Vec<Annotation>,
    out: Vector,
}

/// See [`Op::Subtyped`].
struct Subtyped {
    operand: Evaluator,
    source: AnnotationSource,
    out: Vector,
}

/// See [`Op::WithSubtype`]. It leaves the subtypes where a call leaves those of its results.
struct WithSubtype {
    value: Evaluator,
    subtypes: Evaluator,
    state: SharedState,
    site: usize,
}

/// Where the annotation of an argument comes from.
#[derive(Clone, Copy)]
enum AnnotationSource {
    None,
    Parameter(usize),
    Site(usize),
}

impl OperandCompiler<'_, '_> {
    pub(super) fn application_call(
        &mut self,
        function: Function,
        operands: &[Expr],
    ) -> Result<Evaluator> {
        let (mut arguments, mut sources) = (Evaluators::default(), Vec::new());
        for operand in operands {
            arguments.0.push(self.one(operand)?);
            sources.push(self.annotation_source(operand));
        }
        let is_volatile = !function.flags().deterministic;
        if is_volatile {
            (self.compiler.context.has_side_effects, self.dependence) = (true, Dependence::Row);
        }
        self.compiler.context.volatile_calls += usize::from(is_volatile);
        let ((state, site), annotations, out) = (self.new_site(), Vec::new(), Vector::default());
        Ok(Box::new(ApplicationCall {
            function,
            state,
            site,
            arguments,
            sources,
            annotations,
            out,
        }))
    }

    pub(super) fn subtyped(&mut self, value: &Expr) -> Result<Evaluator> {
        let operand = self.one(value)?;
        Ok(Box::new(Subtyped {
            operand,
            source: self.annotation_source(value),
            out: Vector::default(),
        }))
    }

    pub(super) fn with_subtype(&mut self, value: &Expr, subtypes: &Expr) -> Result<Evaluator> {
        let (value, subtypes) = (self.one(value)?, self.one(subtypes)?);
        let (state, site) = self.new_site();
        Ok(Box::new(WithSubtype { value, subtypes, state, site }))
    }

    /// Adds to [`ApplicationState::sites`], and gives the place there.
    fn new_site(&mut self) -> (SharedState, usize) {
        let state = self.compiler.context.application.get_or_insert_default().clone();
        let site = state.lock().sites.len();
        state.lock().sites.push(Default::default());
        (state, site)
    }

    /// For the operand that has just been compiled.
    fn annotation_source(&self, operand: &Expr) -> AnnotationSource {
        let functions = &self.compiler.runtime.functions;
        let is_added = |name| {
            functions.resolve(name, operand.operands.len()).is_ok_and(|it| !it.is_built_in())
        };
        match (&operand.op, &self.compiler.context.application) {
            (Op::Parameter(position), _) => AnnotationSource::Parameter(*position),
            (Op::Call(call), Some(state)) if call.overload.is_none() && is_added(&call.name) => {
                AnnotationSource::Site(state.lock().sites.len() - 1)
            }
            (Op::WithSubtype, Some(state)) => AnnotationSource::Site(state.lock().sites.len() - 1),
            _ => AnnotationSource::None,
        }
    }
}

impl AnnotationSource {
    fn annotation(self, state: &ApplicationState, row: usize) -> Annotation {
        match self {
            AnnotationSource::None => Annotation::default(),
            AnnotationSource::Parameter(position) => {
                let bound = state.pointers.iter().find(|(it, _)| *it == position);
                Annotation { subtype: 0, pointer: bound.map(|(_, pointer)| pointer.clone()) }
            }
            // A constant call is evaluated for one row, whose result serves all.
            AnnotationSource::Site(site) => {
                let results = &state.sites[site].annotations;
                results.get(row).or(results.first()).cloned().unwrap_or_default()
            }
        }
    }
}

impl ExprNode for ApplicationCall {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let arguments = self.arguments.evaluate(input, cx)?;
        let mut state = self.state.lock();
        let state = &mut *state;
        state.sites[self.site].annotations.clear();
        self.out.clear();
        let called = with_calls(&arguments, 0..input.len, Collation::Binary, cx, |row, call| {
            self.annotations.clear();
            self.annotations.extend(self.sources.iter().map(|it| it.annotation(state, row)));
            let (own, mut result) = (&mut state.sites[self.site], Annotation::default());
            let site = CallSite {
                annotations: &self.annotations,
                result: &mut result,
                memory: &mut own.memory,
                shared: &state.shared,
            };
            self.out
                .push_outcome(call.arguments, |out| self.function.call_from(site, call, out))?;
            own.annotations.push(result);
            input.check(&self.out)
        });
        self.annotations.clear();
        cx.note_computed(&self.out);
        called.map(|()| &self.out)
    }
}

impl ExprNode for WithSubtype {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let subtypes = self.subtypes.evaluate(input, cx)?;
        let annotation =
            |row| Annotation { subtype: subtypes.get(row).to_integer() as u8, pointer: None };
        self.state.lock().sites[self.site].annotations = (0..input.len).map(annotation).collect();
        self.value.evaluate(input, cx)
    }
}

impl ExprNode for Subtyped {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let values = self.operand.evaluate(input, cx)?;
        let (mut writer, mut packed) = (RowWriter::new(), Vec::new());
        self.out.clear();
        for row in 0..input.len {
            let subtype = match &cx.application {
                _ if values.kinds()[row] == Kind::Json => Annotation::JSON,
                Some(state) => self.source.annotation(&state.lock(), row).subtype,
                None => 0,
            };
            packed.clear();
            subtyped::pack(values.get(row), subtype, &mut writer, &mut packed)?;
            self.out.try_push(ValueRef::Blob(&packed))?;
        }
        Ok(&self.out)
    }
}
