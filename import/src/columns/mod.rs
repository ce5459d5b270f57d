//! Stage 3: maps a file's columns to an event's fields, and cleans and parses their values.
//!
//! Times have a stage of their own, `times`.

mod cleanup;
mod mapping;
mod messages;
mod target;
mod values;

pub(crate) use cleanup::{clean_cell, is_clean, spreadsheet_damage, strip_formula_guard};
pub(crate) use mapping::{
    Columns, Role, match_column, missing_columns, require_columns, unused_rename,
};
pub(crate) use messages::{LOST_DIGITS, cell_error, quoted, quoted_list};
pub(crate) use target::Target;
pub(crate) use values::{check_separator, parse_event_kind, parse_latency};
