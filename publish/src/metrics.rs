//! Fills the metrics topic: one key for each minute, requestor and MVPD, whose last value is that
//! row of the minute report.
//!
//! A value is always the whole row, recounted, never a difference. So sending it twice does no
//! harm, a late event just replaces it, and compaction of the topic loses nothing.

use std::ops::Range;
use std::sync::LazyLock;

use anyhow::Result;
use esm_lake::Snapshot;
use esm_schemas::tables::summary_metrics;
use esm_schemas::{METRICS, Measure, Metric};
use esm_time::micros::MINUTE;
use esm_warehouse::Warehouse;
use quick_cache::unsync::Cache;
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_128;

use crate::backlog::{Backlog, slices_in_step};
use crate::job::{Job, Progress};
use crate::minutes::{self, Row, rfc3339};
use crate::term::Term;
use crate::topic::Topic;

const MESSAGES_A_TRANSACTION: usize = 20_000;
const MESSAGES_REMEMBERED: usize = 200_000;

/// The metrics of `daily`, and the other unique counts.
static PUBLISHED: LazyLock<Vec<&'static Metric>> = LazyLock::new(|| {
    let summary = summary_metrics();
    let is_published = |metric: &&Metric| {
        summary.contains(metric) || matches!(metric.measure, Measure::Distinct(_))
    };
    METRICS.iter().filter(is_published).collect()
});

pub(crate) struct MetricsTopic {
    warehouse: Warehouse,
    topic: Topic,
    backlog: Backlog,
    /// Key hash to the hash of the last value sent, so a late event resends one row, not a whole minute.
    sent: Cache<u128, u128>,
}

impl MetricsTopic {
    pub(crate) fn new(warehouse: Warehouse, topic: Topic) -> Self {
        Self {
            warehouse,
            topic,
            backlog: Backlog::default(),
            sent: Cache::new(MESSAGES_REMEMBERED),
        }
    }

    fn publish(&mut self, term: &Term, events: &Snapshot, slice: Range<i64>) -> Result<()> {
        let Self {
            warehouse,
            topic,
            backlog,
            sent,
        } = self;
        let mut messages = Vec::new();
        minutes::visit(warehouse, events, slice, &PUBLISHED, &mut |row| {
            if !backlog.contains(row.minute()) {
                return Ok(());
            }
            let (key, value) = message(&row);
            let [key_hash, digest] = [&key, &value].map(|text| xxh3_128(text.as_bytes()));
            if sent.get(&key_hash) != Some(&digest) {
                sent.insert(key_hash, digest);
                messages.push((key, value));
            }
            if messages.len() == MESSAGES_A_TRANSACTION {
                topic.send(term, &std::mem::take(&mut messages))?;
            }
            Ok(())
        })?;
        topic.send(term, &messages)
    }
}

impl Job for MetricsTopic {
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress> {
        let events = self.warehouse.events().snapshot()?;
        self.backlog
            .note_arrivals(self.warehouse.events(), &events, cursor)?;
        for _ in slices_in_step(&term.clock) {
            let Some(slice) = self.backlog.newest(&events, i64::MAX) else {
                break;
            };
            // After a failure, some of what was noted as sent was not.
            match self.publish(term, &events, slice.clone()) {
                Ok(()) => self.backlog.remove(slice),
                Err(error) => {
                    self.sent.clear();
                    self.backlog
                        .skip_damaged(self.warehouse.events(), error, 0)?;
                }
            }
        }
        Ok(self.backlog.progress())
    }
}

fn message(row: &Row<'_>) -> (String, String) {
    let minute = rfc3339(row.minute() * MINUTE);
    let mut object = json!({"minute": minute, "requestor_id": row.requestor(), "mvpd": row.mvpd()});
    let key = object.to_string();
    for (index, metric) in PUBLISHED.iter().enumerate() {
        object[metric.column()] = match metric.is_integer() {
            true => Value::from(row.integer(index)),
            false => Value::from(row.fraction(index)),
        };
    }
    (key, object.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_topics_schema_has_every_published_metric() {
        let schema = include_str!("../../schemas/topics/esm.metrics.json");
        let schema: Value = serde_json::from_str(schema).unwrap();
        for metric in PUBLISHED.iter() {
            let column = metric.column();
            assert!(
                schema["properties"][&column].is_object(),
                "add {column} to esm.metrics.json"
            );
        }
    }
}
