//! A persistent map whose keys are names, equal in any ASCII case.

use std::borrow::Cow;

use foldhash::fast::RandomState;
use rpds::HashTrieMapSync;

#[derive(Clone, Debug)]
pub(super) struct NameMap<V>(HashTrieMapSync<String, V, RandomState>);

impl<V> Default for NameMap<V> {
    fn default() -> Self {
        NameMap(HashTrieMapSync::new_with_hasher_and_ptr_kind(RandomState::default()))
    }
}

impl<V: Clone> NameMap<V> {
    pub fn get(&self, name: &str) -> Option<&V> {
        if self.0.is_empty() { None } else { self.0.get(&*folded(name)) }
    }

    pub fn get_or_default(&mut self, name: &str) -> &mut V
    where
        V: Default,
    {
        let name = folded(name);
        if !self.0.contains_key(&*name) {
            self.0.insert_mut(name.to_string(), V::default());
        }
        self.0.get_mut(&*name).expect("the name was added just above")
    }

    pub fn insert(&mut self, name: &str, value: V) {
        self.0.insert_mut(name.to_ascii_lowercase(), value);
    }

    pub fn remove(&mut self, name: &str) {
        self.0.remove_mut(&*folded(name));
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.values()
    }
}

fn folded(name: &str) -> Cow<'_, str> {
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(name.to_ascii_lowercase())
    } else {
        Cow::Borrowed(name)
    }
}
