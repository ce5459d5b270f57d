//! One membership of the consumer group: poll, hand over for commit, and rewind after any doubt.
//!
//! One commit runs at a time, on a thread of its own, while the next batch is polled. When that batch is
//! full, polling waits, so a backlog stays in Kafka.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::bail;
use esm_producer::KafkaConfig;
use esm_tasks::heartbeat::{self, Worker};
use esm_time::Clock;
use rdkafka::Message;
use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use super::committer::Committer;
use super::cursors::Cursors;
use super::delays::{Admission, Delays};
use super::group::{self, GroupConsumer, is_transient};
use super::messages::{EVENTS, MessageInfo, Pending, REJECTS};
use crate::commit::Outcome;
use crate::context::{COMMIT_BYTES, RETRY, StreamContext};
use crate::metrics::METRICS;

const POLL: Duration = Duration::from_millis(20);
/// How many messages are polled between checks of the clock and the running commit.
const POLL_MESSAGES: usize = 1000;
/// And how long that may take, as a message may wait for its schema.
const POLL_TIME: Duration = Duration::from_millis(100);
/// How often a member with nothing to commit still checks the brokers.
const IDLE_ROUND: Duration = Duration::from_secs(2);

/// A rebalance takes less than this, and is no reason to be unready.
const REBALANCE: Duration = Duration::from_secs(30);

pub(super) struct Member<'a> {
    context: &'a StreamContext,
    clock: &'a Clock,
    committer: Arc<Committer>,
    consumer: GroupConsumer,
    cursors: Cursors,
    delays: Delays,
    pending: Pending,
    round: Option<Worker<anyhow::Result<Round>>>,
    last_round: Instant,
    last_commit: Option<Instant>,
    /// When to start again from the table, if that is due.
    rewind_at: Option<Instant>,
    /// Whether a partition has been read to its end since the last rewind.
    reached_end: bool,
    has_joined: bool,
    /// Since when the group has given it no assignment, not even an empty one.
    unassigned_since: Option<Instant>,
    /// Whether this consumer is of no more use, and another must take its place.
    needs_new_consumer: bool,
}

/// The result of a commit, or of an idle check of the brokers.
enum Round {
    Done { has_committed: bool },
    Rewind,
}

impl<'a> Member<'a> {
    pub(super) fn join(
        context: &'a StreamContext,
        config: &KafkaConfig,
        committer: Arc<Committer>,
    ) -> anyhow::Result<Self> {
        let pending = Pending::new(Arc::new(committer.topics()?));
        let clock = context.warehouse.clock();
        Ok(Self {
            clock,
            consumer: group::subscribe(config, &config.group_for(context.warehouse.lake().id()))?,
            context,
            committer,
            cursors: Cursors::default(),
            delays: Delays::new(context.registry.clone()),
            pending,
            round: None,
            last_round: clock.instant(),
            last_commit: None,
            rewind_at: None,
            reached_end: false,
            has_joined: false,
            unassigned_since: Some(clock.instant()),
            needs_new_consumer: false,
        })
    }

    /// Returns when it is time to stop, or for a new consumer.
    pub(super) fn run(mut self) -> anyhow::Result<()> {
        while !self.context.stop.is_cancelled() && !self.needs_new_consumer {
            if let Err(error) = self.step() {
                self.context.health.set_failing(format!("{error:#}"));
                self.drop_uncommitted(RETRY);
            }
        }
        if self.needs_new_consumer {
            // Closing can hang, and nothing depends on it.
            std::thread::spawn(move || drop(self.consumer));
            return Ok(());
        }
        self.finish_round()?;
        if !self.pending.chunks.is_empty() {
            self.begin_round()?;
            self.finish_round()?;
        }
        // Closing leaves the group, so the others take over at once.
        fail::fail_point!("consumer-close");
        drop(self.consumer);
        Ok(())
    }

