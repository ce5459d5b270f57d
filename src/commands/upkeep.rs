//! `esm compact`, `rebuild` and `verify`. Each is safe beside a running server.

use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use esm_warehouse::Warehouse;

use crate::settings::{DataArgs, Settings};

/// How many differences `verify` prints.
const SHOWN: usize = 20;

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm compact --data ./data          after a large import, or from a scheduler
  esm verify --data s3://bucket/esm  before you bill
  esm rebuild                        when verify has found a difference")]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArgs,
}

impl Args {
    fn open(&self) -> Result<Warehouse> {
        Settings::load(&self.data)?.existing_warehouse()
    }
}

pub(crate) fn compact(args: &Args) -> Result<ExitCode> {
    let warehouse = args.open()?;
    warehouse.lake().check_conditional_writes()?;
    warehouse.compact()?;
    describe("compacted", &warehouse)
}

pub(crate) fn rebuild(args: &Args) -> Result<ExitCode> {
    let warehouse = args.open()?;
    warehouse.lake().check_conditional_writes()?;
    warehouse.rebuild()?;
    describe("rebuilt from", &warehouse)
}

pub(crate) fn verify(args: &Args) -> Result<ExitCode> {
    let warehouse = args.open()?;
    let differences = warehouse.verify()?;
    for difference in differences.iter().take(SHOWN) {
        writeln!(stdout(), "{difference}").ok();
    }
    ensure!(
        differences.is_empty(),
        "differences from a recount: {}; `esm rebuild` derives all but `events` anew, and `esm repair` restores damaged files",
        differences.len()
    );
    describe("verified", &warehouse)
}

fn describe(done: &str, warehouse: &Warehouse) -> Result<ExitCode> {
    let snapshot = warehouse.events().snapshot()?;
    let events: u64 = snapshot.files().map(|file| file.rows()).sum();
    writeln!(
        stdout(),
        "{done} {events} events in {} files",
        snapshot.files().len()
    )?;
    Ok(ExitCode::SUCCESS)
}
