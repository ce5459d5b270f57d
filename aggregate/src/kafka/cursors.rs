//! How far each of a member's partitions has been polled, and how far committed.

use esm_warehouse::Advance;
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};

use super::committer::LogState;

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
    /// Its next message waits for a schema.
    is_delayed: bool,
}

impl Cursor {
    fn is_fetched(&self) -> bool {
        self.gap.is_none() && !self.is_delayed
    }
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
                is_delayed: false,
            });
        }
        cursors
    }

    /// Whether the partition is waiting for this message. Offsets may jump: transactions and compaction
    /// leave holes.
    pub(super) fn wants(&self, topic: usize, partition: usize, offset: i64) -> bool {
        let cursor = self.0[topic].get(partition).and_then(Option::as_ref);
        cursor.is_some_and(|cursor| cursor.is_fetched() && offset >= cursor.next)
    }

    /// Notes that a message has been taken.
    pub(super) fn pass(&mut self, topic: usize, partition: usize, offset: i64) {
        if let Some(Some(cursor)) = self.0[topic].get_mut(partition) {
            cursor.next = offset + 1;
        }
    }

    pub(super) fn set_delayed(&mut self, topic: usize, partition: usize, is_delayed: bool) {
        if let Some(Some(cursor)) = self.0[topic].get_mut(partition) {
            cursor.is_delayed = is_delayed;
        }
    }

    /// Moves on to the consumer's own positions, which count the transaction markers and aborted
    /// messages that it never shows. Without this a topic that ends in one would lag for ever.
    pub(super) fn pass_markers(&mut self, positions: &TopicPartitionList) {
        for (partition, cursor) in self.reading_mut().filter(|(_, cursor)| cursor.is_fetched()) {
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

    /// The partitions to fetch, each from its first message that has not been taken.
    pub(super) fn to_fetch(&self) -> KafkaResult<TopicPartitionList> {
        let mut list = TopicPartitionList::new();
        for (_, partition, cursor) in self.all().filter(|(_, _, cursor)| cursor.is_fetched()) {
            list.add_partition_offset(
                &cursor.topic,
                partition as i32,
                Offset::Offset(cursor.next),
            )?;
        }
        Ok(list)
    }

    /// The stopped partitions by topic and number, and why each is stopped.
    pub(super) fn stopped(&self) -> impl Iterator<Item = (usize, usize, &str)> {
        self.all().filter_map(|(topic, partition, cursor)| {
            Some((topic, partition, cursor.gap.as_deref()?))
        })
    }

    /// The table's positions, while no commit is in flight.
    pub(super) fn positions(&self) -> impl Iterator<Item = ((usize, usize), i64)> {
        self.all()
            .map(|(topic, partition, cursor)| ((topic, partition), cursor.committed.unwrap_or(0)))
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
