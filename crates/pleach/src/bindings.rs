//! The values of a statement's parameters. Their buffers are kept from one run to the next.

use pleach_function::Pointer;
use pleach_sql::{Lifted, LiftedValue};
use pleach_value::{Value, ValueRef};

use crate::types::{Assign, Special, ToSql};
use crate::{Error, Result, ffi};

/// A statement that waits in the cache keeps no buffer larger than this.
const LARGEST_KEPT_BYTES: usize = 4096;

/// Public only because the sealed [`crate::Params`] names it.
#[derive(Debug)]
pub struct Bindings {
    values: Vec<Value>,
    names: Vec<Option<String>>,
    /// The positions that hold a list, ascending.
    lists: Vec<usize>,
    /// The pointers, each with its position.
    pointers: Vec<(usize, Pointer)>,
    state: BindingState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum BindingState {
    Current,
    /// The values are left from the statement's last use, and count as NULL.
    Stale,
    /// The values are literals from the text, so the caller sees no parameters.
    Literals,
}

impl Bindings {
    pub(crate) fn new(names: Vec<Option<String>>) -> Bindings {
        let values = vec![Value::Null; names.len()];
        Bindings {
            values,
            names,
            lists: Vec::new(),
            pointers: Vec::new(),
            state: BindingState::Current,
        }
    }

    /// One for each parameter that the caller sees.
    #[inline]
    pub(crate) fn names(&self) -> &[Option<String>] {
        if self.state == BindingState::Literals { &[] } else { &self.names }
    }

    /// The number, from 1, of the parameter with this name.
    pub(crate) fn number_of(&self, name: &str) -> Option<usize> {
        self.names().iter().position(|it| it.as_deref() == Some(name)).map(|index| index + 1)
    }

    /// The values to run with, and the positions of the lists among them.
    #[inline]
    pub(crate) fn current(&mut self) -> (&[Value], &[usize]) {
        self.clear_if_stale();
        (&self.values, &self.lists)
    }

    pub(crate) fn pointers(&mut self) -> &[(usize, Pointer)] {
        self.clear_if_stale();
        &self.pointers
    }

    /// How many values there are, lifted literals included.
    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    /// Whether the values are literals that were lifted out of the text.
    pub(crate) fn has_literals(&self) -> bool {
        self.state == BindingState::Literals
    }

    /// The value at a position, unless it is a list.
    pub(crate) fn single_value(&self, position: usize) -> Option<ValueRef<'_>> {
        if self.state == BindingState::Stale {
            return Some(ValueRef::Null);
        }
        self.values.get(position).filter(|_| !self.lists.contains(&position)).map(Value::as_ref)
    }

    /// Gives every parameter a value, in order.
    #[inline]
    pub(crate) fn set_all(&mut self, values: impl IntoIterator<Item: ToSql>) -> Result<()> {
        let needed = self.names().len();
        let mut values = values.into_iter();
        self.forget_specials();
        for index in 0..needed {
            let bound = match values.next() {
                Some(value) => self.store(index, value),
                None => Err(Error::InvalidParameterCount(index, needed)),
            };
            bound.inspect_err(|_| self.clear())?;
        }
        if self.state == BindingState::Stale {
            self.state = BindingState::Current;
        }
        match values.next() {
            Some(_) => Err(Error::InvalidParameterCount(needed + 1 + surplus(values), needed)),
            None => Ok(()),
        }
    }

    /// Gives the parameter of this number, from 1, a value. The others keep theirs.
    pub(crate) fn set(&mut self, number: usize, value: impl ToSql) -> Result<()> {
        if !(1..=self.names().len()).contains(&number) {
            return Err(Error::failure(ffi::SQLITE_RANGE, format!("no parameter number {number}")));
        }
        self.clear_if_stale();
        self.lists.retain(|index| *index != number - 1);
        self.pointers.retain(|(index, _)| *index != number - 1);
        self.store(number - 1, value)?;
        self.lists.sort_unstable();
        Ok(())
    }

    #[inline]
    pub(crate) fn set_literals(&mut self, lifted: &Lifted) {
        self.forget_specials();
        self.state = BindingState::Literals;
        for (slot, literal) in self.values.iter_mut().zip(lifted.values()) {
            slot.assign(match literal {
                LiftedValue::Integer(integer) => ValueRef::Integer(integer),
                LiftedValue::Real(real) => ValueRef::Real(real),
                LiftedValue::Text(text) => ValueRef::Text(text.as_bytes()),
                LiftedValue::Blob(blob) => ValueRef::Blob(blob),
            });
        }
    }

    /// Makes every parameter NULL.
    pub(crate) fn clear(&mut self) {
        if self.state != BindingState::Literals {
            self.values.fill(Value::Null);
            self.forget_specials();
            self.state = BindingState::Current;
        }
    }

    /// Keeps the present values from being used again.
    #[inline]
    pub(crate) fn expire(&mut self) {
        self.state = BindingState::Stale;
    }

    /// Whether nothing has been bound since they expired.
    #[inline]
    pub(crate) fn is_stale(&self) -> bool {
        self.state == BindingState::Stale
    }

    /// Resets them before the statement goes back to the cache, keeping the small buffers.
    #[inline]
    pub(crate) fn retire(&mut self) {
        self.state = BindingState::Stale;
        self.pointers.clear();
        let large = self.values.iter_mut().filter(|it| it.heap_size() > LARGEST_KEPT_BYTES);
        large.for_each(|value| *value = Value::Null);
    }

    #[inline]
    fn clear_if_stale(&mut self) {
        if self.state == BindingState::Stale {
            self.clear();
        }
    }

    #[inline]
    fn store(&mut self, index: usize, value: impl ToSql) -> Result<()> {
        let mut special = None;
        value.into_sql(Assign::new(&mut self.values[index], Some(&mut special)))?;
        match special {
            None => {}
            Some(Special::List) => self.lists.push(index),
            Some(Special::Pointer(pointer)) => self.pointers.push((index, *pointer)),
        }
        Ok(())
    }

    #[inline]
    fn forget_specials(&mut self) {
        self.lists.clear();
        self.pointers.clear();
    }
}

/// How many values are left, for a message. The iterator may be endless.
fn surplus(values: impl Iterator) -> usize {
    values.take(pleach_sql::limits::MAX_PARAMETERS).count()
}
