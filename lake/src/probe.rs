//! Proves that a store honours conditional writes, on which every commit depends.
//!
//! Some stores ignore `If-None-Match`. Others check and then write, which works one write at a time
//! and lets two racing writers both win. So the writes here race.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, anyhow, ensure};

use crate::Folder;

const WRITERS: usize = 4;

/// The proof for one data directory, made once in a process.
pub(crate) struct Probe {
    root: Folder,
    rounds: usize,
    has_passed: AtomicBool,
}

impl Probe {
    pub(crate) fn new(root: &Folder, rounds: usize) -> Self {
        Self {
            root: root.clone(),
            rounds,
            has_passed: false.into(),
        }
    }

    pub(crate) fn pass(&self) -> Result<()> {
        if !self.has_passed.load(Ordering::Relaxed) {
            check(&self.root, self.rounds)?;
            self.has_passed.store(true, Ordering::Relaxed);
        }
        Ok(())
    }
}

fn check(root: &Folder, rounds: usize) -> Result<()> {
    for _ in 0..rounds {
        let name = format!(".{}.tmp", root.new_id());
        let winners = race(root, &name);
        if let Err(error) = root.delete(&name) {
            tracing::debug!("a probe stays: {error:#}");
        }
        let place = root.shown("");
        let winners = winners.map_err(|error| {
            anyhow!(
                "cannot write to {place}: {}; name another place with --data",
                error.root_cause()
            )
        })?;
        ensure!(
            winners <= 1,
            "{place} ignores conditional writes (If-None-Match), which commits need: {winners} writes to one name all won; use a store that honours them"
        );
    }
    Ok(())
}

/// How many writes to one name were told that they won. It can be none, if a reply was lost.
fn race(root: &Folder, name: &str) -> Result<usize> {
    let start = Barrier::new(WRITERS);
    let write = |writer: usize| root.put_new(name, writer.to_string().into());
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let (start, write) = (&start, &write);
        let racers: Vec<_> = (0..WRITERS)
            .map(|writer| {
                scope.spawn(move || {
                    start.wait();
                    write(writer)
                })
            })
            .collect();
        racers.into_iter().map(|racer| racer.join()).collect()
    });
    // A racer may fail just for having raced. The last write, alone, must get an answer.
    let racing_winners = outcomes
        .iter()
        .filter(|outcome| matches!(outcome, Ok(Ok(true))))
        .count();
    Ok(racing_winners + usize::from(write(WRITERS)?))
}
