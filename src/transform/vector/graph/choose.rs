//! Sees the minima, maxima, clamps and differences that a source spells with conditions.

use super::{Graph, NodeId};
use crate::ir::{Op, Type};

/// A comparison that holds when `less` is below `greater`, and may when they are equal.
#[derive(Clone, Copy)]
struct Order {
    op: Op,
    less: NodeId,
    greater: NodeId,
}

impl Graph {
    /// `condition ? a : b`
    pub fn choose(&mut self, condition: NodeId, a: NodeId, b: NodeId) -> NodeId {
        let named = match self.operation(condition) {
            Some((Op::Not, &[opposite])) => Some(self.choose(opposite, b, a)),
            Some((Op::FLt, &[less, greater])) if [a, b] == [less, greater] => Some(self.op(Op::FMin, &[a, b])),
            Some((Op::FLt, &[less, greater])) if [b, a] == [less, greater] => Some(self.op(Op::FMax, &[a, b])),
            Some((op @ (Op::Slt | Op::Sle | Op::Ult | Op::Ule), &[less, greater]))
                if self.ty(a).is_int() && self.ty(a) != Type::I1 && a != b =>
            {
                let orders = self.equivalent_orders(Order { op, less, greater }, [a, b]);
                orders.into_iter().find_map(|order| self.name_choice(order, [a, b]))
            }
            _ => None,
        };
        named.unwrap_or_else(|| self.op(Op::Select, &[condition, a, b]))
    }

    /// The same test with a constant bound moved by one, or with a side that an arm has clamped from the far end.
    fn equivalent_orders(&mut self, order: Order, arms: [NodeId; 2]) -> Vec<Order> {
        let Order { op, less, greater } = order;
        let (signed, strict) = (matches!(op, Op::Slt | Op::Sle), matches!(op, Op::Slt | Op::Ult));
        let full = super::Range::full(self.ty(less).bits(), signed);
        let mut orders = vec![order];
        for (bound, by) in [(less, if strict { 1 } else { -1 }), (greater, if strict { -1 } else { 1 })] {
            let moved = self.range(bound, signed).low + i128::from(by);
            if self.constant(bound).is_some() && (full.low..=full.high).contains(&moved) {
                let moved = self.op_with(Op::Add, bound, by);
                orders.push(if bound == less {
                    Order { less: moved, ..order }
                } else {
                    Order { greater: moved, ..order }
                });
            }
        }
        let (least, most) = if signed { (Op::SMin, Op::SMax) } else { (Op::UMin, Op::UMax) };
        for arm in arms.map(|arm| self.applied(Op::Trunc, arm).map_or(arm, |[wide]| wide)) {
            let is_below = |a, b| self.range(a, signed).high < self.range(b, signed).low;
            let clamped: Vec<Order> = (orders.iter())
                .filter_map(|&it| match (self.applied(least, arm), self.applied(most, arm)) {
                    (Some([x, cap]), _) if x == it.less && is_below(it.greater, cap) => Some(Order { less: arm, ..it }),
                    (_, Some([x, floor])) if x == it.greater && is_below(floor, it.less) => {
                        Some(Order { greater: arm, ..it })
                    }
                    _ => None,
                })
                .collect();
            orders.extend(clamped);
        }
        orders
    }

    /// The arms may be wider or narrower than what is compared.
    fn name_choice(&mut self, Order { op, less, greater }: Order, arms: [NodeId; 2]) -> Option<NodeId> {
        let signed = matches!(op, Op::Slt | Op::Sle);
        let (least, most) = if signed { (Op::SMin, Op::SMax) } else { (Op::UMin, Op::UMax) };
        let (least, most) = (self.op(least, &[less, greater]), self.op(most, &[less, greater]));
        let (ty, zero) = (self.ty(arms[0]), self.int(self.ty(less), 0));
        let (rise, fall) = (self.op(Op::Sub, &[greater, less]), self.op(Op::Sub, &[less, greater]));
        let forms = [
            ([less, greater], least),
            ([greater, less], most),
            ([rise, fall], self.op(Op::Sub, &[most, least])),
            ([rise, zero], self.op(Op::Sub, &[most, less])),
            ([zero, fall], self.op(Op::Sub, &[most, greater])),
        ];
        [signed, !signed].into_iter().find_map(|extends_sign| {
            let (_, named) = forms.iter().find(|form| form.0.map(|arm| self.resize(arm, ty, extends_sign)) == arms)?;
            Some(self.resize(*named, ty, extends_sign))
        })
    }
}
