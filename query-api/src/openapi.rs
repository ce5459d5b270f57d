//! The OpenAPI description of this crate's routes. Dimensions and metrics come from the catalog.

use std::collections::HashMap;

use esm_schemas::{Dimension, METRICS};
use serde::Serialize;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{
    ArrayBuilder, Content, HttpMethod, ObjectBuilder, PathItem, RefOr, Required, ResponseBuilder,
    Schema, Type,
};
use utoipa::{IntoParams, OpenApi, ToSchema};

use crate::report::{FORMATS, ROOT};
use crate::routes;

/// What any route that wants a token may answer.
const REFUSALS: [(&str, &str); 4] = [
    ("401", "The token is missing, not valid or expired"),
    (
        "403",
        "The client lacks the scope, or named what is not its own",
    ),
    ("429", "The client is over its rate limit"),
    (
        "503",
        "The server is busy or cannot read its data; see `Retry-After`",
    ),
];

/// Describes the routes of [`router`](crate::router).
pub fn openapi() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(
        routes::report,
        routes::query,
        routes::tables,
        routes::server,
        routes::catalog,
        routes::span
    ))]
    struct Routes;

    let mut document = Routes::openapi();
    let paths = &mut document.paths.paths;
    let operations = paths
        .values_mut()
        .flat_map(|item| item.get.iter_mut().chain(&mut item.post));
    for operation in operations.filter(|operation| operation.security.is_some()) {
        for (status, meaning) in REFUSALS {
            let response = ResponseBuilder::new().description(meaning);
            let response = response.content("text/plain", Content::new(Some(text())));
            operation
                .responses
                .responses
                .insert(status.into(), response.into());
        }
    }

    // OpenAPI cannot say that a path's parameter may be empty, so the root is a path of its own.
    if let Some(mut totals) = paths
        .get(&format!("{ROOT}/{{dimensions}}"))
        .and_then(|item| item.get.clone())
    {
        totals.operation_id = Some("get_totals".into());
        totals.summary = Some("One row of totals, unless the query adds columns".into());
        totals.parameters = Some(
            ReportOptions::into_params(|| None)
                .into_iter()
                .map(Into::into)
                .collect(),
        );
        paths.insert(ROOT.into(), PathItem::new(HttpMethod::Get, totals));
    }
    document
}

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
        ];
        let filters = Dimension::all().map(|dimension| {
            parameter(
                dimension.api_name(),
                ArrayBuilder::new().items(text()),
                dimension.doc(),
            )
        });
        options.into_iter().chain(filters).collect()
    }
}

fn text() -> ObjectBuilder {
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
