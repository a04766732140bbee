//! Delimited text: CSV and its kin.
//!
//! The head of the file gives the separator and the header (`head`, `layout`). A file with comments, escapes or padded
//! quotes is read from a copy without them (`comments`, `rewrite`). The first rows give a guess at the columns' types
//! (`survey`), and the rows stream out under that guess (`records`, `convert`). If a late value proves the guess
//! wrong, the pass ends in a misfit, and the whole file is surveyed. So the usual file is parsed once, and every file
//! gets the table that a full survey would give it.

mod comments;
mod convert;
mod fields;
mod head;
mod layout;
mod quotes;
mod records;
mod rewrite;
mod survey;
mod units;

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Result, ensure};

use crate::options::{ReadOptions, Separator};
use crate::source::{ChunkWriter, FileColumn, Notes, Pass, RowSource, Watcher};
use crate::target::{ExistingColumn, TargetTable};
use crate::text::TextFile;
use comments::CommentRule;
use convert::Converter;
use layout::FileLayout;
use records::DataRows;
use rewrite::Rewrite;
use survey::{SurveyExtent, TypeSurvey};

/// A file with what holds for it whatever the types of its columns are.
struct DelimitedFile {
    text: TextFile,
    layout: FileLayout,
    options: ReadOptions,
    /// The column for each field, if the table exists.
    existing: Option<Vec<ExistingColumn>>,
    watcher: Arc<dyn Watcher>,
    notes: Notes,
}

struct DelimitedRows {
    file: Arc<DelimitedFile>,
    survey: TypeSurvey,
    columns: Vec<FileColumn>,
}

pub fn open(
    text: &TextFile,
    options: &ReadOptions,
    separator: Separator,
    target: &TargetTable,
    watcher: Arc<dyn Watcher>,
    mut notes: Notes,
) -> Result<Arc<dyn RowSource>> {
    let (text, mut layout) = laid_out(text, options, separator, target)?;
    notes.append(&mut layout.notes);
    let existing = match target.exists() {
        false => None,
        true if layout.has_header => Some(target.columns_for_header(&layout.names)?),
        true => Some(target.columns_by_position(layout.names.len())?),
    };
    let existing = existing.map(|columns| columns.into_iter().cloned().collect());
    let file = DelimitedFile { text, layout, options: options.clone(), existing, watcher, notes };
    DelimitedRows::surveyed(Arc::new(file), SurveyExtent::Head)
}

/// Finds the layout, of the text itself or of a copy in standard form.
fn laid_out(
    text: &TextFile,
    options: &ReadOptions,
    separator: Separator,
    target: &TargetTable,
) -> Result<(TextFile, FileLayout)> {
    let head = layout::HeadText::read(text, options, separator)?;
    let comments = CommentRule::detect(text, &head, options, target);
    let detect = |rewrite: Rewrite<'_>, separator| -> Result<_> {
        let mut notes = Notes::new();
        let text = rewrite.apply(text, &mut notes)?;
        let layout = FileLayout::detect(&text, options, separator, target, notes)?;
        Ok((text, layout))
    };
    let mut rewrite = Rewrite {
        start: head.start,
        separator: b',',
        quoting: !options.no_quotes,
        comments: comments.as_ref(),
        unescapes: options.backslash,
        unindents: false,
    };
    let may_have_escapes = text.content.backslashes && rewrite.quoting;
    if comments.is_some() || may_have_escapes {
        rewrite.separator = comments.as_ref().map_or_else(
            || head.split(options, target).map_or(b',', |head| head.dialect.separator),
            CommentRule::separator,
        );
    }
    let mut found = detect(rewrite, separator);
    // `"C:\"` is a whole field in standard CSV, so backslashes escape only if the file makes no sense otherwise.
    let is_sound = |found: &Result<(_, FileLayout)>| found.as_ref().is_ok_and(|it| !it.1.is_ragged);
    if may_have_escapes && !rewrite.unescapes && !is_sound(&found) {
        let unescaped = detect(Rewrite { unescapes: true, ..rewrite }, separator);
        if is_sound(&unescaped) {
            (found, rewrite.unescapes) = (unescaped, true);
        }
    }
    let (mut copy, mut layout) = found?;
    if layout.dialect.padded && text.content.quotes && rewrite.quoting {
        let separator = layout.dialect.separator;
        let rewrite = Rewrite { separator, unindents: true, ..rewrite };
        (copy, layout) = detect(rewrite, Separator::Forced(separator))?;
        layout.dialect.padded = true;
    }
    Ok((copy, layout))
}

impl DelimitedFile {
    fn rows(&self) -> DataRows<'_> {
        DataRows { text: &self.text, layout: &self.layout, watcher: &*self.watcher }
    }
}

impl DelimitedRows {
    fn surveyed(file: Arc<DelimitedFile>, extent: SurveyExtent) -> Result<Arc<dyn RowSource>> {
        let existing = file.existing.as_deref();
        let survey = TypeSurvey::make(&file.rows(), &file.options, existing, extent)?;
        let names = existing.map_or_else(
            || file.layout.names.clone(),
            |columns| columns.iter().map(|column| column.name.clone()).collect(),
        );
        let column = |(name, kind)| FileColumn { name, kind };
        let kinds = survey.rules.iter().map(|rule| rule.column_type());
        let columns = names.into_iter().zip(kinds).map(column).collect();
        Ok(Arc::new(Self { file, survey, columns }))
    }
}

impl RowSource for DelimitedRows {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn read(&self, out: &mut ChunkWriter<'_>) -> Result<Pass> {
        let (rows, mut converter) =
            (self.file.rows(), Converter::new(&self.file.options, &self.survey));
        let flow = rows.each("importing", |row, offset| {
            let fits = out.push(converter.values(row), offset)?;
            Ok(if fits { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        let ControlFlow::Continue(counts) = flow else {
            ensure!(self.survey.extent == SurveyExtent::Head, "it changed while it was read");
            return Self::surveyed(Arc::clone(&self.file), SurveyExtent::Whole).map(Pass::Misfit);
        };
        let (file, survey) = (self.file.notes.clone(), self.survey.notes.clone());
        let notes = [file, rows.notes(&counts)?, survey, converter.notes(&self.columns)].concat();
        Ok(Pass::Complete { rows: counts.rows, notes })
    }

    fn place(&self, offset: u64) -> Result<String> {
        Ok(format!("line {}", self.file.text.line_at(offset)?))
    }
}
