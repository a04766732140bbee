//! Full-text queries in both syntaxes, well formed or not, and the statements around them.

use fastrand::Rng;

use super::table::{Content, SearchTable};
use super::text::{Vocabulary, literal};

/// What is strewn into a query to spoil it.
const PUNCTUATION: [&str; 20] = [
    "(", ")", "\"", "*", "^", "-", "+", ":", ",", "{", "}", ".", "\"\"", " AND ", " OR ", " NOT ",
    " NEAR ", "NEAR(", "()", "z:",
];

struct QueryWriter<'a> {
    random: &'a mut Rng,
    table: &'a SearchTable,
    vocabulary: &'a Vocabulary,
}

pub fn random(random: &mut Rng, table: &SearchTable, vocabulary: &Vocabulary) -> String {
    let mut writer = QueryWriter { random, table, vocabulary };
    match writer.random.u8(..20) {
        0 => writer.on_terms(),
        1 => {
            format!("SELECT rowid, * FROM t WHERE {} ORDER BY rowid DESC", writer.rowid_condition())
        }
        2..6 if table.tokenizer.starts_with("trigram") => writer.by_pattern(),
        _ if table.is_fts5() => writer.fts5_statement(),
        _ => writer.fts3_statement(),
    }
}

impl QueryWriter<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn one_in(&mut self, cases: u8) -> bool {
        self.random.u8(..cases) == 0
    }

    fn on_terms(&mut self) -> String {
        let shapes: &[_] =
            if self.table.is_fts5() { &["row", "col", "instance"] } else { &["col"] };
        let (shape, op) = (self.pick(shapes), self.pick(&["=", ">=", "<", "<>"]));
        format!(
            "SELECT * FROM by_{shape} WHERE term {op} {} LIMIT 300",
            literal(&self.vocabulary.beginning(self.random))
        )
    }

    fn by_pattern(&mut self) -> String {
        let (op, wildcards) =
            self.pick(&[("LIKE", ["%", "%", "_", ""]), ("GLOB", ["*", "?", "[a-t]", ""])]);
        let inner = format!(
            "{}{}{}",
            self.vocabulary.word(self.random),
            self.pick(&wildcards),
            self.vocabulary.beginning(self.random)
        );
        let pattern = literal(&format!("{0}{inner}{0}", wildcards[0]));
        format!(
            "SELECT rowid FROM t WHERE {} {op} {pattern} ORDER BY rowid",
            self.pick(&["a", "b", "c"])
        )
    }

    fn rowid_condition(&mut self) -> String {
        let [first, second, third] = [(); 3].map(|()| self.table.rowid(self.random));
        match self.random.u8(..5) {
            0 => format!("t.rowid = {first}"),
            1 => format!("t.rowid IN ({first}, {second}, {third}, NULL)"),
            2 => format!("t.rowid BETWEEN {first} AND {second}"),
            3 => format!("t.rowid > {first}.5"),
            _ => format!("t.rowid <= {first}"),
        }
    }

    /// The rest of a statement, after its columns, for the rows of a query.
    fn rows_of(&mut self, query: &str, orders: &[&str]) -> String {
        let subject = if self.one_in(6) { self.pick(&["a", "b", "c"]) } else { "t" };
        let bound =
            if self.one_in(5) { format!(" AND {}", self.rowid_condition()) } else { String::new() };
        let condition = format!("{subject} MATCH {}{bound}", literal(query));
        if self.one_in(10) {
            return format!(
                "FROM picks CROSS JOIN t ON t.rowid = picks.id WHERE {condition} ORDER BY n"
            );
        }
        let limit = self.pick(&["", " LIMIT 1", " LIMIT 3", " LIMIT 10", " LIMIT 5 OFFSET 4"]);
        format!("FROM t WHERE {condition} ORDER BY {}{limit}", self.pick(orders))
    }

    fn fts5_statement(&mut self) -> String {
        let query = self.query();
        let (column, tokens) = (self.random.i8(-1..3), self.pick(&[0, 1, 2, 3, 5, 8, 20, 64]));
        let snippet = format!("snippet(t, {column}, '[', ']', '…', {tokens})");
        // SQLite fails for want of the sizes, though there is no text to show.
        let is_refused = self.table.content == Content::Contentless && !self.table.has_sizes;
        let snippet = if is_refused { "NULL".to_owned() } else { snippet };
        let highlight = format!("highlight(t, {}, '<', '>')", column.max(0));
        let shown = self
            .pick(&[
                "rank",
                "rank",
                "bm25(t)",
                "bm25(t, 3.0, 0.1), rank",
                &snippet,
                &snippet,
                &highlight,
                "*",
            ])
            .to_owned();
        let orders = [
            "rowid",
            "rowid DESC",
            "rank",
            "rank",
            "rank, rowid DESC",
            "rank DESC",
            "bm25(t), rowid",
            "bm25(t, 0, 2, 7.5), rowid",
            "-rowid % 5, rowid",
        ];
        format!("SELECT t.rowid, {shown} {}", self.rows_of(&query, &orders))
    }

    fn fts3_statement(&mut self) -> String {
        let query = self.query();
        // What SQLite reports of a NEAR depends on the rows at which the other operators stand, and for
        // `offsets` on whether the row is the first.
        if query.contains("NEAR") {
            let is_simple = !["OR", "NOT"].iter().any(|it| query.contains(it));
            let shown =
                if is_simple { self.pick(&["snippet(t)", "matchinfo(t, 'pcsyb')"]) } else { "a" };
            return format!(
                "SELECT docid, {shown} {}",
                self.rows_of(&query, &["docid", "docid DESC"])
            );
        }
        let (column, tokens) = (self.random.i8(-1..3), self.pick(&[1, 2, 3, 5, 8, 20, 64, -2, -6]));
        let snippet = format!("snippet(t, '[', ']', '…', {column}, {tokens})");
        let sizes = if self.table.has_sizes { "nal" } else { "" };
        // Whether SQLite's `offsets` has a long phrase under an OR whose AND fails depends on the rows before.
        let offsets = if query.contains("OR") && query.contains('"') { "a" } else { "offsets(t)" };
        // SQLite puts the hits on the right of a NOT in the place of the first phrase's.
        let reached = if query.contains("NOT") { "" } else { "yb" };
        let matchinfo = format!("matchinfo(t, 'pcx{sizes}{}')", self.pick(&["", "s", reached]));
        let shown = self
            .pick(&[
                "snippet(t)",
                &snippet,
                &snippet,
                offsets,
                offsets,
                &matchinfo,
                &matchinfo,
                "*",
            ])
            .to_owned();
        format!("SELECT docid, {shown} {}", self.rows_of(&query, &["docid", "docid", "docid DESC"]))
    }

    fn query(&mut self) -> String {
        let depth = self.pick(&[0, 0, 1, 1, 2, 3]);
        let mut query = self.expression(depth);
        while self.one_in(9) {
            let place = query.floor_char_boundary(self.random.usize(..=query.len()));
            query.insert_str(place, self.pick(&PUNCTUATION));
        }
        query
    }

    fn expression(&mut self, depth: u8) -> String {
        if depth == 0 {
            let items: Vec<String> = (0..self.pick(&[1, 1, 1, 2])).map(|_| self.item()).collect();
            return items.join(" ");
        }
        let operator = self.pick(&["OR", "OR", "AND", "NOT"]);
        let right = self.random.u8(..depth);
        let both = format!("{} {operator} {}", self.expression(depth - 1), self.expression(right));
        match self.random.u8(..8) {
            0 if self.table.is_fts5() => format!("{}({both})", self.columns()),
            0..4 => format!("({both})"),
            _ => both,
        }
    }

    fn item(&mut self) -> String {
        let has_offsets = self.table.detail == "full" || self.one_in(20);
        let columns = if self.one_in(6) && (self.table.detail != "none" || has_offsets) {
            self.columns()
        } else {
            ""
        };
        if !(has_offsets && self.one_in(6)) {
            let caret = if has_offsets && self.one_in(12) { "^" } else { "" };
            let phrase = self.phrase(has_offsets);
            let is_ignored = !self.table.is_fts5() && phrase.starts_with('"') && !self.one_in(10);
            return format!("{}{caret}{phrase}", if is_ignored { "" } else { columns });
        }
        let phrases: Vec<String> = (0..self.pick(&[2, 2, 3])).map(|_| self.phrase(true)).collect();
        match (self.table.is_fts5(), self.pick(&[None, Some(0), Some(1), Some(3)])) {
            (true, None) => format!("{columns}NEAR({})", phrases.join(" ")),
            (true, Some(distance)) => format!("{columns}NEAR({}, {distance})", phrases.join(" ")),
            (false, None) => phrases.join(" NEAR "),
            (false, Some(distance)) => phrases.join(&format!(" NEAR/{distance} ")),
        }
    }

    fn columns(&mut self) -> &'static str {
        self.pick(if self.table.is_fts5() {
            &["a:", "B : ", "c:", "-a:", "{a b}:", "-{b c}:"]
        } else {
            &["a:", "b:", "C:"]
        })
    }

    fn phrase(&mut self, may_be_long: bool) -> String {
        let length = if may_be_long { self.pick(&[1, 1, 1, 1, 2, 2, 3]) } else { 1 };
        let (is_prefix, is_fts5) = (self.one_in(5), self.table.is_fts5());
        let mut words: Vec<String> =
            (0..length).map(|_| self.vocabulary.word(self.random).to_owned()).collect();
        if is_prefix || !may_be_long && self.table.tokenizer.starts_with("trigram") {
            words[length - 1] = self.vocabulary.beginning(self.random);
        }
        let (text, star) = (words.join(" "), if is_prefix { "*" } else { "" });
        match is_fts5 {
            _ if !text.contains([' ', '-', '\'']) => format!("{text}{star}"),
            true if self.one_in(4) => format!("\"{}\"{star}", words.join("\" + \"")),
            true => format!("\"{text}\"{star}"),
            false => format!("\"{text}{star}\""),
        }
    }
}
