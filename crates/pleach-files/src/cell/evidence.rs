//! What the cells of one column show: whether they are numbers, amounts of money or dates, and in which notation.

use super::amount::{self, Currency};
use super::date::{self, DateOrder, ORDERS, WrittenDate};
use super::number::{self, CellKind, CellNumber, Notation};
use super::spelling::Spellings;

const NOTATIONS: [Notation; 3] = [Notation::Plain, Notation::Point, Notation::Comma];

/// A column is no longer tried for dates, or for numbers, once other values lead by this many.
const MOST_LEAD_OF_OTHERS: u64 = 16;

/// A cell, and the offset of its row.
pub type Example = (String, u64);

#[derive(Clone, Default)]
pub struct ColumnEvidence {
    pub numbers: NumberEvidence,
    /// Present from the first cell that has a currency.
    pub amounts: Option<AmountEvidence>,
    pub dates: DateEvidence,
    /// Some value is not a plain number in quotes.
    has_other_than_quoted_numbers: bool,
    /// Those of the plain numbers in quotes.
    pub quoted_spellings: Spellings,
}

#[derive(Clone, Default)]
pub struct NumberEvidence {
    /// The column's kind in each of `NOTATIONS`.
    kinds: [CellKind; 3],
    pub has_comma: bool,
    /// The first cell that is one number with a decimal point and another with a decimal comma.
    pub two_readings: Option<Example>,
    /// In each notation, the cell that made the column text.
    first_texts: [Option<Example>; 3],
    /// By how many the numbers outnumber the other values.
    lead_of_numbers: i64,
}

#[derive(Clone)]
pub struct AmountEvidence {
    pub currency: Currency,
    pub first: String,
    pub other_currency: Option<Currency>,
    /// The cells without their currencies.
    pub numbers: NumberEvidence,
}

#[derive(Clone, Default)]
pub struct DateEvidence {
    pub iso_dates: u64,
    /// The dates in other spellings.
    pub dates: u64,
    pub first: Option<String>,
    pub others: u64,
    pub first_other: Option<Example>,
    /// For each of `ORDERS`, the first date that is not written in it.
    pub exceptions: [Option<String>; 3],
    /// The first date that means another day in another order.
    pub two_readings: Option<String>,
    pub has_undotted_doubt: bool,
    pub has_short_year: bool,
}

/// What is looked for in a column.
#[derive(Clone, Copy)]
pub enum Sought {
    OnlyNumbers,
    /// With the order of dates, if the user has named it.
    DatesAndAmounts(Option<DateOrder>),
}

impl ColumnEvidence {
    pub fn add(&mut self, cell: &str, is_quoted: bool, offset: u64, sought: Sought) {
        let plain = number::parse(cell, Notation::Plain);
        if plain.is_none() && !number::is_value(cell) {
            return;
        }
        match plain.filter(|_| is_quoted && !self.has_other_than_quoted_numbers) {
            Some(number) => self.quoted_spellings.add(cell, number, Notation::Plain),
            None => self.has_other_than_quoted_numbers = true,
        }
        if let Sought::DatesAndAmounts(order) = sought {
            self.dates.add(cell, offset, order);
            if self.amounts.is_some() || (plain.is_none() && !self.numbers.is_text()) {
                self.add_amount(cell, offset);
            }
        }
        self.numbers.add(cell, plain, (cell, offset));
    }

    pub fn has_only_quoted_numbers(&self) -> bool {
        !self.has_other_than_quoted_numbers
    }

    fn add_amount(&mut self, cell: &str, offset: u64) {
        let (currency, digits) = amount::split(cell);
        if let (None, Some(currency)) = (&self.amounts, currency) {
            let (first, numbers) = (cell.trim().to_owned(), self.numbers.clone());
            self.amounts = Some(AmountEvidence { currency, first, other_currency: None, numbers });
        }
        if let Some(amounts) = &mut self.amounts {
            let other = currency.filter(|&currency| currency != amounts.currency);
            amounts.other_currency = amounts.other_currency.or(other);
            amounts.numbers.add(&digits, number::parse(&digits, Notation::Plain), (cell, offset));
        }
    }
}

