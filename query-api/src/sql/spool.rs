//! Writes a query's result to its file, from which the server sends it.
//!
//! So a client that reads slowly holds a file, and not a worker or its turn to run.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use anyhow::Result;
use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use esm_dialect::{Code, Formats, Type};

use super::encode;
use super::job::{Job, Message, Outcome, Output, end, say};
use crate::answer::Compressor;
use crate::config::MIB;
use crate::spreadsheet::BYTE_ORDER_MARK;

/// The server holds a row in memory while it sends it.
const MAX_ROW_MIB: usize = 16;

pub(super) fn write_file(
    job: &Job,
    file: File,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<()> {
    let Output::File {
        format,
        gzip,
        has_bom,
    } = job.statement.output
    else {
        return Ok(());
    };
    let mut out = Spool {
        job,
        bytes: 0,
        out: Compressor::new(BufWriter::new(file), gzip),
    };
    if has_bom {
        out.write_all(BYTE_ORDER_MARK)?;
    }
    encode::write(&mut out, format, schema, batches)?;
    Ok(out.out.finish()?.flush()?)
}

/// Tells the server of each batch, so that its rows are sent while the next is worked out.
pub(super) fn write_rows(
    job: &Job,
    file: File,
    types: &[Type],
    batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<()> {
    let mut out = Spool {
        job,
        bytes: 0,
        out: Compressor::new(BufWriter::new(file), false),
    };
    let (formats, mut cells, mut rows) =
        (Formats::new(&job.statement.session.settings), Vec::new(), 0);
    for batch in batches {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            cells.clear();
            formats.write_row(&batch, types, row, &mut cells)?;
            if cells.len() > MAX_ROW_MIB * MIB {
                return Err(Code::ProgramLimit
                    .because(format!(
                        "A row is larger than the limit of {MAX_ROW_MIB} MiB."
                    ))
                    .into());
            }
            out.write_all(&(cells.len() as u32).to_be_bytes())?;
            out.write_all(&cells)?;
        }
        out.flush()?;
        rows += batch.num_rows();
        say(&Message::Written(rows))?;
    }
    Ok(())
}

/// The result's file. It ends the process itself, as encoders would bury its error in their own.
struct Spool<'a> {
    job: &'a Job,
    bytes: usize,
    out: Compressor<BufWriter<File>>,
}

impl Write for Spool<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes += bytes.len();
        let limit = self.job.limits.sql_result_mib;
        if self.bytes > limit.saturating_mul(MIB) {
            end(Outcome::Refused(Code::ProgramLimit.because(format!(
                "The result is larger than the limit of {limit} MiB (query.sql_result_mib). Select less, or ask for Parquet."
            ))));
        }
        self.out
            .write_all(bytes)
            .unwrap_or_else(|error| cannot_spool(&error));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().map_err(|error| cannot_spool(&error))
    }
}

fn cannot_spool(error: &io::Error) -> ! {
    end(Outcome::Failed(format!(
        "cannot spool the result of a SQL query: {error}"
    )))
}
