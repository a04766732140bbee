//! Running a whole script, with its rows as text.

use std::ffi::c_int;
use std::ops::Range;

use macro_rules_attribute::apply;
use pleach::types::ValueRef;

use crate::boundary::{Allocation, Bytes, Handle, Out, Shared, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding::Utf8;
use crate::failure::{Failure, Result};
use crate::object::database::Database;
use crate::object::sql_text::first_statement;
use crate::object::statement::{Interface, Label, Statement};
use crate::object::value::Value;

type RowCallback = extern "C" fn(UserData, c_int, *const *const u8, *const *const u8) -> c_int;

const POINTER_BYTES: usize = size_of::<*const u8>();
const INCOMPATIBLE: &str = "sqlite3_get_table() called with two or more incompatible queries";

#[apply(export)]
fn sqlite3_exec(
    db: Handle<Database>,
    sql: Bytes<'_>,
    callback: Option<RowCallback>,
    data: UserData,
    message: Out<Allocation>,
) -> Code {
    run_script(&db.share()?, sql, &message, |statement| {
        let Some(callback) = callback else { return Ok(()) };
        let (text, mut values, mut names) =
            (|value: &Value| value.text(Utf8), Vec::new(), Vec::new());
        for column in columns(statement) {
            values.push(statement.read_copy(column, text).unwrap_or_default());
            names.push(statement.label(column, Label::Name, text).unwrap_or_default());
        }
        values.push(std::ptr::null());
        match callback(data, statement.column_count() as c_int, values.as_ptr(), names.as_ptr()) {
            0 => Ok(()),
            _ => Err(Code::ABORT.into()),
        }
    })
}

#[apply(export)]
fn sqlite3_get_table(
    db: Handle<Database>,
    sql: Bytes<'_>,
    table: Out<Allocation>,
    row_count: Out<c_int>,
    column_count: Out<c_int>,
    message: Out<Allocation>,
) -> Code {
    table.required()?.set(Allocation::NULL);
    let (mut cells, mut rows, mut width) = (Vec::new(), 0, 0);
    let terminated = |value: ValueRef<'_>| value.to_text().map(|text| Utf8.terminated(&text));
    let code = run_script(&db.share()?, sql, &message, |statement| {
        if rows == 0 {
            width = statement.column_count();
            cells.extend(columns(statement).map(|it| {
                statement.label(it, Label::Name, |name| name.read(terminated)).flatten()
            }));
        } else if width != statement.column_count() {
            return Err(Failure::new(Code::ERROR, INCOMPATIBLE));
        }
        cells.extend(columns(statement).map(|it| statement.read(it, terminated)));
        rows += 1;
        Ok(())
    });
    let block = (code == Code::OK).then(|| in_one_block(&cells)).filter(|it| !it.is_null());
    row_count.set(if block.is_some() { rows } else { 0 });
    column_count.set(if block.is_some() { width as c_int } else { 0 });
    match block.map(|block| table.set(block)) {
        None if code == Code::OK => Code::NOMEM,
        _ => code,
    }
}

#[apply(export)]
fn sqlite3_free_table(table: Allocation) {
    table.free();
}

/// Runs each statement up to the first that fails, and gives C a copy of that one's message.
fn run_script(
    database: &Shared<Database>,
    mut sql: Bytes<'_>,
    message: &Out<Allocation>,
    mut on_row: impl FnMut(&Statement) -> Result,
) -> Code {
    let mut run = || {
        while let Some(text) = first_statement(sql, usize::MAX)
            && let Some(handle) = Statement::prepare(database, &text, Interface::Current)?
        {
            let outcome = handle.share().map_or(Ok(()), |statement| statement.run(&mut on_row));
            Statement::finalize(handle);
            outcome?;
            sql = sql.offset(text.bytes.len().cast_signed());
            // The trace shows a later statement without the space before it.
            while sql
                .text_within(1)
                .is_some_and(|it| it.first().is_some_and(u8::is_ascii_whitespace))
            {
                sql = sql.offset(1);
            }
        }
        Ok(())
    };
    message.set(Allocation::NULL);
    database.enter().attempt(|_| {
        run().inspect_err(|failure: &Failure| {
            if let Some(message) = message.required() {
                message.set(Allocation::of_text(failure.text().as_bytes()));
            }
        })
    })
}

fn columns(statement: &Statement) -> Range<c_int> {
    0..statement.column_count() as c_int
}

/// An array of pointers, followed by the texts that they point to.
fn in_one_block(cells: &[Option<Vec<u8>>]) -> Allocation {
    let array_bytes = (cells.len() + 1) * POINTER_BYTES;
    Allocation::filled(array_bytes + cells.iter().flatten().map(Vec::len).sum::<usize>(), |block| {
        let (array, mut rest) = block.split_at_mut(array_bytes);
        for (pointer, cell) in array.as_chunks_mut::<POINTER_BYTES>().0.iter_mut().zip(cells) {
            if let Some(text) = cell
                && let Some(place) = rest.split_off_mut(..text.len())
            {
                place.copy_from_slice(text);
                *pointer = place.as_mut_ptr().expose_provenance().to_ne_bytes();
            }
        }
    })
}
