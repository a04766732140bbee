use pleach_function::{Call, Environment, Function, FunctionError, Outcome, Registry};
use pleach_value::Value;

use crate::oracle::{Oracle, answer, borrow, call};

fn run(registry: &Registry, name: &str, arguments: &[Value]) -> Result<Value, String> {
    let (arguments, environment) = (borrow(arguments), Environment::default());
    let function = registry.resolve(name, arguments.len()).map_err(|error| error.to_string())?;
    answer(&arguments, |out| function.call(&Call::new(&arguments, &environment), out))
}

/// The functions that this build of SQLite lacks, with the number of their arguments.
const ADDED: [(&str, usize); 14] = [
    ("corr", 2),
    ("covar_pop", 2),
    ("covar_samp", 2),
    ("median", 1),
    ("percentile", 2),
    ("percentile_cont", 2),
    ("percentile_disc", 2),
    ("stddev", 1),
    ("stddev_pop", 1),
    ("stddev_samp", 1),
    ("stdev", 1),
    ("var_pop", 1),
    ("var_samp", 1),
    ("variance", 1),
];

#[test]
fn every_function_takes_as_many_arguments_as_in_sqlite() {
    let (oracle, registry) = (Oracle::new(), Registry::new());
    for name in registry.functions().map(Function::name) {
        for count in 0..6 {
            let sql = format!("SELECT \"{name}\"({})", vec!["1"; count].join(","));
            assert_eq!(
                registry.resolve(name, count).is_ok(),
                oracle.sqlite.prepare(&sql).is_ok() || ADDED.contains(&(name, count)),
                "{sql}"
            );
        }
    }
}

#[test]
fn a_call_that_matches_nothing_says_why() {
    let error = |name| run(&Registry::new(), name, &[]).unwrap_err();
    assert_eq!(error("Nothing"), "no such function: Nothing");
    assert_eq!(error("ABS"), "wrong number of arguments to function ABS()");
    assert_eq!(error("count"), "misuse of aggregate function count()");
}

#[test]
fn a_user_function_hides_others_of_its_name_and_arity() {
    let constant = |count, result| {
        Function::user("ABS", count, true, move |_, _, _| Ok(Outcome::Integer(result)))
    };
    let mut registry = Registry::new();
    for (count, result) in [(Some(1), 10), (None, 20), (Some(1), 30)] {
        registry.add(constant(count, result));
    }
    assert_eq!(run(&registry, "abs", &[(-1).into()]), Ok(30.into()));
    assert_eq!(run(&registry, "abs", &[]), Ok(20.into()));
    registry.remove("Abs", Some(1));
    assert_eq!(run(&registry, "abs", &[(-1).into()]), Ok(20.into()));
    registry.remove("abs", None);
    assert_eq!(run(&registry, "abs", &[(-1).into()]), Ok(1.into()));
}

#[test]
fn a_user_function_that_fails_leaves_nothing_behind() {
    let mut registry = Registry::new();
    registry.add(Function::user("fail", Some(0), false, |_, _, out| {
        out.extend_from_slice(b"half a result");
        Err(FunctionError::User("no luck".into()))
    }));
    assert_eq!(run(&registry, "fail", &[]), Err("no luck".into()));
}

#[test]
fn counters_come_from_the_environment() {
    let environment = Environment {
        last_insert_rowid: 1,
        changes: 2,
        total_changes: 3,
        ..Environment::default()
    };
    for (name, count) in [("last_insert_rowid", 1), ("changes", 2), ("total_changes", 3)] {
        assert_eq!(call(name, &[], &environment), Ok(count.into()));
    }
}

#[test]
fn a_result_over_the_length_limit_is_refused() {
    let cases: [(&str, &[Value]); 4] = [
        ("printf", &["%2000000000d".into()]),
        ("printf", &["%.2000000000d".into()]),
        ("printf", &["%.600000000c".into(), "é".into()]),
        ("randomblob", &[i64::MAX.into()]),
    ];
    for (name, arguments) in cases {
        assert_eq!(run(&Registry::new(), name, arguments), Err("string or blob too big".into()));
    }
}
