//! `esm audience`: new, returning and lapsed accounts, and their retention.

use std::io::{Write, stderr, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::Value;

use super::selection;
use crate::backend::{self, Backend};
use crate::table::Table;

const COLUMNS: [&str; 5] = ["period", "active", "new", "returning", "lapsed"];

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm audience                                 the last 12 weeks
  esm audience --by month --start 2026 --where requestor-id=NEWS --format csv

A column such as `after-2` has the period's new accounts that were active two periods later.")]
pub(crate) struct Args {
    /// The length of a period. Days come without retention
    #[arg(long, default_value = "week", value_parser = ["day", "week", "month"])]
    by: String,
    #[command(flatten)]
    selection: selection::Args,
    /// `json` is the API's own body
    #[arg(long, default_value = "table", value_parser = ["table", "csv", "json"])]
    format: String,
    #[command(flatten)]
    backend: backend::Args,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let query = args.selection.query(&[("by", Some(&args.by))])?;
    let answer = Backend::open(&args.backend)?.audience(&query)?;
    let periods = answer["periods"]
        .as_array()
        .context("the reply is not an audience")?;

    let longest = periods
        .first()
        .and_then(|period| period["retained"].as_array());
    let later = 1..longest.map_or(0, Vec::len);
    let header = COLUMNS
        .map(str::to_owned)
        .into_iter()
        .chain(later.clone().map(|after| format!("after-{after}")));
    let header: Vec<_> = header.collect();
    let rows = periods.iter().map(|period| {
        let retained = later.clone().map(|after| &period["retained"][after]);
        Vec::from_iter(
            COLUMNS
                .iter()
                .map(|key| &period[key])
                .chain(retained)
                .map(cell),
        )
    });
    match args.format.as_str() {
        "json" => writeln!(stdout(), "{answer}")?,
        "csv" => std::iter::once(header)
            .chain(rows)
            .try_for_each(|row| writeln!(stdout(), "{}", row.join(",")))?,
        _ => {
            let mut table = Table::new(
                header.iter().map(|name| (name.as_str(), name != "period")),
                1,
            );
            rows.for_each(|row| table.push(row.iter()));
            table.print()?;
        }
    }

    let [start, end] = ["start", "end"].map(|key| cell(&answer[key]));
    writeln!(
        stderr(),
        "esm: these are whole {}s, from {start} to {end}",
        args.by
    )?;
    if periods
        .iter()
        .any(|period| period["period"] == answer["data_start"])
    {
        writeln!(
            stderr(),
            "esm: the events begin in the {} of {}, so every account is new there",
            args.by,
            cell(&answer["data_start"])
        )?;
    }
    Ok(ExitCode::SUCCESS)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(date) => date.clone(),
        number => number.to_string(),
    }
}
