//! Records that Kafka no longer has and the table never got.
//!
//! Nothing is skipped silently: a partition stays stopped until someone accepts its gap, and every
//! accepted gap is a row of `rejects`.

use std::fmt;
use std::ops::Range;

use anyhow::ensure;
use esm_producer::KafkaConfig;
use esm_schemas::{Reject, Sink};
use esm_warehouse::GAP_SOURCE;
use esm_warehouse::{Advance, Warehouse};

use super::cluster::{Cluster, Offsets, Topic};
use super::positions::{OffsetStatus, Positions, TopicStatus};
use crate::commit::{Decoded, Outcome};

/// A break in what the table has read, and how to go on past it.
pub struct Gap {
    what: String,
    /// Where reading goes on.
    advances: Vec<Advance>,
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.what)
    }
}

impl Gap {
    pub(super) fn of_topic(
        positions: &Positions,
        topic: &Topic,
        offsets: &Offsets,
    ) -> Option<Self> {
        let TopicStatus::Replaced(before) = positions.status(topic) else {
            return None;
        };
        let Topic { name, cluster, id } = topic;
        let how = if before.starts_with(&format!("{cluster}:")) {
            "was re-created"
        } else {
            "is on another cluster"
        };
        let what = format!(
            "the topic {name} {how} (cluster and topic id {cluster}:{id}, not {before}), \
             so whatever was unread in the old one is missing"
        );
        Some(Self {
            what,
            advances: positions.adopt(topic, offsets),
        })
    }

    pub(super) fn of_partition(
        positions: &Positions,
        topic: &Topic,
        partition: usize,
        offsets: &Range<i64>,
    ) -> Option<Self> {
        let next = positions.next(topic, partition);
        let what = match OffsetStatus::of(next, offsets) {
            OffsetStatus::Readable => return None,
            OffsetStatus::Expired(lost) => {
                format!(
                    "offsets {} to {} expired before they were read",
                    lost.start,
                    lost.end - 1
                )
            }
            OffsetStatus::Truncated => format!(
                "the brokers have lost its end ({} was next, and it now ends at {}), so it is read again from its start",
                next.unwrap_or(0),
                offsets.end
            ),
        };
        Some(Self {
            what: format!("partition {partition} of {}: {what}", topic.name),
            advances: vec![positions.advance(topic.partition_log(partition), offsets.start)],
        })
    }

    /// Records the gap and moves the table past it.
    pub(super) fn accept(&self, warehouse: &Warehouse) -> anyhow::Result<Outcome> {
        let mut record = Decoded::empty(warehouse);
        if let Some(last) = self.advances.last() {
            record.reject(Reject {
                id: format!("gap:{}:{}:{}", last.log, last.from.unwrap_or(0), last.to),
                arrived: warehouse.clock().micros(),
                source: GAP_SOURCE.to_owned(),
                position: last.from.unwrap_or(0),
                reason: self.what.clone(),
                raw: Vec::new(),
            });
        }
        record.commit(warehouse, &self.advances, None)
    }
}

/// The gaps that wait to be accepted. A partition without a leader is left out, with a warning. Blocks.
pub fn open_gaps(warehouse: &Warehouse, config: &KafkaConfig) -> anyhow::Result<Vec<Gap>> {
    config.validate()?;
    config.ensure_log_topics()?;
    let cluster = Cluster::new(config)?;
    // The table first: read after the brokers, it could be ahead of what they said.
    let positions = Positions::of(&*warehouse.events().snapshot()?);
    let mut gaps = Vec::new();
    for topic in cluster.topics()? {
        let offsets = cluster.offsets(&topic.name)?;
        gaps.extend(Gap::of_topic(&positions, &topic, &offsets));
        if positions.status(&topic) == TopicStatus::Known {
            for (partition, offsets) in offsets.iter().enumerate() {
                match offsets {
                    Some(offsets) => {
                        gaps.extend(Gap::of_partition(&positions, &topic, partition, offsets))
                    }
                    None => tracing::warn!(
                        "partition {partition} of {} has no leader, and was not checked",
                        topic.name
                    ),
                }
            }
        }
    }
    Ok(gaps)
}

/// Records the gaps in `rejects`. Running aggregators then go on by themselves. Blocks.
pub fn accept_gaps(warehouse: &Warehouse, gaps: &[Gap]) -> anyhow::Result<()> {
    for gap in gaps {
        let outcome = gap.accept(warehouse)?;
        ensure!(
            outcome == Outcome::Committed,
            "the table has moved meanwhile; run `esm gap` again"
        );
    }
    Ok(())
}
