//! `sqlite3_context`: one call of an application's function, and the state of an aggregate's group.

use std::cell::RefCell;
use std::ffi::c_int;
use std::sync::{Arc, Weak};

use pleach::functions::{self, Aggregate, SubType, WindowAggregate};

use super::database::Database;
use super::value::Value;
use crate::boundary::{Handle, Owned, UserData};
use crate::code::Code;
use crate::failure::{Failure, Result};

pub type RowCallback = extern "C" fn(&Context<'_>, c_int, *const &Value);
pub type ResultCallback = extern "C" fn(&Context<'_>);

type Output = pleach::Result<(Value, SubType)>;

/// What all calls of one function have in common.
#[derive(Clone, Copy)]
pub struct Definition {
    pub database: Handle<Database>,
    pub data: UserData,
}

pub struct Context<'a> {
    pub definition: Definition,
    /// Absent where the engine does not wait for a result.
    pub engine: Option<&'a functions::Context<'a>>,
    pub group: Option<&'a Group>,
    result: Value,
    pub failure: RefCell<Option<Failure>>,
    /// What the result was copied from, which the function may use until it returns.
    pub source: RefCell<Option<Owned>>,
}

pub struct AggregateFunction {
    pub definition: Definition,
    pub owner: Weak<Owned>,
    pub step: RowCallback,
    pub finish: ResultCallback,
    /// `xValue` and `xInverse`.
    pub window: Option<(ResultCallback, RowCallback)>,
}

/// The state of one group or frame. As in SQLite, `xFinal` is called for it even if it is
/// abandoned, so that the application can free what it holds.
pub struct Group {
    /// What `sqlite3_aggregate_context` gives, aligned for any type.
    pub memory: RefCell<Vec<u128>>,
    pub steps: c_int,
    definition: Definition,
    finish: ResultCallback,
    _owner: Option<Arc<Owned>>,
}

impl Context<'_> {
    /// Sets the result. As in SQLite, that does not take an earlier error back.
    pub fn give(&self, set: impl FnOnce(&Value) -> Result) -> Code {
        set(&self.result).map_or_else(|it| self.failure.borrow_mut().insert(it).code, |()| Code::OK)
    }
}

impl Definition {
    pub fn call(
        self,
        callback: RowCallback,
        engine: &functions::Context<'_>,
        group: Option<&Group>,
    ) -> Output {
        let argument = |index| {
            let value = Value::of(engine.get_raw(index))?;
            value.subtype.set(engine.get_subtype(index) as u8);
            value.pointer.replace(engine.get_raw_pointer(index));
            Ok(value)
        };
        let values = (0..engine.len()).map(argument).collect::<Result<Vec<_>>>()?;
        let arguments: Vec<&Value> = values.iter().collect();
        self.evaluate(Some(engine), group, |context| {
            callback(context, arguments.len() as c_int, arguments.as_ptr());
        })
    }

    pub fn evaluate(
        self,
        engine: Option<&functions::Context<'_>>,
        group: Option<&Group>,
        call: impl FnOnce(&Context<'_>),
    ) -> Output {
        let (result, failure, source) = Default::default();
        let context = Context { definition: self, engine, group, result, failure, source };
        call(&context);
        let subtype = Some(context.result.subtype.get().into());
        match context.failure.into_inner() {
            Some(failure) => Err(failure.into()),
            None => Ok((context.result, subtype)),
        }
    }
}

impl AggregateFunction {
    fn group(&self) -> Group {
        let AggregateFunction { definition, finish, .. } = *self;
        Group {
            memory: RefCell::default(),
            steps: 0,
            definition,
            finish,
            _owner: self.owner.upgrade(),
        }
    }

    fn window(&self) -> pleach::Result<(ResultCallback, RowCallback)> {
        self.window.ok_or(pleach::Error::InvalidQuery)
    }
}

impl Aggregate<Group, (Value, SubType)> for AggregateFunction {
    fn init(&self, _: &mut functions::Context<'_>) -> pleach::Result<Group> {
        Ok(self.group())
    }

    fn step(&self, engine: &mut functions::Context<'_>, group: &mut Group) -> pleach::Result<()> {
        group.steps = group.steps.wrapping_add(1);
        self.definition.call(self.step, engine, Some(group)).map(drop)
    }

    fn finalize(&self, engine: &mut functions::Context<'_>, group: Option<Group>) -> Output {
        group.unwrap_or_else(|| self.group()).finish(Some(engine))
    }
}

impl WindowAggregate<Group, (Value, SubType)> for AggregateFunction {
    fn value(&self, group: Option<&mut Group>) -> Output {
        let ((value, _), empty) = (self.window()?, self.group());
        self.definition
            .evaluate(None, Some(group.map_or(&empty, |it| it)), |context| value(context))
    }

    fn inverse(
        &self,
        engine: &mut functions::Context<'_>,
        group: &mut Group,
    ) -> pleach::Result<()> {
        self.definition.call(self.window()?.1, engine, Some(group)).map(drop)
    }
}

impl Group {
    fn finish(&self, engine: Option<&functions::Context<'_>>) -> Output {
        let output = self.definition.evaluate(engine, Some(self), |context| (self.finish)(context));
        self.memory.take();
        output
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if !self.memory.get_mut().is_empty() {
            self.finish(None).ok();
        }
    }
}
