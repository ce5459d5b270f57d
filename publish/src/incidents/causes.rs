//! Finds an incident's top cause, within a limit of time. A failure only leaves it without one.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use esm_explain::{Question, Verdict};
use esm_lake::Snapshot;
use esm_schemas::{Dimension, EventKind, Field, Metric};
use esm_time::micros::{DAY, HOUR, MINUTE};
use esm_time::moment::weeks_before;
use esm_warehouse::{Filter, Warehouse};

use super::episodes::{Causes, Episode};
use super::rules::{IncidentsConfig, Rule};
use super::store::Subject;

/// The longest that the alerts of one review wait for their causes.
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 128 << 20;

/// Explains the incidents of one review.
pub(super) struct Inquiry<'a> {
    warehouse: &'a Warehouse,
    events: &'a Arc<Snapshot>,
    config: &'a IncidentsConfig,
    /// The newest minute that has events.
    clock: i64,
    began: Instant,
}

impl<'a> Inquiry<'a> {
    pub(super) fn new(
        warehouse: &'a Warehouse,
        events: &'a Arc<Snapshot>,
        config: &'a IncidentsConfig,
        clock: i64,
    ) -> Self {
        Self {
            warehouse,
            events,
            config,
            clock,
            began: warehouse.clock().instant(),
        }
    }

    /// Replaces the episode's causes, or leaves them as they are if it fails or finds none.
    pub(super) fn explain(&self, subject: &Subject, episode: &mut Episode) {
        let patience = PATIENCE.saturating_sub(self.warehouse.clock().since(self.began));
        // Where nothing comes at all, no slice stands out.
        if patience.is_zero() || subject.is_all_traffic() {
            return;
        }
        match self.ask(subject, episode, patience) {
            Ok(Causes { full, for_mvpds }) => {
                let known = &mut episode.causes;
                known.full = full.or(known.full.take());
                known.for_mvpds = for_mvpds.or(known.for_mvpds.take());
            }
            Err(error) => {
                let (requestor, mvpd) = &*subject.pair;
                tracing::warn!(
                    requestor,
                    mvpd,
                    "cannot find an incident's cause: {error:#}"
                );
            }
        }
    }

    /// On a thread of its own, so that neither a panic nor a store that hangs holds an alert back.
    fn ask(&self, subject: &Subject, episode: &Episode, patience: Duration) -> Result<Causes> {
        let cancel = Arc::<AtomicBool>::default();
        let mut question = self.question(subject, episode)?;
        question.cancel = cancel.clone();
        let (warehouse, events) = (self.warehouse.clone(), self.events.clone());
        let (reply, replies) = mpsc::channel();
        std::thread::Builder::new()
            .name("cause".to_owned())
            .spawn(move || reply.send(for_each_side(question, &warehouse, &events)))?;
        let found = replies.recv_timeout(patience);
        cancel.store(true, Ordering::Relaxed);
        found.context("the search did not finish")?
    }

    fn question(&self, subject: &Subject, episode: &Episode) -> Result<Question> {
        let affected = episode.affected(self.config.delays());
        let start = affected.start * MINUTE;
        let end = affected.end.min(self.clock.max(episode.opened) + 1) * MINUTE;
        let period = start..end.min(start + DAY);

        // A ratio is known better from more events. A count varies too much with the hour for that.
        let margin = if subject.rule == Rule::TrafficStop {
            0
        } else {
            HOUR
        };
        let before = weeks_before(start, 1, self.warehouse.lake().zone());
        let baseline = before - margin..before + (period.end - start) + margin;

        let metric = Metric::named(subject.rule.metric()).context("no such metric")?;
        let mut question = Question::new(metric, period, baseline);
        let (requestor, mvpd) = &*subject.pair;
        let filter = |dimension, negated, value: &str| Filter {
            dimension,
            negated,
            values: vec![value.to_owned()],
        };
        question.filters = vec![
            filter(Field::REQUESTOR_ID.into(), false, requestor),
            filter(Field::MVPD.into(), false, mvpd),
            filter(Dimension::Event, true, EventKind::PlayRequest.code()),
        ];
        question.max_bytes = MAX_BYTES;
        Ok(question)
    }
}

/// An MVPD's cause is searched for anew: a cause with its hidden conditions struck out would have the wrong figures.
fn for_each_side(
    mut question: Question,
    warehouse: &Warehouse,
    events: &Snapshot,
) -> Result<Causes> {
    let mut answer = question.answer(warehouse, events)?;
    if answer.verdict == Verdict::NothingToCompare {
        let start = question.period.start;
        question.baseline = start - HOUR..start;
        answer = question.answer(warehouse, events)?;
    }
    question
        .dimensions
        .retain(|field| !field.hidden_from_mvpds());
    let [full, for_mvpds] = [answer, question.answer(warehouse, events)?].map(|answer| {
        let top = answer.causes.first().map(serde_json::to_string);
        top.transpose()
    });
    Ok(Causes {
        full: full?.map(Arc::from),
        for_mvpds: for_mvpds?.map(Arc::from),
    })
}
