//! Finds, from the head of a file, its separator, any title above the table, and the header.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::io::Read;

use anyhow::{Result, bail, ensure};
use csv::StringRecord;

use super::records::{filled_width, is_blank};
use super::{Notes, Options, Source, Target, number, quotes};

const HEAD_BYTES: u64 = 1 << 20;
const HEAD_ROWS: usize = 200;
const SEPARATORS: [u8; 4] = *b",;\t|";

/// Numbers in this range head the columns of a table by year.
const YEARS: std::ops::RangeInclusive<u16> = 1800..=2200;

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub separator: u8,
    pub quoting: bool,
    /// Spaces around fields are there for the eye.
    pub padded: bool,
}

impl Dialect {
    pub fn parser<R: Read>(self, input: R) -> csv::Reader<R> {
        let trim = if self.padded { csv::Trim::All } else { csv::Trim::None };
        let mut builder = csv::ReaderBuilder::new();
        builder
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .quoting(self.quoting)
            .trim(trim)
            .from_reader(input)
    }
}

#[derive(Debug)]
pub struct Layout {
    pub dialect: Dialect,
    /// The offset of the first data row.
    pub data_start: u64,
    /// One name for each column, all different: the header's, or else `column1` and so on.
    pub names: Vec<String>,
    pub has_header: bool,
    pub crlf: bool,
}

/// The first rows of a file, without the blank ones, as one dialect splits them.
struct Head {
    dialect: Dialect,
    rows: Vec<StringRecord>,
    /// The commonest number of fields, and how many rows have it.
    width: usize,
    agreeing: usize,
    /// How many of the rows stand above the first blank one below them.
    first_gap: Option<usize>,
}

impl Layout {
    /// `chosen` is the shell's own separator, if the user has set one.
    pub fn detect(
        source: &Source,
        options: &Options,
        chosen: Option<&str>,
        target: &Target,
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut start = match options.skip {
            Some(lines @ 1..) => {
                source.line_ends()?.nth(lines - 1).transpose()?.unwrap_or(source.end)
            }
            _ => source.start,
        };
        let mut text = source.head(start, HEAD_BYTES)?;
        let mut forced = options.separator;
        // Excel's way to name the separator.
        if let [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] = text[..] {
            forced = forced.or(Some(separator));
            start += text.drain(.."sep=;".len()).len() as u64;
        }
        let preferred = if options.csv {
            Some(b',')
        } else {
            chosen.and_then(|text| text.bytes().next().filter(|_| text.len() == 1))
        };
        let head = split_head(&text, start + HEAD_BYTES < source.end, options, forced, preferred)?;
        ensure!(!head.rows.is_empty() || target.exists(), "it is empty");
        if !matches!(head.dialect.separator, b',') && head.width > 1 {
            notes.push(format!("fields are separated by {:?}", char::from(head.dialect.separator)));
        }
        let offset_of = |row: usize| {
            head.rows
                .get(row)
                .and_then(StringRecord::position)
                .map(|position| start + position.byte())
        };
        let first = if options.skip.is_some() { 0 } else { head.title_rows() };
        let table_start = offset_of(first).unwrap_or(start);
        if first > 0 {
            notes.push(format!(
                "the table starts at line {}, below a title (--skip N settles it)",
                source.line_at(table_start)?
            ));
        }
        let mut dialect = head.dialect;
        dialect.quoting = dialect.quoting
            && source.may_have_quotes
            && quotes::check(source, table_start, dialect.separator)?;
        let rows = &head.rows[first..];
        let has_header = has_header(rows, options, target, notes);
        dialect.padded = has_header && rows.first().is_some_and(is_padded);
        Ok(Self {
            dialect,
            data_start: if has_header {
                offset_of(first + 1).unwrap_or(source.end)
            } else {
                table_start
            },
            names: names(rows, has_header, target, notes),
            has_header,
            crlf: memchr::memchr(b'\n', &text).is_some_and(|end| text[..end].ends_with(b"\r")),
        })
    }
}

