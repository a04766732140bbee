//! Pins the bytes of each form of block, and checks random blocks against a plain model.

use super::*;

/// A rowid, the row's length, and its occurrences.
type Row = (i64, u32, Vec<Occurrence>);

const PAYLOADS: [Payload; 3] = [Payload::Nothing, Payload::Count, Payload::Occurrences];

fn encode(rows: &[Row], payload: Payload) -> Vec<u8> {
    let (mut builder, mut bytes) = (BlockBuilder::default(), Vec::new());
    for (rowid, length, occurrences) in rows {
        builder.push_occurrences(*rowid, *length, occurrences.iter().copied());
    }
    builder.finish(payload, &mut bytes);
    bytes
}

fn of_rowids(rowids: &[i64]) -> Vec<u8> {
    let rows: Vec<Row> = rowids.iter().map(|&it| (it, 1, vec![Occurrence(0)])).collect();
    encode(&rows, Payload::Nothing)
}

fn random_rows(random: &mut fastrand::Rng) -> Vec<Row> {
    let widest_gap = 1u64 << random.choice([0, 1, 2, 9, 40, 60]).unwrap();
    let mut next = random.choice([i64::MIN, -3, 1, i64::MAX - 200]);
    let (most_rows, most_count) =
        (random.usize(1..=BLOCK_ROWS), random.choice([1, 3, 70]).unwrap());
    let mut rows = Vec::new();
    while let Some(rowid) = next.filter(|_| rows.len() < most_rows) {
        let places = (0..random.usize(1..=most_count)).map(|_| {
            Occurrence::new(random.usize(..3) * 1000, random.u32(..) >> random.u32(1..32))
        });
        let mut occurrences: Vec<Occurrence> = places.collect();
        occurrences.sort();
        occurrences.dedup();
        rows.push((rowid, random.u32(1..20) * occurrences.len() as u32, occurrences));
        next = rowid.checked_add_unsigned(random.u64(1..=widest_gap));
    }
    rows
}

#[test]
fn the_bytes_are_as_documented() {
    assert_eq!(of_rowids(&[-3]), [0x80, 5]);
    assert_eq!(of_rowids(&[7, 8, 9]), [2, 14, 2, 0]);
    assert_eq!(of_rowids(&[7, 10, 40, 300]), [3, 14, 0xa5, 2, 3, 5, 0xa2, 3]);
    assert_eq!(of_rowids(&[7, 8, 10, 13, 15]), [0x84, 14, 8, 1, 0x25]);
    let at = Occurrence::new;
    assert_eq!(encode(&[(7, 20, vec![at(2, 5)])], Payload::Occurrences), [0x80, 14, 20, 11, 2]);
    let rows = [(7, 4, vec![at(0, 3)]), (9, 20, vec![at(0, 1), at(0, 6), at(1, 2)])];
    assert_eq!(encode(&rows, Payload::Count), [1, 14, 2, 2, 2, 8]);
    let with_occurrences = [1, 14, 2, 11, 3, 4, 4, 16, 2, 8, 1, 8, 3, 0x0b, 5];
    assert_eq!(encode(&rows, Payload::Occurrences), with_occurrences);
}

#[test]
fn rows_are_read_back_in_any_order() {
    let (mut random, mut reader) = (fastrand::Rng::with_seed(1), BlockReader::default());
    for round in 0..600 {
        let (rows, payload) = (random_rows(&mut random), PAYLOADS[round % 3]);
        let bytes = encode(&rows, payload);
        let block = Block::parse(&bytes, payload).unwrap();
        assert_eq!((block.bytes.len(), block.rows), (bytes.len(), rows.len()));
        assert_eq!((block.first, block.last), (rows[0].0, rows[rows.len() - 1].0));
        reader.open(&block, payload).unwrap();
        let mut order: Vec<usize> = (0..rows.len()).collect();
        random.shuffle(&mut order);
        for row in order {
            let (rowid, length, occurrences) = &rows[row];
            let count = if payload == Payload::Nothing { 1 } else { occurrences.len() as u32 };
            assert_eq!((reader.rowid(row), reader.count(row)), (*rowid, Ok(count)));
            assert_eq!(reader.rank(*rowid, random.usize(..=rows.len())), row);
            if payload == Payload::Occurrences {
                let mut found = Vec::new();
                reader.occurrences(row, &mut found).unwrap();
                assert_eq!(&found, occurrences);
                assert!(block.peaks().unwrap().least_length(count).unwrap() <= *length);
            }
        }
    }
}

#[test]
fn damaged_blocks_give_errors_or_ordered_rows() {
    let (mut random, mut reader) = (fastrand::Rng::with_seed(2), BlockReader::default());
    let mut refused = 0;
    for round in 0..900 {
        let payload = PAYLOADS[round % 3];
        let mut bytes = encode(&random_rows(&mut random), payload);
        let place = random.usize(..bytes.len()) >> random.u32(..6);
        bytes[place] = random.u8(..);
        let mut read = || {
            reader.open(&Block::parse(&bytes, payload)?, payload)?;
            (0..reader.rows()).try_for_each(|row| {
                let mut found = Vec::new();
                reader.count(row)?;
                reader.occurrences(row, &mut found)?;
                assert!(found.is_sorted_by(|a, b| a < b));
                assert!(row == 0 || reader.rowid(row - 1) < reader.rowid(row));
                Ok::<(), Malformed>(())
            })
        };
        refused += usize::from(read().is_err());
    }
    assert!(refused > 100, "{refused}");
}
