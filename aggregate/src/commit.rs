//! One commit of a consumer: its records decoded on every core, then appended with their positions.

use std::convert::Infallible;
use std::time::Instant;

use anyhow::Context;
use esm_schemas::{Chunk, Event, Reject, Sink};
use esm_tasks::parallel;
use esm_time::micros::SECOND;
use esm_warehouse::{Advance, AppendError, Batch, Warehouse};
use parking_lot::Mutex;

use crate::metrics::METRICS;

/// Records that are ready to be committed.
pub(crate) struct Decoded {
    batch: Batch,
    pub(crate) rejects: Vec<Reject>,
    began: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Outcome {
    Committed,
    /// The table is not where the consumer thought: someone else has read these records.
    Fenced,
}

impl Decoded {
    pub(crate) fn empty(warehouse: &Warehouse) -> Self {
        Self {
            batch: warehouse.batch(),
            rejects: Vec::new(),
            began: warehouse.clock().instant(),
        }
    }

    pub(crate) fn from_chunks(warehouse: &Warehouse, chunks: Vec<impl Chunk>) -> Self {
        let (whole, chunks) = (
            Mutex::new(Self::empty(warehouse)),
            Mutex::new(chunks.into_iter()),
        );
        let threads = chunks.lock().len().min(parallel::cores());
        let next = || chunks.lock().next();
        let Ok(()) = parallel::for_each(threads, 0..threads, |_| {
            let mut part = Self::empty(warehouse);
            while let Some(chunk) = next() {
                chunk.decode(&mut part);
            }
            let mut whole = whole.lock();
            whole.batch.merge(part.batch);
            whole.rejects.extend(part.rejects);
            Ok::<_, Infallible>(())
        });
        whole.into_inner()
    }

    /// `oldest` is when the oldest record arrived in the log. After an error the commit may or may
    /// not have landed.
    pub(crate) fn commit(
        mut self,
        warehouse: &Warehouse,
        advances: &[Advance],
        oldest: Option<i64>,
    ) -> anyhow::Result<Outcome> {
        self.rejects
            .into_iter()
            .for_each(|reject| self.batch.reject(reject));
        match warehouse.append(self.batch, advances) {
            Ok(counts) => {
                METRICS.count(&counts);
                METRICS
                    .commit_seconds
                    .observe(warehouse.clock().since(self.began).as_secs_f64());
                if let Some(arrived) = oldest {
                    let waited = (warehouse.clock().micros() - arrived).max(0);
                    METRICS
                        .freshness_seconds
                        .observe(waited as f64 / SECOND as f64);
                }
                Ok(Outcome::Committed)
            }
            Err(AppendError::Fenced) => {
                METRICS.fenced_commits.inc();
                tracing::info!("another writer has moved on; going on from where the table says");
                Ok(Outcome::Fenced)
            }
            Err(AppendError::Failed(error)) => {
                METRICS.failed_commits.inc();
                Err(error).context("cannot commit events; they wait in the log")
            }
        }
    }
}

impl Sink for Decoded {
    fn event(&mut self, event: &Event<'_>) {
        self.batch.event(event);
    }

    fn reject(&mut self, reject: Reject) {
        self.rejects.push(reject);
    }
}
