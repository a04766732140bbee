//! Decides whether a column of text holds dates or amounts of money, and converts its cells.

use pleach::types::ValueRef;

use super::amount::{self, Currency};
use super::date::{self, DateOrder, FIRST_SHORT_YEAR, WrittenDate};
use super::evidence::{AmountEvidence, ColumnEvidence, DateEvidence, Example};
use super::number::{self, CellKind, Notation};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conversion {
    Amount(CellKind, Notation, Currency),
    /// With no order, each date must have only one reading.
    Date(Option<DateOrder>),
}

/// What the evidence says of a column. The texts go on from the column's name, in a note.
pub enum Verdict<'a> {
    Convert(Conversion, String),
    /// Dates that are all in ISO form already.
    IsoDates,
    /// It could be converted in two ways, and later rows may show which is right.
    Doubt(String),
    /// It mixes currencies, or orders of day and month, or has a zone that is not known.
    Conflict(String),
    /// It holds mostly dates, or mostly amounts, but also this.
    Exception(&'a Example),
    Text,
}

impl Conversion {
    /// None if the cell is not of its kind. `iso` is room for the text of a date.
    pub fn apply<'c>(self, cell: &'c str, iso: &'c mut String) -> Option<ValueRef<'c>> {
        match self {
            Conversion::Date(_) if date::is_iso(cell.as_bytes()) => Some(cell.into()),
            Conversion::Date(order) => {
                WrittenDate::convert(cell, order, iso).then_some(ValueRef::Text(iso.as_bytes()))
            }
            Conversion::Amount(kind, notation, currency) => {
                let (named, digits) = amount::split(cell);
                let is_same = named.is_none_or(|named| named == currency);
                number::parse(&digits, notation).filter(|_| is_same)?.as_kind(kind)
            }
        }
    }
}

impl<'a> Verdict<'a> {
    /// `named` is the notation that the user has named, and `usual` that of the file's other numbers.
    pub fn on(column: &'a ColumnEvidence, named: Option<Notation>, usual: Notation) -> Self {
        match (&column.amounts, &column.dates) {
            (Some(amounts), _) => Self::on_amounts(amounts, named, usual),
            (None, dates) if dates.dates + dates.iso_dates >= dates.others.max(1) => {
                Self::on_dates(dates)
            }
            (None, DateEvidence { first_other: Some((cell, _)), .. })
                if let Some(zone) = date::zone_name(cell) =>
            {
                Verdict::Conflict(format!(
                    "the zone {zone} in {cell:?} is a name, and not an offset"
                ))
            }
            _ => Verdict::Text,
        }
    }

    pub fn conversion(&self) -> Option<Conversion> {
        if let Verdict::Convert(conversion, _) = *self { Some(conversion) } else { None }
    }

    /// `line_at` gives the line of an offset.
    pub fn note(
        &self,
        name: &str,
        line_at: impl Fn(u64) -> std::io::Result<usize>,
    ) -> std::io::Result<Option<String>> {
        let reason = match self {
            Verdict::IsoDates | Verdict::Text => return Ok(None),
            Verdict::Convert(_, what) => return Ok(Some(format!("{name} holds {what}"))),
            Verdict::Doubt(reason) | Verdict::Conflict(reason) => reason.clone(),
            Verdict::Exception((cell, offset)) => {
                format!(
                    "line {} has {cell:?} (--null TEXT reads a mark as NULL)",
                    line_at(*offset)?
                )
            }
        };
        Ok(Some(format!("{name} stays as written, because {reason}")))
    }

    fn on_amounts(amounts: &'a AmountEvidence, named: Option<Notation>, usual: Notation) -> Self {
        let AmountEvidence { currency, first, other_currency, numbers } = amounts;
        let is_possible =
            |notation| numbers.reads_in(notation) && named.is_none_or(|it| it == notation);
        let notation = match [Notation::Point, Notation::Comma].map(is_possible) {
            [false, false] => {
                return numbers.exception().map_or(Verdict::Text, Verdict::Exception);
            }
            _ if let Some(other) = other_currency => {
                return Verdict::Conflict(format!("it has both {currency} and {other}"));
            }
            [true, false] => Notation::Point,
            [false, true] => Notation::Comma,
            _ if usual != Notation::Plain => usual,
            _ if amount::has_decimal_point(currency) => Notation::Point,
            _ if let Some((cell, _)) = &numbers.two_readings => {
                return Verdict::Doubt(format!(
                    "the mark in {cell} could be a decimal mark or group thousands (--decimal settles it)"
                ));
            }
            // No amount has a point or a comma.
            _ => Notation::Point,
        };
        let number = number::parse(&amount::split(first).1, notation).map(|it| it.to_string());
        Verdict::Convert(
            Conversion::Amount(numbers.kind(notation), notation, currency),
            format!(
                "amounts in {currency}: {first:?} was read as {} (--as-written keeps the text)",
                number.unwrap_or_default()
            ),
        )
    }

    fn on_dates(dates: &'a DateEvidence) -> Self {
        let Some(first) = &dates.first else {
            return if dates.others == 0 { Verdict::IsoDates } else { Verdict::Text };
        };
        let order = match (&dates.orders()[..], &dates.two_readings) {
            _ if let Some(other) = &dates.first_other => return Verdict::Exception(other),
            (&[order], _) => Some(order),
            ([], _) => {
                let [one, other, _] = dates.exceptions.clone().map(Option::unwrap_or_default);
                return Verdict::Conflict(format!(
                    "{one:?} and {other:?} have day and month in different orders"
                ));
            }
            (_, None) => None,
            ([DateOrder::Dmy, ..], _) if !dates.has_undotted_doubt => Some(DateOrder::Dmy),
            (_, Some(cell)) => {
                return Verdict::Doubt(format!(
                    "day and month cannot be told apart in {cell:?} (--date-order dmy or --date-order mdy settles it)"
                ));
            }
        };
        let (cell, mut iso) = (dates.two_readings.as_ref().unwrap_or(first), String::new());
        WrittenDate::convert(cell, order, &mut iso);
        if dates.has_short_year {
            iso += &format!(", with years of two digits from {FIRST_SHORT_YEAR} on");
        }
        let option = if dates.two_readings.is_some() { "--date-order settles it; " } else { "" };
        let what =
            format!("dates: {cell:?} was read as {iso} ({option}--as-written keeps the text)");
        Verdict::Convert(Conversion::Date(order), what)
    }
}
