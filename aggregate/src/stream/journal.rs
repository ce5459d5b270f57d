//! Reads the journal as a log of one partition, and trims what the table holds.

use std::thread::sleep;
use std::time::{Duration, Instant};

use esm_ingest::Journal;

use super::commit::{Decoded, Outcome};
use super::metrics::METRICS;
use super::{COMMIT_BYTES, Job, RETRY};
use crate::Advance;

/// How often an idle journal is looked at.
const POLL: Duration = Duration::from_millis(50);
const MIN_PAUSE: Duration = Duration::from_millis(1);

pub(super) fn consume(job: &Job, journal: &Journal) {
    loop {
        // Read before the step, so that the last step takes all that was acknowledged.
        let stopping = job.stop.is_cancelled();
        let began = Instant::now();
        let pause = match step(job, journal) {
            Ok(pause) => {
                job.health.well();
                pause
            }
            Err(error) => {
                job.health.unwell(format!("{error:#}"));
                RETRY
            }
        };
        if stopping && !pause.is_zero() {
            return;
        }
        while began.elapsed() < pause && !job.stop.is_cancelled() {
            sleep(POLL.min(pause.saturating_sub(began.elapsed())));
        }
    }
}

/// Commits what waits, and says how long after its start the next step is due.
fn step(job: &Job, journal: &Journal) -> anyhow::Result<Duration> {
    let lag = METRICS.lag.with_label_values(&["journal", "0"]);
    lag.set(journal.waiting()?.try_into()?);
    if lag.get() == 0 {
        return Ok(job.interval.clamp(MIN_PAUSE, POLL));
    }
    let log = format!("journal:{}", journal.id());
    let from = job.warehouse.events().snapshot()?.position(&log);
    let entries = journal.read(from.unwrap_or(0), COMMIT_BYTES)?;
    let has_more = entries.iter().map(|entry| entry.bytes()).sum::<usize>() >= COMMIT_BYTES;
    let oldest = entries.first().map(|entry| entry.position);

    let committed = match entries.last().map(|entry| entry.position) {
        Some(to) => {
            let decoded = Decoded::from_chunks(&job.warehouse, entries);
            match decoded.commit(&job.warehouse, &[Advance { log, from, to }], oldest)? {
                Outcome::Committed => to,
                Outcome::Fenced => return Ok(job.interval),
            }
        }
        None => {
            // All is in the table, by a commit whose writer may have died before it synced.
            job.warehouse.events().sync()?;
            from.unwrap_or(0)
        }
    };
    // Trim only after the commit is synced: until then the journal holds the only copy.
    fail::fail_point!("journal-before-trim");
    journal.trim(committed)?;
    lag.set(journal.waiting()?.try_into()?);
    Ok(if has_more {
        Duration::ZERO
    } else {
        job.interval.max(MIN_PAUSE)
    })
}
