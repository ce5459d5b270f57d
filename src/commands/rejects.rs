//! `esm rejects`: shows what was refused, and sends it through again once it is corrected.
//!
//! A corrected event without an id takes its reject's, so sending a file twice counts it once.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write, stdin, stdout};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, NaiveDate, NaiveTime};
use esm_aggregate::{for_each_reject, is_gap};
use esm_producer::{read_reject, write_reject};
use esm_schemas::{Event, Field, Reject, Sink};
use esm_warehouse::Warehouse;

use crate::settings::{DataArgs, KafkaArgs, Settings};
use crate::target::{Choice, KafkaWriter, ONE_DESTINATION, Target};

const MAX_LINE_BYTES: usize = 16 << 20;
const STEP_BYTES: usize = 16 << 20;
/// How many of the lines that are still refused are shown.
const SHOWN: u64 = 10;

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm rejects list --since 2026-03-14
  esm rejects export --matching 'unknown event' > rejects.jsonl    then edit each \"raw\"
  esm rejects resend rejects.jsonl")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show when, where and why each input was refused
    List(Selection),
    /// Write rejects as JSON Lines, with their bytes in "raw"
    Export(Selection),
    /// Send each "raw" of an export as an event: through Kafka if it is configured
    Resend {
        /// An export, a dump of the rejects topic, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        data: DataArgs,
        #[command(flatten)]
        kafka: KafkaArgs,
    },
}

#[derive(clap::Args)]
struct Selection {
    /// Only those that arrived on this day (UTC) or later
    #[arg(long, value_name = "YYYY-MM-DD")]
    since: Option<NaiveDate>,
    /// Only those whose source or reason holds this text
    #[arg(long, value_name = "TEXT")]
    matching: Option<String>,
    #[command(flatten)]
    data: DataArgs,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    match args.action {
        Action::List(selection) => selection.print(describe)?,
        Action::Export(selection) => selection.print(write_reject)?,
        Action::Resend { file, data, kafka } => {
            resend(&file, &Settings::load(&data)?.with_kafka(&kafka), &kafka)?
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl Selection {
    fn print(&self, format: fn(&Reject, &mut Vec<u8>)) -> Result<()> {
        let warehouse = Settings::load(&self.data)?.existing_warehouse()?;
        let since = self.since.map_or(i64::MIN, |day| {
            day.and_time(NaiveTime::MIN).and_utc().timestamp_micros()
        });
        let text = self.matching.as_deref().unwrap_or_default();
        let (mut out, mut line) = (BufWriter::new(stdout().lock()), Vec::new());
        for_each_reject(&warehouse, |reject| {
            let matches = reject.source.contains(text) || reject.reason.contains(text);
            if matches && reject.arrived >= since && !is_gap(&reject) {
                line.clear();
                format(&reject, &mut line);
                line.push(b'\n');
                out.write_all(&line)?;
            }
            Ok(())
        })?;
        Ok(out.flush()?)
    }
}

fn describe(reject: &Reject, out: &mut Vec<u8>) {
    let arrived = DateTime::from_timestamp_micros(reject.arrived).unwrap_or_default();
    let unit = if reject.source.starts_with("kafka:") {
        "offset"
    } else {
        "line"
    };
    let line = format!(
        "{}  {}, {unit} {}: {}",
        arrived.format("%F %T"),
        reject.source,
        reject.position,
        reject.reason
    );
    // A producer's text must not send control characters to the terminal.
    out.extend(line.replace(char::is_control, " ").bytes());
}

enum Destination {
    Kafka(KafkaWriter),
    Tables(Warehouse),
}

impl Destination {
    fn send(&self, events: &[Event<'_>]) -> Result<()> {
        match self {
            _ if events.is_empty() => {}
            Self::Kafka(kafka) => kafka.send(events)?,
            Self::Tables(warehouse) => {
                let mut batch = warehouse.batch();
                events.iter().for_each(|event| batch.event(event));
                warehouse.append(batch, &[])?;
            }
        }
        Ok(())
    }
}

fn resend(path: &Path, settings: &Settings, kafka: &KafkaArgs) -> Result<()> {
    let name = path.display();
    let mut input: Box<dyn BufRead> = match path.to_str() {
        Some("-") => Box::new(stdin().lock()),
        _ => Box::new(BufReader::new(
            File::open(path).with_context(|| format!("cannot open {name}"))?,
        )),
    };
    // `--data` does not select the destination here: events go through Kafka whenever it is configured.
    let choice = Choice::default().kafka(kafka, settings.kafka().is_some());
    let destination = match choice.choose(ONE_DESTINATION)? {
        Target::Kafka => Destination::Kafka(KafkaWriter::new(settings)?),
        _ => Destination::Tables(settings.existing_warehouse()?),
    };
    let (mut events, mut bytes, mut sent, mut refused) = (Vec::new(), 0, 0, 0);
    for number in 1_u64.. {
        let mut line = Vec::new();
        let read = input
            .by_ref()
            .take(MAX_LINE_BYTES as u64 + 1)
            .read_until(b'\n', &mut line);
        bytes += read.with_context(|| format!("cannot read {name}"))?;
        ensure!(
            line.len() <= MAX_LINE_BYTES,
            "{name}, line {number}: over 16 MiB, so this is not an export of rejects"
        );
        let json = line
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&line)
            .trim_ascii();
        match (!json.is_empty()).then(|| corrected(json, settings.clock.micros())) {
            Some(Ok(event)) => events.push(event),
            Some(Err(error)) => {
                refused += 1;
                if refused <= SHOWN {
                    eprintln!("{name}, line {number}: {error:#}");
                }
            }
            None => {}
        }
        if line.is_empty() || bytes >= STEP_BYTES {
            destination.send(&events)?;
            sent += events.len();
            (events, bytes) = (Vec::new(), 0);
        }
        if line.is_empty() {
            break;
        }
    }
    writeln!(stdout(), "sent {sent}, still refused {refused}")?;
    ensure!(
        refused == 0,
        "fix those lines and send the file again; what has been sent will count once"
    );
    Ok(())
}

fn corrected(json: &[u8], now: i64) -> Result<Event<'static>> {
    let reject = read_reject(json).context("not a line of `esm rejects export`")?;
    let mut event = Event::decode(&reject.raw, now)?.into_owned();
    if event.get(Field::ID).is_none() {
        event.set(Field::ID, reject.id);
    }
    Ok(event)
}
