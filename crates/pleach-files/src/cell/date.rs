//! Reads a date, with or without a time, in the usual spellings, and writes it as ISO 8601 text.

use std::fmt::{self, Write};
use std::ops::RangeInclusive;

/// Four digits outside this range are more likely part of a code.
const YEARS: RangeInclusive<u32> = 1500..=2299;

/// As in POSIX, a year of two digits lies in the century that starts here.
pub const FIRST_SHORT_YEAR: u32 = 1969;

/// What programs write for "since always" and "for ever", as year, month and day.
const ENDS_OF_TIME: [[u32; 3]; 2] = [[1, 1, 1], [9999, 12, 31]];

/// In English, German, French, Spanish, Portuguese, Italian and Dutch. Any start of at least three letters will do, if
/// it fits only one month.
const MONTHS: [&[&str]; 12] = [
    &["january", "januari", "janvier", "enero", "janeiro", "gennaio"],
    &["february", "februari", "février", "febrero", "fevereiro", "febbraio"],
    &["march", "märz", "mrz", "mars", "marzo", "março", "maart", "mrt"],
    &["aprile", "avril", "abril"],
    &["mayo", "maio", "maggio", "mei"],
    &["june", "junio", "juin", "junho", "giugno"],
    &["july", "julio", "juillet", "julho", "luglio"],
    &["augustus", "août", "agosto"],
    &["september", "septembre", "septiembre", "setembro", "settembre"],
    &["october", "oktober", "octobre", "octubre", "outubro", "ottobre"],
    &["november", "novembre", "noviembre", "novembro"],
    &["december", "dezember", "décembre", "diciembre", "dezembro", "dicembre"],
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// In German, French and Spanish. These count only in full, since `mar` is also a month.
const OTHER_WEEKDAYS: [&str; 21] = [
    "montag",
    "dienstag",
    "mittwoch",
    "donnerstag",
    "freitag",
    "samstag",
    "sonntag",
    "lundi",
    "mardi",
    "mercredi",
    "jeudi",
    "vendredi",
    "samedi",
    "dimanche",
    "lunes",
    "martes",
    "miércoles",
    "jueves",
    "viernes",
    "sábado",
    "domingo",
];

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

pub const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// A date as it is written, which may leave open which number is what.
pub struct WrittenDate<'a> {
    parts: [Part; 3],
    /// The character between three numbers. None if the month is named, or marked as such.
    separator: Option<char>,
    time: Option<Time<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Day {
    year: u32,
    month: u32,
    day: u32,
}

/// A number, or with no digits the name of a month.
#[derive(Clone, Copy)]
struct Part {
    value: u32,
    digits: usize,
}

struct Time<'a> {
    clock: [u32; 3],
    /// The digits after the point of the seconds.
    fraction: &'a str,
    zone: Option<Zone>,
}

enum Zone {
    Utc,
    Offset { sign: char, hours: u32, minutes: u32 },
}

/// Whether a cell starts as `2024-03-15` or `2024-03-15 14:30` do, and so is left as it is.
#[inline]
pub fn is_iso(cell: &[u8]) -> bool {
    let [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, b'0'..=b'9', time @ ..] = cell else {
        return false;
    };
    let ends_otherwise = matches!(
        time,
        [.., b'M' | b'm'] | [.., b'U', b'T', b'C'] | [.., b' ', b'+' | b'-', _, _, _, _]
    );
    matches!(time, [] | [b' ' | b'T', _, _, b':', _, _, ..]) && !ends_otherwise
}

/// The name that ends a time such as `3/15/2024 2:30 PM CST`. Several zones may share it, so it is not read.
pub fn zone_name(cell: &str) -> Option<&str> {
    let (rest, name) = cell.trim().rsplit_once(' ')?;
    let is_name = (3..=4).contains(&name.len()) && name.bytes().all(|it| it.is_ascii_uppercase());
    WrittenDate::parse(rest)?.time.filter(|_| is_name).map(|_| name)
}