impl NumberEvidence {
    /// `digits` are those of `cell`, without any currency.
    fn add(&mut self, digits: &str, plain: Option<CellNumber>, (cell, offset): (&str, u64)) {
        let values = NOTATIONS.map(|notation| match (notation, plain) {
            _ if self.kind(notation) == CellKind::Text => None,
            (Notation::Plain, _)
            | (_, Some(CellNumber::Integer(_)))
            | (Notation::Point, Some(_)) => plain,
            _ => number::parse(digits, notation),
        });
        let is_number = plain.or(values[1]).or(values[2]).is_some()
            || (self.lead_of_numbers > -MOST_LEAD_OF_OTHERS.cast_signed()
                && number::is_number(digits));
        self.lead_of_numbers += if is_number { 1 } else { -1 };
        if let [_, Some(point), Some(comma)] = values
            && point != comma
        {
            self.two_readings.get_or_insert_with(|| (cell.to_owned(), offset));
        }
        self.has_comma |= plain.is_none() && digits.contains(',');
        for ((kind, first_text), value) in
            self.kinds.iter_mut().zip(&mut self.first_texts).zip(values)
        {
            *kind = kind.widened(value);
            if *kind == CellKind::Text {
                first_text.get_or_insert_with(|| (cell.to_owned(), offset));
            }
        }
    }

    pub fn kind(&self, notation: Notation) -> CellKind {
        self.kinds[notation as usize]
    }

    pub fn reads_in(&self, notation: Notation) -> bool {
        self.kind(notation).is_numeric()
    }

    pub fn is_text(&self) -> bool {
        self.kinds == [CellKind::Text; 3]
    }

    /// The cell that made the column text in the notation that fitted longest, if at least half of its values are
    /// numbers.
    pub fn exception(&self) -> Option<&Example> {
        let latest = self.first_texts.iter().flatten().max_by_key(|(_, offset)| offset);
        latest.filter(|_| self.lead_of_numbers >= 0)
    }
}

impl DateEvidence {
    fn add(&mut self, cell: &str, offset: u64, named: Option<DateOrder>) {
        if self.others > self.dates + self.iso_dates + MOST_LEAD_OF_OTHERS {
            self.others += 1;
            return;
        }
        if date::is_iso(cell.as_bytes()) {
            self.iso_dates += 1;
            return;
        }
        let days = |date: &WrittenDate<'_>| match named {
            Some(named) => ORDERS.map(|order| date.day(order).filter(|_| order == named)),
            None => ORDERS.map(|order| date.usual_day(order)),
        };
        let date = WrittenDate::parse(cell).map(|date| (days(&date), date));
        let Some((days, date)) = date.filter(|(days, _)| *days != [None; 3]) else {
            self.others += 1;
            self.first_other.get_or_insert_with(|| (cell.to_owned(), offset));
            return;
        };
        self.dates += 1;
        self.has_short_year |= date.has_short_year();
        self.first.get_or_insert_with(|| cell.to_owned());
        for (exception, _) in self.exceptions.iter_mut().zip(days).filter(|(_, day)| day.is_none())
        {
            exception.get_or_insert_with(|| cell.to_owned());
        }
        if days.iter().flatten().any(|day| days.iter().flatten().any(|other| other != day)) {
            self.two_readings.get_or_insert_with(|| cell.to_owned());
            self.has_undotted_doubt |= !date.is_dotted();
        }
    }

    /// The orders in which all the dates are valid.
    pub fn orders(&self) -> Vec<DateOrder> {
        ORDERS.into_iter().filter(|&order| self.exceptions[order as usize].is_none()).collect()
    }
}
