//! The HTTP routes of reports, SQL and the catalog. Each authorizes before it reads anything else.

use axum::body::Body;
use axum::extract::State;
use axum::http::{Method, request::Parts};
use axum::routing::{get, post};
use axum::{Json, Router};
use esm_access::{Access, ErrorKind, Scope};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::answer::Answer;
use crate::catalog::{Catalog, ServerInfo, Span};
use crate::engine::Engine;
use crate::error::QueryError;
use crate::negotiate::Wanted;

use crate::report::{FORMATS, ROOT, ReportBody, ReportOptions};
use crate::sql::{self, Listing};

#[derive(Clone)]
pub(crate) struct Api {
    engine: Engine,
    access: Access,
}

/// Reports, SQL, the catalog and the dashboard.
pub fn router(engine: Engine, access: Access) -> Router {
    let extensions = FORMATS.iter().map(|(_, name, _)| format!(".{name}"));
    let endings = extensions.chain(["", "/", "/{*dimensions}"].map(String::from));
    endings
        .fold(Router::new(), |routes, ending| {
            routes.route(&format!("{ROOT}{ending}"), get(report))
        })
        .route("/v1/sql", post(query))
        .route("/v1/sql/tables", get(tables))
        .route("/v1/server", get(server))
        .route("/v1/catalog", get(catalog))
        .route("/v1/span", get(span))
        .method_not_allowed_fallback(async |method: Method| {
            let text =
                format!("This route does not take {method}. The Allow header has what it takes.");
            ErrorKind::MethodNotAllowed.because(text)
        })
        .with_state(Api { engine, access })
        .merge(crate::dashboard::router())
}

/// A report, grouped by the dimensions in its path
///
/// Each dimension is also a filter: `mvpd=A` and `mvpd!=A` filter and add the column, a bare
/// `mvpd` only adds it, and `where.mvpd=A` and `where.mvpd!=A` only filter. Repeat one for several values.
#[utoipa::path(
    get, path = "/esm/v3/{dimensions}", tag = "reports", operation_id = "get_report",
    security(("bearer" = [])),
    params(
        ("dimensions" = String, Path, example = "mvpd",
         description = "Dimensions with `/` between them, and `.json`, `.xml`, `.csv` or `.html` after the last if you like"),
        ReportOptions,
    ),
    responses(
        (status = 200, description = "A page of the report. A `Link` header leads to the next, if there is one", content(
            (ReportBody = "application/json"), (String = "application/xml"), (String = "text/csv"), (String = "text/html"),
        )),
        (status = 400, description = "A parameter is wrong, or the report is too wide", body = String),
        (status = 404, description = "The path has an unknown dimension", body = String),
        (status = 406, description = "There is no such format", body = String),
    ),
)]
async fn report(State(api): State<Api>, head: Parts) -> Result<Answer, QueryError> {
    let caller = api.access.authorize(&head, Scope::Reports)?;
    let target = head
        .uri
        .path_and_query()
        .and_then(|target| target.as_str().strip_prefix(ROOT));
    let wanted = Wanted::from_headers(&head.headers);
    api.engine
        .report(&caller, target.unwrap_or_default(), wanted)
        .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SqlRequest {
    /// One query, in DataFusion's dialect.
    #[schema(example = "SELECT mvpd, count(*) AS events FROM events GROUP BY mvpd")]
    sql: String,
}

/// Run one SQL query over the caller's own rows
#[utoipa::path(
    post, path = "/v1/sql", tag = "sql", operation_id = "run_sql",
    security(("bearer" = [])),
    params(("format" = Option<String>, Query, description = "`json`, `csv`, `arrow` or `parquet`, in place of `Accept`")),
    request_body = SqlRequest,
    responses(
        (status = 200, description = "The whole result", content(
            (Vec<Object> = "application/json"), (String = "text/csv"),
            ("application/vnd.apache.arrow.stream"), ("application/vnd.apache.parquet"),
        )),
        (status = 400, description = "The query is wrong, not allowed, or past a limit", body = String),
        (status = 406, description = "There is no such format", body = String),
    ),
)]
async fn query(State(api): State<Api>, head: Parts, body: Body) -> Result<Answer, QueryError> {
    let caller = api.access.authorize(&head, Scope::Sql)?;
    let config = &api.engine.config;
    // JSON may spell each byte of the query with six.
    let body = axum::body::to_bytes(body, config.sql_length * 6 + 1024).await;
    let request: SqlRequest = serde_json::from_slice(&body.map_err(|_| sql::too_long(config))?)
        .map_err(|error| {
            QueryError::Invalid(format!(
                "The body must be JSON such as {{\"sql\": \"SELECT 1\"}}: {error}."
            ))
        })?;

    let mut wanted = Wanted::from_headers(&head.headers);
    wanted.format = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
        .find_map(|(key, value)| (key == "format").then(|| value.into_owned()));
    api.engine.sql(&caller, &request.sql, wanted).await
}

/// The tables and columns that the caller may query
#[utoipa::path(
    get, path = "/v1/sql/tables", tag = "sql", operation_id = "list_tables",
    security(("bearer" = [])),
    responses((status = 200, description = "The tables", body = Listing)),
)]
async fn tables(State(api): State<Api>, head: Parts) -> Result<Json<Listing>, QueryError> {
    Ok(Json(Listing::new(
        &api.access.authorize(&head, Scope::Sql)?,
    )))
}

/// The server's version, and whether it wants a token
#[utoipa::path(
    get, path = "/v1/server", tag = "catalog", operation_id = "describe_server",
    responses((status = 200, description = "The server", body = ServerInfo)),
)]
async fn server(State(api): State<Api>) -> Json<ServerInfo> {
    Json(ServerInfo {
        version: env!("CARGO_PKG_VERSION"),
        token_required: !api.access.is_open(),
    })
}

/// The caller's scopes and tenancy, the report zone, and the dimensions and metrics that it may use
#[utoipa::path(
    get, path = "/v1/catalog", tag = "catalog", operation_id = "get_catalog",
    security(("bearer" = [])),
    responses((status = 200, description = "The catalog", body = Catalog)),
)]
async fn catalog(State(api): State<Api>, head: Parts) -> Result<Json<Catalog>, QueryError> {
    let caller = api.access.authenticate(&head)?;
    Ok(Json(Catalog::new(
        &caller,
        api.engine.warehouse.lake().zone(),
    )))
}

/// When the caller's first and newest events happened
#[utoipa::path(
    get, path = "/v1/span", tag = "catalog", operation_id = "get_span",
    security(("bearer" = [])),
    responses((status = 200, description = "The span", body = Span)),
)]
async fn span(State(api): State<Api>, head: Parts) -> Result<Json<Span>, QueryError> {
    let caller = api.access.authorize(&head, Scope::Reports)?;
    let zone = api.engine.warehouse.lake().zone();
    let span = api
        .engine
        .with_view(&caller, move |view| Span::find(view, zone));
    span.await.map(Json)
}
