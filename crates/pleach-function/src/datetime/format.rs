//! `strftime`'s substitutions.

use jiff::civil::Date;
use pleach_value::decimal::Numeral;
use pleach_value::{ValueRef, reserve};

use super::moment::{HOUR, MINUTE, Moment, SECOND};
use crate::call::{Result, check_length};
use crate::{Outcome, printf};

/// No substitution gives more bytes.
const LONGEST_SUBSTITUTION: usize = 24;

/// Fills in a template. An unknown substitution makes the result NULL.
pub(super) fn strftime(template: &[u8], moment: Moment, out: &mut Vec<u8>) -> Result {
    let Some(date) = moment.calendar_date() else { return Ok(Outcome::Null) };
    let (start, mut printer) = (out.len(), TimePrinter { moment, date, out });
    let mut rest = template;
    while !rest.is_empty() {
        // Plain text, and the substitution after it.
        let length = rest
            .iter()
            .position(|&byte| byte == b'%')
            .map_or(rest.len(), |at| rest.len().min(at + 2));
        check_length(printer.out.len() - start + length)?;
        reserve(printer.out, length + LONGEST_SUBSTITUTION)?;
        if printer.fill(&rest[..length]).is_none() {
            return Ok(Outcome::Null);
        }
        rest = &rest[length..];
    }
    check_length(out.len() - start).map(|()| Outcome::Text)
}

struct TimePrinter<'a> {
    moment: Moment,
    date: Date,
    out: &'a mut Vec<u8>,
}

impl TimePrinter<'_> {
    fn fill(&mut self, template: &[u8]) -> Option<()> {
        let mut bytes = template.iter().copied();
        while let Some(byte) = bytes.next() {
            match byte {
                b'%' => self.substitute(bytes.next()?)?,
                _ => self.out.push(byte),
            }
        }
        Some(())
    }

    fn substitute(&mut self, letter: u8) -> Option<()> {
        let (moment, date) = (self.moment, self.date);
        let time = moment.time_of_day();
        let week_from = |weekday: i64| (i64::from(date.day_of_year()) + 6 - weekday) / 7;
        match letter {
            b'd' => self.number(date.day(), 2, b'0'),
            b'e' => self.number(date.day(), 2, b' '),
            b'f' => {
                self.fill(b"%S.")?;
                self.number(time % SECOND, 3, b'0');
            }
            b'F' => self.fill(b"%Y-%m-%d")?,
            b'g' => self.number(date.iso_week_date().year().abs() % 100, 2, b'0'),
            b'G' => self.number(date.iso_week_date().year(), 4, b'0'),
            b'H' => self.number(time / HOUR, 2, b'0'),
            b'I' => self.number((time / HOUR + 11) % 12 + 1, 2, b'0'),
            b'j' => self.number(date.day_of_year(), 3, b'0'),
            b'J' => self.real(b"%.16g", moment.julian_day())?,
            b'k' => self.number(time / HOUR, 2, b' '),
            b'l' => self.number((time / HOUR + 11) % 12 + 1, 2, b' '),
            b'm' => self.number(date.month(), 2, b'0'),
            b'M' => self.number(time % HOUR / MINUTE, 2, b'0'),
            b'p' => self.fill(if time < 12 * HOUR { b"AM" } else { b"PM" })?,
            b'P' => self.fill(if time < 12 * HOUR { b"am" } else { b"pm" })?,
            b'R' => self.fill(b"%H:%M")?,
            b's' if moment.shows_fraction => {
                self.real(b"%.3f", moment.millis as f64 / SECOND as f64)?
            }
            b's' => self.number(moment.millis.div_euclid(SECOND), 1, b'0'),
            b'S' => self.number(time % MINUTE / SECOND, 2, b'0'),
            b'T' => self.fill(b"%H:%M:%S")?,
            b'u' => self.number((moment.weekday() + 6) % 7 + 1, 1, b'0'),
            b'U' => self.number(week_from(moment.weekday()), 2, b'0'),
            b'V' => self.number(date.iso_week_date().week(), 2, b'0'),
            b'w' => self.number(moment.weekday(), 1, b'0'),
            b'W' => self.number(week_from((moment.weekday() + 6) % 7), 2, b'0'),
            b'Y' => self.number(date.year(), 4, b'0'),
            b'%' => self.out.push(b'%'),
            _ => return None,
        }
        Some(())
    }

    /// The width does not count a minus sign.
    #[inline]
    fn number(&mut self, number: impl Into<i64>, width: usize, padding: u8) {
        let pair = |number: i64| [b'0' + (number / 10) as u8, b'0' + (number % 10) as u8];
        match (number.into(), width, padding) {
            (number @ 0..100, 2, b'0') => self.out.extend(pair(number)),
            (number @ 0..10_000, 4, b'0') => {
                self.out.extend(pair(number / 100));
                self.out.extend(pair(number % 100));
            }
            (number, ..) => self.padded(number, width, padding),
        }
    }

    fn padded(&mut self, number: i64, width: usize, padding: u8) {
        let digits = Numeral::integer(number.abs());
        self.out.extend((number < 0).then_some(b'-'));
        self.out.extend(std::iter::repeat_n(padding, width.saturating_sub(digits.len())));
        self.out.extend(digits.iter());
    }

    fn real(&mut self, conversion: &[u8], real: f64) -> Option<()> {
        printf::format(conversion, &[ValueRef::Real(real)], self.out).ok()
    }
}
