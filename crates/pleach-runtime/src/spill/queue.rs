//! A priority queue of any size: a heap while the budget lasts, and a temporary tree for the rest.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use pleach_access::Result;
use pleach_transaction::Transaction;
use pleach_tree::{MAX_KEY_BYTES, TreeId};
use pleach_value::key::Comparator;

use super::{Budget, MemoryGrant};

const TREE: TreeId = TreeId::CATALOG;
const ARRIVAL_BYTES: usize = size_of::<u64>();

/// Gives the values in the order of their keys, and those of equal keys in that of their arrival.
/// No key may be the start of another. Keys that a tree cannot order stay in memory.
pub struct PriorityQueue {
    comparator: Comparator,
    heap: BinaryHeap<Reverse<QueuedValue>>,
    heap_bytes: usize,
    arrivals: u64,
    /// The tree's keys end in the number of their arrival.
    overflow: Option<Box<Transaction>>,
    budget: Budget,
    reservation: MemoryGrant,
}

struct QueuedValue {
    comparator: Comparator,
    key: Vec<u8>,
    arrival: u64,
    value: Vec<u8>,
}

impl QueuedValue {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.key.capacity() + self.value.capacity()
    }
}

impl Ord for QueuedValue {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.comparator.compare(&self.key, &other.key).then(self.arrival.cmp(&other.arrival))
    }
}

impl PartialOrd for QueuedValue {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for QueuedValue {
    fn eq(&self, other: &Self) -> bool {
        self.arrival == other.arrival
    }
}

impl Eq for QueuedValue {}

impl PriorityQueue {
    pub fn new(comparator: Comparator, budget: &Budget) -> PriorityQueue {
        let (heap, reservation) = (BinaryHeap::new(), budget.reservation());
        let budget = budget.clone();
        PriorityQueue {
            comparator,
            heap,
            heap_bytes: 0,
            arrivals: 0,
            overflow: None,
            budget,
            reservation,
        }
    }

    pub fn clear(&mut self) {
        (self.heap, self.heap_bytes, self.overflow) = Default::default();
        self.reservation.release();
    }

    #[inline]
    pub fn push(&mut self, key: Vec<u8>, value: Vec<u8>) -> Result<()> {
        self.arrivals += 1;
        let waiting =
            QueuedValue { comparator: self.comparator.clone(), key, arrival: self.arrivals, value };
        let bytes = self.heap_bytes + waiting.bytes();
        let must_stay = self.heap.is_empty()
            || !self.comparator.is_bytewise()
            || waiting.key.len() + ARRIVAL_BYTES > MAX_KEY_BYTES;
        if !must_stay && !self.reservation.covers(bytes) {
            return self.spill(waiting);
        }
        self.heap.push(Reverse(waiting));
        self.heap_bytes = bytes;
        Ok(())
    }

    #[inline]
    pub fn pop(&mut self) -> Result<Option<Vec<u8>>> {
        if self.overflow.is_some()
            && let Some(value) = self.pop_spilled()?
        {
            return Ok(Some(value));
        }
        let Some(Reverse(waiting)) = self.heap.pop() else { return Ok(None) };
        self.heap_bytes -= waiting.bytes();
        Ok(Some(waiting.value))
    }

    #[cold]
    fn spill(&mut self, QueuedValue { mut key, arrival, value, .. }: QueuedValue) -> Result<()> {
        let overflow = match &mut self.overflow {
            Some(overflow) => overflow,
            absent => absent.insert(Box::new(self.budget.temporary_trees()?)),
        };
        key.extend(arrival.to_be_bytes());
        Ok(overflow.put(TREE, &key, &value)?)
    }

    /// Takes the tree's first value, unless the heap has an earlier one.
    fn pop_spilled(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(overflow) = &mut self.overflow else { return Ok(None) };
        let mut cursor = overflow.tree(TREE)?.unobserved_cursor();
        if !cursor.first()? {
            return Ok(None);
        }
        let key = cursor.key().to_vec();
        let first = key.split_at(key.len() - ARRIVAL_BYTES);
        let is_earlier = |it: &QueuedValue| (&it.key[..], &it.arrival.to_be_bytes()[..]) < first;
        if self.heap.peek().is_some_and(|Reverse(waiting)| is_earlier(waiting)) {
            return Ok(None);
        }
        let value = cursor.value()?.to_vec();
        // Or the delete would copy every node on the cursor's path.
        drop(cursor);
        overflow.delete(TREE, &key)?;
        Ok(Some(value))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn values_leave_in_order_and_memory_stays_within_any_budget() {
        for limit in [0, 8_000, 1 << 26] {
            let (mut random, budget) = (fastrand::Rng::with_seed(1), Budget::default());
            budget.set_limit(limit);
            let (mut queue, mut model) =
                (PriorityQueue::new(Comparator::default(), &budget), BTreeSet::new());
            for number in 0..20_000u32 {
                if random.u32(..20_000) > number {
                    let (key, value) = (vec![random.u8(..50)], number.to_be_bytes().to_vec());
                    model.insert((key.clone(), value.clone()));
                    queue.push(key, value).unwrap();
                } else {
                    assert_eq!(queue.pop().unwrap(), model.pop_first().map(|(_, value)| value));
                }
                assert!(queue.heap.len() <= 1 || queue.heap_bytes <= limit);
            }
        }
    }
}
