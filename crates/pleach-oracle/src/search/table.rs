//! The kinds of full-text table, and changes to them.
//!
//! The table is `t(a, b, c)`. One that does not store its own content follows the table `docs` by triggers.

use fastrand::Rng;

use super::text::Vocabulary;

const FTS5_TOKENIZERS: [&str; 12] = [
    "unicode61",
    "unicode61",
    "unicode61 remove_diacritics 0",
    "unicode61 remove_diacritics 2 tokenchars '-_' separators 'xи'",
    "unicode61 categories 'L* Mc So'",
    "ascii",
    "ascii separators '1' tokenchars ''''",
    "porter",
    "porter ascii",
    "trigram",
    "trigram case_sensitive 1",
    "trigram remove_diacritics 1",
];

const FTS3_TOKENIZERS: [&str; 5] = [
    "simple",
    "porter",
    "unicode61",
    "unicode61 \"remove_diacritics=0\"",
    "unicode61 \"tokenchars=-_\" \"separators=x\"",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Own,
    External,
    Contentless,
    ContentlessDelete,
}

pub struct SearchTable {
    pub module: &'static str,
    pub tokenizer: &'static str,
    pub content: Content,
    pub detail: &'static str,
    pub has_sizes: bool,
    /// Rowids are multiples of this, and lie around zero if it is negative.
    stride: i64,
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl SearchTable {
    pub fn random(random: &mut Rng) -> SearchTable {
        use Content::{Contentless, ContentlessDelete, External, Own};
        let module = pick(random, &["fts5", "fts5", "fts5", "fts5", "fts4", "fts4", "fts3"]);
        let (tokenizers, contents, details): (&[_], &[_], &[_]) = match module {
            "fts5" => (
                &FTS5_TOKENIZERS,
                &[Own, Own, External, Contentless, ContentlessDelete],
                &["full", "full", "full", "column", "none"],
            ),
            "fts4" => (&FTS3_TOKENIZERS, &[Own, External], &["full"]),
            _ => (&FTS3_TOKENIZERS, &[Own], &["full"]),
        };
        let (tokenizer, content, detail) =
            (pick(random, tokenizers), pick(random, contents), pick(random, details));
        let has_sizes = module != "fts3" && (content == ContentlessDelete || random.u8(..5) > 0);
        SearchTable {
            module,
            tokenizer,
            content,
            detail,
            has_sizes,
            stride: pick(random, &[1, 1, 1, 3, -1, -(1 << 50)]),
        }
    }

    pub fn is_fts5(&self) -> bool {
        self.module == "fts5"
    }

    pub fn definitions(&self, random: &mut Rng) -> Vec<String> {
        let (mut arguments, is_fts4) = (vec!["a, b, c".to_owned()], self.module == "fts4");
        let mut add = |is_wanted: bool, argument: &str| {
            arguments.extend(is_wanted.then(|| argument.to_owned()))
        };
        if self.is_fts5() {
            add(true, &format!("tokenize = \"{}\", detail = {}", self.tokenizer, self.detail));
            add(self.content == Content::External, "content = docs, content_rowid = id");
            add(
                matches!(self.content, Content::Contentless | Content::ContentlessDelete),
                "content = ''",
            );
            add(self.content == Content::ContentlessDelete, "contentless_delete = 1");
            add(!self.has_sizes, "columnsize = 0");
            add(random.u8(..3) == 0, "prefix = '1 3'");
        } else {
            add(true, &format!("tokenize={}", self.tokenizer));
            add(self.content == Content::External, "content=docs");
            add(is_fts4 && !self.has_sizes, "matchinfo=fts3");
            add(is_fts4 && random.u8(..3) == 0, "prefix=\"2,3\"");
            add(is_fts4 && random.u8(..4) == 0, "order=desc");
            add(is_fts4 && random.u8(..4) == 0, "notindexed=c");
        }
        if self.is_fts5() && random.u8(..4) == 0 {
            arguments[0] += " UNINDEXED";
        }
        let mut statements =
            vec![format!("CREATE VIRTUAL TABLE t USING {}({})", self.module, arguments.join(", "))];
        let vocabularies: &[_] = if self.is_fts5() { &["row", "col", "instance"] } else { &[] };
        statements.extend(
            vocabularies
                .iter()
                .map(|it| format!("CREATE VIRTUAL TABLE by_{it} USING fts5vocab(t, {it})")),
        );
        statements.extend(
            (!self.is_fts5()).then(|| "CREATE VIRTUAL TABLE by_col USING fts4aux(t)".to_owned()),
        );
        statements.push("CREATE TABLE picks(id INTEGER PRIMARY KEY, n)".to_owned());
        let picks = (0..12).map(|n| format!("({}, {})", self.rowid(random), n * 5 % 12));
        statements.push(format!(
            "INSERT OR IGNORE INTO picks VALUES {}",
            picks.collect::<Vec<_>>().join(", ")
        ));
        if self.content != Content::Own {
            statements.extend(self.triggers());
        }
        statements
    }

    fn triggers(&self) -> [String; 5] {
        let insert = "INSERT INTO t(rowid, a, b, c) VALUES (new.id, new.a, new.b, new.c);";
        let delete = match self.is_fts5() && self.content != Content::ContentlessDelete {
            true => {
                "INSERT INTO t(t, rowid, a, b, c) VALUES ('delete', old.id, old.a, old.b, old.c);"
            }
            false => "DELETE FROM t WHERE rowid = old.id;",
        };
        [
            "CREATE TABLE docs(id INTEGER PRIMARY KEY, a, b, c)".to_owned(),
            format!("CREATE TRIGGER inserted AFTER INSERT ON docs BEGIN {insert} END"),
            format!("CREATE TRIGGER deleting BEFORE DELETE ON docs BEGIN {delete} END"),
            format!("CREATE TRIGGER updating BEFORE UPDATE ON docs BEGIN {delete} END"),
            format!("CREATE TRIGGER updated AFTER UPDATE ON docs BEGIN {insert} END"),
        ]
    }

    pub fn rowid(&self, random: &mut Rng) -> i64 {
        (random.i64(1..120) - if self.stride < 0 { 60 } else { 0 }) * self.stride
    }

    pub fn change(&self, random: &mut Rng, vocabulary: &Vocabulary) -> String {
        let (is_own, rowid) = (self.content == Content::Own, self.rowid(random));
        let (table, key) = match (is_own, self.is_fts5()) {
            (true, true) => ("t", "rowid"),
            (true, false) => ("t", "docid"),
            _ => ("docs", "id"),
        };
        let values = |random: &mut Rng| [(); 3].map(|()| vocabulary.value(random)).join(", ");
        let conflict = pick(
            random,
            if is_own { &["", "OR IGNORE", "OR REPLACE"] } else { &["", "OR IGNORE"] },
        );
        match random.u8(..40) {
            0..8 => format!("INSERT INTO {table}(a, b, c) VALUES ({})", values(random)),
            8..22 => {
                let rows: Vec<String> = (0..random.usize(1..8))
                    .map(|_| format!("({}, {})", self.rowid(random), values(random)))
                    .collect();
                format!("INSERT {conflict} INTO {table}({key}, a, b, c) VALUES {}", rows.join(", "))
            }
            // Enough rows for lists of many blocks. FTS4 counts differently in very long ones.
            22 if self.is_fts5() => {
                let texts: Vec<String> =
                    (0..5).map(|_| super::text::literal(&vocabulary.text(random, 9))).collect();
                let part = |text: &String, step| {
                    format!("substr({text}, value % {step} + 1, value * 7 % 41)")
                };
                let [a, b, c] =
                    [(0, 13), (1, 17), (2, 5)].map(|(text, step)| part(&texts[text], step));
                format!(
                    "INSERT INTO {table}(a, b, c) SELECT {a} || {}, {b}, {c} FROM generate_series(1, 300)",
                    part(&texts[3], 3)
                )
            }
            22..27 => format!(
                "UPDATE {table} SET {} = {} WHERE {key} = {rowid}",
                pick(random, &["a", "b", "c"]),
                vocabulary.value(random)
            ),
            27 => format!("UPDATE {table} SET b = a, a = b WHERE {key} % 7 = {}", random.u8(..7)),
            28 | 29 => format!(
                "UPDATE {} {table} SET {key} = {} WHERE {key} = {rowid}",
                if is_own { conflict } else { "" },
                self.rowid(random)
            ),
            30..35 => format!("DELETE FROM {table} WHERE {key} = {rowid}"),
            35 => format!("DELETE FROM {table} WHERE {key} % 9 = {}", random.u8(..9)),
            _ => self.command(random),
        }
    }

    fn command(&self, random: &mut Rng) -> String {
        let has_content = matches!(self.content, Content::Own | Content::External);
        let command = match random.u8(..10) {
            0 => "'optimize', NULL",
            1 if has_content => "'rebuild', NULL",
            2 => "'merge', -1",
            3 => "'automerge', 2",
            4 => "'rank', 'bm25(2.5, 1, 0.5)'",
            5 => "'secure-delete', 1",
            6 => "'deletemerge', 0",
            _ => "'integrity-check', 1",
        };
        match command.strip_suffix(", NULL") {
            _ if self.is_fts5() => format!("INSERT INTO t(t, rank) VALUES ({command})"),
            name => format!("INSERT INTO t(t) VALUES ({})", name.unwrap_or("'integrity-check'")),
        }
    }
}
