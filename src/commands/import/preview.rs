//! `esm import --dry-run`: decodes every row, shows how, and stores nothing.

use std::io::{Write, stdout};

use anyhow::Result;
use esm_ingest::files::Input;
use esm_schemas::{Event, Reject, Sink};
use indicatif::ProgressBar;
use rayon::iter::{ParallelBridge, ParallelIterator};

use super::Outcome;

const EVENTS_SHOWN: u64 = 3;

#[derive(Default)]
struct Sample {
    events: u64,
    rejects: u64,
    first_events: Vec<String>,
}

impl Sink for Sample {
    fn event(&mut self, event: &Event<'_>) {
        self.events += 1;
        if self.events <= EVENTS_SHOWN {
            let mut json = Vec::new();
            event.write_json(&mut json);
            self.first_events
                .push(String::from_utf8_lossy(&json).into_owned());
        }
    }

    fn reject(&mut self, _: Reject) {
        self.rejects += 1;
    }
}

pub(super) fn show(inputs: &[Input], progress: &ProgressBar) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    for input in inputs {
        let advancing = progress.clone();
        let mut chunks = input.chunks(move |bytes| advancing.inc(bytes));
        let mut first = Sample::default();
        if let Some(chunk) = chunks.next() {
            chunk?.decode(&mut first);
        }
        let counts = chunks.par_bridge().map(|chunk| -> Result<_> {
            let mut sample = Sample::default();
            chunk?.decode(&mut sample);
            Ok((sample.events, sample.rejects))
        });
        let (events, rejects) = counts.try_reduce(
            || (0, 0),
            |one, other| Ok((one.0 + other.0, one.1 + other.1)),
        )?;
        outcome.accepted += first.events + events;
        outcome.rejected += first.rejects + rejects;

        let mut lines = input.description();
        lines.extend(first.first_events);
        progress.suspend(|| writeln!(stdout(), "{}: {}", input.name(), lines.join("\n  ")))?;
    }
    Ok(outcome)
}
