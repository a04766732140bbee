//! The digest under which a hash index keeps the rows with some values.

use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_value::ValueRef;
use pleach_value::key::{self, KeyOrder};

use super::{Evaluator, Evaluators, ExprNode, Input};
use crate::context::ExecContext;

struct DigestNode {
    operands: Evaluators,
    orders: Vec<KeyOrder>,
    encoded: Vec<u8>,
    out: Vector,
}

pub(super) fn digest(orders: Vec<KeyOrder>, operands: Evaluators) -> Evaluator {
    Box::new(DigestNode { operands, orders, encoded: Vec::new(), out: Vector::default() })
}

impl ExprNode for DigestNode {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        let columns = self.operands.evaluate(input, cx)?;
        self.out.clear();
        for row in 0..columns.first().map_or(0, |column| column.len()) {
            let values = columns.iter().map(|column| column.get(row));
            let digest =
                key::digest_of(values.zip(self.orders.iter().copied()), &mut self.encoded)?;
            self.out.push(digest.map_or(ValueRef::Null, ValueRef::Integer));
        }
        Ok(&self.out)
    }
}
