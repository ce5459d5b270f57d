//! Copies the rejects that aggregators find from the table to the rejects topic, at least once.
//!
//! It follows the table on a thread of its own, so a slow or refusing topic holds up no commit. The
//! member that holds the first partition of that topic does it for all.

use std::time::{Duration, Instant};

use esm_producer::{Producer, Records, cut_reject};
use esm_schemas::{MAX_EVENT_BYTES, Reject, Sink};
use esm_tasks::{FailureLog, heartbeat};
use esm_warehouse::{Warehouse, rejects_in};
use tokio::runtime::Handle;

use super::unpublished::Unpublished;
use crate::metrics::METRICS;

/// Events may share a quota with rejects, and brokers delay both by as much as a delivery was over it. So
/// deliveries start small and grow slowly. One that fails or is slow is followed by one of half its size.
const FIRST_DELIVERY_BYTES: usize = 4 << 10;
const SLOW: Duration = Duration::from_millis(300);
const MAX_DELIVERY_BYTES: usize = 256 << 10;
const MAX_RAW_BYTES: usize = 2 * MAX_EVENT_BYTES;
/// How much work a crash can undo.
const SAVE_EVERY: Duration = Duration::from_secs(5);

pub(super) struct RejectPublisher {
    warehouse: Warehouse,
    producer: Producer,
    runtime: Handle,
    delivery_bytes: usize,
    saved: Instant,
    failures: FailureLog,
}

impl RejectPublisher {
    pub(super) fn new(warehouse: Warehouse, producer: Producer, runtime: Handle) -> Self {
        Self {
            producer,
            runtime,
            delivery_bytes: FIRST_DELIVERY_BYTES,
            saved: warehouse.clock().instant(),
            failures: FailureLog::default(),
            warehouse,
        }
    }

    /// Publishes what waits, for as long as `is_our_turn`.
    pub(super) fn catch_up(&mut self, is_our_turn: impl Fn() -> bool) {
        if !is_our_turn() {
            METRICS.rejects_unpublished.set(0);
            return;
        }
        match self.publish(&is_our_turn).map_err(|why| format!("{why:#}")) {
            Err(cause) if self.failures.failed(&cause) => {
                tracing::warn!("rejects wait in their table for the topic: {cause}");
            }
            Ok(()) if self.failures.recovered() => tracing::info!("publishing rejects again"),
            _ => {}
        }
    }

    fn publish(&mut self, is_our_turn: &impl Fn() -> bool) -> anyhow::Result<()> {
        let mut unpublished = Unpublished::of(self.warehouse.rejects())?;
        METRICS.rejects_unpublished.set(unpublished.count() as i64);
        self.saved = self.warehouse.clock().instant();
        // Credit with the quota that has built up meanwhile says nothing of its rate.
        self.delivery_bytes = self.delivery_bytes.min(FIRST_DELIVERY_BYTES);
        let sent = self.send_files(&mut unpublished, is_our_turn);
        sent.and(unpublished.save(self.warehouse.rejects()))
    }

    fn send_files(
        &mut self,
        unpublished: &mut Unpublished,
        is_our_turn: &impl Fn() -> bool,
    ) -> anyhow::Result<()> {
        let warehouse = self.warehouse.clone();
        let table = warehouse.rejects();
        let (mut delivery, mut bytes) = (Vec::new(), 0);
        for file in unpublished.files() {
            if unpublished.count() == delivery.len() {
                break;
            }
            let parquet = table.open_file(&file)?;
            for group in 0..parquet.groups() {
                let rows = parquet.read(group, &table.schema())?;
                for mut reject in rejects_in(&rows)? {
                    if !unpublished.has(&reject) {
                        continue;
                    }
                    cut_reject(&mut reject, MAX_RAW_BYTES);
                    bytes += size_of::<Reject>() + reject.reason.len() + reject.raw.len();
                    delivery.push(reject);
                    if bytes >= self.delivery_bytes {
                        self.deliver(&std::mem::take(&mut delivery), unpublished)?;
                        bytes = 0;
                        if !is_our_turn() {
                            return Ok(());
                        }
                    }
                }
            }
        }
        self.deliver(&delivery, unpublished)
    }

    fn deliver(&mut self, rejects: &[Reject], unpublished: &mut Unpublished) -> anyhow::Result<()> {
        if rejects.is_empty() {
            return Ok(());
        }
        let clock = self.warehouse.clock();
        let mut records = Records::new(clock.clone());
        for reject in rejects {
            records.reject(reject.clone());
        }
        heartbeat::beat();
        let began = clock.instant();
        if let Err(error) = self.runtime.block_on(self.producer.deliver(&records)) {
            self.delivery_bytes /= 2;
            return Err(error.into());
        }
        self.delivery_bytes = match clock.since(began) >= SLOW {
            true => self.delivery_bytes / 2,
            false => (self.delivery_bytes * 9 / 8 + 256).min(MAX_DELIVERY_BYTES),
        };
        rejects.iter().for_each(|reject| unpublished.remove(reject));
        METRICS.rejects_unpublished.set(unpublished.count() as i64);
        if clock.since(self.saved) >= SAVE_EVERY {
            unpublished.save(self.warehouse.rejects())?;
            self.saved = clock.instant();
        }
        Ok(())
    }
}
