//! `esm report`: one report, from a data directory or from a server.

use std::io::{self, Write, stderr, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result};
use esm_schemas::{Dimension, Grain, Metric};
use serde_json::Value;

use crate::backend::{self, Backend, Reply};
use crate::table::Table;

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm report '/year/month/requestor-id/mvpd?start=2026'
  esm report '/day?start=2026-03&end=2026-03&metrics=unique-accounts' --format csv
  esm report '/mvpd?sort=-media-tokens&limit=10' --url https://esm.example --client-id news")]
pub(crate) struct Args {
    /// What follows /esm/v3 in the API: the dimensions to group by, then ?filters&options
    #[arg(value_name = "PATH", default_value = "/")]
    path: String,
    /// All but `table` are the API's own bodies [default: the path's, else table]
    #[arg(long, value_parser = ["table", "csv", "json", "xml", "html"])]
    format: Option<String>,
    #[command(flatten)]
    backend: backend::Args,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    // A link from a report is as good as a path.
    let path = args.path.trim_start_matches('/');
    let path = path
        .strip_prefix("esm/v3")
        .unwrap_or(path)
        .trim_start_matches('/');
    let format = args.format.as_deref().filter(|format| *format != "table");
    let names_format = args.format.is_some()
        || path
            .split('?')
            .next()
            .is_some_and(|path| path.contains('.'));

    let Reply {
        mut body,
        is_json,
        mut has_more,
    } = Backend::open(&args.backend)?.report(&format!("/{path}"), format)?;
    if is_json && (args.format.as_deref() == Some("table") || !names_format) {
        let body: Value = serde_json::from_reader(io::BufReader::new(body))?;
        has_more |= body["_links"]["next"].is_object();
        table(
            body["report"]
                .as_array()
                .context("the reply is not a report")?,
        )
        .print()?;
    } else {
        io::copy(&mut body, &mut stdout().lock())?;
    }
    if let Some(how_far) = default_lookback(path) {
        writeln!(
            stderr(),
            "esm: without start=, this report goes back {how_far}; for more, add one such as ?start=2020"
        )?;
    }
    if has_more {
        writeln!(
            stderr(),
            "esm: the report has more rows; raise limit=, or page with offset="
        )?;
    }
    Ok(ExitCode::SUCCESS)
}

/// How far a report with a time dimension and no `start` goes back, to warn that older events are left
/// out.
fn default_lookback(target: &str) -> Option<&'static str> {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let parameters: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
    if parameters
        .iter()
        .any(|(key, value)| key == "start" && !value.is_empty())
    {
        return None;
    }
    let names = path
        .split(['/', '.'])
        .chain(parameters.iter().map(|(key, _)| &**key));
    Some(match names.filter_map(Grain::named).max()? {
        Grain::Year => "to the start of last year",
        Grain::Month => "12 months",
        Grain::Day => "30 days",
        Grain::Hour => "24 hours",
        Grain::Minute => "60 minutes",
    })
}

fn table(rows: &[Value]) -> Table {
    let rows = rows.iter().filter_map(Value::as_object);
    let names = rows.clone().take(1).flat_map(|row| row.keys());
    let is_number = |name: &str| Dimension::from_api_name(name).is_none();
    let keys = names
        .clone()
        .take_while(|name| Metric::named(name).is_none())
        .count();
    let mut table = Table::new(names.map(|name| (name.as_str(), is_number(name))), keys);
    for row in rows {
        table.push(row.values().map(|cell| cell.as_str().unwrap_or_default()));
    }
    table
}
