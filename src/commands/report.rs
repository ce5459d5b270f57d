//! `esm report`: one report, from a data directory or from a server.

use std::io::{self, BufRead, BufReader, Write, stderr, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use esm_query_api::{BYTE_ORDER_MARK, WIDENED_TO};
use esm_schemas::{Dimension, Grain, Metric};
use esm_time::Interval;
use serde_json::Value;

use crate::backend::{self, Backend, Reply};
use crate::table::{MAX_ROWS, Table};

/// The largest page that a server gives by default.
const PAGE_ROWS: usize = 100_000;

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
    /// All but `table` are the API's own bodies. `csv` has every page, unless the path has a limit or an offset
    /// [default: the path's, else table]
    #[arg(long, value_parser = ["table", "csv", "json", "xml", "html"])]
    format: Option<String>,
    /// Start CSV with a byte-order mark, so that Excel shows accents
    #[arg(long)]
    bom: bool,
    #[command(flatten)]
    backend: backend::Args,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let target = Target::new(&args.path);
    let backend = Backend::open(&args.backend)?;
    let format = args.format.as_deref().filter(|format| *format != "table");
    let named = target.format().or(format);
    let is_table = named.is_none_or(|format| format.eq_ignore_ascii_case("json"))
        && args
            .format
            .as_ref()
            .map_or(target.extension().is_none(), |format| format == "table");
    let is_csv = named.is_some_and(|format| format.eq_ignore_ascii_case("csv"));
    ensure!(!args.bom || is_csv, "--bom is for --format csv");
    let wants_all =
        (is_table || is_csv) && target.value("limit").or(target.value("offset")).is_none();

    let mut reply = match wants_all {
        true => first_of_all_pages(&backend, &target, format)?,
        false => backend.report(&target.text, format)?,
    };
    let widened = reply
        .header(WIDENED_TO)
        .map(|range| range.replace('/', " to "));
    let mut next = reply.next();
    let page = |link: &str| backend.report(&Target::new(link).text, format);
    if is_table {
        let mut rows = Vec::new();
        loop {
            let mut body: Value = serde_json::from_reader(BufReader::new(reply.body))?;
            rows.append(
                body["report"]
                    .as_array_mut()
                    .context("the reply is not a report")?,
            );
            next = body["_links"]["next"]["href"].as_str().map(str::to_owned);
            match next.as_ref().filter(|_| wants_all && rows.len() < MAX_ROWS) {
                Some(link) => reply = page(link)?,
                None => break,
            }
        }
        table(&rows).print()?;
    } else {
        let mut out = stdout().lock();
        if args.bom && target.value("bom") != Some("true") {
            out.write_all(BYTE_ORDER_MARK)?;
        }
        io::copy(&mut reply.body, &mut out)?;
        while let Some(link) = next.take_if(|_| wants_all) {
            let reply = page(&link).context("the CSV is not whole")?;
            next = reply.next();
            let mut rows = BufReader::new(reply.body);
            rows.skip_until(b'\n')?;
            io::copy(&mut rows, &mut out)?;
        }
    }

    let remarks = [
        target.default_lookback().map(|how_far| format!("without start=, this report goes back {how_far}; for more, add one such as ?start=2020")),
        widened.map(|range| format!("the range was widened to whole buckets: {range}")),
        next.map(|_| match wants_all {
            true => format!("a table shows up to {MAX_ROWS} rows; pass --format csv for all"),
            false => "the report has more rows; raise limit=, or page with offset=".to_owned(),
        }),
    ];
    for remark in remarks.into_iter().flatten() {
        writeln!(stderr(), "esm: {remark}")?;
    }
    Ok(ExitCode::SUCCESS)
}

/// A large page, since each is counted anew, and events that arrive between two can shift rows.
fn first_of_all_pages(backend: &Backend, target: &Target, format: Option<&str>) -> Result<Reply> {
    let separator = if target.text.contains('?') { '&' } else { '?' };
    match backend.report(
        &format!("{}{separator}limit={PAGE_ROWS}", target.text),
        format,
    ) {
        Err(error) if error.to_string().contains("query.report_rows") => {
            backend.report(&target.text, format)
        }
        reply => reply,
    }
}

/// What follows `/esm/v3`.
struct Target {
    text: String,
    parameters: Vec<(String, String)>,
}

impl Target {
    /// A link from a report is as good as a path.
    fn new(given: &str) -> Self {
        let given = given.trim_start_matches('/');
        let text = format!(
            "/{}",
            given
                .strip_prefix("esm/v3")
                .unwrap_or(given)
                .trim_start_matches('/')
        );
        let query = text.split_once('?').unwrap_or_default().1;
        Self {
            parameters: form_urlencoded::parse(query.as_bytes())
                .into_owned()
                .collect(),
            text,
        }
    }

    fn path(&self) -> &str {
        self.text.split('?').next().unwrap_or_default()
    }

    fn value(&self, key: &str) -> Option<&str> {
        let mut given = self
            .parameters
            .iter()
            .filter(|(_, value)| !value.is_empty());
        given.find_map(|(name, value)| (name == key).then_some(value.as_str()))
    }

    fn extension(&self) -> Option<&str> {
        Some(self.path().trim_end_matches('/').rsplit_once('.')?.1)
    }

    fn format(&self) -> Option<&str> {
        self.extension().or(self.value("format"))
    }

    /// How far a report with a time dimension and no `start` goes back, to warn that older events are left out.
    fn default_lookback(&self) -> Option<&'static str> {
        if self.value("start").is_some() {
            return None;
        }
        let keys = self.parameters.iter().map(|(key, _)| key.as_str());
        let mut names = self.path().split(['/', '.']).chain(keys);
        let grain = names.clone().filter_map(Grain::named).max();
        Some(
            match Interval::finest(grain, names.any(|name| name == "week"))? {
                Interval::Grain(Grain::Year) => "to the start of last year",
                Interval::Grain(Grain::Month) => "12 months",
                Interval::Grain(Grain::Day) => "30 days",
                Interval::Grain(Grain::Hour) => "24 hours",
                Interval::Grain(Grain::Minute) => "60 minutes",
                _ => "12 weeks",
            },
        )
    }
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