    fn step(&mut self) -> anyhow::Result<()> {
        // A running round beats for itself: polling must not hide that it hangs.
        if self.round.as_ref().is_none_or(Worker::is_finished) {
            heartbeat::beat();
        }
        let has_new_delay = self.poll()?;
        if self.consumer.context().take_change() {
            self.drop_uncommitted(Duration::ZERO);
        }
        if let Some(due) = self.rewind_at {
            return if due <= self.clock.instant() {
                self.rewind()
            } else {
                Ok(())
            };
        }
        let answered = self.delays.take_answered();
        for &partition in &answered {
            self.cursors.set_delayed(EVENTS, partition, false);
        }
        if has_new_delay || !answered.is_empty() {
            self.fetch_from_cursors()?;
        }
        let is_full = self.pending.bytes >= COMMIT_BYTES;
        if is_full || self.round.as_ref().is_some_and(Worker::is_finished) {
            self.finish_round()?;
        }
        // By the clock, not by the next message: a lone event may be followed by silence.
        let is_due = match self.pending.chunks.is_empty() {
            true => self.clock.since(self.last_round) >= IDLE_ROUND,
            false => self
                .last_commit
                .is_none_or(|last| self.clock.since(last) >= self.context.interval),
        };
        if (is_full || is_due) && self.round.is_none() && self.rewind_at.is_none() {
            self.begin_round()?;
        }
        Ok(())
    }

    /// Returns true if a partition has begun to wait for a schema.
    fn poll(&mut self) -> anyhow::Result<bool> {
        let began = self.clock.instant();
        for polled in 0..POLL_MESSAGES {
            let message = match self
                .consumer
                .poll(if polled == 0 { POLL } else { Duration::ZERO })
            {
                None => break,
                Some(Ok(message)) => message,
                Some(Err(KafkaError::PartitionEOF(_))) => {
                    self.reached_end = true;
                    continue;
                }
                Some(Err(error)) if is_transient(&error) => continue,
                Some(Err(KafkaError::MessageConsumption(RDKafkaErrorCode::PollExceeded))) => {
                    bail!(
                        "left the consumer group for a while, since a commit to the store or a pause took longer than max.poll.interval.ms"
                    );
                }
                Some(Err(error)) => {
                    self.needs_new_consumer = self.consumer.client().fatal_error().is_some();
                    bail!("cannot read from Kafka: {error}");
                }
            };
            let info = MessageInfo::of(&message, self.pending.topics())?;
            if !self.cursors.wants(info.topic, info.partition, info.offset) {
                continue;
            }
            let payload = message.payload().unwrap_or_default();
            let admission = match info.topic {
                EVENTS => self.delays.admit(info.partition, payload),
                _ => Admission::Take(None),
            };
            let Admission::Take(schema) = admission else {
                self.cursors.set_delayed(info.topic, info.partition, true);
                return Ok(true);
            };
            let is_slow = schema.is_some() && self.clock.since(began) >= POLL_TIME;
            self.cursors.pass(info.topic, info.partition, info.offset);
            self.pending.push(info, payload, schema, self.clock);
            if is_slow || self.pending.bytes >= COMMIT_BYTES {
                break;
            }
        }
        Ok(false)
    }

    /// Drops what librdkafka has fetched ahead, and goes on with the partitions that can be read.
    fn fetch_from_cursors(&mut self) -> anyhow::Result<()> {
        self.reached_end = false;
        Ok(self.consumer.assign(&self.cursors.to_fetch()?)?)
    }

    fn begin_round(&mut self) -> anyhow::Result<()> {
        // Until then the consumer's positions may be left over from before the rewind.
        if self.reached_end {
            self.cursors.pass_markers(&self.consumer.position()?);
        }
        let (committer, pending, advances) = (
            self.committer.clone(),
            self.pending.take(),
            self.cursors.take_advances(),
        );
        let stopped: Vec<_> = self
            .cursors
            .stopped()
            .map(|(topic, partition, _)| (topic, partition))
            .collect();
        self.last_round = self.clock.instant();
        if !advances.is_empty() {
            self.last_commit = Some(self.last_round);
        }
        let round = move || {
            if committer.commit(pending, &advances)? == Outcome::Fenced {
                return Ok(Round::Rewind);
            }
            if !stopped.is_empty() {
                let state = committer.state()?;
                if stopped
                    .iter()
                    .any(|&(topic, partition)| state.gap(topic, partition).is_none())
                {
                    return Ok(Round::Rewind);
                }
            }
            Ok(Round::Done {
                has_committed: !advances.is_empty(),
            })
        };
        self.round = Some(Worker::spawn("commit", round)?);
        Ok(())
    }

