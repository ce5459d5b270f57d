//! One commit of a consumer: its records decoded on every core, then appended with their positions.

use std::convert::Infallible;
use std::time::Instant;

use anyhow::Context;
use chrono::Utc;
use esm_schemas::{Chunk, Event, Reject, Sink};
use parking_lot::Mutex;

use super::metrics::METRICS;
use crate::{Advance, AppendError, Batch, Warehouse, cores};

/// Records that are ready to be committed.
pub(super) struct Decoded {
    batch: Batch,
    pub(super) rejects: Vec<Reject>,
    began: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Committed,
    /// The table is not where the consumer thought: someone else has read these records.
    Fenced,
}

impl Decoded {
    pub(super) fn empty(warehouse: &Warehouse) -> Self {
        Self {
            batch: warehouse.batch(),
            rejects: Vec::new(),
            began: Instant::now(),
        }
    }

    pub(super) fn from_chunks(warehouse: &Warehouse, chunks: Vec<impl Chunk>) -> Self {
        let (whole, chunks) = (
            Mutex::new(Self::empty(warehouse)),
            Mutex::new(chunks.into_iter()),
        );
        let threads = chunks.lock().len().min(cores::count());
        let next = || chunks.lock().next();
        let Ok(()) = cores::for_each(threads, 0..threads, |_| {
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
    pub(super) fn commit(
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
                    .observe(self.began.elapsed().as_secs_f64());
                if let Some(arrived) = oldest {
                    let waited = (Utc::now().timestamp_micros() - arrived).max(0);
                    METRICS.freshness_seconds.observe(waited as f64 / 1e6);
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