/// Splits the head by the separator that gives the most rows of one width.
fn split_head(
    text: &[u8],
    is_cut: bool,
    options: &Options,
    forced: Option<u8>,
    preferred: Option<u8>,
) -> Result<Head> {
    let split = |separator| {
        Head::read(text, is_cut, Dialect { separator, quoting: !options.no_quotes, padded: false })
    };
    if let Some(separator) = forced {
        return Ok(split(separator));
    }
    let candidates = preferred
        .into_iter()
        .chain(SEPARATORS.into_iter().filter(|&separator| Some(separator) != preferred));
    let mut heads: Vec<Head> = candidates.map(split).filter(|head| head.width > 1).collect();
    heads.sort_by_key(|head| Reverse(head.agreeing));
    if let [best, second, ..] = &heads[..]
        && best.agreeing == second.agreeing
        && best.width <= second.width * 2
        && Some(best.dialect.separator) != preferred
    {
        let [one, other] = [best, second].map(|head| char::from(head.dialect.separator));
        bail!(
            "the fields could be separated by {one:?} or by {other:?}: say which with --separator"
        );
    }
    Ok(heads.into_iter().next().unwrap_or_else(|| split(preferred.unwrap_or(b','))))
}

impl Head {
    fn read(text: &[u8], is_cut: bool, dialect: Dialect) -> Self {
        let records = dialect.parser(text).into_records().map_while(Result::ok);
        let (mut rows, mut first_gap) = (Vec::new(), None);
        for row in records {
            if !rows.is_empty() && (is_blank(&row) || follows_empty_line(text, &row)) {
                first_gap.get_or_insert(rows.len());
            }
            rows.extend(Some(row).filter(|row| !is_blank(row)));
            if rows.len() == HEAD_ROWS {
                break;
            }
        }
        if is_cut && (3..HEAD_ROWS).contains(&rows.len()) {
            rows.pop();
        }
        let mut counts = BTreeMap::<usize, usize>::new();
        rows.iter().for_each(|row| *counts.entry(row.len()).or_default() += 1);
        let (width, agreeing) =
            counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((1, 0));
        Self { dialect, rows, width, agreeing, first_gap }
    }

    /// How many rows stand above the header. In doubt none do, and the rows that then do not fit are reported.
    fn title_rows(&self) -> usize {
        let is_caption = |row: &StringRecord| filled_width(row) == 1;
        let is_sparse = |row: &StringRecord| filled_cells(row) * 3 < self.width;
        // Names that span several columns stand above the header, and leave gaps between them.
        let is_banner = |position: usize| {
            let (row, below) = (&self.rows[position], &self.rows[position + 1..]);
            filled_cells(row) * 2 <= self.width
                && below.first().is_some_and(|next| filled_cells(next) == self.width)
                && !below[0].iter().any(number::is_number)
                && heads_numbers(below)
        };
        let Some(first) = self.rows.iter().enumerate().position(|(position, row)| {
            row.len() == self.width && !is_caption(row) && !is_sparse(row) && !is_banner(position)
        }) else {
            return 0;
        };
        let (title, table) = self.rows.split_at(first);
        let all_names = table[0].iter().all(|cell| !number::is_number(cell));
        // With two columns, `name,` may be a header whose second name is empty, unless a gap follows it.
        let is_set_apart = self.first_gap.is_some_and(|gap| gap <= first);
        let plainly_title = title
            .iter()
            .all(|row| is_caption(row) && (row.len() == 1 || self.width > 2 || is_set_apart));
        if heads_numbers(table) || (plainly_title && (all_names || heads_years(&table[0]))) {
            first
        } else {
            0
        }
    }
}

/// The parser drops empty lines, and counts them into the row that follows.
fn follows_empty_line(text: &[u8], row: &StringRecord) -> bool {
    let start = row.position().map_or(0, |position| position.byte() as usize);
    let rest = &text[start..];
    // A row also starts with the line feed of the CRLF before it.
    let rest = if text[..start].ends_with(b"\r") {
        rest.strip_prefix(b"\n").unwrap_or(rest)
    } else {
        rest
    };
    matches!(rest, [b'\r' | b'\n', ..])
}

