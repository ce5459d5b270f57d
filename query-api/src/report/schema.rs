//! A report's body and parameters, as OpenAPI describes them. Dimensions and metrics come from the catalog.

use std::collections::HashMap;

use esm_schemas::{Dimension, METRICS};
use serde::Serialize;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{ArrayBuilder, ObjectBuilder, RefOr, Required, Schema, Type};
use utoipa::{IntoParams, ToSchema};

use super::format::FORMATS;

/// A page of a report. Every value is a string, and every row has the same keys.
#[derive(Serialize, ToSchema)]
#[schema(as = Report)]
pub(crate) struct ReportBody {
    #[serde(rename = "_links")]
    links: ReportLinks,
    report: Vec<HashMap<String, String>>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
struct ReportLinks {
    #[serde(rename = "self")]
    own: Link,
    roll_up: Option<Link>,
    drill_down: Option<DrillDown>,
    next: Option<Link>,
}

#[derive(Serialize, ToSchema)]
struct Link {
    href: String,
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(
    dead_code,
    reason = "describes a body that is written straight from Arrow"
)]
enum DrillDown {
    One(Link),
    Several(Vec<Link>),
}

/// The query parameters of a report.
pub(crate) struct ReportOptions;

impl IntoParams for ReportOptions {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let among = |names: Vec<&str>| text().enum_values(Some(names));
        let whole = |least| {
            ObjectBuilder::new()
                .schema_type(Type::Integer)
                .minimum(Some(least))
        };
        let time = |example| text().examples([example]);
        let metrics = among(METRICS.iter().map(|metric| metric.name).collect());
        let formats = among(FORMATS.iter().map(|(_, name, _)| *name).collect());
        let options = [
            parameter(
                "start",
                time("2026-03"),
                "A year, month, day, hour, minute or second, from its beginning; or epoch milliseconds",
            ),
            parameter(
                "end",
                time("2026-03-14T12"),
                "Likewise, to its end. By default, now",
            ),
            parameter(
                "metrics",
                ArrayBuilder::new().items(metrics),
                "Only these metrics",
            ),
            parameter("limit", whole(1), "Rows in a page; 1000 by default"),
            parameter("offset", whole(0), "Rows to skip"),
            parameter(
                "sort",
                text(),
                "Columns or metrics of the report, with commas between, and `-` before one to descend",
            ),
            parameter(
                "tz",
                text().examples(["Europe/Berlin"]),
                "An IANA zone for buckets, `start` and `end`",
            ),
            parameter(
                "uniques",
                among(vec!["exact", "approx"]),
                "Whether unique counts may be estimates",
            ),
            parameter("format", formats, "In place of `Accept`"),
            parameter(
                "bom",
                among(vec!["true", "false"]),
                "Whether CSV starts with a byte-order mark, which Excel needs",
            ),
        ];
        options.into_iter().chain(filters("")).collect()
    }
}

/// The filters of a route that adds no columns.
pub(crate) struct FilterParameters;

impl IntoParams for FilterParameters {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        filters("where.").collect()
    }
}

fn filters(prefix: &str) -> impl Iterator<Item = Parameter> {
    Dimension::all().map(move |dimension| {
        let name = format!("{prefix}{}", dimension.api_name());
        parameter(&name, ArrayBuilder::new().items(text()), dimension.doc())
    })
}

pub(crate) fn text() -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String)
}

fn parameter(name: &str, schema: impl Into<RefOr<Schema>>, description: &str) -> Parameter {
    ParameterBuilder::new()
        .name(name)
        .parameter_in(ParameterIn::Query)
        .required(Required::False)
        .description(Some(description))
        .schema(Some(schema))
        .build()
}
