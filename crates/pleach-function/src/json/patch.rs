//! The merge of RFC 7396, for `json_patch`.

use pleach_value::append;
use smallvec::SmallVec;

use super::escape::MemberName;
use super::layout::{Container, JsonEntry, Layout, MAX_DEPTH, TOO_DEEP};
use crate::call::Result;

/// An object that the members of one of the patch are being merged into.
struct OpenObject<L: Layout, I> {
    start: usize,
    header: L::Header,
    changes: I,
    /// The length of the document before the latest change.
    old_length: usize,
}

/// Merges `patch` into the document at `root`.
pub(super) fn merge<L: Layout>(json: &mut Vec<u8>, root: usize, patch: &[u8]) -> Result<()> {
    let mut open: SmallVec<[OpenObject<L, _>; 4]> = SmallVec::new();
    let mut next = Some((root, 0));
    loop {
        match next {
            Some((target, source)) if L::container(patch, source) != Some(Container::Object) => {
                L::replace(json, target, &patch[L::span(patch, source)])?;
            }
            Some(_) if open.len() > MAX_DEPTH => return Err(TOO_DEEP),
            Some((start, source)) => {
                let (header, changes) = (L::open_object(json, start)?, L::members(patch, source));
                open.push(OpenObject { start, header, changes, old_length: json.len() });
            }
            None => {}
        }
        let Some(object) = open.last_mut() else { return Ok(()) };
        L::resize(json, object.start, object.old_length)?;
        object.old_length = json.len();
        next = match object.changes.next().transpose()? {
            Some((change, name)) => apply::<L>(json, object.start, patch, change, name)?
                .map(|target| (target, change.value)),
            None => {
                L::close_object(json, object.start, object.header)?;
                open.pop();
                None
            }
        };
    }
}

/// Applies one member of `patch` to an object. Gives the value that its own has yet to be merged into, if any.
fn apply<L: Layout>(
    json: &mut Vec<u8>,
    object: usize,
    patch: &[u8],
    change: JsonEntry,
    name: MemberName<'_>,
) -> Result<Option<usize>> {
    match (L::member(json, object, name)?, L::is_null(patch, change.value)) {
        (Some(entry), false) => return Ok(Some(entry.value)),
        (Some(entry), true) => L::remove(json, entry),
        (None, true) => {}
        // A new object starts empty, so that the nulls in it are left out.
        (None, false) if L::container(patch, change.value) == Some(Container::Object) => {
            let (label, mut entry) = (&patch[change.start..change.value], Vec::new());
            append(&mut entry, label)?;
            L::begin_container(Container::Object, &mut entry)?;
            L::end_container(label.len(), &mut entry)?;
            return Ok(Some(L::append(json, object, &entry)? + label.len()));
        }
        (None, false) => {
            L::append(json, object, &patch[change.start..L::span(patch, change.value).end])?;
        }
    }
    Ok(None)
}
