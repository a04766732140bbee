//! Random expressions without parentheses have, in SQLite, the value of our tree written out with all of them.

use fastrand::Rng;
use pleach_sql::ast::{BinaryOp, Expr, InSet, LikeOp, Literal, UnaryOp};
use pleach_sql::parse_expr;
use rusqlite::Connection;
use rusqlite::types::Value;

const BINARY: &[(&str, BinaryOp)] = &[
    ("=", BinaryOp::Eq),
    ("<>", BinaryOp::NotEq),
    ("<", BinaryOp::Lt),
    ("<=", BinaryOp::LtEq),
    (">", BinaryOp::Gt),
    (">=", BinaryOp::GtEq),
    ("IS", BinaryOp::Is),
    ("IS NOT", BinaryOp::IsNot),
    ("IS DISTINCT FROM", BinaryOp::IsNot),
    ("IS NOT DISTINCT FROM", BinaryOp::Is),
    ("+", BinaryOp::Add),
    ("-", BinaryOp::Subtract),
    ("*", BinaryOp::Multiply),
    ("/", BinaryOp::Divide),
    ("%", BinaryOp::Remainder),
    ("||", BinaryOp::Concat),
    ("&", BinaryOp::BitAnd),
    ("|", BinaryOp::BitOr),
    ("<<", BinaryOp::ShiftLeft),
    (">>", BinaryOp::ShiftRight),
    ("->", BinaryOp::ExtractJson),
    ("->>", BinaryOp::ExtractValue),
];

const UNARY: &[(&str, UnaryOp)] =
    &[("NOT", UnaryOp::Not), ("-", UnaryOp::Negate), ("+", UnaryOp::Plus), ("~", UnaryOp::BitNot)];

fn random_expression(random: &mut Rng, depth: u8) -> String {
    if depth == 0 {
        return random.choice(["0", "1", "2", "3", "7", "NULL", "'a'", "'A'"]).unwrap().to_owned();
    }
    let binary = format!("@ {} @", random.choice(BINARY).unwrap().0);
    let unary = format!("{} @", random.choice(UNARY).unwrap().0);
    let other = random.choice([
        "@ AND @",
        "@ OR @",
        "@ ISNULL",
        "@ NOTNULL",
        "@ NOT NULL",
        "@ COLLATE nocase",
        "@ BETWEEN @ AND @",
        "@ NOT BETWEEN @ AND @",
        "@ IN (@, 1)",
        "@ NOT IN (2, @)",
        "@ LIKE @",
        "@ NOT GLOB @",
        "@ LIKE @ ESCAPE @",
        "CASE @ WHEN @ THEN @ WHEN 1 THEN 5 ELSE @ END",
    ]);
    let shape = random.choice([&binary, &binary, &unary, other.unwrap(), other.unwrap()]).unwrap();
    let mut pieces = shape.split('@');
    let mut text = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let depth = random.u8(..depth);
        text += &random_expression(random, depth);
        text += piece;
    }
    text
}

fn spelling<T: PartialEq>(table: &[(&'static str, T)], op: &T) -> &'static str {
    table.iter().find(|(_, candidate)| candidate == op).unwrap().0
}

fn written_out(expr: &Expr) -> String {
    let w = written_out;
    let not = |negated: &bool| if *negated { "NOT" } else { "" };
    let joined =
        |items: &[Expr], separator| items.iter().map(w).collect::<Vec<_>>().join(separator);
    let clause = |word, expr: &Option<Box<Expr>>| {
        expr.as_ref().map_or(String::new(), |e| format!("{word} {}", w(e)))
    };
    let text = match expr {
        Expr::Literal(Literal::Null) => "NULL".to_owned(),
        Expr::Literal(Literal::Integer(value)) => value.to_string(),
        Expr::Literal(Literal::Text(value)) => format!("'{value}'"),
        Expr::Unary { op, operand } => format!("{} {}", spelling(UNARY, op), w(operand)),
        Expr::Binary { op, left, right } => {
            format!("{} {} {}", w(left), spelling(BINARY, op), w(right))
        }
        Expr::And(terms) => joined(terms, " AND "),
        Expr::Or(terms) => joined(terms, " OR "),
        Expr::Collate { operand, collation } => format!("{} COLLATE {collation}", w(operand)),
        Expr::Between { negated, operand, low, high } => {
            format!("{} {} BETWEEN {} AND {}", w(operand), not(negated), w(low), w(high))
        }
        Expr::In { negated, operand, set: InSet::List(items) } => {
            format!("{} {} IN ({})", w(operand), not(negated), joined(items, ","))
        }
        Expr::Like { negated, op, operand, pattern, escape } => {
            let word = if *op == LikeOp::Like { "LIKE" } else { "GLOB" };
            format!(
                "{} {} {word} {} {}",
                w(operand),
                not(negated),
                w(pattern),
                clause("ESCAPE", escape)
            )
        }
        Expr::Case { operand, branches, otherwise } => {
            let branches: Vec<_> = branches
                .iter()
                .map(|b| format!("WHEN {} THEN {}", w(&b.when), w(&b.then)))
                .collect();
            format!(
                "CASE {} {} {} END",
                clause("", operand),
                branches.join(" "),
                clause("ELSE", otherwise)
            )
        }
        other => panic!("not generated: {other:?}"),
    };
    format!("({text})")
}

#[test]
fn operators_group_as_in_sqlite() {
    let sqlite = Connection::open_in_memory().unwrap();
    let value =
        |text: &str| sqlite.query_row(&format!("SELECT {text}"), [], |row| row.get::<_, Value>(0));
    let mut random = Rng::with_seed(3);
    let mut compared = 0;
    for _ in 0..20_000 {
        let text = random_expression(&mut random, 4);
        let grouped = parse_expr(&text).map(|tree| written_out(&tree));
        match value(&text) {
            Ok(expected) => {
                let grouped = grouped.unwrap_or_else(|error| panic!("{text}: {error}"));
                assert_eq!(value(&grouped).ok(), Some(expected), "{text}\nread as {grouped}");
                compared += 1;
            }
            Err(error) => {
                let is_grammatical = !["syntax error", "incomplete"]
                    .iter()
                    .any(|sign| error.to_string().contains(sign));
                assert_eq!(grouped.is_ok(), is_grammatical, "{text}: {error}");
            }
        }
    }
    assert!(compared > 10_000);
}
