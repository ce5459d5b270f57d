//! Transactions. Nothing is written, so all that one holds is the time, and settings to go back to.

use chrono::{DateTime, Utc};
use esm_dialect::{Code, Error, Settings};
use pgwire::messages::response::TransactionStatus;

const MAX_SAVEPOINTS: usize = 1000;

#[derive(Clone)]
struct Layers {
    current: Settings,
    /// Without what `SET LOCAL` has changed.
    lasting: Settings,
}

struct Block {
    started: DateTime<Utc>,
    before: Layers,
    /// Each with its number in the session, from 1.
    savepoints: Vec<(String, Layers, u64)>,
    /// Whether it only holds together the statements of one message.
    is_implicit: bool,
    has_failed: bool,
}

/// A session's settings, and its transaction if it is in one.
pub(super) struct Transaction {
    /// As they were at the login. `RESET` goes back to them.
    initial: Settings,
    layers: Layers,
    block: Option<Block>,
    savepoints_made: u64,
}

impl Transaction {
    pub(super) fn new(initial: Settings) -> Self {
        Self {
            layers: Layers {
                current: initial.clone(),
                lasting: initial.clone(),
            },
            initial,
            block: None,
            savepoints_made: 0,
        }
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.layers.current
    }

    pub(super) fn started(&self) -> Option<DateTime<Utc>> {
        self.block.as_ref().map(|block| block.started)
    }

    pub(super) fn status(&self) -> TransactionStatus {
        match &self.block {
            None => TransactionStatus::Idle,
            Some(block) if block.has_failed => TransactionStatus::Error,
            Some(_) => TransactionStatus::Transaction,
        }
    }

    pub(super) fn set(
        &mut self,
        name: &str,
        value: Option<&str>,
        is_local: bool,
    ) -> Result<(), Error> {
        let value = value.map_or_else(|| self.initial.get(name).map(|(_, value)| value), Ok)?;
        if !is_local {
            self.layers.lasting.set(name, value)?;
        }
        if !is_local || self.block.is_some() {
            self.layers.current.set(name, value)?;
        }
        Ok(())
    }

    pub(super) fn reset_all(&mut self) {
        self.layers = Self::new(self.initial.clone()).layers;
    }

    pub(super) fn savepoints_made(&self) -> u64 {
        self.savepoints_made
    }

    pub(super) fn begin(&mut self, now: DateTime<Utc>) {
        self.begin_implicitly(now);
        self.block
            .iter_mut()
            .for_each(|block| block.is_implicit = false);
    }

    pub(super) fn begin_implicitly(&mut self, now: DateTime<Utc>) {
        let before = self.layers.clone();
        self.block.get_or_insert(Block {
            started: now,
            before,
            savepoints: Vec::new(),
            is_implicit: true,
            has_failed: false,
        });
    }

    pub(super) fn end_implicit(&mut self, wants_commit: bool) {
        if self.block.as_ref().is_some_and(|block| block.is_implicit) {
            self.end(wants_commit);
        }
    }

    pub(super) fn fail(&mut self) {
        self.end_implicit(false);
        self.block
            .iter_mut()
            .for_each(|block| block.has_failed = true);
    }

    /// Whether it was committed, which one that has failed cannot be.
    pub(super) fn end(&mut self, wants_commit: bool) -> bool {
        let Some(block) = self.block.take() else {
            return wants_commit;
        };
        let commits = wants_commit && !block.has_failed;
        match commits {
            true => self.layers.current = self.layers.lasting.clone(),
            false => self.layers = block.before,
        }
        commits
    }

    pub(super) fn save(&mut self, name: &str) -> Result<(), Error> {
        let block = self.block.as_mut().ok_or_else(|| {
            Code::NoTransaction.because("SAVEPOINT can only be used in transaction blocks")
        })?;
        if block.savepoints.len() == MAX_SAVEPOINTS {
            return Err(Code::ProgramLimit.because(format!(
                "A transaction is at its limit of {MAX_SAVEPOINTS} savepoints."
            )));
        }
        self.savepoints_made += 1;
        block
            .savepoints
            .push((short(name), self.layers.clone(), self.savepoints_made));
        Ok(())
    }

    /// Forgets the savepoints after this one, whose number it returns. It goes back to this one, or else forgets that too.
    pub(super) fn unwind(&mut self, name: &str, goes_back: bool) -> Result<u64, Error> {
        let found = self.block.as_mut().and_then(|block| {
            Some((
                block
                    .savepoints
                    .iter()
                    .rposition(|saved| saved.0 == short(name))?,
                block,
            ))
        });
        let (at, block) = found.ok_or_else(|| {
            Code::InvalidSavepoint.because(format!("savepoint \"{name}\" does not exist"))
        })?;
        if goes_back {
            (self.layers, block.has_failed) = (block.savepoints[at].1.clone(), false);
        }
        let number = block.savepoints[at].2;
        block.savepoints.truncate(at + usize::from(goes_back));
        Ok(number)
    }
}

/// As much of a name as PostgreSQL keeps.
pub(super) fn short(name: &str) -> String {
    name[..name.floor_char_boundary(63)].to_owned()
}
