//! `esm sql`: one query, over a data directory or on a server.

use std::io::{self, IsTerminal, Read, Write, stdin, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use arrow::ipc::reader::StreamReader;
use arrow::util::display::{ArrayFormatter, FormatOptions};

use esm_query_api::BYTE_ORDER_MARK;

use crate::backend::{self, Backend};
use crate::table::{MAX_ROWS, Table};

const LIST_TABLES: &str =
    "SELECT table_name, column_name, data_type, description FROM information_schema.columns";

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm sql --tables
  esm sql 'SELECT mvpd, count(DISTINCT user_id) AS users FROM events GROUP BY mvpd'
  esm sql 'SELECT * FROM daily' --format parquet > daily.parquet
  esm sql - --url https://esm.example --client-id news < query.sql")]
pub(crate) struct Args {
    /// One query over events, daily, monthly, incidents and rejects, in PostgreSQL's dialect, or - to read it from standard input
    #[arg(value_name = "QUERY", required_unless_present = "tables")]
    query: Option<String>,
    /// List the tables and their columns
    #[arg(long, conflicts_with = "query")]
    tables: bool,
    /// `json` is an array of objects, and `arrow` an IPC stream
    #[arg(long, default_value = "table", value_parser = ["table", "csv", "json", "arrow", "parquet"])]
    format: String,
    /// The time zone of the query's session [default: UTC]
    #[arg(long, value_name = "ZONE")]
    tz: Option<String>,
    /// Start CSV with a byte-order mark, so that Excel shows accents
    #[arg(long)]
    bom: bool,
    #[command(flatten)]
    backend: backend::Args,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let is_binary = ["arrow", "parquet"].contains(&args.format.as_str());
    ensure!(
        !(is_binary && stdout().is_terminal()),
        "{} is not text; redirect it to a file",
        args.format
    );
    ensure!(
        !args.bom || args.format == "csv",
        "--bom is for --format csv"
    );
    let query = match args.query {
        Some(query) if query == "-" => {
            io::read_to_string(stdin()).context("cannot read the query from standard input")?
        }
        Some(query) => query,
        None => LIST_TABLES.to_owned(),
    };
    let backend = Backend::open(&args.backend)?;
    if args.format == "table" {
        table(backend.sql(&query, "arrow", args.tz.as_deref())?.body)?.print()?;
    } else {
        let mut reply = backend.sql(&query, &args.format, args.tz.as_deref())?;
        if args.bom {
            stdout().write_all(BYTE_ORDER_MARK)?;
        }
        io::copy(&mut reply.body, &mut stdout().lock())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn table(arrow: impl Read) -> Result<Table> {
    let batches = StreamReader::try_new_buffered(arrow, None)?;
    let schema = batches.schema();
    let mut table = Table::new(
        schema
            .fields()
            .iter()
            .map(|field| (field.name().as_str(), field.data_type().is_numeric())),
        0,
    );
    let (options, mut rows) = (FormatOptions::new(), 0);
    for batch in batches {
        let batch = batch?;
        rows += batch.num_rows();
        ensure!(
            rows <= MAX_ROWS,
            "a table shows up to {MAX_ROWS} rows; add a LIMIT, or pass --format csv"
        );
        let columns = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        for row in 0..batch.num_rows() {
            table.push(columns.iter().map(|column| column.value(row).to_string()));
        }
    }
    Ok(table)
}
