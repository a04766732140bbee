//! The ranges of keys that no node has been found for yet.

use std::collections::BTreeMap;

/// A place among the keys. `End` lies after them all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fence {
    Key(Vec<u8>),
    End,
}

/// The keys from the start up to the end, which is left out.
pub(super) type KeySpan = std::ops::Range<Fence>;

pub(super) const ALL_KEYS: KeySpan = Fence::Key(Vec::new())..Fence::End;

impl Fence {
    pub fn after(mut key: Vec<u8>) -> Self {
        key.push(0);
        Self::Key(key)
    }

    pub fn into_key(self) -> Option<Vec<u8>> {
        match self {
            Self::Key(key) => Some(key),
            Self::End => None,
        }
    }
}

/// Disjoint spans, as a map from start to end.
pub(super) struct Gaps(BTreeMap<Fence, Fence>);

impl Gaps {
    pub fn everywhere() -> Self {
        Self(BTreeMap::from([(ALL_KEYS.start, ALL_KEYS.end)]))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The last gap that has a key of `span`.
    fn last_in(&self, span: &KeySpan) -> Option<(&Fence, &Fence)> {
        let last = self.0.range(..&span.end).next_back();
        last.filter(|(_, end)| span.start < **end && !span.is_empty())
    }

    pub fn touches(&self, span: &KeySpan) -> bool {
        self.last_in(span).is_some()
    }

    /// Whether one gap holds all of `span`.
    pub fn holds(&self, span: &KeySpan) -> bool {
        self.last_in(span).is_some_and(|(start, end)| *start <= span.start && span.end <= *end)
    }

    pub fn close(&mut self, span: &KeySpan) {
        while let Some((start, end)) = self.last_in(span) {
            let (start, end) = (start.clone(), end.clone());
            self.0.remove(&start);
            let rest = [start..span.start.clone(), span.end.clone()..end];
            self.0
                .extend(rest.into_iter().filter(|it| !it.is_empty()).map(|it| (it.start, it.end)));
        }
    }
}
