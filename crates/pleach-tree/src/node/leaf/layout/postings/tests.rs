//! Holds single posting leaves to a plain map, and to the bytes that the format specifies.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::node::leaf::{Fill, HEADER_BYTES, Leaf, LeafBuffer, LeafEdit, Listing, Packer, Payload};
use crate::node::{Child, Node};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

fn pack(packer: &Packer<'_>, pages: usize) -> Vec<Leaf> {
    let leaves = packer.pack(pages, Fill::Packed).into_subtrees().into_iter();
    leaves
        .map(|it| match it.child {
            Child::Changed(Node::Leaf(leaf)) => leaf,
            _ => panic!("not a leaf"),
        })
        .collect()
}

fn leaves_of(model: &Model, listing: Listing, pages: usize) -> Vec<Leaf> {
    let puts = model.iter().map(|(key, it)| LeafEdit { key, payload: Some(Payload::inline(it)) });
    let (puts, mut packer) = (puts.collect::<Vec<_>>(), Packer::new(listing));
    packer.put(&puts);
    pack(&packer, pages)
}

/// Keys of several stems and lengths, whose endings are consecutive, close or far apart.
fn any_entry(random: &mut Rng, spread: u64) -> (Vec<u8>, Vec<u8>) {
    let stem: &[u8] = [&b""[..], b"a", b"apple", b"apple and pear, and quince"][random.usize(..4)];
    let length = [8, 8, 8, 8, 3, 1][random.usize(..6)];
    let key = [stem, &random.u64(..spread).to_be_bytes()[8 - length..]].concat();
    (key, if random.u8(..30) == 0 { b"value".to_vec() } else { Vec::new() })
}

fn any_model(random: &mut Rng, spread: u64) -> Model {
    (0..600).map(|_| any_entry(random, spread)).collect()
}

fn entries_of(leaf: &Leaf, slots: std::ops::Range<usize>) -> Vec<(Vec<u8>, Vec<u8>)> {
    let (mut keys, mut ends, mut values) = (Vec::new(), vec![0], Vec::new());
    leaf.append_keys(slots.clone(), &mut keys, &mut ends);
    leaf.append_values(slots, &mut values);
    assert_eq!(ends.len(), values.len() + 1);
    ends.windows(2).zip(values).map(|(at, it)| (keys[at[0]..at[1]].to_vec(), it.to_vec())).collect()
}

/// Makes an edit as the tree does, and says whether that was in place.
fn edit(leaf: &mut Leaf, key: &[u8], value: Option<&[u8]>) -> bool {
    let (found, edit) = (leaf.search(key), [LeafEdit { key, payload: value.map(Payload::inline) }]);
    if found.is_err() && value.is_none() {
        return false;
    }
    if let Some(planned) = leaf.plan_block_edit(found, edit[0]) {
        leaf.edit_block(planned);
        return true;
    }
    let (old, mut packer) = (leaf.clone(), Packer::new(Listing::Eager));
    packer.keep(&old, 0..found.unwrap_or_else(|slot| slot));
    packer.put(&edit[..usize::from(value.is_some())]);
    packer.keep(&old, found.map_or_else(|slot| slot, |slot| slot + 1)..old.len());
    *leaf = pack(&packer, 64).swap_remove(0);
    false
}

/// Its bytes as a file would have them, but for the header of the extent.
fn image(leaf: &Leaf) -> LeafBuffer {
    let mut buffer = LeafBuffer::new(leaf.pages());
    buffer.bytes_mut().copy_from_slice(leaf.bytes());
    buffer.bytes_mut()[..HEADER_BYTES].copy_from_slice(&leaf.header());
    buffer
}

#[test]
fn a_leaf_matches_the_model_through_edits() {
    for (seed, spread) in (0..).zip([40, 150, 1000, 1 << 20, 1 << 56, u64::MAX]) {
        let (mut random, mut in_place) = (Rng::with_seed(seed), 0);
        let mut model = any_model(&mut random, spread);
        let mut leaf = leaves_of(&model, Listing::Eager, 64).swap_remove(0);
        for step in 0..1500 {
            let (mut key, value) = any_entry(&mut random, spread);
            if random.bool() {
                key = random.choice(model.keys()).unwrap().clone();
                key.resize(key.len() + random.usize(..8) / 7, 0);
                key.truncate(key.len() - random.usize(..8).min(7 * key.len()) / 7);
            }
            let rank = model.range(..key.clone()).count();
            assert_eq!(leaf.search(&key), model.get(&key).map(|_| rank).ok_or(rank), "{key:?}");
            let value = (random.u8(..5) > 1).then_some(value);
            in_place += usize::from(edit(&mut leaf, &key, value.as_deref()));
            match value {
                Some(value) => model.insert(key, value),
                None => model.remove(&key),
            };
            if step % 50 == 0 {
                leaf = Leaf::decode(image(&leaf)).unwrap();
                let all: Vec<_> = model.clone().into_iter().collect();
                let slots = random.usize(..20)..leaf.len() - random.usize(..20);
                assert!(leaf.has_postings() && entries_of(&leaf, slots.clone()) == all[slots]);
                assert!((0..leaf.len()).map(|slot| leaf.key(slot)).eq(model.keys().cloned()));
                assert!((0..leaf.len()).all(|slot| leaf.has_clean_key(slot)));
            }
        }
        assert!(in_place > 1000, "only {in_place} edits were made in place");
    }
}

