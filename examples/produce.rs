//! Sends one play request to Kafka: `cargo run --example produce -- 127.0.0.1:9092 [TOPIC]`.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Context;
use esm_ingest::{Event, EventKind, Field, KafkaConfig, Producer};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut args = std::env::args().skip(1);
    let mut config = KafkaConfig::new(args.next().context("usage: produce BROKERS [TOPIC]")?);
    config.topics.events = args.next().unwrap_or(config.topics.events);
    let producer = Producer::kafka(&config)?;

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