impl<'a> WrittenDate<'a> {
    pub fn parse(cell: &'a str) -> Option<Self> {
        let mut text = Scanner(cell.trim());
        text.weekday();
        let (first, one, second, other) = (text.part()?, text.gap(), text.part()?, text.gap());
        if first.digits == 0
            && let Some((time, year)) = text.time_and_year()
        {
            return Some(Self { parts: [first, second, year], separator: None, time: Some(time) });
        }
        let third = text.part()?;
        let parts = [first, second, third];
        let separator = match (parts.iter().filter(|part| part.digits == 0).count(), one) {
            (0, "/" | "." | "-") if one == other => one.chars().next(),
            (0, "年" | "년") if first.digits == 4 && text.eat(&["日", "일"]) => None,
            (1, _) if third.digits > 0 => None,
            _ => return None,
        };
        if separator == Some('.') {
            text.eat(&["."]);
        }
        let has_time = text.eat(&[" at ", " um ", " à ", ", ", " - ", " ", "T", ":"]);
        let time = if has_time { Some(text.time()?) } else { None };
        text.0.is_empty().then_some(Self { parts, separator, time })
    }

    /// The day that it means in a file that has this order. Some spellings mean the same in any file.
    pub fn day(&self, order: DateOrder) -> Option<Day> {
        let [first, second, third] = self.parts;
        let [year, month, day] = match order {
            _ if first.digits == 4 => [first, second, third],
            _ if first.digits == 0 => [third, first, second],
            DateOrder::Ymd if third.digits <= 2 => [first, second, third],
            _ if second.digits == 0 => [third, second, first],
            DateOrder::Dmy => [third, second, first],
            DateOrder::Mdy => [third, first, second],
            DateOrder::Ymd => return None,
        };
        let year = match year.digits {
            2 => FIRST_SHORT_YEAR + (year.value + 100 - FIRST_SHORT_YEAR % 100) % 100,
            4 if YEARS.contains(&year.value) => year.value,
            4 if ENDS_OF_TIME.contains(&[year.value, month.value, day.value]) => year.value,
            _ => return None,
        };
        let is_valid = month.digits <= 2
            && (1..=2).contains(&day.digits)
            && (1..=days_in_month(year, month.value)).contains(&day.value);
        is_valid.then_some(Day { year, month: month.value, day: day.value })
    }

    /// As [`WrittenDate::day`], but only if people write dates of this spelling in this order. `1.2.10` and
    /// `2024.1.15` are more likely versions.
    pub fn usual_day(&self, order: DateOrder) -> Option<Day> {
        let is_padded = self.parts.iter().all(|part| part.digits >= 2);
        let is_usual = match self.separator {
            _ if self.parts[2].digits == 4 => true,
            Some('.') => is_padded && (order == DateOrder::Dmy || self.parts[0].digits == 4),
            _ if !self.has_short_year() => true,
            Some('-') => is_padded,
            _ => order != DateOrder::Ymd,
        };
        self.day(order).filter(|_| is_usual)
    }

    /// The day that it means in every usual order in which it means one.
    fn only_day(&self) -> Option<Day> {
        let mut days = ORDERS.into_iter().filter_map(|order| self.usual_day(order));
        days.next().filter(|&first| days.all(|other| other == first))
    }

    pub fn has_short_year(&self) -> bool {
        self.parts.iter().all(|part| part.digits < 4)
    }

    /// Those who write dots put the day first.
    pub fn is_dotted(&self) -> bool {
        self.separator == Some('.')
    }

    /// Replaces `iso` by the ISO text of `cell`, and says whether that is a date. With no `order`, it must mean the
    /// same in any.
    pub fn convert(cell: &'a str, order: Option<DateOrder>, iso: &mut String) -> bool {
        let Some(date) = Self::parse(cell) else { return false };
        let meant = order.map_or_else(|| date.only_day(), |order| date.day(order));
        let Some(Day { year, month, day }) = meant else { return false };
        iso.clear();
        write!(iso, "{year:04}-{month:02}-{day:02}").is_ok()
            && date.time.is_none_or(|time| write!(iso, " {time}").is_ok())
    }
}

impl fmt::Display for Time<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([hour, minute, second], fraction) = (self.clock, self.fraction);
        let point = if fraction.is_empty() { "" } else { "." };
        write!(f, "{hour:02}:{minute:02}:{second:02}{point}{fraction}")?;
        match self.zone {
            None => Ok(()),
            Some(Zone::Utc) => f.write_str("Z"),
            Some(Zone::Offset { sign, hours, minutes }) => {
                write!(f, "{sign}{hours:02}:{minutes:02}")
            }
        }
    }
}

