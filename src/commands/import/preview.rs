//! `esm import --dry-run`: decodes every row, shows how, and stores nothing.

use std::io::{Write, stdout};

use anyhow::Result;
use esm_import::Input;
use esm_schemas::{Event, Reject, Sink};
use indicatif::ProgressBar;

use super::outcome::Outcome;

const EVENTS_SHOWN: usize = 3;

#[derive(Default)]
struct Sample {
    events: usize,
    rejects: usize,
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
        outcome.accepted += first.events as u64;
        outcome.rejected += first.rejects as u64;
        outcome.add_chunks(chunks, |chunk| {
            let mut sample = Sample::default();
            chunk.decode(&mut sample);
            Ok((sample.events, sample.rejects))
        })?;

        let mut lines = input.description();
        lines.extend(first.first_events);
        progress.suspend(|| writeln!(stdout(), "{}: {}", input.name(), lines.join("\n  ")))?;
    }
    Ok(outcome)
}
