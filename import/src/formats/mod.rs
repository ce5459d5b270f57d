//! Stage 2: splits each format into rows and cells, and feeds them to the event builder.
//!
//! `rows` splits text into rows, which `json` or `table` (CSV and TSV) decodes. `workbook` converts
//! xlsx sheets to CSV first. `parquet` reads typed columns directly.

mod cells;
mod header;
mod json;
mod json_object;
mod parquet;
mod rows;
mod table;
mod workbook;

pub(crate) use self::parquet::ParquetFile;
pub(crate) use header::{Header, find_header};
pub(crate) use json::{JsonChunk, json_framing, sniff_json_keys};
pub(crate) use json_object::object_members;
pub(crate) use rows::{Block, Ending, Framing, MAX_ROW_BYTES, Row, RowSplitter};
pub(crate) use table::Table;
pub(crate) use workbook::{Sheet, sheets_as_csv};