/// Zero for a month that does not exist.
fn days_in_month(year: u32, month: u32) -> u32 {
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    match month {
        2 => 28 + u32::from(is_leap),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => 0,
    }
}

fn abbreviates(word: &str, name: &str) -> bool {
    word.chars().count() >= 3 && name.starts_with(word)
}

/// The text that is yet to be read.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.find(|it| !belongs(it)).unwrap_or(self.0.len()));
        taken
    }

    /// Passes over the first of `words` that comes next, in any case.
    fn eat(&mut self, words: &[&str]) -> bool {
        let rest = words.iter().find_map(|word| {
            let (start, rest) = self.0.split_at_checked(word.len())?;
            start.eq_ignore_ascii_case(word).then_some(rest)
        });
        rest.map(|rest| self.0 = rest).is_some()
    }

    fn number(&mut self, digits: RangeInclusive<usize>) -> Option<Part> {
        let taken = self.take(|it| it.is_ascii_digit());
        Some(Part { value: taken.parse().ok()?, digits: taken.len() })
            .filter(|part| digits.contains(&part.digits))
    }

    fn weekday(&mut self) {
        let mut ahead = Scanner(self.0);
        let word = ahead.take(char::is_alphabetic).to_lowercase();
        if WEEKDAYS.iter().any(|name| abbreviates(&word, name)) || OTHER_WEEKDAYS.contains(&&*word)
        {
            ahead.gap();
            *self = ahead;
        }
    }

    fn part(&mut self) -> Option<Part> {
        if self.0.starts_with(|first: char| first.is_ascii_digit()) {
            let number = self.number(1..=4);
            self.eat(&["st", "nd", "rd", "th", "er"]);
            return number;
        }
        let word = self.take(char::is_alphabetic).to_lowercase();
        let mut months =
            (1..).zip(MONTHS).filter(|(_, it)| it.iter().any(|it| abbreviates(&word, it)));
        let (value, _) = months.next().filter(|_| months.next().is_none())?;
        Some(Part { value, digits: 0 })
    }

    /// What stands between two parts, without its spaces.
    fn gap(&mut self) -> &'a str {
        let gap = self.take(|it| it.is_whitespace() || ",./-年月년월".contains(it));
        self.eat(&["of ", "de "]);
        gap.trim()
    }

    /// All the rest, if the year follows the time, as in `Mar 15 14:30:00 2024`.
    fn time_and_year(&self) -> Option<(Time<'a>, Part)> {
        let (time, year) = self.0.rsplit_once(' ').filter(|(_, year)| year.len() == 4)?;
        Some((Scanner(time).time()?, Scanner(year).number(4..=4)?))
    }

    /// The minutes or the seconds.
    fn after_mark(&mut self, mark: &str) -> Option<u32> {
        let mut ahead = Scanner(self.0.strip_prefix(mark)?);
        let number = ahead.number(2..=2)?;
        *self = ahead;
        Some(number.value)
    }

    /// All the rest, as a time.
    fn time(&mut self) -> Option<Time<'a>> {
        self.take(char::is_whitespace);
        let mut hour = self.number(1..=2)?.value;
        let mark = if self.0.starts_with('.') { "." } else { ":" };
        let (minute, second) = (self.after_mark(mark), self.after_mark(mark));
        let has_fraction = second.is_some() && self.eat(&[".", ","]);
        let fraction = if has_fraction { self.take(|it| it.is_ascii_digit()) } else { "" };
        self.take(char::is_whitespace);
        let mut is_time = self.eat(&["Uhr"]) || minute.is_some();
        for (words, start) in [(["am", "a.m."], 0), (["pm", "p.m."], 12)] {
            if self.eat(&words) {
                (hour, is_time) = ((1..=12).contains(&hour).then_some(hour % 12 + start)?, true);
            }
        }
        self.take(char::is_whitespace);
        let zone = if self.0.is_empty() { None } else { Some(self.zone()?) };
        let (minute, second) = (minute.unwrap_or(0), second.unwrap_or(0));
        let is_valid = is_time && self.0.is_empty() && hour < 24 && minute < 60 && second < 60;
        is_valid.then_some(Time { clock: [hour, minute, second], fraction, zone })
    }

    fn zone(&mut self) -> Option<Zone> {
        if self.eat(&["UTC", "GMT", "Z"]) && self.0.is_empty() {
            return Some(Zone::Utc);
        }
        let sign = self.take(|it| "+-".contains(it)).parse().ok()?;
        let (hours, minutes) = match self.number(1..=4)? {
            Part { value, digits: 3.. } => (value / 100, value % 100),
            Part { value, .. } if self.eat(&[":"]) => (value, self.number(2..=2)?.value),
            Part { value, .. } => (value, 0),
        };
        // JavaScript adds the name of the zone.
        if self.0.starts_with(" (") && self.0.ends_with(')') {
            self.0 = "";
        }
        (hours <= 14 && minutes < 60).then_some(Zone::Offset { sign, hours, minutes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn iso(cell: &str) -> Option<String> {
        let mut text = String::new();
        WrittenDate::convert(cell, None, &mut text).then_some(text)
    }

    #[test]
    fn the_usual_spellings_are_read() {
        let days = "15/03/2024|3/15/2024|15.03.2024|15. 3. 2024|15-03-2024|2024/3/15|2024.03.15|2024-3-15|3/15/24|\
                    15.03.24|15 Mar 2024|15-Mar-24|15MAR2024|March 15, 2024|Mar. 15th 2024|Friday, March 15, 2024|\
                    15. März 2024|15 mars 2024|2024-Mar-15|15th of March 2024|15 de marzo de 2024|15 mrt 2024|\
                    Freitag, 15. März 2024|vendredi 15 mars 2024|15.03.2024.|2024年3月15日|2024년 3월 15일";
        for cell in days.split('|') {
            assert_eq!(iso(cell).as_deref(), Some("2024-03-15"), "{cell}");
        }
        for (cell, expected) in [
            ("29/02/2000 9:05", "2000-02-29 09:05:00"),
            ("12/31/69 12:00:01 AM", "1969-12-31 00:00:01"),
            ("Dec 31, 2023 at 12:30\u{202f}PM", "2023-12-31 12:30:00"),
            ("2023-12-31 1:30 pm", "2023-12-31 13:30:00"),
            ("31.12.2023, 23:59:59,250", "2023-12-31 23:59:59.250"),
            ("Sun, 31 Dec 2023 10:00:00 GMT", "2023-12-31 10:00:00Z"),
            ("31/Dec/2023:10:00:00 -0530", "2023-12-31 10:00:00-05:30"),
            ("Sun Dec 31 10:00:00 2023", "2023-12-31 10:00:00"),
            ("Sun Dec 31 10:00:00 +0000 2023", "2023-12-31 10:00:00+00:00"),
            ("Sun Dec 31 2023 10:00:00 GMT+0100 (CET)", "2023-12-31 10:00:00+01:00"),
            ("31-DEC-23 02.30.15.250 PM", "2023-12-31 14:30:15.250"),
            ("31.12.2023 14.30 Uhr", "2023-12-31 14:30:00"),
            ("1er août 2023 à 9:05", "2023-08-01 09:05:00"),
            ("December 31, 2023 3pm", "2023-12-31 15:00:00"),
            ("31/12/9999", "9999-12-31"),
        ] {
            assert_eq!(iso(cell).as_deref(), Some(expected), "{cell}");
        }
    }

    #[test]
    fn codes_and_impossible_or_doubtful_dates_are_not() {
        let cells = "1.2.10|2024.1.15|1-2-3|29/02/1900|31/04/2024|15/03-2024|0/0/2024|555-12-3456|1 2 2024|May 2024|\
                     15 jui 2024|15/03/2024 24:00|15/03/2024 13:00 PM|15/03/2024 10:00 EST|15/03/2024 x|01/02/2024|é|\
                     15/03/2024 7|15/03/2024 7:5|15.03.2024.7|24年3月15日|15/03/9999";
        for cell in cells.split('|') {
            assert_eq!(iso(cell), None, "{cell}");
        }
    }
}
