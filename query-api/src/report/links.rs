//! A report's HAL links. They are built from the parsed request, so they never carry a token.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::format::Format;
use super::request::Request;
use super::tree;

pub(crate) const ROOT: &str = "/esm/v3";

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

/// A bare path, and its last dimension.
pub(super) struct Step {
    pub(super) href: String,
    pub(super) name: &'static str,
}

pub(super) struct Links {
    /// This report, with all that was implied spelled out.
    pub(super) own: String,
    pub(super) next: Option<String>,
    pub(super) roll_up: Option<Step>,
    pub(super) drill_down: Vec<Step>,
}

impl Links {
    pub(super) fn new(request: &Request, has_more: bool) -> Self {
        let path: Vec<_> = request.path.iter().map(|column| column.name()).collect();
        let step = |path: &[&'static str]| Step {
            href: href(path),
            name: path.last().unwrap_or(&"total"),
        };
        let children = tree::children(&path, request.for_mvpd).into_iter();
        let page = |offset| match request.format {
            (Format::Json, ..) => format!("{}?{}", href(&path), query(request, offset)),
            (_, extension, _) => format!("{}.{extension}?{}", href(&path), query(request, offset)),
        };
        Self {
            own: page(request.offset),
            next: has_more.then(|| page(request.offset + request.limit)),
            roll_up: path.split_last().map(|(_, parent)| step(parent)),
            drill_down: children
                .map(|child| step(&[&path[..], &[child]].concat()))
                .collect(),
        }
    }
}

fn href(path: &[&str]) -> String {
    [&[ROOT], path].concat().join("/")
}

fn query(request: &Request, offset: usize) -> String {
    let encode = |text: &str| utf8_percent_encode(text, RESERVED).to_string();
    let [start, end] = request.period.spelled();
    let metrics: Vec<_> = request.metrics.iter().map(|metric| metric.name).collect();
    let sort = request
        .sort
        .iter()
        .map(|key| format!("{}{}", if key.descending { "-" } else { "" }, key.name));
    let sort: Vec<_> = sort.collect();
    let options = [
        ("start", start),
        ("end", end),
        ("limit", Some(request.limit.to_string())),
        ("metrics", Some(metrics.join(","))),
        ("offset", (offset > 0).then(|| offset.to_string())),
        ("sort", (!sort.is_empty()).then(|| sort.join(","))),
        ("tz", request.tz.map(|zone| encode(zone.name()))),
        ("bom", request.has_bom.then(|| "true".to_owned())),
        ("uniques", request.approx.then(|| "approx".to_owned())),
    ];
    let options = options
        .into_iter()
        .filter_map(|(key, value)| Some(format!("{key}={}", value?)));
    let selections = request
        .selections
        .iter()
        .map(|(key, value)| match value.as_str() {
            "" => key.clone(),
            value => format!("{key}={}", encode(value)),
        });
    options.chain(selections).collect::<Vec<_>>().join("&")
}
