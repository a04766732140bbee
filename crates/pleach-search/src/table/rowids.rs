//! The rowids that a scan may give, and how far it has come among them.

use pleach_access::batch::Vector;
use pleach_access::inverted::RowOrder;
use pleach_access::virtual_table::CompareOp;
use pleach_value::{Number, ValueRef};

pub struct Rowids {
    order: RowOrder,
    /// The least and the greatest rowid. They are wider than any, so that no bound overflows.
    low: i128,
    high: i128,
    /// The keys of an `IN` that are still to come, the next one last.
    list: Option<Vec<i64>>,
}

impl Rowids {
    pub fn all(order: RowOrder) -> Rowids {
        Rowids { order, low: i64::MIN.into(), high: i64::MAX.into(), list: None }
    }

    /// Keeps the rowids for which `rowid op value` holds.
    pub fn restrict(&mut self, op: CompareOp, value: ValueRef<'_>) {
        let Some((floor, ceiling)) = nearest_integers(value) else {
            self.low = i128::MAX;
            return;
        };
        let (low, high) = match op {
            CompareOp::Lt => (self.low, ceiling - 1),
            CompareOp::LtEq => (self.low, floor),
            CompareOp::Gt => (floor + 1, self.high),
            CompareOp::GtEq => (ceiling, self.high),
            _ => (ceiling, floor),
        };
        (self.low, self.high) = (self.low.max(low), self.high.min(high));
    }

    /// Keeps the rowids that are among `values`.
    pub fn restrict_to(&mut self, values: &Vector) {
        let whole = values.iter().filter_map(nearest_integers).filter(|it| it.0 == it.1);
        let mut keys: Vec<i64> =
            whole.filter_map(|it| Some(self.order.key(it.0.try_into().ok()?))).collect();
        keys.sort_unstable_by(|a, b| b.cmp(a));
        keys.dedup();
        self.list = Some(keys);
    }

    /// The least and the greatest rowid that are left, if any is.
    #[inline]
    pub fn bounds(&self) -> Option<(i64, i64)> {
        (self.low <= self.high).then_some((self.low as i64, self.high as i64))
    }

    /// The next range of keys to look at: all that are left, or the next of a list.
    #[inline]
    pub fn next_keys(&mut self) -> Option<(i64, i64)> {
        let (first, last) = self.bounds().map(|(low, high)| self.order.keys(low, high))?;
        let Some(list) = &mut self.list else { return Some((first, last)) };
        while list.pop_if(|key| *key < first).is_some() {}
        list.last().filter(|&&key| key <= last).map(|&key| (key, key))
    }

    /// Leaves out the keys up to `key`.
    #[inline]
    pub fn pass(&mut self, key: i64) {
        match self.order {
            RowOrder::Ascending => self.low = i128::from(key) + 1,
            RowOrder::Descending => self.high = i128::from(!key) - 1,
        }
    }
}

/// The integers just below and just above a value, or at it. A text is above all. None for NULL.
fn nearest_integers(value: ValueRef<'_>) -> Option<(i128, i128)> {
    const BEYOND: f64 = 1e30;
    let real = match value.as_number() {
        Some(Number::Integer(integer)) => return Some((integer.into(), integer.into())),
        Some(Number::Real(real)) => real.clamp(-BEYOND, BEYOND),
        None if value.is_null() => return None,
        None => BEYOND,
    };
    Some((real.floor() as i128, real.ceil() as i128))
}
