//! `esm simulate`: writes a simulated audience's events to standard output, a server or Kafka.

use std::io::{Write, stderr, stdout};
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, Datelike, Days, Utc};
use chrono_tz::America::Los_Angeles;
use chrono_tz::Tz;
use esm_schemas::{EARLIEST_TIME, MAX_TIME_AHEAD};
use esm_simulator::{Audience, EventBatch, Outage};
use esm_time::moment::Moment;
use esm_time::{Clock, micros};

use crate::remote::{Remote, RemoteArgs};
use crate::settings::{DataArgs, KafkaArgs, Settings};
use crate::target::{Choice, KafkaWriter, ONE_DESTINATION, Target};

/// A day of this many users is about 50 million events, which are held in memory to be sorted.
pub(super) const MAX_USERS: u64 = 200_000_000;
const MAX_DAYS: u64 = 3_660;
pub(super) const LIVE_TICK: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm simulate --users 10000 --days 30 > events.jsonl
  esm simulate --users 1000000 --days 31 --start 2026-03-01 --repeats 0.01 | esm import -
  esm simulate --live --url http://127.0.0.1:8080 --outage logins,Northlink,+2m,20m")]
// A variable left over from real work must never send simulated events to a real server.
#[command(mut_arg("url", |url| url.env(None).help("Send the events to this server")))]
pub(crate) struct Args {
    /// How many subscribers there are; each makes about 8 events a month
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..=MAX_USERS))]
    users: u64,
    /// How many days of history to write [default: 30, or none with --live]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=MAX_DAYS))]
    days: Option<u64>,
    /// With the same seed, users and outages, any period has the same events
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// A date in America/Los_Angeles, or an RFC 3339 time [default: --days before now]
    #[arg(long, value_name = "WHEN", value_parser = parse_time)]
    start: Option<DateTime<Tz>>,
    /// The share of events that are sent twice, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = parse_share)]
    repeats: f64,
    /// The share of events that are sent at all, from 0 to 1; with less, there are more viewers to an event
    #[arg(long, value_name = "SHARE", default_value_t = 1.0, value_parser = parse_share)]
    sample: f64,
    /// Write the events in random order, with all days mixed together
    #[arg(long, conflicts_with = "live")]
    shuffle: bool,
    /// Give users, devices and sessions ids of 40 digits, as the entitlement service does
    #[arg(long)]
    long_ids: bool,
    /// Leave out what runs on each device: its system, browser, SDK and app, and their versions
    #[arg(long)]
    no_versions: bool,
    /// Break an MVPD. FAULT is logins, authorizations or slow; WHEN is as for --start, or +5m from now.
    /// Conditions may follow, such as ,platform=roku,application-version=4.2.0
    #[arg(long = "outage", value_name = "FAULT,MVPD,WHEN,LENGTH", value_parser = parse_outage)]
    outages: Vec<Outage>,
    /// Catch up with the present, then send each event as it happens, until stopped
    #[arg(long)]
    live: bool,
    /// Send the events to these Kafka brokers
    #[arg(long, value_name = "BROKERS", conflicts_with = "url")]
    kafka: Option<String>,
    /// With --kafka, the file whose [kafka] section applies [default: ./esm.toml, if it exists]
    #[arg(long, env = "ESM_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let clock = Clock::system();
    let range = args.range(clock.utc())?;
    let mut output = Output::open(&args)?;
    let mut send = |batch: EventBatch| {
        let batch = batch.with_long_ids(args.long_ids);
        output.send(&batch.with_versions(!args.no_versions))
    };
    let audience = Audience::new(args.users, args.seed)
        .with_outages(args.outages)
        .with_repeats(args.repeats)
        .with_sample(args.sample);
    if args.live {
        let mut feed = audience.live(range.start);
        loop {
            match feed.take_until(clock.micros()) {
                Some(batch) => send(batch)?,
                None => std::thread::sleep(LIVE_TICK),
            }
        }
    }
    if range.end > clock.micros() + MAX_TIME_AHEAD {
        writeln!(
            stderr(),
            "note: these days reach into the future, whose events esm refuses"
        )?;
    }
    if args.shuffle {
        audience.shuffled(range).try_for_each(send)?;
    } else {
        audience.between(range).try_for_each(send)?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn range(&self, now: DateTime<Utc>) -> Result<Range<i64>> {
        let days = Days::new(self.days.unwrap_or(if self.live { 0 } else { 30 }));

        Ok(match self.start {
            Some(start) => {
                // Days on the calendar, so that 31 of them from 1 March are March, clock change and all.
                let end = start
                    .checked_add_days(days)
                    .map_or(start.to_utc() + days, |end| end.to_utc());
                ensure!(
                    start.timestamp_micros() >= EARLIEST_TIME,
                    "--start is before 2000"
                );
                start.timestamp_micros()..end.timestamp_micros()
            }
            None => (now - days).timestamp_micros()..now.timestamp_micros(),
        })
    }
}

