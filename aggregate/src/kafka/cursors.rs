//! How far each of a member's partitions has been polled, and how far committed.

use std::ops::Range;

use esm_warehouse::Advance;
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};

use super::committer::LogState;
use crate::metrics::METRICS;

/// By topic and partition; `None` where it is not ours.
#[derive(Default)]
pub(super) struct Cursors([Vec<Option<Cursor>>; 2]);

struct Cursor {
    topic: String,
    log: String,
    /// The table's position once the commits in flight are done.
    committed: Option<i64>,
    next: i64,
    /// Why it is not being read.
    gap: Option<String>,
}

impl Cursors {
    /// Starts each partition where the table says.
    pub(super) fn new(state: &LogState, ours: &[(usize, usize)]) -> Self {
        let mut cursors = Self::default();
        for &(index, partition) in ours {
            let (topic, slots) = (&state.topics[index], &mut cursors.0[index]);
            let committed = state.positions.next(topic, partition);
            slots.resize_with(slots.len().max(partition + 1), || None);
            slots[partition] = Some(Cursor {
                topic: topic.name.clone(),
                log: topic.partition_log(partition),
                committed,
                next: committed.unwrap_or(0),
                gap: state.gap(index, partition).map(|gap| gap.to_string()),
            });
        }
        cursors
    }

    /// Notes a message, unless it is not one that this partition is waiting for. Offsets may jump:
    /// transactions and compaction leave holes.
    pub(super) fn pass(&mut self, topic: usize, partition: usize, offset: i64) -> bool {
        match self.0[topic].get_mut(partition) {
            Some(Some(cursor)) if cursor.gap.is_none() && offset >= cursor.next => {
                cursor.next = offset + 1;
                true
            }
            _ => false,
        }
    }

    /// Moves on to the consumer's own positions, which count the transaction markers and aborted
    /// messages that it never shows. Without this a topic that ends in one would lag for ever.
    pub(super) fn pass_markers(&mut self, positions: &TopicPartitionList) {
        for (partition, cursor) in self.reading_mut() {
            let found = positions.find_partition(&cursor.topic, partition);
            if let Some(Offset::Offset(position)) = found.map(|found| found.offset()) {
                cursor.next = cursor.next.max(position);
            }
        }
    }

    /// The position changes for a commit of all that has been polled.
    pub(super) fn take_advances(&mut self) -> Vec<Advance> {
        let moved = self
            .reading_mut()
            .filter(|(_, cursor)| cursor.next > cursor.committed.unwrap_or(0));
        let advance = |(_, cursor): (i32, &mut Cursor)| Advance {
            log: cursor.log.clone(),
            from: cursor.committed.replace(cursor.next),
            to: cursor.next,
        };
        moved.map(advance).collect()
    }

    /// The partitions that can be read, at their committed offsets.
    pub(super) fn committed(&self) -> KafkaResult<TopicPartitionList> {
        let mut list = TopicPartitionList::new();
        for (_, partition, cursor) in self.all().filter(|(_, _, cursor)| cursor.gap.is_none()) {
            let offset = Offset::Offset(cursor.committed.unwrap_or(0));
            list.add_partition_offset(&cursor.topic, partition as i32, offset)?;
        }
        Ok(list)
    }

    /// The stopped partitions by topic and number, and why each is stopped.
    pub(super) fn stopped(&self) -> impl Iterator<Item = (usize, usize, &str)> {
        self.all().filter_map(|(topic, partition, cursor)| {
            Some((topic, partition, cursor.gap.as_deref()?))
        })
    }

    pub(super) fn show_lag(&self, offsets: &[Vec<Range<i64>>; 2]) {
        for (topic, partition, cursor) in self.all() {
            let end = offsets[topic]
                .get(partition)
                .map_or(0, |offsets| offsets.end);
            let lag = METRICS
                .lag
                .with_label_values(&[&cursor.topic, &partition.to_string()]);
            lag.set((end - cursor.committed.unwrap_or(0)).max(0));
        }
    }

    fn all(&self) -> impl Iterator<Item = (usize, usize, &Cursor)> {
        self.0.iter().enumerate().flat_map(|(topic, slots)| {
            slots
                .iter()
                .enumerate()
                .filter_map(move |(partition, slot)| Some((topic, partition, slot.as_ref()?)))
        })
    }

    fn reading_mut(&mut self) -> impl Iterator<Item = (i32, &mut Cursor)> {
        let numbered = self.0.iter_mut().flat_map(|slots| (0..).zip(slots));
        let ours = numbered.filter_map(|(partition, slot)| Some((partition, slot.as_mut()?)));
        ours.filter(|(_, cursor)| cursor.gap.is_none())
    }
}
