//! A sort for comparisons that cannot be trusted.

use std::cmp::Ordering;

/// A stable merge sort. Unlike those of the standard library, it never panics if `compare` is not a total
/// order: the items then end up in some order.
pub fn sort_by_any_order<T: Clone>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    merge_sort(items, &mut Vec::new(), &compare);
}

fn merge_sort<T: Clone>(items: &mut [T], left: &mut Vec<T>, compare: &impl Fn(&T, &T) -> Ordering) {
    let middle = items.len() / 2;
    if middle == 0 {
        return;
    }
    merge_sort(&mut items[..middle], left, compare);
    merge_sort(&mut items[middle..], left, compare);
    if items.len() > 2 && compare(&items[middle - 1], &items[middle]).is_le() {
        return;
    }
    left.clear();
    left.extend_from_slice(&items[..middle]);
    let (mut merged, mut right) = (0, middle);
    for item in left.drain(..) {
        while right < items.len() && compare(&item, &items[right]).is_gt() {
            items.swap(merged, right);
            (merged, right) = (merged + 1, right + 1);
        }
        items[merged] = item;
        merged += 1;
    }
}
