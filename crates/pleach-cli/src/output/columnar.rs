//! The modes column, table, box and markdown, laid out as `sqlite3` lays them out. All rows wait in memory.

use std::io::{self, Write};

use pleach::types::ValueRef;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{Mode, Page, Printer};

/// A column with no `.width` wraps here.
const WRAP_WIDTH: usize = 60;
const TAB_STOP: usize = 8;

/// The pieces of a line across the table: at the left, between columns and at the right.
type Joints = [&'static str; 3];

struct Frame {
    cells: Joints,
    stroke: &'static str,
    top: Option<Joints>,
    below_header: Joints,
    bottom: Option<Joints>,
}

const ASCII_RULE: Joints = ["+-", "-+-", "-+"];
const COLUMN: Frame = Frame {
    cells: ["", "  ", ""],
    stroke: "-",
    top: None,
    below_header: ["", "  ", ""],
    bottom: None,
};
const MARKDOWN: Frame =
    Frame { cells: ["| ", " | ", " |"], below_header: ["|-", "-|-", "-|"], ..COLUMN };
const TABLE: Frame =
    Frame { top: Some(ASCII_RULE), below_header: ASCII_RULE, bottom: Some(ASCII_RULE), ..MARKDOWN };
const BOX: Frame = Frame {
    cells: ["│ ", " │ ", " │"],
    stroke: "─",
    top: Some(["┌─", "─┬─", "─┐"]),
    below_header: ["├─", "─┼─", "─┤"],
    bottom: Some(["└─", "─┴─", "─┘"]),
};

/// The lines of each cell of a row.
type Cells = Vec<Vec<String>>;

pub(super) struct Columnar<'a> {
    page: &'a Page<'a>,
    frame: Frame,
    rows: Vec<Cells>,
}

impl<'a> Columnar<'a> {
    pub fn new(page: &'a Page<'a>) -> Self {
        let frame = match page.mode {
            Mode::Table => TABLE,
            Mode::Box => BOX,
            Mode::Markdown => MARKDOWN,
            _ => COLUMN,
        };
        Self { page, frame, rows: Vec::new() }
    }

    fn chosen_width(&self, column: usize) -> i16 {
        self.page.style.widths.get(column).copied().unwrap_or(0)
    }

    fn cells(&self, values: &[ValueRef<'_>]) -> Cells {
        let cell = |(column, &value)| {
            let limit =
                Some(self.chosen_width(column).unsigned_abs().into()).filter(|&width| width > 0);
            wrap(&String::from_utf8_lossy(&self.page.text(value)), limit.unwrap_or(WRAP_WIDTH))
        };
        values.iter().enumerate().map(cell).collect()
    }

    fn rule(
        &self,
        out: &mut dyn Write,
        joints: Option<Joints>,
        widths: &[usize],
    ) -> io::Result<()> {
        joints.map_or(Ok(()), |joints| {
            write_line(out, joints, widths.iter().map(|&width| self.frame.stroke.repeat(width)))
        })
    }

    fn line(
        &self,
        out: &mut dyn Write,
        cells: &Cells,
        line: usize,
        widths: &[usize],
        centred: bool,
    ) -> io::Result<()> {
        let padded = cells.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            let text = cell.get(line).map_or("", String::as_str);
            let spare = width - text.width();
            let left = match (centred, self.chosen_width(column)) {
                (true, _) => spare / 2,
                (false, ..0) => spare,
                (false, _) => 0,
            };
            format!("{}{text}{}", " ".repeat(left), " ".repeat(spare - left))
        });
        write_line(out, self.frame.cells, padded)
    }
}

impl Printer for Columnar<'_> {
    fn row(&mut self, _: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()> {
        self.rows.push(self.cells(values));
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let header = self.cells(&self.page.header());
        let width = |column: usize| {
            let lines = self.rows.iter().chain([&header]).flat_map(|cells| &cells[column]);
            lines
                .map(|line| line.width())
                .fold(self.chosen_width(column).unsigned_abs().into(), usize::max)
        };
        let widths: Vec<usize> = (0..header.len()).map(width).collect();
        let height = |cells: &Cells| cells.iter().map(Vec::len).max().unwrap_or(0);
        let framed = self.page.mode != Mode::Column;
        if framed || self.page.has_headers() {
            self.rule(out, self.frame.top, &widths)?;
            self.line(out, &header, 0, &widths, framed)?;
            self.rule(out, Some(self.frame.below_header), &widths)?;
        }
        let rows_are_parted = self.rows.iter().any(|cells| height(cells) > 1);
        for (position, cells) in self.rows.iter().enumerate() {
            match self.page.mode {
                _ if position == 0 || !rows_are_parted => {}
                Mode::Column => writeln!(out)?,
                Mode::Markdown => {}
                _ => self.rule(out, Some(self.frame.below_header), &widths)?,
            }
            (0..height(cells)).try_for_each(|line| self.line(out, cells, line, &widths, false))?;
        }
        self.rule(out, self.frame.bottom, &widths)
    }
}

fn write_line(
    out: &mut dyn Write,
    [left, between, right]: Joints,
    cells: impl Iterator<Item = String>,
) -> io::Result<()> {
    writeln!(out, "{left}{}{right}", cells.collect::<Vec<_>>().join(between))
}

fn wrap(text: &str, limit: usize) -> Vec<String> {
    let mut lines = Vec::new();
    for paragraph in text.lines() {
        let (mut line, mut width) = (String::new(), 0);
        for character in paragraph.chars() {
            if width >= limit {
                lines.push(std::mem::take(&mut line));
                width = 0;
            }
            if character == '\t' {
                let spaces = (TAB_STOP - width % TAB_STOP).min(limit - width);
                line.push_str(&" ".repeat(spaces));
                width += spaces;
            } else {
                line.push(character);
                width += character.width().unwrap_or(1);
            }
        }
        lines.push(line);
    }
    if lines.is_empty() { vec![String::new()] } else { lines }
}
