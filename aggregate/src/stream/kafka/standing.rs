//! Compares where the table has got to with what a topic still has. No I/O.
//!
//! The table keeps two kinds of position for Kafka, as Delta application transactions:
//!
//! ```text
//! kafka:<topic>:<cluster id>:<topic id>              this life of the topic is read if its number is the highest
//! kafka:<topic>:<cluster id>:<topic id>:<partition>  the next offset; 0 if there is none
//! ```

use std::collections::BTreeMap;
use std::ops::Range;

use esm_lake::Snapshot;

use super::cluster::Topic;
use crate::Advance;

/// The positions of one snapshot.
pub(super) struct Positions(BTreeMap<String, i64>);

/// Whether the table has been reading this life of a topic.
#[derive(Debug, PartialEq)]
pub(super) enum Acquaintance {
    Known,
    /// It has read no topic of this name.
    New,
    /// It was reading another, whose `<cluster id>:<topic id>` this is.
    Replaced(String),
}

/// Where a partition of a known topic stands.
#[derive(Debug, PartialEq)]
pub(super) enum Standing {
    /// The next offset is there to be read.
    Readable,
    /// These offsets were deleted before they were read.
    Expired(Range<i64>),
    /// The partition has lost its end, and will use offsets again that the table has passed.
    Truncated,
}

impl Standing {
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

    pub(super) fn acquaintance(&self, topic: &Topic) -> Acquaintance {
        match self.newest_life(topic) {
            None => Acquaintance::New,
            Some((_, life)) if life == format!("{}:{}", topic.cluster, topic.id) => {
                Acquaintance::Known
            }
            Some((_, life)) => Acquaintance::Replaced(life.to_owned()),
        }
    }

    /// Makes this the life of the topic that is read, from the first offsets that it has.
    pub(super) fn adopt(&self, topic: &Topic, offsets: &[Range<i64>]) -> Vec<Advance> {
        let number = self.newest_life(topic).map_or(1, |(number, _)| number + 1);
        let starts = offsets
            .iter()
            .enumerate()
            .map(|(partition, offsets)| (topic.partition_log(partition), offsets.start));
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

    fn newest_life(&self, topic: &Topic) -> Option<(i64, &str)> {
        let prefix = format!("kafka:{}:", topic.name);
        let lives = self
            .0
            .iter()
            .filter_map(|(log, &number)| Some((number, log.strip_prefix(&prefix)?)));
        lives
            .filter(|(_, life)| life.matches(':').count() == 1)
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
        let advances = positions.adopt(topic, &[700..900, 0..0]);
        positions.0.extend(
            advances
                .into_iter()
                .map(|advance| (advance.log, advance.to)),
        );
    }

    #[test]
    fn only_offsets_within_the_partition_are_readable() {
        assert_eq!(Standing::of(None, &(0..0)), Standing::Readable);
        assert_eq!(Standing::of(None, &(3..9)), Standing::Expired(0..3));
        assert_eq!(Standing::of(Some(2), &(3..9)), Standing::Expired(2..3));
        assert_eq!(Standing::of(Some(3), &(3..9)), Standing::Readable);
        assert_eq!(Standing::of(Some(9), &(3..9)), Standing::Readable);
        assert_eq!(Standing::of(Some(10), &(3..9)), Standing::Truncated);
    }

    #[test]
    fn going_back_to_an_earlier_life_of_a_topic_is_a_change_too() {
        let (first, moved) = (topic("t", "b", "1"), topic("t", "a", "1"));
        let mut positions = Positions(BTreeMap::new());
        assert_eq!(positions.acquaintance(&first), Acquaintance::New);
        adopt(&mut positions, &first);
        assert_eq!(positions.next(&first, 0), Some(700));
        assert_eq!(positions.acquaintance(&first), Acquaintance::Known);
        assert_eq!(
            positions.acquaintance(&topic("t2", "b", "2")),
            Acquaintance::New
        );
        assert_eq!(
            positions.acquaintance(&moved),
            Acquaintance::Replaced("b:1".into())
        );
        adopt(&mut positions, &moved);
        assert_eq!(positions.acquaintance(&moved), Acquaintance::Known);
        assert_eq!(
            positions.acquaintance(&first),
            Acquaintance::Replaced("a:1".into())
        );
    }
}
