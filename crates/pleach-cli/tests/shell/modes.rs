//! The output modes. The expected texts are what `sqlite3` prints.

use crate::sandbox::Sandbox;

const QUERY: &str = "SELECT 1 AS a, 'x y' AS \"b b\", NULL AS c UNION ALL SELECT 22.5, 'é,\"', ''";

fn printed(settings: &str) -> String {
    Sandbox::new().pipe(&[], format!("{settings}\n{QUERY};\nSELECT 1 WHERE 0;")).ok()
}

#[test]
fn separated_modes() {
    assert_eq!(printed(""), "1|x y|\n22.5|é,\"|\n");
    assert_eq!(printed(".mode tabs\n.headers on"), "a\tb b\tc\n1\tx y\t\n22.5\té,\"\t\n");
    assert_eq!(
        printed(".mode csv\n.header on"),
        "a,\"b b\",c\r\n1,\"x y\",\r\n22.5,\"é,\"\"\",\"\"\r\n"
    );
    assert_eq!(printed(".separator ; \"!\\n\"\n.nullvalue -"), "1;x y;-!\n22.5;é,\";!\n");
    assert_eq!(printed(".mode quote"), "1,'x y',NULL\n22.5,'é,\"',''\n");
}

#[test]
fn record_modes() {
    assert_eq!(
        printed(".mode json"),
        "[{\"a\":1,\"b b\":\"x y\",\"c\":null},\n{\"a\":22.5,\"b b\":\"é,\\\"\",\"c\":\"\"}]\n"
    );
    assert_eq!(
        printed(".mode line"),
        "    a = 1\n  b b = x y\n    c = \n\n    a = 22.5\n  b b = é,\"\n    c = \n"
    );
    assert_eq!(
        printed(".mode insert t"),
        "INSERT INTO t VALUES(1,'x y',NULL);\nINSERT INTO t VALUES(22.5,'é,\"','');\n"
    );
    assert!(
        printed(".mode insert\n.headers on")
            .starts_with("INSERT INTO \"table\"(a,\"b b\",c) VALUES(1,")
    );
}

#[test]
fn columnar_modes() {
    assert_eq!(
        printed(".mode column"),
        "a     b b  c\n----  ---  -\n1     x y   \n22.5  é,\"   \n"
    );
    assert_eq!(printed(".headers off\n.mode column\n.width -5"), "    1  x y   \n 22.5  é,\"   \n");
    let (header, rows) = ("|  a   | b b | c |\n", "| 1    | x y |   |\n| 22.5 | é,\" |   |\n");
    assert_eq!(printed(".mode markdown"), format!("{header}|------|-----|---|\n{rows}"));
    let rule = "+------+-----+---+\n";
    assert_eq!(printed(".mode table"), format!("{rule}{header}{rule}{rows}{rule}"));
    let boxed =
        format!("┌──────┬─────┬───┐\n{header}├──────┼─────┼───┤\n{rows}└──────┴─────┴───┘\n");
    assert_eq!(printed(".mode box"), boxed.replace('|', "│"));
}

#[test]
fn a_value_of_several_lines_parts_the_rows() {
    let out = Sandbox::new()
        .run(&["-table", ":memory:", "SELECT 'a' || char(10) || 'b' AS v UNION ALL SELECT 'c'"])
        .ok();
    assert_eq!(out, "+---+\n| v |\n+---+\n| a |\n| b |\n+---+\n| c |\n+---+\n");
}

#[test]
fn flags_choose_the_mode() {
    let run = |flags: &[&str]| {
        Sandbox::new().run(&[flags, &[":memory:", "SELECT 1 AS a, NULL AS b"]].concat()).ok()
    };
    assert_eq!(run(&["-csv", "-header"]), "a,b\n1,\n");
    assert_eq!(run(&["--csv", "-json"]), "[{\"a\":1,\"b\":null}]\n");
    assert_eq!(run(&["-separator", "--", "-nullvalue", "-csv"]), "1---csv\n");
    assert!(run(&["-version"]).starts_with("pleach 0."));
}

#[test]
fn flags_act_in_order_and_after_the_init_script() {
    let sandbox = Sandbox::new();
    sandbox.write("init", ".mode json\n.headers on\n");
    let run = |flags: &[&str]| {
        sandbox.run(&[flags, &[":memory:", "SELECT 1 AS a, 2 AS b"]].concat()).ok()
    };
    assert_eq!(run(&["-separator", ";", "-csv"]), "1,2\n");
    assert_eq!(run(&["-csv", "-separator", ";"]), "1;2\n");
    assert_eq!(run(&["-cmd", ".mode json", "-column"]), "1  2\n");
    assert_eq!(run(&["-csv", "-init", "init"]), "a,b\n1,2\n");
}

#[test]
fn html_and_ascii_modes() {
    let rows = "<TR><TD>1</TD>\n<TD>x y</TD>\n<TD></TD>\n</TR>\n<TR><TD>22.5</TD>\n<TD>é,&quot;</TD>\n<TD></TD>\n</TR>\n";
    assert_eq!(printed(".mode html"), rows);
    assert_eq!(printed(".mode ascii"), "1\x1fx y\x1f\x1e22.5\x1fé,\"\x1f\x1e");
}

#[test]
fn aligned_cells_are_wrapped_and_quoted_on_request() {
    let cell = |options: &str| {
        let mode = format!(".mode column {options}");
        Sandbox::new().run(&["-noheader", ":memory:", &mode, "SELECT 'hello big world'"]).ok()
    };
    assert_eq!(cell("--wrap 8"), "hello bi\ng world \n");
    assert_eq!(cell("--wrap 12 --wordwrap on"), "hello big  \nworld      \n");
    assert_eq!(cell("--quote"), "'hello big world'\n");
}
