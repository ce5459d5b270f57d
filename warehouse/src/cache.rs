//! A cache that is bounded by the size of its values rather than their number.

use std::hash::Hash;
use std::time::Duration;

use quick_cache::sync::{Cache, GuardResult};
use quick_cache::{OptionsBuilder, Weighter};

/// What an entry costs besides its value.
const OVERHEAD: usize = 256;
/// The share kept for entries that were used twice. The rest must hold the newest few, which can be large.
/// A value that is larger than this share is not cached at all.
const HOT_SHARE: f64 = 0.75;

/// So that one load from a store that hangs does not hold up the others in turn.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

#[derive(Clone)]
struct BySize;

impl<K, V> Weighter<K, (V, usize)> for BySize {
    fn weight(&self, _: &K, (_, bytes): &(V, usize)) -> u64 {
        (bytes + OVERHEAD) as u64
    }
}

pub(crate) struct SizedCache<K, V>(Cache<K, (V, usize), BySize>);

impl<K: Hash + Eq, V: Clone> SizedCache<K, V> {
    pub(crate) fn new(bytes: usize) -> Self {
        // One shard, since a value must fit into its shard.
        let options = OptionsBuilder::new()
            .shards(1)
            .estimated_items_capacity(1024)
            .weight_capacity(bytes as u64)
            .hot_allocation(HOT_SHARE)
            .build()
            .expect("both capacities are set");
        Self(Cache::with_options(
            options,
            BySize,
            Default::default(),
            Default::default(),
        ))
    }

    pub(crate) fn get(&self, key: &K) -> Option<V> {
        self.0.get(key).map(|(value, _)| value)
    }

    /// `load` gives the value and its size.
    pub(crate) fn get_or_load(
        &self,
        key: K,
        load: impl FnOnce() -> anyhow::Result<(V, usize)>,
    ) -> anyhow::Result<V> {
        if let Some(value) = self.get(&key) {
            return Ok(value);
        }
        let (value, bytes) = load()?;
        self.put(key, value.clone(), bytes);
        Ok(value)
    }

    /// Like [`get_or_load`](Self::get_or_load), but others who want the value meanwhile wait for it, for a while.
    pub(crate) fn get_or_load_once(
        &self,
        key: K,
        load: impl FnOnce() -> anyhow::Result<(V, usize)>,
    ) -> anyhow::Result<V>
    where
        K: Clone,
    {
        match self.0.get_value_or_guard(&key, Some(LONGEST_WAIT)) {
            GuardResult::Value((value, _)) => Ok(value),
            GuardResult::Timeout => self.get_or_load(key, load),
            GuardResult::Guard(guard) => {
                let (value, bytes) = load()?;
                // This fails only if one that gave up waiting has put the same value there.
                let _ = guard.insert((value.clone(), bytes));
                Ok(value)
            }
        }
    }

    #[cfg(test)]
    pub(crate) fn values(&self) -> impl Iterator<Item = V>
    where
        K: Clone,
    {
        self.0.iter().map(|(_, (value, _))| value)
    }

    pub(crate) fn put(&self, key: K, value: V, bytes: usize) {
        self.0.insert(key, (value, bytes));
    }
}
