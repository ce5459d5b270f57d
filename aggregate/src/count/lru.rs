//! A cache that is bounded by the size of its values rather than their number.

use std::hash::Hash;

use lru::LruCache;

/// What an entry costs besides its value.
const OVERHEAD: usize = 256;

pub(crate) struct SizedLru<K, V> {
    entries: LruCache<K, (V, usize)>,
    bytes: usize,
    capacity: usize,
}

impl<K: Hash + Eq, V: Clone> SizedLru<K, V> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            entries: LruCache::unbounded(),
            bytes: 0,
            capacity,
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn get(&mut self, key: &K) -> Option<V> {
        self.entries.get(key).map(|(value, _)| value.clone())
    }

    pub(crate) fn put(&mut self, key: K, value: V, bytes: usize) {
        self.bytes += bytes + OVERHEAD;
        self.bytes -= self
            .entries
            .put(key, (value, bytes + OVERHEAD))
            .map_or(0, |(_, replaced)| replaced);
        while self.bytes > self.capacity
            && let Some((_, (_, freed))) = self.entries.pop_lru()
        {
            self.bytes -= freed;
        }
    }
}
