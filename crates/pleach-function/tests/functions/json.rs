use fastrand::Rng;
use pleach_function::{Call, Environment, JsonForm, JsonRows, JsonWalk, Registry};
use pleach_value::Value;

use crate::arguments::{any, one_of, some_of};
use crate::oracle::{Oracle, answer, borrow, show_all};

/// What documents are made of.
struct Vocabulary {
    atoms: &'static str,
    labels: &'static str,
    spaces: &'static str,
    endings: &'static str,
}

const JSON: Vocabulary = Vocabulary {
    atoms: r#"null|true|false|0|-0|17|-3|1.50|2E+3|9223372036854775808|1e999|""|"a"|"é]},"|"\"\\\/\n"|"\u00e9\ud83d\ude00\ud800"|{}|[]"#,
    labels: r#""a"|"a"|"b"|"b"|"c d"|"\u0061"|""|"é"|"x\"y"|"a_1""#,
    spaces: "|||| |\n\t",
    endings: "",
};
const JSON5: Vocabulary = Vocabulary {
    atoms: "1|+1|.5|-.5|5.|5.e1|0x1F|-0Xa|+0x0|0x7FFFFFFFFFFFFFFF|-0x8000000000000000|0x123456789ABCDEF012|Infinity|-inf|+Inf|NaN|qnan|'a\"b'|'\\''|\"\\x41\\v\\0\"|\"a\\\nb\"|\"\t\u{1}\"",
    labels: "a|b|'a'|$_1|é|null|\\u0062|\"b\"|'x\"y'|'\\x61'",
    spaces: "||||| |/* , */|//]\n|\u{a0}|\u{feff}|\u{b}",
    endings: "||,",
};

impl Vocabulary {
    fn document(&self, rng: &mut Rng, depth: u8) -> String {
        let kind = if depth == 0 { 0 } else { rng.u8(..5) };
        let mut entries = Vec::new();
        for _ in 0..if kind == 0 { 0 } else { rng.u8(1..4) } {
            let label = format!(
                "{}{}{}:",
                one_of(rng, self.spaces),
                one_of(rng, self.labels),
                one_of(rng, self.spaces)
            );
            entries.push(
                if kind > 2 { label } else { String::new() } + &self.document(rng, depth - 1),
            );
        }
        let inside = entries.join(",") + one_of(rng, self.endings) + one_of(rng, self.spaces);
        let value = match kind {
            0 => one_of(rng, self.atoms).to_owned(),
            1 | 2 => format!("[{inside}]"),
            _ => format!("{{{inside}}}"),
        };
        format!("{}{value}{}", one_of(rng, self.spaces), one_of(rng, self.spaces))
    }
}

/// Any value but a blob, which might be a part of JSONB.
pub fn plain(rng: &mut Rng) -> Value {
    std::iter::repeat_with(|| any(rng)).find(|value| !matches!(value, Value::Blob(_))).unwrap()
}

pub fn document(rng: &mut Rng) -> Value {
    let depth = rng.u8(1..4);
    match rng.u8(..20) {
        0 => plain(rng),
        1..=5 => JSON5.document(rng, depth).into(),
        _ => JSON.document(rng, depth).into(),
    }
}

pub fn path(rng: &mut Rng) -> Value {
    let steps = r#".a|.a|.a|.b|.b|."c d"|.c d|.""|."x\"y"|."\u0062"|.é|[0]|[0]|[0]|[1]|[1]|[2]|[#]|[#-1]|[#-3]|[99999999999]"#;
    let fault = if rng.u8(..20) == 0 { one_of(rng, ".|[|[-1]|[#-]|.\"a|[1") } else { "" };
    format!("${}{fault}", some_of(rng, steps, 0..=3)).into()
}

pub fn check_each(names: &[&str], arguments: impl Fn(&mut Rng) -> Vec<Value>) {
    let (mut oracle, mut rng) = (Oracle::new(), Rng::with_seed(11));
    for name in names.repeat(5000) {
        oracle.check(name, &arguments(&mut rng));
    }
}

#[test]
fn whole_documents_agree_with_sqlite() {
    let names = ["json", "json_valid", "json_type", "json_array_length", "json_pretty"];
    check_each(&names, |rng| vec![document(rng)]);
    check_each(&["json_pretty", "json_valid"], |rng| vec![document(rng), plain(rng)]);
}

#[test]
fn hexadecimal_beyond_the_integers_is_a_real() {
    let huge = ["0xFFFFFFFFFFFFFFFFF".into()];
    Oracle::new().check("json", &huge);
    Oracle::new().check("json_type", &huge);
}