    /// Waits for the running round, if there is one.
    fn finish_round(&mut self) -> anyhow::Result<()> {
        let Some(round) = self.round.take() else {
            return Ok(());
        };
        match round.join()?? {
            Round::Rewind => self.drop_uncommitted(Duration::ZERO),
            Round::Done { has_committed } => {
                self.committer.lag.set_positions(self.cursors.positions());
                if has_committed {
                    // Only so that lag tools work: we never read the group's offsets.
                    _ = self
                        .consumer
                        .commit(&self.cursors.committed()?, CommitMode::Async);
                }
                self.show_health();
            }
        }
        Ok(())
    }

    /// Forgets all that the table does not hold, and rewinds after `pause`.
    fn drop_uncommitted(&mut self, pause: Duration) {
        self.pending.take();
        self.cursors = Cursors::default();
        self.delays.clear();
        self.rewind_at = Some(self.clock.instant() + pause);
        _ = self.consumer.assign(&rdkafka::TopicPartitionList::new());
    }

    fn rewind(&mut self) -> anyhow::Result<()> {
        // Ignore that commit's result: the positions are reread from the table.
        _ = self.round.take().map(Worker::join);
        let Some(assigned) = self.consumer.context().partitions() else {
            // Between a revocation and the next assignment, which rewinds again.
            self.committer.lag.set_held(&[]);
            self.unassigned_since.get_or_insert(self.clock.instant());
            self.rewind_at = None;
            return Ok(());
        };
        self.unassigned_since = None;
        let rejects = &self.pending.topics()[REJECTS].name;
        let number = |(topic, partition): &(String, i32)| {
            (usize::from(topic == rejects), *partition as usize)
        };
        let ours: Vec<_> = assigned.iter().map(number).collect();
        // Before the store is asked, which may fail or hang.
        self.committer.lag.set_held(&ours);

        // On a worker, so that this thread can still leave the group if the store hangs.
        let (committer, partitions) = (self.committer.clone(), ours.clone());
        let state = Worker::spawn("rewind", move || committer.prepare(&partitions))?.join()??;
        if state.topics != *self.pending.topics() {
            self.needs_new_consumer = true;
            return Ok(());
        }
        self.cursors = Cursors::new(&state, &ours);
        self.fetch_from_cursors()?;
        (self.rewind_at, self.last_round) = (None, self.clock.instant());
        self.committer.lag.set_positions(self.cursors.positions());
        for (topic, offsets) in state.offsets.iter().enumerate() {
            self.committer.lag.set_offsets(topic, offsets);
        }
        // After a failure, only a commit that works shows that all is well.
        if !std::mem::replace(&mut self.has_joined, true) || self.cursors.stopped().next().is_some()
        {
            self.show_health();
        }
        Ok(())
    }

    fn show_health(&self) {
        METRICS
            .stopped_partitions
            .set(self.cursors.stopped().count() as i64);
        let mut gaps: Vec<&str> = self.cursors.stopped().map(|(_, _, gap)| gap).collect();
        gaps.dedup();
        let stopped = (!gaps.is_empty()).then(|| {
            let gaps = gaps.join("; ");
            format!("reading has stopped: {gaps}; `esm gap accept` records the loss and goes on")
        });
        let delayed = self.delays.cause(&self.pending.topics()[EVENTS].name);
        let unassigned = self.unassigned_since.filter(|since| self.clock.since(*since) >= REBALANCE).map(|_| {
            "the consumer group has not assigned partitions for 30 s, so nothing is read; check its coordinator and __consumer_offsets".to_owned()
        });
        let causes = [stopped, delayed, unassigned, self.committer.lag.cause()];
        let causes: Vec<_> = causes.into_iter().flatten().collect();
        if !causes.is_empty() {
            self.context.health.set_failing(causes.join("; "));
        } else if self.has_joined {
            self.context.health.set_ready();
        }
    }
}
