//! Turns the cells of a file into values.

use pleach::types::ValueRef;

use super::fields::Fields;
use super::survey::{CellRule, SurveyExtent, TypeSurvey};
use crate::cell::date::{self, WrittenDate};
use crate::cell::number::{self, CellKind, CellNumber, Notation};
use crate::cell::spelling::Spellings;
use crate::options::ReadOptions;
use crate::source::{FileColumn, Notes};

pub struct Converter<'a> {
    fields: Vec<FieldState>,
    file: FileState<'a>,
}

struct FieldState {
    rule: CellRule,
    spellings: Spellings,
    /// The text of the latest date.
    date: String,
}

struct FileState<'a> {
    options: &'a ReadOptions,
    survey: &'a TypeSurvey,
    /// How many marks such as `NA` have become NULL.
    missing: u64,
    has_unquoted_empty: bool,
    has_quoted_empty_text: bool,
}

impl<'a> Converter<'a> {
    pub fn new(options: &'a ReadOptions, survey: &'a TypeSurvey) -> Self {
        let field =
            |&rule| FieldState { rule, spellings: Spellings::default(), date: String::new() };
        let file = FileState {
            options,
            survey,
            missing: 0,
            has_unquoted_empty: false,
            has_quoted_empty_text: false,
        };
        Self { fields: survey.rules.iter().map(field).collect(), file }
    }

    /// The values of a row. They end early at a misfit: a cell which shows that the survey stopped too soon.
    #[inline]
    pub fn values<'c>(&'c mut self, row: Fields<'c>) -> impl Iterator<Item = ValueRef<'c>> {
        let (has_null_marks, file) = (!self.file.options.null.is_empty(), &mut self.file);
        row.places().zip(&mut self.fields).enumerate().map_while(
            move |(position, (place, field))| {
                let bytes = &row.text.as_bytes()[place.clone()];
                // Most cells of most files are plain numbers or texts, and are spared the general rules.
                match field.rule {
                    _ if has_null_marks || bytes.is_empty() => {}
                    CellRule::Text => return Some(ValueRef::Text(bytes)),
                    CellRule::IsoDate if date::is_iso(bytes) => return Some(ValueRef::Text(bytes)),
                    CellRule::Number(CellKind::Integer, _)
                    | CellRule::QuotedNumber(CellKind::Integer)
                    | CellRule::Numeric(_) => {
                        if let Some(integer) = number::short_integer(bytes) {
                            return Some(ValueRef::Integer(integer));
                        }
                    }
                    CellRule::Number(CellKind::Real, Notation::Plain) => {
                        if let Some((real, decimals)) = number::short_decimal(bytes) {
                            field.spellings.add_decimal(bytes, real, decimals);
                            return Some(ValueRef::Real(real));
                        }
                    }
                    _ => {}
                }
                file.value(&row.text[place], row.is_quoted(position), field)
            },
        )
    }

    /// What the user may not expect of the values so far.
    pub fn notes(&self, columns: &[FileColumn]) -> Notes {
        const ADVICE: &str = "make the table first, with a TEXT column, to keep it";
        let (mut notes, missing) = (Notes::new(), self.file.missing);
        if missing > 0 {
            notes.push(format!(
                "NA or the like among numbers or dates became NULL: {missing} in all"
            ));
        }
        if self.file.has_quoted_empty_text && self.file.survey.has_empty_texts {
            notes.push("\"\" is an empty text, and not NULL (--null '' makes it NULL)".to_owned());
        }
        for (FieldState { spellings, .. }, FileColumn { name, .. }) in
            self.fields.iter().zip(columns)
        {
            if let Some((cell, number)) = &spellings.surprise {
                notes.push(format!("in {name}, {cell:?} was read as {number} ({ADVICE})"));
            }
            if let Some(example @ (cell, number)) = spellings.mixed_example()
                && spellings.surprise.as_ref() != Some(example)
            {
                notes.push(format!(
                    "in {name}, {cell:?} and any other spelling of {number} became one number ({ADVICE})"
                ));
            }
        }
        notes
    }
}

impl FileState<'_> {
    #[inline(never)]
    fn value<'c>(
        &mut self,
        cell: &'c str,
        is_quoted: bool,
        field: &'c mut FieldState,
    ) -> Option<ValueRef<'c>> {
        let text = ValueRef::Text(cell.as_bytes());
        let text_unless_guessing = (self.survey.extent == SurveyExtent::Whole).then_some(text);
        let converted = match field.rule {
            _ if self.options.is_null(cell) => return Some(ValueRef::Null),
            CellRule::RequiredText => return Some(text),
            rule if cell.is_empty() => return self.empty(is_quoted, rule),
            CellRule::Text => return Some(text),
            CellRule::Unknown => return text_unless_guessing,
            CellRule::IsoDate => {
                let is_other_date =
                    !date::is_iso(cell.as_bytes()) && WrittenDate::parse(cell).is_some();
                return if is_other_date { text_unless_guessing } else { Some(text) };
            }
            CellRule::Converted(conversion) => conversion.apply(cell, &mut field.date),
            CellRule::Number(kind, notation) => {
                field.number(cell, notation).and_then(|it| it.as_kind(kind))
            }
            CellRule::QuotedNumber(kind) => {
                let number = field.number(cell, Notation::Plain);
                if field.spellings.is_mixed() && self.survey.extent == SurveyExtent::Head {
                    return None;
                }
                number.and_then(|it| it.as_kind(kind))
            }
            CellRule::Numeric(notation) => field.number(cell, notation).map(CellNumber::value),
        };
        converted.or_else(|| {
            if number::is_value(cell) {
                return text_unless_guessing;
            }
            self.missing += u64::from(number::is_missing(cell));
            Some(ValueRef::Null)
        })
    }

    /// If the file has both `""` and cells with nothing in them, the first is a text, though the head did not show it.
    fn empty(&mut self, is_quoted: bool, rule: CellRule) -> Option<ValueRef<'static>> {
        let is_text = is_quoted && matches!(rule, CellRule::Text | CellRule::Unknown);
        self.has_quoted_empty_text |= is_text;
        self.has_unquoted_empty |= !is_quoted;
        match self.survey.has_empty_texts {
            true if is_text => Some(ValueRef::Text(b"")),
            false if self.has_quoted_empty_text && self.has_unquoted_empty => None,
            _ => Some(ValueRef::Null),
        }
    }
}

impl FieldState {
    fn number(&mut self, cell: &str, notation: Notation) -> Option<CellNumber> {
        number::parse(cell, notation).inspect(|&number| self.spellings.add(cell, number, notation))
    }
}
