//! The simulated processes, each the real code with a little wiring, and what they share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use esm_lake::{Lake, Retention};
use esm_producer::Journal;
use esm_schemas::{Chunk, Event, Field, Metric, Sink};
use esm_time::Clock;
use esm_warehouse::{Advance, AggregateError, Options, Query, Upkeep, Warehouse};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::scheduler::Scheduler;
use super::store::{Bucket, Connection};
use crate::commit::Decoded;
use crate::context::StreamContext;
use crate::{Health, SchemaRegistry, journal};

const INTERVAL: Duration = Duration::from_millis(400);

pub(super) struct World {
    pub(super) scheduler: Arc<Scheduler>,
    pub(super) bucket: Arc<Mutex<Bucket>>,
    /// Stands for one partition of Kafka, which two consumers both believe to be theirs.
    pub(super) partition: Mutex<Vec<Event<'static>>>,
    /// What went wrong while the run was under way.
    pub(super) violations: Mutex<Vec<String>>,
    /// The highest count that any report has shown.
    pub(super) highest_count: AtomicU64,
    pub(super) next_seed: AtomicU64,
}

#[derive(Clone)]
pub(super) enum Role {
    Journal(Journal),
    Partition,
    Upkeep(Upkeep),
    /// `esm compact`, as from a scheduler.
    Compact,
    /// `esm import` of what the partition has so far, all of which are repeats sooner or later.
    Import,
    Reader,
}

pub(super) struct Events(pub(super) Vec<Event<'static>>);

impl Chunk for Events {
    fn decode(&self, sink: &mut dyn Sink) {
        self.0.iter().for_each(|event| sink.event(event));
    }
}

pub(super) fn options() -> Options {
    let mut options = Options::default();
    options.grace = Duration::from_secs(2);
    options
}

/// Events and unique viewers, by requestor.
pub(super) fn report(warehouse: &Warehouse) -> Result<BTreeMap<String, [i64; 2]>> {
    let metrics = ["count", "unique-viewers"].map(|name| Metric::named(name).unwrap());
    let query = Query {
        group_by: vec![Field::REQUESTOR_ID.into()],
        ..Query::new(chrono_tz::UTC, metrics.into())
    };
    let rows = warehouse
        .aggregate(&*warehouse.events().snapshot()?, &query)
        .map_err(AggregateError::into_cause)?;
    let figures =
        |row| [1, 2].map(|column| rows.column(column).as_primitive::<Int64Type>().value(row));
    let requestors = rows.column(0).as_string::<i32>();
    Ok((0..rows.num_rows())
        .map(|row| (requestors.value(row).to_owned(), figures(row)))
        .collect())
}

/// Commits what the partition has beyond the table's position.
pub(super) fn consume_partition(world: &World, warehouse: &Warehouse) -> Result<()> {
    let from = warehouse.events().snapshot()?.position("partition");
    let events = world.partition.lock()[from.unwrap_or(0) as usize..].to_vec();
    if !events.is_empty() {
        let advance = Advance {
            log: "partition".to_owned(),
            from,
            to: from.unwrap_or(0) + events.len() as i64,
        };
        Decoded::from_chunks(warehouse, vec![Events(events)]).commit(
            warehouse,
            &[advance],
            None,
        )?;
    }
    Ok(())
}

/// Returns why its last step failed, if it did.
pub(super) fn consume_journal(
    warehouse: Warehouse,
    journal: &Journal,
    stop: CancellationToken,
) -> Option<String> {
    let context = StreamContext {
        warehouse,
        registry: SchemaRegistry::default(),
        interval: INTERVAL,
        health: Health::default(),
        stop,
    };
    journal::consume(&context, journal);
    context.health.check().err()
}

impl World {
    pub(super) fn clock(&self) -> Clock {
        Clock::from_source(self.scheduler.clone())
    }

    pub(super) fn lake_on(
        &self,
        bucket: &Arc<Mutex<Bucket>>,
        crashed: &CancellationToken,
    ) -> Result<Lake> {
        let connection = Connection {
            bucket: bucket.clone(),
            scheduler: self.scheduler.clone(),
            crashed: crashed.clone(),
        };
        let mut retention = Retention::default();
        (retention.checkpoint_every, retention.entries_kept) = (12, 4);
        let seed = self.next_seed.fetch_add(1, Ordering::Relaxed);
        Ok(
            Lake::on_store(Arc::new(connection), chrono_tz::UTC, self.clock(), seed)?
                .with_retention(retention),
        )
    }

    /// Runs one process until it crashes.
    pub(super) fn run(&self, role: &Role, crashed: &CancellationToken) {
        let sleep = |pause| self.clock().sleep_unless(pause, || crashed.is_cancelled());
        let mut opened = None;
        // A step that fails is simply tried again: only the checks decide what is wrong.
        while !crashed.is_cancelled() {
            opened = opened.or_else(|| {
                Warehouse::open(self.lake_on(&self.bucket, crashed).ok()?, options()).ok()
            });
            let Some(warehouse) = &opened else {
                sleep(INTERVAL);
                continue;
            };
            match role {
                Role::Journal(journal) => {
                    consume_journal(warehouse.clone(), journal, crashed.clone());
                }
                Role::Upkeep(job) => warehouse.keep_up_with(&[*job], || crashed.is_cancelled()),
                Role::Partition => _ = consume_partition(self, warehouse),
                Role::Reader => self.read(warehouse),
                Role::Compact => {
                    sleep(8 * INTERVAL);
                    _ = warehouse.compact();
                }
                Role::Import => {
                    sleep(10 * INTERVAL);
                    let events = Events(self.partition.lock().clone());
                    _ = warehouse.import([Ok(Box::new(events) as Box<dyn Chunk>)].into_iter());
                }
            }
            sleep(INTERVAL);
        }
    }

    fn read(&self, warehouse: &Warehouse) {
        let shown_before = self.highest_count.load(Ordering::Relaxed);
        if let Ok(rows) = report(warehouse) {
            let count = rows.values().map(|[count, _]| count.unsigned_abs()).sum();
            self.bucket.lock().note("report");
            self.highest_count.fetch_max(count, Ordering::Relaxed);
            if count < shown_before {
                self.violations.lock().push(format!(
                    "a reader saw the count fall from {shown_before} to {count}"
                ));
            }
        }
    }
}
