//! The partitions of the events topic whose next message waits for its schema.
//!
//! Such a partition is not fetched meanwhile, so its backlog stays in Kafka and the others go on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::registry::{Schema, SchemaRegistry};

/// How long polling waits for a new schema. A registry that is well answers sooner, which saves
/// fetching the partition again.
const PATIENCE: Duration = Duration::from_millis(200);

pub(super) struct Delays {
    registry: SchemaRegistry,
    waiting: BTreeMap<usize, Wait>,
    /// What a partition waited for, kept until its message comes again: the cache may drop it sooner.
    answers: BTreeMap<usize, (u32, Arc<Schema>)>,
}

struct Wait {
    id: u32,
    failure: Option<String>,
}

/// What to do with a message.
pub(super) enum Admission {
    /// Decode it, with this schema if it needs one.
    Take(Option<Arc<Schema>>),
    Wait,
}

impl Delays {
    pub(super) fn new(registry: SchemaRegistry) -> Self {
        Self {
            registry,
            waiting: BTreeMap::new(),
            answers: BTreeMap::new(),
        }
    }

    pub(super) fn admit(&mut self, partition: usize, payload: &[u8]) -> Admission {
        let Some(id) = self.registry.wanted_id(payload) else {
            return Admission::Take(None);
        };
        let answer = match self.answers.remove(&partition) {
            Some((answered, schema)) if answered == id => Ok(schema),
            _ if self.waiting.is_empty() => self.registry.schema(id, PATIENCE),
            _ => self.registry.schema(id, Duration::ZERO),
        };
        match answer {
            Ok(schema) => Admission::Take(Some(schema)),
            Err(unanswered) => {
                let failure = unanswered.failure;
                self.waiting.insert(partition, Wait { id, failure });
                Admission::Wait
            }
        }
    }

    /// Asks again, without waiting. Returns the partitions that can go on.
    pub(super) fn take_answered(&mut self) -> Vec<usize> {
        let mut answered = Vec::new();
        for (&partition, wait) in &mut self.waiting {
            match self.registry.schema(wait.id, Duration::ZERO) {
                Ok(schema) => {
                    self.answers.insert(partition, (wait.id, schema));
                    answered.push(partition);
                }
                Err(unanswered) => wait.failure = unanswered.failure,
            }
        }
        self.waiting
            .retain(|partition, _| !answered.contains(partition));
        answered
    }

    pub(super) fn clear(&mut self) {
        self.waiting.clear();
        self.answers.clear();
    }

    /// For `/readyz`, if the registry has failed a partition.
    pub(super) fn cause(&self, topic: &str) -> Option<String> {
        let failure = self
            .waiting
            .values()
            .find_map(|wait| wait.failure.as_ref())?;
        let partitions: Vec<_> = self.waiting.keys().map(usize::to_string).collect();
        let partitions = partitions.join(", ");
        Some(format!(
            "partition {partitions} of {topic} waits: {failure}"
        ))
    }
}
