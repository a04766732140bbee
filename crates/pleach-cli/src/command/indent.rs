//! Lays out a definition for `--indent`, as `sqlite3` does: a long one gets a line for each column and constraint.

use pleach::TokenKind;

/// A definition of this length no longer fits a line.
const LONG: usize = 79;
const NEW_LINE: &str = "\n  ";

/// Views and triggers stay as they were written.
pub fn indented(sql: &str) -> String {
    if sql.starts_with("CREATE VIEW") || sql.starts_with("CREATE TRIGGER") {
        return sql.to_owned();
    }
    let one_line = lay_out(sql, false);
    if one_line.len() < LONG && !one_line.contains(NEW_LINE) {
        one_line
    } else {
        lay_out(sql, true)
    }
}

/// White space shrinks to one space. With `breaks`, each item of the first list in parentheses starts a line.
fn lay_out(sql: &str, mut breaks: bool) -> String {
    let (mut text, mut depth, mut previous_end) = (String::new(), 0_usize, 0);
    let mut starts_line = false;
    for token in pleach::tokens(sql) {
        let word = sql[token.span.clone()].trim_end();
        let is_line_comment = token.kind == TokenKind::Comment && word.starts_with("--");
        // A comment after a comma belongs to the line that the comma ends.
        let is_remark = is_line_comment && !sql[previous_end..token.span.start].contains('\n');
        depth = depth.saturating_sub(usize::from(word == ")"));
        if breaks && word == ")" && depth == 0 {
            text.push('\n');
            breaks = false;
        } else if starts_line && !is_remark {
            text.push_str(NEW_LINE);
        } else if token.span.start > previous_end && word != ")" && !text.ends_with('(') {
            text.push(' ');
        }
        text.push_str(word);
        depth += usize::from(word == "(");
        starts_line = is_line_comment || (breaks && depth == 1 && matches!(word, "(" | ","));
        previous_end = token.span.start + word.len();
    }
    text
}
