//! The formats of a report, and their media types.

use crate::negotiate::Offer;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Json,
    Xml,
    Csv,
    Html,
}

pub(crate) const FORMATS: &[Offer<Format>] = &[
    (
        Format::Json,
        "json",
        &["application/json", "application/hal+json"],
    ),
    (
        Format::Xml,
        "xml",
        &["application/xml", "text/xml", "application/hal+xml"],
    ),
    (Format::Csv, "csv", &["text/csv"]),
    (Format::Html, "html", &["text/html"]),
];
