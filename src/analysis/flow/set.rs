//! A set of integers whose copies share what they have in common.
//!
//! Dataflow keeps a set for each block, and neighbours differ in a few members. Bit vectors would make that quadratic
//! in the size of a function. Here a copy is free, and combining two sets costs only as much as they differ.

use std::ops::Range;
use std::rc::Rc;

/// A binary trie over the bits of a member, with 64 members to a leaf. No node is empty.
type Tree = Option<Rc<Node>>;

/// `Rc` skips the comparison of equal pointers, because this is `Eq`.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Node {
    Leaf(u64),
    Fork([Tree; 2]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Combine {
    Union,
    Intersection,
    Difference,
}

/// A subset of `0..capacity`. Sets that are combined must have the same capacity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Set {
    root: Tree,
    /// How many members the root covers: a power of two.
    span: usize,
}

impl Set {
    pub fn new(capacity: usize) -> Set {
        Set { root: None, span: capacity.next_power_of_two().max(64) }
    }

    pub fn full(capacity: usize) -> Set {
        let mut set = Set::new(capacity);
        set.extend(0..capacity);
        set
    }

    pub fn contains(&self, member: usize) -> bool {
        let (mut tree, mut span) = (&self.root, self.span);
        while let Some(node) = tree {
            span /= 2;
            match &**node {
                Node::Leaf(bits) => return bits >> (member % 64) & 1 == 1,
                Node::Fork(halves) => tree = &halves[usize::from(member & span != 0)],
            }
        }
        false
    }

    pub fn insert(&mut self, member: usize) {
        if self.contains(member) {
            return;
        }
        let (mut tree, mut span) = (&mut self.root, self.span);
        loop {
            let empty = || Rc::new(if span == 64 { Node::Leaf(0) } else { Node::Fork([None, None]) });
            match Rc::make_mut(tree.get_or_insert_with(empty)) {
                Node::Leaf(bits) => return *bits |= 1 << (member % 64),
                Node::Fork(halves) => {
                    span /= 2;
                    tree = &mut halves[usize::from(member & span != 0)];
                }
            }
        }
    }

    pub fn remove(&mut self, member: usize) {
        self.remove_range(member..member + 1);
    }

    pub fn remove_range(&mut self, range: Range<usize>) {
        self.root = restricted(&self.root, 0..self.span, &range, false);
    }

    /// The members that lie in `range`.
    pub fn within(&self, range: Range<usize>) -> Set {
        Set { root: restricted(&self.root, 0..self.span, &range, true), span: self.span }
    }

    pub fn unite(&mut self, other: &Set) {
        self.root = combined(&self.root, &other.root, Combine::Union);
    }

    pub fn intersect(&mut self, other: &Set) {
        self.root = combined(&self.root, &other.root, Combine::Intersection);
    }

    pub fn subtract(&mut self, other: &Set) {
        self.root = combined(&self.root, &other.root, Combine::Difference);
    }

    /// The members, in increasing order.
    pub fn members(&self) -> Vec<usize> {
        self.members_in(0..self.span)
    }

    pub fn members_in(&self, range: Range<usize>) -> Vec<usize> {
        let mut members = Vec::new();
        collect(&self.root, 0..self.span, &range, &mut members);
        members
    }
}

impl Extend<usize> for Set {
    fn extend<I: IntoIterator<Item = usize>>(&mut self, members: I) {
        members.into_iter().for_each(|member| self.insert(member));
    }
}

fn same(a: &Tree, b: &Tree) -> bool {
    a.as_ref().map(Rc::as_ptr) == b.as_ref().map(Rc::as_ptr)
}

/// A tree for `node`. It is one of `originals` if that has the same contents, so that sharing survives.
fn shared(node: Node, originals: &[&Rc<Node>]) -> Tree {
    let equal = |original: &Node| match (original, &node) {
        (Node::Leaf(a), Node::Leaf(b)) => a == b,
        (Node::Fork(a), Node::Fork(b)) => same(&a[0], &b[0]) && same(&a[1], &b[1]),
        _ => false,
    };
    match originals.iter().find(|original| equal(original)) {
        Some(&original) => Some(original.clone()),
        None if matches!(node, Node::Leaf(0) | Node::Fork([None, None])) => None,
        None => Some(Rc::new(node)),
    }
}

fn combined(a: &Tree, b: &Tree, how: Combine) -> Tree {
    let (Some(left), Some(right)) = (a, b) else {
        return match how {
            Combine::Union => a.clone().or_else(|| b.clone()),
            Combine::Intersection => None,
            Combine::Difference => a.clone(),
        };
    };
    if Rc::ptr_eq(left, right) {
        return (how != Combine::Difference).then(|| left.clone());
    }
    let node = match (&**left, &**right) {
        (Node::Leaf(a), Node::Leaf(b)) => Node::Leaf(match how {
            Combine::Union => a | b,
            Combine::Intersection => a & b,
            Combine::Difference => a & !b,
        }),
        (Node::Fork(a), Node::Fork(b)) => Node::Fork([combined(&a[0], &b[0], how), combined(&a[1], &b[1], how)]),
        _ => unreachable!("sets of one capacity have one height"),
    };
    shared(node, &[left, right])
}

fn halves_of(covered: &Range<usize>) -> [Range<usize>; 2] {
    let middle = covered.start.midpoint(covered.end);
    [covered.start..middle, middle..covered.end]
}

fn disjoint(covered: &Range<usize>, range: &Range<usize>) -> bool {
    covered.start.max(range.start) >= covered.end.min(range.end)
}

/// The bits of a leaf that stand for members of `range`, which must overlap it.
fn leaf_mask(covered: &Range<usize>, range: &Range<usize>) -> u64 {
    u64::MAX << range.start.saturating_sub(covered.start) & u64::MAX >> covered.end.saturating_sub(range.end)
}

/// What `tree` holds `inside` the range, or else outside it.
fn restricted(tree: &Tree, covered: Range<usize>, range: &Range<usize>, inside: bool) -> Tree {
    let original = tree.as_ref()?;
    let enclosed = range.start <= covered.start && covered.end <= range.end;
    if enclosed || disjoint(&covered, range) {
        return (enclosed == inside).then(|| original.clone());
    }
    let node = match &**original {
        Node::Leaf(bits) if inside => Node::Leaf(bits & leaf_mask(&covered, range)),
        Node::Leaf(bits) => Node::Leaf(bits & !leaf_mask(&covered, range)),
        Node::Fork([low, high]) => {
            let [first, second] = halves_of(&covered);
            Node::Fork([restricted(low, first, range, inside), restricted(high, second, range, inside)])
        }
    };
    shared(node, &[original])
}

fn collect(tree: &Tree, covered: Range<usize>, range: &Range<usize>, members: &mut Vec<usize>) {
    match tree.as_deref().filter(|_| !disjoint(&covered, range)) {
        None => {}
        Some(Node::Leaf(bits)) => {
            let mut rest = bits & leaf_mask(&covered, range);
            while rest != 0 {
                members.push(covered.start + rest.trailing_zeros() as usize);
                rest &= rest - 1;
            }
        }
        Some(Node::Fork(halves)) => {
            for (half, covered) in halves.iter().zip(halves_of(&covered)) {
                collect(half, covered, range, members);
            }
        }
    }
}