enum Output {
    Stdout(Vec<u8>),
    Server(Remote),
    Kafka(KafkaWriter),
}

impl Output {
    fn open(args: &Args) -> Result<Self> {
        ensure!(
            args.kafka.as_deref() != Some(""),
            "no Kafka brokers are set; pass --kafka HOST:PORT"
        );
        let kafka = KafkaArgs {
            kafka: args.kafka.clone(),
        };
        let choice = Choice::default().server(&args.remote).kafka(&kafka, false);
        Ok(match choice.choose(ONE_DESTINATION)? {
            Target::Server(server) => Self::Server(server),
            Target::Kafka => {
                let file = DataArgs {
                    config: args.config.clone(),
                    ..DataArgs::default()
                };
                Self::Kafka(KafkaWriter::new(
                    &Settings::load(&file)?.with_kafka(&kafka),
                )?)
            }
            Target::Tables => Self::Stdout(Vec::new()),
        })
    }

    fn send(&mut self, batch: &EventBatch) -> Result<()> {
        match self {
            Self::Stdout(lines) => {
                lines.clear();
                write_lines(batch, lines);
                stdout().write_all(lines)?;
            }
            Self::Server(server) => {
                let mut lines = Vec::new();
                write_lines(batch, &mut lines);
                if let Some(refused) = server.post_events(lines.into())?.rejected.first() {
                    bail!("the server refused a simulated event: {}", refused.reason);
                }
            }
            Self::Kafka(kafka) => drop(kafka.deliver(batch)?),
        }
        Ok(())
    }
}

fn write_lines(batch: &EventBatch, lines: &mut Vec<u8>) {
    batch.for_each(|event| {
        event.write_json(lines);
        lines.push(b'\n');
    });
}

fn parse_time(text: &str) -> Result<DateTime<Tz>> {
    let moment = Moment::parse(text)
        .ok()
        .filter(|moment| moment.is_within_a_day() && moment.first.year() <= 9999);
    let moment = moment.with_context(|| {
        format!("{text:?} is no time; write 2026-03-01 or 2026-03-01T20:00:00Z")
    })?;
    Ok(moment
        .first_instant(Los_Angeles)
        .with_timezone(&Los_Angeles))
}

fn parse_share(text: &str) -> Result<f64> {
    let share = text
        .parse()
        .ok()
        .filter(|share| (0.0..=1.0).contains(share));
    share.context("write a number from 0 to 1, such as 0.01")
}

fn parse_outage(text: &str) -> Result<Outage> {
    let parts: Vec<_> = text.split(',').collect();
    let [fault, mvpd, when, length, ref conditions @ ..] = parts[..] else {
        bail!("write FAULT,MVPD,WHEN,LENGTH, such as logins,Northlink,2026-03-02T20:00:00Z,20m");
    };
    let start = match when.strip_prefix('+') {
        Some(wait) => Clock::system().micros() + parse_length(wait)?,
        None => parse_time(when)?.timestamp_micros(),
    };
    let conditions = conditions.iter().map(|condition| {
        condition.split_once('=').with_context(|| {
            format!("{condition:?} is no condition; write DIMENSION=VALUE, such as platform=roku")
        })
    });
    Outage::new(fault.parse()?, mvpd, start..start + parse_length(length)?)?
        .confined_to(&conditions.collect::<Result<Vec<_>>>()?)
}

fn parse_length(text: &str) -> Result<i64> {
    let length = humantime::parse_duration(text)
        .ok()
        .filter(|length| *length <= Duration::from_hours(MAX_DAYS * 24));
    length
        .map(micros::of)
        .with_context(|| format!("{text:?} is no length of time; write 90s, 20m or 2h"))
}
