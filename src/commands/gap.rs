//! `esm gap`: shows where Kafka has lost records that were never read, and goes on past them.

use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result};
use chrono::DateTime;
use esm_aggregate::{accept_gaps, for_each_reject, is_gap, open_gaps};

use crate::settings::{DataArgs, KafkaArgs, Settings};

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm gap --kafka localhost:9092           what is missing; fails while a gap is open
  esm gap accept --kafka localhost:9092    record the loss; running aggregators go on")]
pub(crate) struct Args {
    #[arg(value_enum, default_value_t = Action::List)]
    action: Action,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Action {
    /// Show the gaps, accepted and open
    List,
    /// Record the open gaps in `rejects`, and read on from what Kafka still has
    Accept,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let settings = Settings::load(&args.data)?.with_kafka(&args.kafka);
    let warehouse = settings.existing_warehouse();
    let mut accepted = 0;
    if let (Action::List, Ok(warehouse)) = (args.action, &warehouse) {
        for_each_reject(warehouse, |row| {
            if is_gap(&row) {
                let when = DateTime::from_timestamp_micros(row.arrived).unwrap_or_default();
                writeln!(
                    stdout(),
                    "accepted on {}: {}",
                    when.format("%F %T UTC"),
                    row.reason
                )?;
                accepted += 1;
            }
            Ok(())
        })?;
    }
    // `esm repair` records gaps without Kafka too.
    if accepted > 0 && settings.kafka().is_none() {
        return Ok(ExitCode::SUCCESS);
    }
    let kafka = settings
        .kafka()
        .context("gaps are a matter of Kafka; pass --kafka HOST:PORT")?;
    let warehouse = warehouse?;
    let gaps = open_gaps(&warehouse, kafka)?;
    let word = match args.action {
        Action::List => "open",
        Action::Accept => {
            accept_gaps(&warehouse, &gaps)?;
            "accepted"
        }
    };
    for gap in &gaps {
        writeln!(stdout(), "{word}: {gap}")?;
    }
    match args.action {
        _ if gaps.is_empty() => eprintln!("no gap is open"),
        Action::List => {
            anyhow::bail!("reading has stopped; `esm gap accept` records the loss and goes on")
        }
        Action::Accept => {}
    }
    Ok(ExitCode::SUCCESS)
}
