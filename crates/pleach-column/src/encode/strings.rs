//! Writes a column that mostly has texts, or mostly blobs.

use pleach_storage::codec::put_bytes;
use pleach_value::row::LongClass;

use super::{Dictionary, separate, write_coded, write_front};
use crate::irregular::Cell;
use crate::pattern::Pattern;
use crate::strings::Strings;
use crate::values::tag;

/// A dictionary has at most one entry for this many rows, or for this many if they have a pattern.
const ROWS_PER_ENTRY: usize = 2;
const PATTERNED_ROWS_PER_ENTRY: usize = 32;

pub(super) fn write(cells: &[Cell<'_>], class: LongClass, out: &mut Vec<u8>) -> Option<()> {
    let (mut strings, irregular) =
        separate(cells, |value| LongClass::of(value).filter(|it| it.0 == class).map(|it| it.1));
    let detail = u8::from(class == LongClass::Blob);
    let few = Dictionary::of(&strings, strings.len() / PATTERNED_ROWS_PER_ENTRY);
    if few.is_none()
        && let Some(pattern) = Pattern::find(&strings)
    {
        let codes = Pattern::of(&pattern)?.encode(&strings);
        let codes = write_front((cells, &irregular), (codes, None), out)?;
        out.extend([tag::PATTERN, detail]);
        put_bytes(out, &pattern);
        write_coded(&codes, out);
        return Some(());
    }
    let most_entries = (strings.len() - irregular.len()) / ROWS_PER_ENTRY;
    let dictionary = few.or_else(|| Dictionary::of(&strings, most_entries));
    irregular.iter().for_each(|&position| strings[position] = &[]);
    let strings = write_front((cells, &irregular), (strings, dictionary), out)?;
    out.extend([tag::STRINGS, detail]);
    Strings::write(&strings, out);
    Some(())
}
