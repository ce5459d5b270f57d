//! Compares the table's positions with the offsets that a topic still has. No I/O.
//!
//! The table keeps two kinds of position for Kafka, as Delta application transactions:
//!
//! ```text
//! kafka:<topic>:<cluster id>:<topic id>              this incarnation of the topic is read if its number is the highest
//! kafka:<topic>:<cluster id>:<topic id>:<partition>  the next offset; 0 if there is none
//! ```

use std::collections::BTreeMap;
use std::ops::Range;

use esm_lake::Snapshot;
use esm_warehouse::Advance;

use super::cluster::{Offsets, Topic};

/// The positions of one snapshot.
pub(super) struct Positions(BTreeMap<String, i64>);

/// Whether the table has been reading this incarnation of a topic.
#[derive(Debug, PartialEq)]
pub(super) enum TopicStatus {
    Known,
    /// The table has read no topic of this name.
    New,
    /// The table was reading another incarnation, with this `<cluster id>:<topic id>`.
    Replaced(String),
}

/// How the table's position compares with a partition's offsets.
#[derive(Debug, PartialEq)]
pub(super) enum OffsetStatus {
    /// The next offset is there to be read.
    Readable,
    /// These offsets were deleted before they were read.
    Expired(Range<i64>),
    /// The partition has lost its end, and will use offsets again that the table has passed.
    Truncated,
}

impl OffsetStatus {
    pub(super) fn of(position: Option<i64>, offsets: &Range<i64>) -> Self {
        match position.unwrap_or(0) {
            next if next < offsets.start => Self::Expired(next..offsets.start),
            next if next > offsets.end => Self::Truncated,
            _ => Self::Readable,
        }
    }
}

impl Topic {
    fn log(&self) -> String {
        format!("kafka:{}:{}:{}", self.name, self.cluster, self.id)
    }

    pub(super) fn partition_log(&self, partition: usize) -> String {
        format!("{}:{partition}", self.log())
    }
}

impl Positions {
    pub(super) fn of(snapshot: &Snapshot) -> Self {
        Self(
            snapshot
                .positions()
                .map(|(log, position)| (log.to_owned(), position))
                .collect(),
        )
    }

    pub(super) fn next(&self, topic: &Topic, partition: usize) -> Option<i64> {
        self.0.get(&topic.partition_log(partition)).copied()
    }

    pub(super) fn status(&self, topic: &Topic) -> TopicStatus {
        match self.newest_incarnation(topic) {
            None => TopicStatus::New,
            Some((_, incarnation)) if incarnation == format!("{}:{}", topic.cluster, topic.id) => {
                TopicStatus::Known
            }
            Some((_, incarnation)) => TopicStatus::Replaced(incarnation.to_owned()),
        }
    }

    /// Makes this the incarnation of the topic that is read, from the first offsets that it has. A
    /// partition without a leader is read from 0, so whatever it turns out to lack shows as a gap.
    pub(super) fn adopt(&self, topic: &Topic, offsets: &Offsets) -> Vec<Advance> {
        let number = self
            .newest_incarnation(topic)
            .map_or(1, |(number, _)| number + 1);
        let starts = offsets
            .iter()
            .enumerate()
            .filter_map(|(partition, offsets)| {
                Some((topic.partition_log(partition), offsets.as_ref()?.start))
            });
        starts
            .chain([(topic.log(), number)])
            .map(|(log, to)| self.advance(log, to))
            .collect()
    }

    pub(super) fn advance(&self, log: String, to: i64) -> Advance {
        Advance {
            from: self.0.get(&log).copied(),
            log,
            to,
        }
    }

    fn newest_incarnation(&self, topic: &Topic) -> Option<(i64, &str)> {
        let prefix = format!("kafka:{}:", topic.name);
        let incarnations = self
            .0
            .iter()
            .filter_map(|(log, &number)| Some((number, log.strip_prefix(&prefix)?)));
        incarnations
            .filter(|(_, incarnation)| incarnation.matches(':').count() == 1)
            .max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn topic(name: &str, cluster: &str, id: &str) -> Topic {
        Topic {
            name: name.into(),
            cluster: cluster.into(),
            id: id.into(),
        }
    }

    fn adopt(positions: &mut Positions, topic: &Topic) {
        let advances = positions.adopt(topic, &vec![Some(700..900), Some(0..0), None]);
        positions.0.extend(
            advances
                .into_iter()
                .map(|advance| (advance.log, advance.to)),
        );
    }

    #[test]
    fn only_offsets_within_the_partition_are_readable() {
        assert_eq!(OffsetStatus::of(None, &(0..0)), OffsetStatus::Readable);
        assert_eq!(OffsetStatus::of(None, &(3..9)), OffsetStatus::Expired(0..3));
        assert_eq!(
            OffsetStatus::of(Some(2), &(3..9)),
            OffsetStatus::Expired(2..3)
        );
        assert_eq!(OffsetStatus::of(Some(3), &(3..9)), OffsetStatus::Readable);
        assert_eq!(OffsetStatus::of(Some(9), &(3..9)), OffsetStatus::Readable);
        assert_eq!(OffsetStatus::of(Some(10), &(3..9)), OffsetStatus::Truncated);
    }

    #[test]
    fn going_back_to_an_earlier_incarnation_of_a_topic_is_a_change_too() {
        let (first, moved) = (topic("t", "b", "1"), topic("t", "a", "1"));
        let mut positions = Positions(BTreeMap::new());
        assert_eq!(positions.status(&first), TopicStatus::New);
        adopt(&mut positions, &first);
        assert_eq!(positions.next(&first, 0), Some(700));
        assert_eq!(positions.status(&first), TopicStatus::Known);
        assert_eq!(positions.status(&topic("t2", "b", "2")), TopicStatus::New);
        assert_eq!(
            positions.status(&moved),
            TopicStatus::Replaced("b:1".into())
        );
        adopt(&mut positions, &moved);
        assert_eq!(positions.status(&moved), TopicStatus::Known);
        assert_eq!(
            positions.status(&first),
            TopicStatus::Replaced("a:1".into())
        );
    }
}
