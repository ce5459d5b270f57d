//! Reads the journal as a log of one partition, and trims what the table holds.
//!
//! Only entries that this very step has committed are trimmed. The position in the table is not trusted
//! for that, because a copy of the journal may have written it. So entries that were committed but not
//! trimmed before a crash are read again, and dropped as repeats.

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
    // An idle step does not look at the table. A failure here is met again by the first busy one.
    _ = position_in_table(context, journal);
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
    let (log, from) = position_in_table(context, journal)?;
    let entries = journal.read(i64::MIN, COMMIT_BYTES)?;
    let has_more = entries.iter().map(|entry| entry.bytes()).sum::<usize>() >= COMMIT_BYTES;
    let oldest = entries.first().map(|entry| entry.position);

    let Some(to) = entries.last().map(|entry| entry.position) else {
        return Ok(MIN_PAUSE);
    };

    let decoded = Decoded::from_chunks(&context.warehouse, entries);
    if decoded.commit(&context.warehouse, &[Advance { log, from, to }], oldest)? == Outcome::Fenced
    {
        return Ok(context.interval);
    }
    // Trim only after the commit is synced: until then the journal holds the only copy.
    fail::fail_point!("journal-before-trim");
    journal.trim(to)?;
    lag.set(journal.waiting()?.try_into()?);
    Ok(if has_more {
        Duration::ZERO
    } else {
        context.interval.max(MIN_PAUSE)
    })
}

/// The journal's name in the table, and the position there. A copied journal gets a name of its own.
fn position_in_table(
    context: &StreamContext,
    journal: &Journal,
) -> anyhow::Result<(String, Option<i64>)> {
    loop {
        let log = format!("journal:{}", journal.current_id()?);
        let position = context.warehouse.events().snapshot()?.position(&log);
        if !position.map_or(Ok(false), |position| journal.never_had(position))? {
            return Ok((log, position));
        }
        journal.renew_id()?;
        METRICS.journal_copies.inc();
        tracing::warn!(
            "the journal {} is a copy of another, or was restored from a backup; it now has an id of its own, and all of its events are counted",
            journal.path().display()
        );
    }
}
