//! The query of a URL: filters, times and options. Every route reads them here, so they mean the same everywhere.

mod options;
mod period;
mod selection;

use esm_access::Tenancy;
use esm_warehouse::Filter;

pub(crate) use self::options::{Options, invalid};
pub(crate) use self::period::Period;
pub(crate) use self::selection::{Column, Selection, read_path};
use crate::error::QueryError;

/// Reads the parameters named in `known` as options, and adds all others to `selection`.
pub(crate) fn read<'a>(
    query: &'a str,
    known: &[&'static str],
    selection: &mut Selection,
    tenancy: &Tenancy,
) -> Result<Options<'a>, QueryError> {
    let mut options = Options::default();
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        match key.split_once("!=") {
            // Some clients percent-encode the whole of `mvpd!=A`.
            Some((name, value)) => selection.read(&format!("{name}!"), value, known, tenancy)?,
            None if known.contains(&&*key) => options.0.push((key, value)),
            // The first is what jQuery adds to get past caches.
            None if key == "_" || key == "access_token" => {}
            None => selection.read(&key, &value, known, tenancy)?,
        }
    }
    Ok(options)
}

/// For a route that has no columns to add, so that `mvpd=A` is the same as `where.mvpd=A`.
pub(crate) fn read_filters<'a>(
    query: &'a str,
    known: &[&'static str],
    tenancy: &Tenancy,
) -> Result<(Options<'a>, Vec<Filter>), QueryError> {
    let mut selection = Selection::default();
    let options = read(query, known, &mut selection, tenancy)?;
    match selection.given.iter().find(|(_, value)| value.is_empty()) {
        Some((key, _)) => Err(QueryError::Invalid(format!(
            "{key} has no value, and this route groups by no dimension. Give it one to filter by, or leave it out."
        ))),
        None => Ok((options, selection.filters)),
    }
}
