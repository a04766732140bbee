//! Random keys and values of the kinds that stress the node formats.

use fastrand::Rng;

#[derive(Clone, Copy, Debug)]
pub enum Keys {
    /// Eight-byte integers from a narrow range, with a few strays.
    Rowids,
    /// Short keys over a small alphabet, so that heads tie and keys are prefixes of each other.
    Short,
    /// Keys of up to 32 KiB that differ only near their ends.
    Huge,
    /// Those of an index: a few values, each followed by many rowids. Most have no value.
    Repeated,
}

impl Keys {
    pub fn key(self, random: &mut Rng) -> Vec<u8> {
        match self {
            Self::Rowids => match random.u8(..200) {
                0 => random.u64(..).to_be_bytes().to_vec(),
                1 => (u64::MAX - random.u64(..4)).to_be_bytes().to_vec(),
                2 => random.u64(..1500).to_be_bytes().repeat(2)[..random.usize(7..10)].to_vec(),
                _ => random.u64(..1500).to_be_bytes().to_vec(),
            },
            Self::Short => {
                (0..random.usize(..14)).map(|_| [0, 0, 1, 255][random.usize(..4)]).collect()
            }
            Self::Huge => {
                let mut key = vec![random.u8(..2); [3, 5000, 32 * 1024 - 2][random.usize(..3)]];
                key.extend([random.u8(..8), random.u8(..8)]);
                key
            }
            Self::Repeated => {
                let indexed = [&b"\x0b"[..], b"\x0d", b"pear\0", b"a pear that is not ripe yet\0"];
                let most = [2000, 2000, 60_000, 1 << 24][random.usize(..4)];
                [indexed[random.usize(..4)], &random.u32(..most).to_be_bytes()[1..]].concat()
            }
        }
    }

    pub fn value(self, random: &mut Rng) -> Vec<u8> {
        if matches!(self, Self::Repeated) && random.u8(..50) > 0 {
            return Vec::new();
        }
        let length = match (self, random.u16(..400)) {
            (_, 0) => random.usize(4000..70_000),
            (_, 1..4) => random.usize(3990..4010),
            (_, 4..10) => random.usize(..3000),
            (Self::Short, 10..300) => 0,
            (Self::Rowids, _) => random.usize(..1200) * random.usize(..3),
            _ => random.usize(..150),
        };
        let mut value = vec![0; length];
        random.fill(&mut value);
        value
    }

    /// The most changes in one batch.
    pub fn batch_size(self) -> usize {
        match self {
            Self::Huge => 40,
            Self::Rowids | Self::Short => 1200,
            Self::Repeated => 3000,
        }
    }
}
