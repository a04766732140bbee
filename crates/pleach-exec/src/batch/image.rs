//! A batch as bytes, for a temporary file: its arrays, one after another, as they are in memory.

use pleach_value::Malformed;

use super::{Batch, Kind};

const WORD: usize = size_of::<u64>();

impl Batch {
    pub fn write_image(&self, out: &mut Vec<u8>) {
        out.extend((self.len as u64).to_le_bytes());
        for column in &self.columns {
            out.extend((column.heap.len() as u64).to_le_bytes());
            out.extend(column.kinds.iter().map(|&kind| kind as u8));
            out.extend(column.words.iter().flat_map(|word| word.to_le_bytes()));
            out.extend_from_slice(&column.heap);
        }
    }

    /// Becomes the batch, of the same width, that wrote `image`.
    pub fn read_image(&mut self, mut image: &[u8]) -> Result<(), Malformed> {
        self.clear();
        self.len = take_count(&mut image)?;
        for column in &mut self.columns {
            let heap = take_count(&mut image)?;
            for &bits in take(&mut image, self.len)? {
                column.kinds.push(Kind::from_bits(bits).ok_or(Malformed::Row)?);
                column.present |= bits;
            }
            let (words, _) = take(&mut image, self.len * WORD)?.as_chunks();
            column.words.extend(words.iter().map(|&word| u64::from_le_bytes(word)));
            column.heap.extend_from_slice(take(&mut image, heap)?);
        }
        Ok(())
    }
}

fn take<'a>(image: &mut &'a [u8], length: usize) -> Result<&'a [u8], Malformed> {
    image.split_off(..length).ok_or(Malformed::Row)
}

fn take_count(image: &mut &[u8]) -> Result<usize, Malformed> {
    let bytes = take(image, WORD)?.first_chunk().ok_or(Malformed::Row)?;
    Ok(u64::from_le_bytes(*bytes) as usize)
}
