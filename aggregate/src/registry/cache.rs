//! Keeps the registry's answers, and asks for new ones on other threads, so that no caller has to wait.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use esm_time::Clock;
use parking_lot::{Condvar, Mutex};

use super::api::Api;
use super::config::SchemaRegistryConfig;
use super::frame::Frame;
use super::schema::Schema;
use crate::metrics::METRICS;

/// How long a failure or a missing schema is believed. It is short, as the id may be given out next.
const DOUBT: Duration = Duration::from_secs(1);
const MAX_IDS: usize = 1000;
const MAX_BYTES: usize = 32 << 20;

/// The schemas of framed messages. The default has no registry, and reads only JSON. Clones share one cache.
#[derive(Clone, Default)]
pub struct SchemaRegistry(Option<Arc<Cache>>);

/// The registry has not said what an id stands for.
pub(crate) struct Unanswered {
    /// Why the last request failed. `None` while the first is under way.
    pub(crate) failure: Option<String>,
}

struct Cache {
    api: Api,
    clock: Clock,
    entries: Mutex<HashMap<u32, Entry>>,
    answered: Condvar,
}

struct Entry {
    /// The outcome of the last request, and when it came.
    last: Option<(Result<Arc<Schema>, String>, Instant)>,
    is_asking: bool,
    used: Instant,
}

impl SchemaRegistry {
    /// It connects on first use: only a faulty configuration fails here.
    pub fn new(config: &SchemaRegistryConfig, clock: Clock) -> anyhow::Result<Self> {
        Ok(Self(Api::new(config)?.map(|api| {
            Arc::new(Cache {
                api,
                clock,
                entries: Mutex::default(),
                answered: Condvar::new(),
            })
        })))
    }

    /// The id that must be looked up before this message can be decoded, if any.
    pub(crate) fn wanted_id(&self, payload: &[u8]) -> Option<u32> {
        self.0.as_ref()?;
        let frame = Frame::of(payload).filter(|frame| !frame.is_json())?;
        Some(frame.id)
    }

    /// Waits at most `patience` for an answer that is not known yet. The request goes on after that.
    pub(crate) fn schema(&self, id: u32, patience: Duration) -> Result<Arc<Schema>, Unanswered> {
        let Some(cache) = &self.0 else {
            let why = "schema_registry.url is not set".to_owned();
            return Ok(Arc::new(Schema::Unreadable(why)));
        };
        let now = cache.clock.instant();
        let mut entries = cache.entries.lock();
        let entry = entries.entry(id).or_insert(Entry {
            last: None,
            is_asking: false,
            used: now,
        });
        entry.used = now;
        if !entry.is_asking && entry.is_stale(now) {
            cache.ask(id, entry);
        }
        if entry.is_asking {
            let is_asking = |entries: &mut HashMap<u32, Entry>| {
                entries.get(&id).is_some_and(|entry| entry.is_asking)
            };
            cache
                .answered
                .wait_while_for(&mut entries, is_asking, patience);
        }
        match entries.get(&id).and_then(|entry| entry.last.as_ref()) {
            Some((outcome, _)) => outcome
                .clone()
                .map_err(|why| Unanswered { failure: Some(why) }),
            None => Err(Unanswered { failure: None }),
        }
    }
}

impl Cache {
    fn ask(self: &Arc<Self>, id: u32, entry: &mut Entry) {
        // A failure stays on show while it is tried again. An old answer decides no more messages.
        entry.last.take_if(|(outcome, _)| outcome.is_ok());
        let cache = self.clone();
        let thread = std::thread::Builder::new().name("registry".to_owned());
        entry.is_asking = thread.spawn(move || cache.fetch(id)).is_ok();
    }

    fn fetch(&self, id: u32) {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.api.schema(id)))
            .unwrap_or_else(|_| Err(anyhow!("the request panicked")))
            .map(Arc::new)
            .map_err(|error| {
                METRICS.schema_registry_failures.inc();
                let origin = self.api.origin();
                format!("the schema registry at {origin} does not give schema id {id}: {error:#}")
            });
        let now = self.clock.instant();
        let entry = Entry {
            last: Some((outcome, now)),
            is_asking: false,
            used: now,
        };
        let mut entries = self.entries.lock();
        entries.insert(id, entry);
        evict(&mut entries, now);
        self.answered.notify_all();
    }
}

impl Entry {
    fn is_stale(&self, now: Instant) -> bool {
        match &self.last {
            // An id never changes its meaning.
            Some((Ok(schema), _)) if !matches!(**schema, Schema::Missing(_)) => false,
            Some((_, when)) => now.duration_since(*when) >= DOUBT,
            None => true,
        }
    }

    fn bytes(&self) -> usize {
        match self.last.as_ref().map(|(outcome, _)| outcome.as_deref()) {
            Some(Ok(Schema::Avro(text))) => text.len(),
            _ => 0,
        }
    }
}

/// Drops stale entries first, so that a flood of unknown ids does not push out the schemas in use.
fn evict(entries: &mut HashMap<u32, Entry>, now: Instant) {
    while entries.len() > MAX_IDS || entries.values().map(Entry::bytes).sum::<usize>() > MAX_BYTES {
        let idle = entries.iter().filter(|(_, entry)| !entry.is_asking);
        let is_lasting = |entry: &Entry| !entry.is_stale(now + DOUBT);
        let oldest =
            idle.min_by_key(|(_, entry)| (entry.used == now, is_lasting(entry), entry.used));
        let Some((&id, _)) = oldest else { return };
        entries.remove(&id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_unknown_ids_neither_grows_the_cache_nor_pushes_out_a_schema() {
        let start = Clock::system().instant();
        let mut entries = HashMap::new();
        for id in 0..1200 {
            let now = start + Duration::from_micros(id.into());
            let schema = match id {
                0 => Schema::Json,
                _ => Schema::Missing(String::new()),
            };
            let entry = Entry {
                last: Some((Ok(Arc::new(schema)), now)),
                is_asking: false,
                used: now,
            };
            entries.insert(id, entry);
            evict(&mut entries, now);
            assert!(entries.contains_key(&0) && entries.contains_key(&id));
        }
        assert_eq!(entries.len(), 1000);
    }
}
