//! `esm import`: loads events from files.
//!
//! Every file is sniffed before any is loaded, so a problem that a flag can fix imports nothing.

mod destination;
mod outcome;
mod preview;

use std::io::{Write, stderr, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use chrono_tz::Tz;
use encoding_rs::Encoding;
use esm_import::{Constant, DateOrder, Input, Options, Rename};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::destination::Destination;
use self::outcome::Outcome;
use crate::remote::RemoteArgs;
use crate::settings::{DataArgs, KafkaArgs, Settings, parse_zone};
use crate::target::{Choice, ONE_DESTINATION};

const REFUSALS_SHOWN: usize = 10;

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm import march.jsonl.gz exports/
  esm import --dry-run march.xlsx
  esm import march.csv --map timestamp=time --set requestor_id=NEWS --date-order dmy
  esm simulate --users 1000 --days 7 | esm import -

Reads JSON Lines, JSON, CSV, TSV, Parquet and xlsx, plain or compressed with gzip or zstd.
Importing a file again adds only what is new. The exit code is 1 if any row was refused.")]
pub(crate) struct Args {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Show how the files would be read and what would be refused, and import nothing
    #[arg(long)]
    dry_run: bool,
    /// Read one of the file's columns as one of ours
    #[arg(long, value_name = "THEIRS=OURS")]
    map: Vec<Rename>,
    /// Give a column this value in the rows that have none
    #[arg(long, value_name = "COLUMN=VALUE")]
    set: Vec<Constant>,
    /// The zone of times that name none [default: the report zone]
    #[arg(long, env = "ESM_ASSUME_TIMEZONE", value_name = "ZONE", value_parser = parse_zone)]
    assume_timezone: Option<Tz>,
    /// Whether 03/04/2026 has its day or its month first [default: as other rows show]
    #[arg(long, env = "ESM_DATE_ORDER", value_name = "dmy|mdy")]
    date_order: Option<DateOrder>,
    /// The encoding of text, such as windows-1251 [default: UTF-8, UTF-16 or Windows-1252, by content]
    #[arg(long, env = "ESM_ENCODING", value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// A word that means no value in a cell without quotes [default: NULL, null and \N]
    #[arg(long, value_name = "WORD")]
    null: Vec<String>,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let settings = Settings::load(&args.data)?.with_kafka(&args.kafka);
    let choice = Choice::default()
        .tables(&args.data, settings.data != Settings::default().data)
        .server(&args.remote)
        .kafka(&args.kafka, settings.kafka().is_some());
    let destination = Destination(choice.choose(ONE_DESTINATION)?);
    let zone = match args.assume_timezone {
        Some(zone) => zone,
        None => destination.report_zone(&settings)?,
    };
    let mut options = args.options(zone);
    options.clock = settings.clock.clone();
    let mut inputs = Vec::new();
    for path in &args.files {
        inputs.extend(Input::sniff(path, &options)?);
    }

    let progress = progress_bar(&inputs)?;
    let outcome = if args.dry_run {
        preview::show(&inputs, &progress)?
    } else {
        let chunks = inputs.iter().flat_map(|input| {
            let progress = progress.clone();
            input.chunks(move |bytes| progress.inc(bytes))
        });
        destination.load(
            chunks,
            &settings,
            args.assume_timezone.is_none().then_some(zone),
        )?
    };
    progress.finish_and_clear();

    let code = if outcome.rejected == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    };
    // The work is done, so a reader that has gone away must not change the exit code.
    if args.dry_run {
        let _ = write_notes(&inputs, &outcome, "", &mut stdout());
    } else {
        let _ = write_notes(
            &inputs,
            &outcome,
            destination.where_rejects_are(),
            &mut stderr(),
        );
    }
    let _ = writeln!(stdout(), "{}", outcome.summary(args.dry_run));
    Ok(code)
}

impl Args {
    fn options(&self, zone: Tz) -> Options {
        let mut options = Options::new(zone);
        options.date_order = self.date_order;
        options.encoding = self.encoding;
        options.renames.clone_from(&self.map);
        options.constants.clone_from(&self.set);
        if !self.null.is_empty() {
            options.nulls.clone_from(&self.null);
        }
        options
    }
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
        "unknown encoding; use a name such as utf-8, windows-1250 or shift_jis".to_owned()
    })
}

/// Drawn only if standard error is a terminal.
fn progress_bar(inputs: &[Input]) -> Result<ProgressBar> {
    let (bar, template) = match inputs.iter().map(Input::size).sum() {
        Some(total) => (
            ProgressBar::new(total),
            "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
        ),
        None => (
            ProgressBar::no_length(),
            "{spinner} {bytes}, {bytes_per_sec}",
        ),
    };
    Ok(bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear))
}

/// What was assumed, once however many files it holds for, then the first rejects.
fn write_notes(
    inputs: &[Input],
    outcome: &Outcome,
    where_rejects_are: &str,
    out: &mut dyn Write,
) -> Result<()> {
    let mut remarks: Vec<(String, &str, usize)> = Vec::new();
    for input in inputs {
        for remark in input.remarks() {
            match remarks.iter_mut().find(|(earlier, ..)| *earlier == remark) {
                Some((.., others)) => *others += 1,
                None => remarks.push((remark, input.name(), 0)),
            }
        }
    }
    for (remark, name, others) in remarks {
        match others {
            0 => writeln!(out, "{name}: {remark}")?,
            _ => writeln!(out, "{name} and {others} more: {remark}")?,
        }
    }
    let shown: Vec<_> = inputs
        .iter()
        .flat_map(Input::refusals)
        .take(REFUSALS_SHOWN)
        .collect();
    for refusal in &shown {
        writeln!(out, "{refusal}")?;
    }
    match outcome.rejected.saturating_sub(shown.len() as u64) {
        0 => {}
        more => writeln!(out, "and {more} more{where_rejects_are}")?,
    }
    Ok(())
}
