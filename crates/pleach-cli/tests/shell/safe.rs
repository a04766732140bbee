//! `-safe`.

use crate::sandbox::Sandbox;

#[test]
fn no_other_file_or_program_is_reached_and_the_script_ends() {
    let sandbox = Sandbox::new();
    sandbox.write("in.csv", "a\n1\n");
    let attempts = [
        ".backup out",
        ".save out",
        ".cd .",
        ".import in.csv t",
        ".load in.csv",
        ".once out",
        ".output |cat",
        ".open out",
        ".read in.csv",
        ".recover in.csv",
        ".restore in.csv",
        ".shell echo",
        ".parameter set :a \"readfile('in.csv')\"",
        "ATTACH 'o' || 'ut' AS other;",
        "SELECT * FROM 'in.csv';",
        "VACUUM INTO 'out';",
        "SELECT ReadFile('in.csv');",
        "SELECT load_extension('in.csv');",
        "SELECT writefile('out', '');",
    ];
    for attempt in attempts {
        let run = sandbox.pipe(&["-safe", "a.db"], format!(".open\n{attempt}\nSELECT 1;\n"));
        assert_eq!(run.fails_with("in safe mode"), "", "{attempt}");
        assert!(!sandbox.path("out").exists(), "{attempt}");
    }
    let allowed = "CREATE TABLE t(a); INSERT INTO t VALUES (1); VACUUM;\n.tables\nSELECT a REGEXP '1' FROM t;";
    assert_eq!(sandbox.pipe(&["-safe", "a.db"], allowed).ok(), "t\n1\n");
}
