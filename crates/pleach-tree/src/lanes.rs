//! Runs a few large, separate pieces of work side by side.
//!
//! The threads live only as long as the work, so a program that embeds us keeps no pool of ours.

use parking_lot::Mutex;

/// Gives each of `items` to `work`, on up to `threads` threads, and returns the results in the same
/// order. The caller's thread is one of them, and one that cannot be had is done without.
pub fn in_lanes<T: Send, R: Send>(
    threads: usize,
    items: Vec<T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let helpers = threads.min(items.len()).saturating_sub(1);
    let waiting = Mutex::new(items.into_iter().enumerate());
    let lane = || -> Vec<(usize, R)> {
        let next = || waiting.lock().next();
        std::iter::from_fn(next).map(|(place, item)| (place, work(item))).collect()
    };
    let mut results = std::thread::scope(|scope| {
        let builder = || std::thread::Builder::new().name("pleach-lane".to_owned());
        let helpers: Vec<_> =
            (0..helpers).filter_map(|_| builder().spawn_scoped(scope, lane).ok()).collect();
        let mut results = lane();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_by_key(|(place, _)| *place);
    results.into_iter().map(|(_, result)| result).collect()
}