#[test]
fn no_bytes_make_a_leaf_panic_and_most_damage_is_noticed() {
    let (mut random, mut noticed) = (Rng::with_seed(1), 0);
    for round in 0..60 {
        let spread = [40, 1000, 1 << 40][round % 3];
        let sound = leaves_of(&any_model(&mut random, spread), Listing::Eager, 1).swap_remove(0);
        let (front, cells) = (sound.sections().offsets_end(), sound.slack() as usize);
        for _ in 0..40 {
            let mut buffer = image(&sound);
            for _ in 0..random.usize(1..8) {
                let place = random.usize(HEADER_BYTES - 8..sound.used());
                buffer.bytes_mut()[if place < front { place } else { place + cells }] =
                    [random.u8(..), random.u8(..4), 64, 255][random.usize(..4)];
            }
            let Some(mut leaf) = Leaf::decode(buffer) else {
                noticed += 1;
                continue;
            };
            let keys: Vec<_> =
                entries_of(&leaf, 0..leaf.len()).into_iter().map(|it| it.0).collect();
            assert_eq!(keys.len(), leaf.len());
            let is_clean = (0..leaf.len()).all(|slot| leaf.has_clean_key(slot));
            noticed += usize::from(!is_clean || !keys.is_sorted_by(|one, next| one < next));
            for _ in 0..10 {
                if let Some(slot) = random.choice(0..leaf.len()).filter(|_| leaf.has_postings()) {
                    let key = leaf.key(slot);
                    edit(&mut leaf, &key, random.bool().then_some(b"new"));
                }
            }
        }
    }
    assert!(noticed > 1200, "only {noticed} of 2,400 were noticed");
}

#[test]
fn only_keys_that_repeat_get_lists() {
    let index = |value: fn(u32) -> u32| -> Model {
        let key = |row: u32| [&value(row).to_be_bytes()[..], &row.to_be_bytes()[1..]].concat();
        (0..20_000).map(|row| (key(row), Vec::new())).collect()
    };
    let pages = |model: &Model, listing| leaves_of(model, listing, 1).len();
    let repeated = Listing::Repeated { widest_gap: 160_000 };
    let (few, tens, unique) = (index(|row| row % 50), index(|row| row % 2000), index(|row| row));
    assert!(5 * pages(&few, repeated) < pages(&few, Listing::None));
    assert!(3 * pages(&tens, repeated) < 2 * pages(&tens, Listing::None));
    assert!(!leaves_of(&unique, repeated, 1).iter().any(Leaf::has_postings));
}

/// This is the example in `docs/file-format.md`.
#[test]
fn the_bytes_are_those_of_the_format() {
    let lists: [(&str, &[u16], &str); 4] = [
        ("apricot", &[7, 10, 40, 300], ""),
        ("avocado", &[7, 8, 10, 13, 15], ""),
        ("azarole", &[1, 2, 3], "v"),
        ("azerole", &[9], ""),
    ];
    let entries = lists.iter().flat_map(|&(text, rows, value)| {
        rows.iter().map(move |row| {
            ([text.as_bytes(), b"-----", &row.to_be_bytes()].concat(), value.as_bytes().to_vec())
        })
    });
    let leaf = leaves_of(&entries.collect(), Listing::Eager, 1).swap_remove(0);
    let mut buffer = image(&leaf);
    let bytes = buffer.bytes_mut();
    let front = [
        &b"\x08\0\0\x04\0\0\0\x01\0\0\0a"[..],
        b"cirpacovorazorez",
        b"\x04\0\0\0\x09\0\0\0\x0c\0\0\0\x0d\0\0\0",
        b"\0\0\x1e\0\x36\0\x4e\0\x62\0",
    ];
    assert_eq!(bytes[21..leaf.sections().offsets_end()], front.concat());
    let cells = [
        &b"\x0dle-----\0\x09"[..],
        b"\x0dle-----\0\x01\x04v",
        b"\x0ddo-----\0\x07\x11\x25",
        b"\x0dot-----\0\x07\xca\x04\x05\xa2\x03",
    ];
    assert_eq!(bytes[leaf.size() - 49..], cells.concat());
}
