//! The OpenAPI description of this crate's routes.

use utoipa::openapi::{Content, HttpMethod, PathItem, ResponseBuilder};
use utoipa::{IntoParams, OpenApi};

use crate::report::{ROOT, ReportOptions, text};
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
        routes::explain,
        routes::audience,
        routes::viewer,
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
