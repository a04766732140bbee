//! Turns the cells of a file into values, in chunks that one thread fills and another empties.

use std::ops::Range;

use csv::StringRecord;
use pleach::types::ValueRef;

use super::Options;
use super::number::{self, Notation, Number};
use super::survey::{EXACT_IN_REAL, Extent, Kind, Survey};
use super::target::{Column, Rule};

/// Large enough that a hand-over costs nothing, small enough to stay in the processor's cache.
const CHUNK_BYTES: usize = 256 << 10;

enum Cell {
    Null,
    Integer(i64),
    Real(f64),
    /// Its place in the chunk's text.
    Text(Range<usize>),
}

/// Converted rows.
#[derive(Default)]
pub struct Chunk {
    cells: Vec<Cell>,
    text: Vec<u8>,
    /// Where each row starts in the source.
    offsets: Vec<u64>,
}

/// A value that the types suggested by the head of the file cannot hold.
pub struct Misfit;

pub struct Converter<'a> {
    options: &'a Options,
    fields: Vec<(Rule, Notation)>,
    extent: Extent,
    /// How many marks such as `NA` have become NULL.
    pub missing: u64,
}

impl Chunk {
    /// Each row's offset and values.
    pub fn rows(&self) -> impl Iterator<Item = (u64, impl Iterator<Item = ValueRef<'_>>)> {
        let width = self.cells.len().checked_div(self.offsets.len()).unwrap_or(1);
        let rows = self.cells.chunks(width).map(|row| row.iter().map(|cell| self.value(cell)));
        self.offsets.iter().copied().zip(rows)
    }

    pub fn size(&self) -> usize {
        size_of_val(&self.cells[..]) + self.text.len()
    }

    pub fn is_full(&self) -> bool {
        self.size() >= CHUNK_BYTES
    }

    pub fn emptied(mut self) -> Self {
        self.cells.clear();
        self.text.clear();
        self.offsets.clear();
        self
    }

    #[inline]
    fn value(&self, cell: &Cell) -> ValueRef<'_> {
        match cell {
            Cell::Null => ValueRef::Null,
            Cell::Integer(integer) => ValueRef::Integer(*integer),
            Cell::Real(real) => ValueRef::Real(*real),
            Cell::Text(place) => ValueRef::Text(&self.text[place.clone()]),
        }
    }
}

impl<'a> Converter<'a> {
    pub fn new(options: &'a Options, survey: &Survey, columns: &[Column]) -> Self {
        let field = |(field, column): (usize, &Column)| (column.rule, survey.notation_of(field));
        let fields = columns.iter().enumerate().map(field).collect();
        Self { options, fields, extent: survey.extent, missing: 0 }
    }

    /// Adds a row to `chunk`, which is of no more use after a misfit.
    pub fn add(
        &mut self,
        record: &StringRecord,
        offset: u64,
        chunk: &mut Chunk,
    ) -> Result<(), Misfit> {
        let (line, base) = (record.as_slice(), chunk.text.len());
        chunk.text.extend_from_slice(line.as_bytes());
        chunk.offsets.push(offset);
        for field in 0..self.fields.len() {
            let place = record.range(field).unwrap_or_default();
            // Most cells of most files are these, and are spared the general rules.
            if self.fields[field].0 == Rule::New(Kind::Integer)
                && self.options.null.is_empty()
                && let Some(integer) = number::short_integer(&line.as_bytes()[place.clone()])
            {
                chunk.cells.push(Cell::Integer(integer));
                continue;
            }
            let as_text = Cell::Text(base + place.start..base + place.end);
            chunk.cells.push(self.unless_text(&line[place], field)?.unwrap_or(as_text));
        }
        Ok(())
    }

    /// A cell's value, or nothing if it stays the text that it is.
    #[inline]
    fn unless_text(&mut self, cell: &str, field: usize) -> Result<Option<Cell>, Misfit> {
        let (rule, notation) = self.fields[field];
        let text_unless_guessing =
            if self.extent == Extent::Whole { Ok(None) } else { Err(Misfit) };
        match rule {
            _ if self.options.is_null(cell) => return Ok(Some(Cell::Null)),
            Rule::RequiredText => return Ok(None),
            _ if cell.is_empty() => return Ok(Some(Cell::Null)),
            Rule::Text | Rule::New(Kind::Text) => return Ok(None),
            Rule::New(Kind::Empty) => return text_unless_guessing,
            _ => {}
        }
        Ok(Some(match (number::parse(cell, notation), rule) {
            (Some(Number::Integer(integer)), Rule::New(Kind::Real)) => {
                if integer.unsigned_abs() > EXACT_IN_REAL {
                    return Err(Misfit);
                }
                Cell::Real(integer as f64)
            }
            (Some(Number::Integer(integer)), _) => Cell::Integer(integer),
            (Some(Number::Real(real)), Rule::New(Kind::Real) | Rule::Numeric) => Cell::Real(real),
            (None, _) if cell.trim().is_empty() => Cell::Null,
            (None, _) if number::is_missing(cell) => {
                self.missing += 1;
                Cell::Null
            }
            _ => return text_unless_guessing,
        }))
    }
}
