//! What became of the rows of an import.

use anyhow::Result;
use esm_schemas::Chunk;
use esm_tasks::parallel;
use parking_lot::Mutex;

#[derive(Default)]
pub(super) struct Outcome {
    pub(super) accepted: u64,
    /// Only the data directory can detect a repeat.
    pub(super) repeats: Option<u64>,
    pub(super) rejected: u64,
}

impl Outcome {
    /// Works through the chunks on every core. `take` returns how many rows it accepted and refused.
    pub(super) fn add_chunks(
        &mut self,
        chunks: impl Iterator<Item = Result<Box<dyn Chunk>>> + Send,
        take: impl Fn(&dyn Chunk) -> Result<(usize, usize)> + Sync,
    ) -> Result<()> {
        let total = Mutex::new(self);
        parallel::for_each(usize::MAX, chunks, |chunk| {
            let (accepted, rejected) = take(&*chunk?)?;
            let mut total = total.lock();
            total.accepted += accepted as u64;
            total.rejected += rejected as u64;
            Ok(())
        })
    }

    pub(super) fn summary(&self, dry_run: bool) -> String {
        let Self {
            accepted,
            repeats,
            rejected,
        } = self;
        let read = accepted + repeats.unwrap_or(0) + rejected;
        match repeats {
            _ if dry_run => {
                format!("dry run: read {read}, would accept {accepted}, would reject {rejected}")
            }
            Some(repeats) => {
                format!("read {read}, accepted {accepted}, repeats {repeats}, rejected {rejected}")
            }
            None => format!(
                "read {read}, accepted {accepted}, repeats not yet known, rejected {rejected}"
            ),
        }
    }
}