#[test]
fn damaged_documents_agree_with_sqlite() {
    check_each(&["json", "json_valid"].repeat(4), |rng| {
        let vocabulary = if rng.bool() { JSON } else { JSON5 };
        let mut characters: Vec<_> = vocabulary.document(rng, 2).chars().collect();
        let at = rng.usize(..characters.len());
        let removed = at..at + rng.usize(..2);
        characters.splice(removed, one_of(rng, "||,|:|[|]|{|}|\"|'|\\|0|.|e|-|x|/| ").chars());
        vec![String::from_iter(characters).into()]
    });
}

#[test]
fn error_positions_agree_with_sqlite() {
    let mut oracle = Oracle::new();
    let texts = r#"|x|[1,2|[1,,2]|[1 2]|{"a":}|{"a" 1}|{"a":1,,}|{a:1}|["é",tru]|[01]|[1e]|"\q"|"open|[1] x|{"a":55,"b":72,]"#;
    for text in texts
        .split('|')
        .map(str::to_owned)
        .chain([1000, 1001].map(|depth| "[".repeat(depth) + &"]".repeat(depth)))
    {
        oracle.check("json_error_position", &[text.into()]);
    }
}

#[test]
pub fn paths_agree_with_sqlite() {
    let names = ["json_extract", "->", "->>", "json_type", "json_array_length", "json_remove"];
    check_each(&names, |rng| vec![document(rng), path(rng)]);
    check_each(&names, |rng| vec![document(rng), Value::Null]);
    check_each(&["json_extract", "json_remove"], |rng| vec![document(rng), path(rng), path(rng)]);
    check_each(&["->", "->>", "json_extract"], |rng| {
        let name = one_of(rng, "a|b|c d|a.b|[0]|[#-1]|[]|1||é").into();
        vec![document(rng), if rng.bool() { name } else { rng.i64(-3..3).into() }]
    });
}

#[test]
fn edits_agree_with_sqlite() {
    check_each(&["json_set", "json_insert", "json_replace", "json_array_insert"], |rng| {
        let mut arguments = vec![document(rng), path(rng), plain(rng), path(rng), plain(rng)];
        arguments.truncate(crate::arguments::pick(rng, &[0, 1, 2, 3, 3, 3, 3, 5, 5]));
        arguments
    });
    check_each(&["json_patch"].repeat(3), |rng| vec![document(rng), document(rng)]);
}

#[test]
fn constructors_agree_with_sqlite() {
    check_each(&["json_array", "json_object"], |rng| {
        (0..rng.u8(..5)).map(|_| plain(rng)).collect()
    });
    check_each(&["json_quote"], |rng| vec![plain(rng)]);
}

#[test]
fn only_text_marked_as_json_is_embedded_as_json() {
    let (registry, environment) = (Registry::new(), Environment::default());
    let values = ["{}", "$.a", "[1]", "$.b", "[1]"].map(Value::from);
    let arguments = borrow(&values);
    let call = Call { json: &[false, false, true], ..Call::new(&arguments, &environment) };
    let run = |name| answer(&arguments, |out| registry.resolve(name, 5).unwrap().call(&call, out));
    assert_eq!(run("json_set"), Ok(r#"{"a":[1],"b":"[1]"}"#.into()));
    assert_eq!(run("json_array"), Ok(r#"["{}","$.a",[1],"$.b","[1]"]"#.into()));
}

#[test]
fn table_functions_agree_with_sqlite() {
    check_table_functions("json", JsonForm::Text, document);
}

/// Compares every column of `PREFIX_each` and `PREFIX_tree`.
pub fn check_table_functions(prefix: &str, form: JsonForm, document: impl Fn(&mut Rng) -> Value) {
    let (mut oracle, mut rng) = (Oracle::new(), Rng::with_seed(12));
    let listed = |rows: Vec<Vec<Value>>| {
        Value::from(rows.iter().map(|row| show_all(row)).collect::<Vec<_>>().join("; "))
    };
    for (name, walk) in [("each", JsonWalk::Each), ("tree", JsonWalk::Tree)] {
        let sql = format!("SELECT {} FROM {prefix}_{name}(?, ?)", JsonRows::COLUMNS.join(","));
        let mut cursor = JsonRows::new(walk).with_form(form);
        for _ in 0..4000 {
            let arguments = [document(&mut rng), path(&mut rng)];
            let opened = cursor.open(arguments[0].as_ref(), Some(arguments[1].as_ref()));
            let mut rows = Vec::new();
            while cursor.advance() {
                let column = |index| answer(&[], |out| cursor.column(index, out)).unwrap();
                rows.push((0..JsonRows::COLUMNS.len()).map(column).collect());
            }
            let ours = opened.map(|()| listed(rows)).map_err(|error| error.to_string());
            let theirs = oracle.query(&sql, &arguments).map(listed);
            oracle.compare(|| format!("{prefix}_{name}({})", show_all(&arguments)), &ours, &theirs);
        }
    }
}
