//! `esm repair`: lists what is damaged or missing, restores it where it can, and records the rest as lost.

use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use esm_lake::Lake;
use esm_warehouse::repair::{self, Finding, Replay, Sources};

use crate::settings::{DataArgs, KafkaArgs, Settings};

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm repair --dry-run                 what is damaged or missing; fails if anything is
  esm repair --backup /backup/esm      restore it from a copy of the data directory
  esm repair --kafka localhost:9092    or from what Kafka still has

What cannot be restored is recorded as a gap, which `esm gap` lists. A later run with
a better backup can still recover it.")]
pub(crate) struct Args {
    /// List what is damaged or missing, and change no record
    #[arg(long)]
    dry_run: bool,
    /// An earlier copy of the data directory: a directory or s3://BUCKET/PREFIX
    #[arg(long, value_name = "DIR")]
    backup: Option<String>,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let settings = Settings::load(&args.data)?.with_kafka(&args.kafka);
    let lake =
        Lake::open_existing(&settings.data, settings.timezone)?.with_clock(settings.clock.clone());
    let mut findings = 0;
    let mut report = |finding: Finding| {
        findings += 1;
        // A reader that has gone away must not stop a repair.
        _ = writeln!(stdout(), "{finding}");
    };

    if args.dry_run {
        repair::find_damage(lake, settings.storage.clone(), &mut report)?;
        ensure!(
            findings == 0,
            "{findings} damaged or missing; `esm repair --help` says how to restore them"
        );
    } else {
        let backup = args
            .backup
            .map(|location| Lake::open_existing(&location, None))
            .transpose()
            .context("--backup")?;
        let replay: Replay<'_> = &|warehouse, since| {
            Ok(Box::new(esm_aggregate::replay(
                warehouse,
                &settings.kafka,
                since,
                &settings.schema_registry()?,
            )?))
        };
        let sources = Sources {
            backup: backup.as_ref(),
            log: settings.kafka().map(|_| replay),
        };
        lake.check_conditional_writes()?;
        repair::repair(lake, settings.storage.clone(), sources, &mut report)?;
    }
    if findings == 0 {
        writeln!(stdout(), "nothing is damaged or missing")?;
    }
    Ok(ExitCode::SUCCESS)
}
