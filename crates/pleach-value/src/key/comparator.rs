//! The order of keys whose bytes do not give it, because a column has a [`Collation::Callback`].

use std::cmp::Ordering;
use std::sync::Arc;

use super::{KeyOrder, decode, skip};
use crate::{Collation, Malformed, compare};

/// Compares keys that [`super::encode`] has written. The default compares their bytes.
#[derive(Debug, Clone, Default)]
pub struct Comparator(Option<Arc<Vec<KeyOrder>>>);

impl Comparator {
    /// For keys that begin with these columns. Whatever follows them is compared as bytes.
    pub fn new(orders: impl IntoIterator<Item = KeyOrder, IntoIter: Clone>) -> Comparator {
        let orders = orders.into_iter();
        let has_callback = orders.clone().any(|order| order.collation.is_callback());
        Comparator(has_callback.then(|| Arc::new(orders.collect())))
    }

    /// Whether the bytes of the keys give their order.
    #[inline]
    pub fn is_bytewise(&self) -> bool {
        self.0.is_none()
    }

    /// Compares two keys, or bounds that lie between keys.
    #[inline]
    pub fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        match &self.0 {
            None => a.cmp(b),
            Some(orders) => compare_columns(orders, a, b),
        }
    }
}

#[inline(never)]
fn compare_columns(orders: &[KeyOrder], mut a: &[u8], mut b: &[u8]) -> Ordering {
    for &order in orders {
        // A bound may end early, or have a byte that starts no column.
        let (Ok(after_a), Ok(after_b)) = (skip(a, order), skip(b, order)) else { break };
        let (one, other) = (&a[..a.len() - after_a.len()], &b[..b.len() - after_b.len()]);
        let ordering = match order.collation {
            Collation::Callback(_) if one != other => {
                compare_values(order, one, other).unwrap_or_else(|_| one.cmp(other))
            }
            _ => one.cmp(other),
        };
        if ordering.is_ne() {
            return ordering;
        }
        (a, b) = (after_a, after_b);
    }
    a.cmp(b)
}

fn compare_values(order: KeyOrder, a: &[u8], b: &[u8]) -> Result<Ordering, Malformed> {
    let (mut scratch_a, mut scratch_b) = (Vec::new(), Vec::new());
    let (a, b) = (decode(a, order, &mut scratch_a)?.0, decode(b, order, &mut scratch_b)?.0);
    let ordering = compare(a, b, order.collation);
    Ok(if order.descending { ordering.reverse() } else { ordering })
}
