//! Finding a function by its name and number of arguments.

use std::sync::LazyLock;

use super::{
    Function, ResolveError, aggregate, binary, datetime, general, json_functions, math, overloaded,
    pattern, printf, random, statistic, text,
};

static FAMILIES: &[&[Function]] = &[
    aggregate::FUNCTIONS,
    binary::FUNCTIONS,
    datetime::FUNCTIONS,
    general::FUNCTIONS,
    json_functions::FUNCTIONS,
    math::FUNCTIONS,
    overloaded::FUNCTIONS,
    pattern::FUNCTIONS,
    printf::FUNCTIONS,
    random::FUNCTIONS,
    statistic::FUNCTIONS,
    text::FUNCTIONS,
];

/// The built-in functions, sorted by name.
static BUILT_IN: LazyLock<Vec<&Function>> = LazyLock::new(|| {
    let mut functions: Vec<_> = FAMILIES.iter().copied().flatten().collect();
    functions.sort_by_key(|function| function.name());
    functions
});

/// The functions of one connection: the application's, which take precedence, and the built-in ones.
#[derive(Debug, Clone, Default)]
pub struct Registry {
    user: Vec<Function>,
}

impl Registry {
    /// A registry of the built-in functions alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a function, in place of any added before with the same name and arity.
    pub fn add(&mut self, function: Function) {
        self.user.retain(|old| (old.name(), old.arity()) != (function.name(), function.arity()));
        // A function for one number of arguments is found before one for any number.
        let place = if is_variadic(&function) { self.user.len() } else { 0 };
        self.user.insert(place, function);
    }

    /// Removes a function that was added for that many arguments, or for any number.
    pub fn remove(&mut self, name: &str, argument_count: Option<usize>) {
        self.user.retain(|function| !is_defined_as(function, name, argument_count));
    }

    /// Whether a function was added under this name for that many arguments, or for any number.
    pub fn has_added(&self, name: &str, argument_count: Option<usize>) -> bool {
        self.user.iter().any(|function| is_defined_as(function, name, argument_count))
    }

    /// Whether the application has added any function.
    pub fn has_additions(&self) -> bool {
        !self.user.is_empty()
    }

    /// The function that a call means. `count(*)` has no arguments.
    pub fn resolve(&self, name: &str, argument_count: usize) -> Result<&Function, ResolveError> {
        let lower = name.to_ascii_lowercase();
        let first = BUILT_IN.partition_point(|function| function.name() < lower.as_str());
        let is_named = |function: &&Function| function.name() == lower;
        let built_in = BUILT_IN[first..].iter().copied().take_while(is_named);
        let mut named = self.user.iter().filter(is_named).chain(built_in).peekable();
        if named.peek().is_none() {
            return Err(ResolveError::NoSuchFunction(name.into()));
        }
        named
            .find(|function| function.arity().contains(&argument_count))
            .ok_or_else(|| ResolveError::WrongArgumentCount(name.into()))
    }

    /// Every function, for listings and for suggesting a name.
    pub fn functions(&self) -> impl Iterator<Item = &Function> {
        self.user.iter().chain(BUILT_IN.iter().copied())
    }
}

fn is_defined_as(function: &Function, name: &str, argument_count: Option<usize>) -> bool {
    let count = (!is_variadic(function)).then(|| *function.arity().start());
    function.name().eq_ignore_ascii_case(name) && count == argument_count
}

fn is_variadic(function: &Function) -> bool {
    function.arity().start() < function.arity().end()
}
