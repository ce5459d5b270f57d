//! Sends one play request to Kafka: `cargo run --example produce -- 127.0.0.1:9092 [TOPIC]`.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Context;
use esm_producer::{Event, EventKind, Field, KafkaConfig, Producer};

fn main() -> anyhow::Result<()> {
    run(std::env::args().skip(1))
}

#[tokio::main]
pub(crate) async fn run(mut args: impl Iterator<Item = String>) -> anyhow::Result<()> {
    let mut config = KafkaConfig::new(args.next().context("usage: produce BROKERS [TOPIC]")?);
    config.topics.events = args.next().unwrap_or(config.topics.events);
    let producer = Producer::kafka(&config)?;

    #[allow(clippy::disallowed_methods, reason = "your service has its own clock")]
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)?
        .as_micros()
        .try_into()?;
    let play = Event::new(now, EventKind::PlayRequest, "NEWS")
        // With an id of your own, sending it again after an error is safe.
        .with(Field::ID, format!("play-{now}"))
        .with(Field::MVPD, "Northlink")
        .with(Field::USER_ID, "9f2c41d0")
        .with(Field::DEVICE_ID, "77ab03e9");
    producer.send(&[play]).await?;
    println!("Kafka has it");
    Ok(())
}
