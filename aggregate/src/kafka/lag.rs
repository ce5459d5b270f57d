//! How far the table is behind the partitions that this member holds, and which of them have no leader.
//!
//! The brokers' side is refreshed by a thread that never touches the store, so lag keeps growing while
//! the store fails or hangs.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use esm_producer::KafkaConfig;
use esm_time::Clock;
use parking_lot::Mutex;

use super::cluster::Offsets;
use crate::metrics::METRICS;

/// An election takes less than this, and is no reason to be unready.
const ELECTION: Duration = Duration::from_secs(10);

/// A topic's index, and a partition's number.
type Place = (usize, usize);

pub(super) struct Lag {
    topics: [String; 2],
    clock: Clock,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    held: Vec<Place>,
    /// As the table last said.
    positions: BTreeMap<Place, i64>,
    /// As each partition's leader last said.
    offsets: BTreeMap<Place, Range<i64>>,
    /// Since when.
    leaderless: BTreeMap<Place, Instant>,
}

impl Lag {
    pub(super) fn new(config: &KafkaConfig, clock: Clock) -> Self {
        Self {
            topics: [config.topics.events.clone(), config.topics.rejects.clone()],
            clock,
            state: Mutex::default(),
        }
    }

    pub(super) fn topics(&self) -> &[String; 2] {
        &self.topics
    }

    pub(super) fn holds(&self, place: Place) -> bool {
        self.state.lock().held.contains(&place)
    }

    pub(super) fn set_held(&self, held: &[Place]) {
        let mut state = self.state.lock();
        if state.held != held || held.is_empty() {
            state.held = held.to_vec();
            METRICS.lag.reset();
            self.show(&state);
        }
    }

    pub(super) fn set_positions(&self, positions: impl Iterator<Item = (Place, i64)>) {
        let mut state = self.state.lock();
        state.positions.extend(positions);
        self.show(&state);
    }

    pub(super) fn set_offsets(&self, topic: usize, offsets: &Offsets) {
        let mut state = self.state.lock();
        for (partition, offsets) in offsets.iter().enumerate() {
            let place = (topic, partition);
            if let Some(offsets) = offsets {
                state.offsets.insert(place, offsets.clone());
                state.leaderless.remove(&place);
            } else {
                state
                    .leaderless
                    .entry(place)
                    .or_insert(self.clock.instant());
            }
        }
        self.show(&state);
    }

    /// For `/readyz`, if a partition has been without a leader for long.
    pub(super) fn cause(&self) -> Option<String> {
        let state = self.state.lock();
        let lasting = state.held.iter().filter(|place| {
            let since = state.leaderless.get(place);
            since.is_some_and(|since| self.clock.since(*since) >= ELECTION)
        });
        let name = |&(topic, partition): &Place| {
            format!("partition {partition} of {}", self.topics[topic])
        };
        let names = lasting.map(name).collect::<Vec<_>>().join(", ");
        (!names.is_empty()).then(|| format!("Kafka has no leader for {names}; the others are read"))
    }

    fn show(&self, state: &State) {
        for place @ (topic, partition) in &state.held {
            let Some(offsets) = state.offsets.get(place) else {
                continue;
            };
            // Until the table has answered once, all that Kafka has may be unread.
            let position = state.positions.get(place).unwrap_or(&offsets.start);
            METRICS
                .lag
                .with_label_values(&[&self.topics[*topic], &partition.to_string()])
                .set((offsets.end - position).max(0));
        }
        let is_leaderless = |place: &&Place| state.leaderless.contains_key(place);
        let leaderless = state.held.iter().filter(is_leaderless).count();
        METRICS.leaderless_partitions.set(leaderless as i64);
    }
}
