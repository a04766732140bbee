//! Rows of `sqlite_schema` that do not add up are refused, and the refusal names the object.

use pleach_catalog::{DatabaseId, Schema, SchemaEntry};
use pleach_sql::ast::ObjectKind::{Index, Table, Trigger};

fn sound_entries() -> Vec<SchemaEntry> {
    let rows = [
        (Table, "t", Some(1), Some("CREATE TABLE t(a UNIQUE, b)")),
        (Index, "sqlite_autoindex_t_1", Some(2), None),
        (Index, "i", Some(3), Some("CREATE INDEX i ON t(b)")),
        (Trigger, "g", None, Some("CREATE TRIGGER g DELETE ON t BEGIN SELECT 1; END")),
    ];
    let entries = rows.into_iter().zip(1..).map(|((kind, name, tree, sql), rowid)| SchemaEntry {
        rowid,
        kind,
        name: name.into(),
        table: "t".into(),
        tree,
        sql: sql.map(Into::into),
    });
    entries.collect()
}

/// What loading says after `damage`, without the words that every such message starts with.
fn complaint(damage: impl FnOnce(&mut Vec<SchemaEntry>)) -> String {
    let mut entries = sound_entries();
    damage(&mut entries);
    let mut schema = Schema::default();
    let error =
        schema.load(DatabaseId::MAIN, entries).and_then(|()| schema.check_all()).unwrap_err();
    error.message.strip_prefix("malformed database schema ").unwrap().to_owned()
}

#[test]
fn sound_entries_give_each_index_its_tree() {
    let mut schema = Schema::default();
    schema.load(DatabaseId::MAIN, sound_entries()).unwrap();
    let indexes = &schema.table(None, "T").unwrap().indexes;
    assert_eq!(Vec::from_iter(indexes.iter().map(|index| index.tree.id)), [2, 3]);
    assert_eq!(schema.triggers_on(DatabaseId::MAIN, "t").count(), 1);
}

#[test]
fn a_missing_row_is_noticed() {
    assert_eq!(complaint(|it| drop(it.remove(1))), "(sqlite_autoindex_t_1) - the index is missing");
    assert_eq!(complaint(|it| drop(it.drain(..2))), "(i) - no such table: t");
    assert_eq!(complaint(|it| drop(it.drain(..3))), "(g) - no such table: t");
}

#[test]
fn a_row_that_disagrees_with_itself_or_another_is_noticed() {
    assert_eq!(complaint(|it| it[2].tree = Some(1)), "(i) - its tree belongs to another object");
    assert_eq!(complaint(|it| it[2].tree = None), "(i) - invalid rootpage");
    assert_eq!(complaint(|it| it[2].name = "j".into()), "(j) - its text defines something else");
    assert_eq!(complaint(|it| it[2].sql = None), "(i) - orphan index");
    assert_eq!(
        complaint(|it| it[0].sql = Some("CREATE TABLE t(".into())),
        "(t) - incomplete input"
    );
    assert_eq!(complaint(|it| it.push(it[3].clone())), "(g) - the name is in use");
}

#[test]
fn a_name_is_sought_in_the_temporary_database_first() {
    let mut schema = Schema::default();
    let (main, temp) = (schema.database_named("MAIN"), schema.database_named("temp"));
    let found = |schema: &Schema, named| schema.object(named, "t").map(|it| it.database());
    schema.load(DatabaseId::MAIN, sound_entries()).unwrap();
    assert_eq!((found(&schema, None), found(&schema, temp)), (Some(DatabaseId::MAIN), None));
    schema.load(DatabaseId::TEMP, sound_entries()).unwrap();
    assert_eq!((found(&schema, None), found(&schema, main)), (Some(DatabaseId::TEMP), main));
}

#[test]
fn a_text_is_not_parsed_until_its_object_is_looked_up() {
    let (mut entries, mut schema) = (sound_entries(), Schema::default());
    let sql = Some("CREATE TABLE u(".into());
    entries.push(SchemaEntry {
        rowid: 9,
        kind: Table,
        name: "u".into(),
        table: "u".into(),
        tree: Some(9),
        sql,
    });
    schema.load(DatabaseId::MAIN, entries).unwrap();
    let table = schema.table(None, "t").unwrap();
    assert_eq!((schema.children_of(table).count(), schema.object_names().count()), (0, 2));
    assert_eq!(schema.check(), Ok(()));
    assert!(schema.table(None, "u").is_none());
    assert_eq!(
        schema.check().unwrap_err().message,
        "malformed database schema (u) - incomplete input"
    );
}

#[test]
fn children_are_found_however_they_spell_their_parent() {
    let spellings = [r#""p""q""#, r#"[P"q]"#, r#"`p"q`"#, r#"/* other */ 'p"q'"#];
    let children = spellings.iter().enumerate().map(|(number, parent)| {
        (format!("c{number}"), format!("CREATE TABLE c{number}(x references {parent})"))
    });
    let parent =
        ("p\"q".to_owned(), r#"CREATE TABLE [p"q](id DEFAULT 'REFERENCES c0')"#.to_owned());
    let entries = children.chain([parent]).zip(1..).map(|((name, sql), tree)| {
        let (rowid, table) = (i64::from(tree), name.clone());
        SchemaEntry { rowid, kind: Table, name, table, tree: Some(tree), sql: Some(sql) }
    });
    let mut schema = Schema::default();
    schema.load(DatabaseId::MAIN, entries.collect()).unwrap();
    let children = schema.children_of(schema.table(None, "p\"q").unwrap());
    assert_eq!(Vec::from_iter(children.map(|(child, _)| &child.name)), ["c3", "c2", "c1", "c0"]);
}
