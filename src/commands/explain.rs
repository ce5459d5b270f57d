//! `esm explain`: why a metric moved, from a data directory or from a server.

use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::Result;
use serde_json::Value;

use super::selection;
use crate::backend::{self, Backend};
use crate::table::printable;

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm explain authz-conversion                 today, against the same hours a week ago
  esm explain media-tokens --start 2026-03-14T19 --end 2026-03-14T20 --where requestor-id=NEWS
  esm explain authz-latency-avg --start 2026-03 --end 2026-03 --baseline-start 2026-02 --baseline-end 2026-02")]
pub(crate) struct Args {
    /// A counter, authn-conversion, authz-conversion or authz-latency-avg
    metric: String,
    #[command(flatten)]
    selection: selection::Args,
    /// The start of the period to compare with [default: a week before, or else just before]
    #[arg(long, value_name = "WHEN", requires = "baseline_end")]
    baseline_start: Option<String>,
    /// Its end
    #[arg(long, value_name = "WHEN", requires = "baseline_start")]
    baseline_end: Option<String>,
    /// `json` is the API's own body
    #[arg(long, default_value = "text", value_parser = ["text", "json"])]
    format: String,
    #[command(flatten)]
    backend: backend::Args,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let query = args.selection.query(&[
        ("metric", Some(&args.metric)),
        ("baseline-start", args.baseline_start.as_ref()),
        ("baseline-end", args.baseline_end.as_ref()),
    ])?;
    let answer = Backend::open(&args.backend)?.explain(&query)?;
    let mut out = stdout().lock();
    if args.format == "json" {
        writeln!(out, "{answer}")?;
        return Ok(ExitCode::SUCCESS);
    }

    let text = |value: &Value| printable(value.as_str().unwrap_or_default());
    let [start, end, from, to, summary] =
        ["start", "end", "baseline_start", "baseline_end", "summary"].map(|key| text(&answer[key]));
    writeln!(
        out,
        "Period:   {start} to {end}\nBaseline: {from} to {to}\n\n{summary}"
    )?;
    for (number, cause) in (1..).zip(answer["causes"].as_array().into_iter().flatten()) {
        writeln!(out, "\n{number}. {}", text(&cause["summary"]))?;
        if let Some(earlier) = cause["variant_of"].as_u64() {
            writeln!(
                out,
                "   This is cause {} drawn wider or narrower.",
                earlier + 1
            )?;
        }
        for reason in cause["reasons"].as_array().into_iter().flatten() {
            writeln!(
                out,
                "   {}: {} failures, and {} in the whole baseline",
                text(&reason["reason"]),
                reason["count"],
                reason["baseline"]
            )?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