fn filled_cells(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// Whether the first row has a word above a column of numbers.
fn heads_numbers(rows: &[StringRecord]) -> bool {
    let is_value = |cell: &&str| !cell.trim().is_empty() && !number::is_missing(cell);
    rows[0].iter().enumerate().filter(|(_, cell)| is_value(cell) && !number::is_number(cell)).any(
        |(column, cell)| {
            let mut below =
                rows[1..].iter().filter_map(|row| row.get(column)).filter(is_value).peekable();
            cell.contains(char::is_alphabetic)
                && below.peek().is_some()
                && below.all(number::is_number)
        },
    )
}

/// Whether the numbers of a row are two or more years in order, beside a word.
fn heads_years(row: &StringRecord) -> bool {
    let numbers = row.iter().filter(|cell| number::is_number(cell));
    let years: Option<Vec<u16>> =
        numbers.map(|cell| cell.trim().parse().ok().filter(|year| YEARS.contains(year))).collect();
    years.is_some_and(|years| {
        (2..row.len()).contains(&years.len()) && years.is_sorted_by(|left, right| left < right)
    })
}

fn has_header(
    rows: &[StringRecord],
    options: &Options,
    target: &Target,
    notes: &mut Notes,
) -> bool {
    let Some(first) = rows.first() else { return false };
    if options.header || options.no_header {
        return options.header;
    }
    if target.exists() {
        let is_header =
            target.has_columns(&header_names(first, filled_width(first), &mut Notes::new()));
        if is_header {
            notes.push("the first row names the table's columns, so it is a header (--no-header settles it)".to_owned());
        } else if heads_numbers(rows) {
            notes.push("the first row looks like a header but has other names than the table, so it was imported (--header passes over it)".to_owned());
        }
        return is_header;
    }
    if first.len() > 1 && filled_cells(first) == 1 && filled_width(first) == 1 {
        notes.push("the first row has one name only, and is taken as the header (--skip N passes over a title)".to_owned());
    }
    if !first.iter().any(number::is_number) || heads_numbers(rows) {
        return true;
    }
    let is_header = heads_years(first);
    notes.push(if is_header {
        "the first row holds years, so it is a header (--no-header settles it)".to_owned()
    } else {
        "the first row holds numbers, so it is data and not a header (--header settles it)"
            .to_owned()
    });
    is_header
}

fn is_padded(header: &StringRecord) -> bool {
    header.len() > 1
        && header.iter().skip(1).all(|name| name.starts_with(' ') || name.ends_with(' '))
}

fn names(
    rows: &[StringRecord],
    has_header: bool,
    target: &Target,
    notes: &mut Notes,
) -> Vec<String> {
    let first_width = rows.first().map_or(0, StringRecord::len);
    // Columns at the right that have neither a name nor a value come from a separator at the end of each line.
    let filled = rows.iter().map(filled_width).max().unwrap_or(0).min(first_width);
    match rows.first() {
        Some(header) if has_header => header_names(header, filled, notes),
        _ => (1..=filled.max(target.width().min(first_width)))
            .map(|position| format!("column{position}"))
            .collect(),
    }
}

fn header_names(header: &StringRecord, width: usize, notes: &mut Notes) -> Vec<String> {
    let given: Vec<String> =
        header.iter().take(width).map(|name| name.trim().replace("\r\n", "\n")).collect();
    let reserved: HashSet<String> = given.iter().map(|name| name.to_lowercase()).collect();
    let mut taken = HashSet::new();
    let distinct = |(position, name): (usize, &String)| {
        if !name.is_empty() && taken.insert(name.to_lowercase()) {
            return name.clone();
        }
        let stem = if name.is_empty() { format!("column{position}") } else { name.clone() };
        let mut candidates =
            [stem.clone()].into_iter().chain((2..).map(|copy| format!("{stem}_{copy}")));
        let free = candidates.find(|name| {
            !reserved.contains(&name.to_lowercase()) && taken.insert(name.to_lowercase())
        });
        let free = free.unwrap_or_default();
        let cause = if name.is_empty() { "has no name" } else { "repeats a name" };
        notes.push(format!("column {position} {cause}, so it is called {free}"));
        free
    };
    (1..).zip(&given).map(distinct).collect()
}
