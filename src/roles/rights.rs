//! Keeps asking Kafka whether this server's roles have the rights that they need.

use std::time::Duration;

use anyhow::{Context as _, Error, Result};
use esm_producer::{KafkaConfig, Right, RightsCheck};
use esm_tasks::heartbeat;
use tokio::sync::watch;

use super::context::{Context, Probe, Role};
use crate::settings::RoleName;

const INTERVAL: Duration = Duration::from_secs(5);
/// The interval while a right is missing, or the brokers cannot be asked.
const RETRY: Duration = Duration::from_secs(1);

/// What is wrong, if anything. `None` until the first attempt is over.
type Verdict = Option<Result<(), String>>;

pub(super) fn start(context: &Context) -> Result<Role> {
    let (settings, kafka) = (&context.settings, &context.settings.kafka);
    let (events, rejects) = (&kafka.topics.events, &kafka.topics.rejects);
    let producing = [events, rejects].map(|topic| Right::WriteTopic(topic.clone()));
    let mut needed = Vec::new();
    if context.runs(RoleName::Ingest) {
        needed.extend(producing);
    } else if context.runs(RoleName::Entitlement) {
        // Only for the log: the journal is there so that the service stays ready without Kafka.
        keep_checking(context, kafka, producing.into())?;
    }
    if context.runs(RoleName::Aggregate) {
        let data = context.warehouse()?.lake().id();
        needed.extend([
            Right::ReadTopic(events.clone()),
            Right::ReadTopic(rejects.clone()),
            Right::WriteTopic(rejects.clone()),
            Right::ReadGroup(kafka.group_for(data)),
        ]);
        needed.extend(esm_publish::kafka_rights(
            &settings.publish,
            &settings.incidents,
            kafka,
            data,
        ));
    }
    if needed.is_empty() {
        return Ok(Role::default());
    }
    let verdicts = keep_checking(context, kafka, needed)?;
    let probe = Probe::new("kafka-rights", move || {
        let mut verdicts = verdicts.clone();
        async move {
            let verdict = verdicts
                .wait_for(Option::is_some)
                .await
                .context("the check has ended")?;
            verdict.clone().unwrap_or(Ok(())).map_err(Error::msg)
        }
    });
    Ok(Role {
        probes: vec![probe],
        ..Role::default()
    })
}

/// Nobody waits for the task: it may be stuck on a broker, and it writes nothing.
fn keep_checking(
    context: &Context,
    kafka: &KafkaConfig,
    needed: Vec<Right>,
) -> Result<watch::Receiver<Verdict>> {
    let (verdict, verdicts) = watch::channel(None);
    let (kafka, clock) = (kafka.clone(), context.settings.clock.clone());
    context.task("rights").spawn(move |stop| {
        let (mut check, mut known) = (RightsCheck::new(&kafka, needed.clone()), None);
        while !stop.is_cancelled() {
            let mut pause = RETRY;
            match check.missing() {
                Ok(missing) => {
                    let outcome = describe(&missing);
                    match (&outcome, &known) {
                        (Err(cause), _) if known.as_ref() != Some(&outcome) => {
                            tracing::error!("{cause}")
                        }
                        (Ok(()), Some(Err(_))) => {
                            tracing::info!("the Kafka user has its rights now")
                        }
                        _ => {}
                    }
                    if outcome.is_ok() {
                        pause = INTERVAL;
                    }
                    known = Some(outcome);
                    verdict.send_replace(known.clone());
                }
                // An outage changes no right, and the roles report it themselves.
                Err(_) if known.is_some() => {}
                Err(error) => _ = verdict.send_replace(Some(Err(format!("{error:#}")))),
            }
            heartbeat::sleep(&clock, pause, stop);
        }
    })?;
    Ok(verdicts)
}

fn describe(missing: &[Right]) -> Result<(), String> {
    if missing.is_empty() {
        return Ok(());
    }
    let missing: Vec<_> = missing.iter().map(Right::to_string).collect();
    Err(format!(
        "the Kafka user lacks authorization; grant it {}",
        missing.join("; ")
    ))
}
