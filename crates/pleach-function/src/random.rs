//! Random values that cannot be guessed, since programs make tokens of them.
//!
//! Each thread has a ChaCha generator that nothing else uses. The system seeds it at its first use,
//! and again in the child of a fork, which would otherwise repeat its parent's values.

use std::cell::RefCell;

use rand::rngs::{StdRng, SysRng};
use rand::{Rng, RngExt, SeedableRng};

use super::binary::push_zeros;
use super::call::Result;
use super::{Call, Function, FunctionError, Outcome};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::scalar("random", 0..=0, random).volatile(),
    Function::scalar("randomblob", 1..=1, randomblob).volatile(),
];

thread_local! {
    static GENERATOR: RefCell<Option<SeededGenerator>> = const { RefCell::new(None) };
}

struct SeededGenerator {
    stream: StdRng,
    forks: forkguard::Guard,
}

impl SeededGenerator {
    #[cold]
    fn seeded() -> Result<SeededGenerator> {
        let failed = |error: &dyn ToString| FunctionError::NoSeed(error.to_string().into());
        Ok(SeededGenerator {
            forks: forkguard::Guard::try_new().map_err(|error| failed(&error))?,
            stream: StdRng::try_from_rng(&mut SysRng).map_err(|error| failed(&error))?,
        })
    }
}

fn draw<T>(take: impl FnOnce(&mut StdRng) -> T) -> Result<T> {
    GENERATOR.with_borrow_mut(|generator| {
        generator.take_if(|it| it.forks.detected_fork());
        let generator = match generator {
            Some(generator) => generator,
            None => generator.insert(SeededGenerator::seeded()?),
        };
        Ok(take(&mut generator.stream))
    })
}

/// Any integer from `least` up.
pub fn random_integer(least: i64) -> Result<i64> {
    draw(|stream| stream.random_range(least..=i64::MAX))
}

/// Fills a buffer with random bytes.
pub fn fill_random(bytes: &mut [u8]) -> Result<()> {
    draw(|stream| stream.fill_bytes(bytes))
}

/// Never the least integer, so that `abs(random())` cannot overflow.
fn random(_: &Call<'_>, _: &mut Vec<u8>) -> Result {
    random_integer(-i64::MAX).map(Outcome::Integer)
}

fn randomblob(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    fill_random(push_zeros(call, 1, out)?)?;
    Ok(Outcome::Blob)
}

#[cfg(all(test, unix))]
#[allow(unsafe_code)]
mod tests {
    use std::io::{Read, Write};

    use super::random_integer;

    #[test]
    fn the_child_of_a_fork_does_not_repeat_its_parent() {
        let next = || random_integer(0).unwrap().to_le_bytes();
        next();
        let (mut reader, mut writer) = std::io::pipe().unwrap();
        // SAFETY: the child only seeds its generator, writes to the pipe and exits.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let status = i32::from(writer.write_all(&next()).is_err());
            // SAFETY: ends the child without running the parent's exit handlers.
            unsafe { libc::_exit(status) };
        }
        drop(writer);
        let mut childs = [0; 8];
        reader.read_exact(&mut childs).unwrap();
        assert_ne!(childs, next());
    }
}
