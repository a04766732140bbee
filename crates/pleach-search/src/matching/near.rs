//! `NEAR`: which occurrences of some phrases lie close enough to the others to count.
//!
//! An occurrence has its column above its offset, so no distance reaches from one column into another.

use pleach_access::Result;
use pleach_access::list::Occurrence;

use super::PhraseMatcher;
use crate::query::Nearness;

/// Whether the `phrases` are near each other in a row. If so, `kept` has the occurrences of each that count.
pub fn matches(
    phrases: &mut [PhraseMatcher],
    key: i64,
    nearness: &Nearness,
    kept: &mut [Vec<Occurrence>],
) -> Result<bool> {
    for phrase in phrases.iter_mut() {
        if !phrase.matches(key)? {
            return Ok(false);
        }
    }
    for (phrase, kept) in phrases.iter_mut().zip(kept.iter_mut()) {
        kept.clear();
        kept.extend_from_slice(phrase.occurrences()?);
    }
    let length = |phrase: usize| phrases[phrase].length as u64;
    match nearness {
        Nearness::Group(distance) => {
            keep_groups(kept, |phrase| length(phrase) + u64::from(*distance))
        }
        Nearness::Chain(distances) => keep_chains(kept, distances, length),
    }
    Ok(kept.iter().all(|it| !it.is_empty()))
}

/// Walks all lists together, and keeps each choice of one occurrence from each in which none starts
/// further before the last than its phrase's `reach`.
fn keep_groups(lists: &mut [Vec<Occurrence>], reach: impl Fn(usize) -> u64) {
    // For each list, the occurrence that is looked at, and how many have been kept at the list's start.
    let mut places = vec![(0, 0); lists.len()];
    'walk: while let Some(mut last) = lists[0].get(places[0].0).copied() {
        let (mut phrase, mut fitting) = (0, 0);
        while fitting < lists.len() {
            let (list, place) = (&lists[phrase], &mut places[phrase].0);
            *place += list[*place..].iter().take_while(|it| it.0 + reach(phrase) < last.0).count();
            let Some(&own) = list.get(*place) else { break 'walk };
            (last, fitting) = if own > last { (own, 1) } else { (last, fitting + 1) };
            phrase = (phrase + 1) % lists.len();
        }
        for (list, (place, kept)) in lists.iter_mut().zip(&mut places) {
            if *kept == 0 || list[*kept - 1] != list[*place] {
                list[*kept] = list[*place];
                *kept += 1;
            }
        }
        let following =
            (0..lists.len()).filter_map(|it| Some((lists[it].get(places[it].0 + 1)?, it)));
        let Some((_, phrase)) = following.min() else { break };
        places[phrase].0 += 1;
    }
    lists.iter_mut().zip(places).for_each(|(list, (_, kept))| list.truncate(kept));
}

/// Keeps the occurrences that are near one of the phrase before, and then those near one of the phrase after.
fn keep_chains(lists: &mut [Vec<Occurrence>], distances: &[u32], length: impl Fn(usize) -> u64) {
    let forward = (1..lists.len()).map(|it| (it, it - 1));
    for (own, other) in forward.clone().chain(forward.rev().map(|(after, before)| (before, after)))
    {
        let (others, distance) =
            (std::mem::take(&mut lists[other]), u64::from(distances[own.min(other)]));
        let end_of = |it: &Occurrence| it.0 + length(other);
        lists[own].retain(|start| {
            // Phrases may overlap, but not end at the same token.
            let end = start.0 + length(own);
            let from = others.partition_point(|it| end_of(it) + distance < start.0);
            others[from..]
                .iter()
                .find(|it| end_of(it) != end)
                .is_some_and(|it| it.0 <= end + distance)
        });
        lists[other] = others;
    }
}
