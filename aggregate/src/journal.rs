//! Reads the journal as a log of one partition, and trims what the table holds.

use std::time::Duration;

use esm_producer::Journal;
use esm_warehouse::Advance;

use crate::commit::{Decoded, Outcome};
use crate::context::{COMMIT_BYTES, RETRY, StreamContext};
use crate::metrics::METRICS;

/// How often an idle journal is looked at.
const POLL: Duration = Duration::from_millis(50);
const MIN_PAUSE: Duration = Duration::from_millis(1);

pub(crate) fn consume(context: &StreamContext, journal: &Journal) {
    loop {
        // Read before the step, so that the last step takes all that was acknowledged.
        let stopping = context.stop.is_cancelled();
        let began = context.warehouse.clock().instant();
        let pause = match step(context, journal) {
            Ok(pause) => {
                context.health.set_ready();
                pause
            }
            Err(error) => {
                context.health.set_failing(format!("{error:#}"));
                RETRY
            }
        };
        if stopping && !pause.is_zero() {
            return;
        }
        context.sleep(pause.saturating_sub(context.warehouse.clock().since(began)));
    }
}

/// Commits the pending entries. Returns the time from this step's start until the next is due.
fn step(context: &StreamContext, journal: &Journal) -> anyhow::Result<Duration> {
    let lag = METRICS.lag.with_label_values(&["journal", "0"]);
    lag.set(journal.waiting()?.try_into()?);
    if lag.get() == 0 {
        return Ok(context.interval.clamp(MIN_PAUSE, POLL));
    }
    let log = format!("journal:{}", journal.id());
    let from = context.warehouse.events().snapshot()?.position(&log);
    let entries = journal.read(from.unwrap_or(0), COMMIT_BYTES)?;
    let has_more = entries.iter().map(|entry| entry.bytes()).sum::<usize>() >= COMMIT_BYTES;
    let oldest = entries.first().map(|entry| entry.position);

    let committed = match entries.last().map(|entry| entry.position) {
        Some(to) => {
            let decoded = Decoded::from_chunks(&context.warehouse, entries);
            match decoded.commit(&context.warehouse, &[Advance { log, from, to }], oldest)? {
                Outcome::Committed => to,
                Outcome::Fenced => return Ok(context.interval),
            }
        }
        None => {
            // All is in the table, by a commit whose writer may have died before it synced.
            context.warehouse.events().sync()?;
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
        context.interval.max(MIN_PAUSE)
    })
}
