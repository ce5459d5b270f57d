//! The HTTP routes of this crate. Each authorizes before it reads anything else.

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{Method, request::Parts};
use axum::routing::{get, post};
use axum::{Json, Router};
use esm_access::{Access, ErrorKind, Permission, Scope};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::answer::Answer;
use crate::catalog::{Catalog, ServerInfo, Span};
use crate::engine::Engine;
use crate::error::QueryError;
use crate::negotiate::Wanted;

use crate::audience::Audience;
use crate::explain::Explanation;
use crate::parameters::Options;
use crate::report::{FORMATS, FilterParameters, ROOT, ReportBody, ReportOptions};
use crate::sql::{self, Listing};
use crate::viewers::{self, ViewerEvents};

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
        .route("/v1/explain", get(explain))
        .route("/v1/audience", get(audience))
        .route(viewers::ROOT, get(viewer))
        .route(&format!("{}/{{*id}}", viewers::ROOT), get(viewer))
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

/// Why a metric differs from its baseline: the slices of the events that moved it
#[utoipa::path(
    get, path = "/v1/explain", tag = "reports", operation_id = "explain",
    security(("bearer" = [])),
    params(
        ("metric" = String, Query, example = "authz-conversion", description = "A counter, a conversion or `authz-latency-avg`"),
        ("start" = Option<String>, Query, description = "As in reports. By default, the start of the day of `end`"),
        ("end" = Option<String>, Query, description = "By default, now"),
        ("baseline-start" = Option<String>, Query, description = "By default the baseline is a week before, or else just before"),
        ("baseline-end" = Option<String>, Query),
        ("tz" = Option<String>, Query, description = "An IANA zone for the times"),
        FilterParameters,
    ),
    responses(
        (status = 200, description = "The causes, best first", body = Explanation),
        (status = 400, description = "A parameter is wrong", body = String),
    ),
)]
async fn explain(State(api): State<Api>, head: Parts) -> Result<Answer, QueryError> {
    let caller = api.access.authorize(&head, Scope::Reports)?;
    api.engine
        .explain(
            &caller,
            query_of(&head),
            Wanted::from_headers(&head.headers),
        )
        .await
}

/// New, returning and lapsed accounts, and their retention
#[utoipa::path(
    get, path = "/v1/audience", tag = "reports", operation_id = "get_audience",
    security(("bearer" = [])),
    params(
        ("by" = Option<String>, Query, pattern = "^(day|week|month)$", description = "`week` by default"),
        ("start" = Option<String>, Query, description = "As in a report by that dimension"),
        ("end" = Option<String>, Query),
        ("tz" = Option<String>, Query, description = "An IANA zone for periods, `start` and `end`"),
        FilterParameters,
    ),
    responses(
        (status = 200, description = "The accounts of each period", body = Audience),
        (status = 400, description = "A parameter is wrong, or the range is too long", body = String),
    ),
)]
async fn audience(State(api): State<Api>, head: Parts) -> Result<Answer, QueryError> {
    let caller = api.access.authorize(&head, Scope::Reports)?;
    api.engine
        .audience(
            &caller,
            query_of(&head),
            Wanted::from_headers(&head.headers),
        )
        .await
}

/// The events of one user or device, newest first
///
/// It needs the scope `viewers` or `sql`. `/v1/viewers?id=…` is the same.
#[utoipa::path(
    get, path = "/v1/viewers/{id}", tag = "viewers", operation_id = "get_viewer",
    security(("bearer" = [])),
    params(
        ("id" = String, Path, description = "A `user_id` or a `device_id`"),
        ("kind" = Option<String>, Query, pattern = "^(user|device)$", description = "By default, either"),
        ("start" = Option<String>, Query, description = "As in reports. By default, all time"),
        ("end" = Option<String>, Query),
        ("tz" = Option<String>, Query, description = "An IANA zone for `start` and `end`"),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "By default up to 100, and fewer if they lie far apart"),
        ("cursor" = Option<String>, Query, description = "From the `next` of the page before"),
        FilterParameters,
    ),
    responses(
        (status = 200, description = "A page, which is empty for an unknown id", body = ViewerEvents),
        (status = 400, description = "A parameter is wrong", body = String),
    ),
)]
async fn viewer(
    State(api): State<Api>,
    id: Result<Option<Path<String>>, PathRejection>,
    head: Parts,
) -> Result<Answer, QueryError> {
    let caller = api.access.authenticate(&head)?;
    if !caller.may(Permission::Viewers) && !caller.has(Scope::Sql) {
        return Err(QueryError::Forbidden(
            "This client lacks the scope \"viewers\". The server's operator can add it to its entry.".into(),
        ));
    }
    let id = id.map_err(|_| QueryError::Invalid("The id is not percent-encoded UTF-8.".into()))?;
    let (id, wanted) = (
        id.as_ref().map(|id| id.as_str()),
        Wanted::from_headers(&head.headers),
    );
    api.engine
        .viewer(&caller, id, query_of(&head), wanted)
        .await
}

fn query_of(head: &Parts) -> &str {
    head.uri.query().unwrap_or_default()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SqlRequest {
    /// One query, in PostgreSQL's dialect.
    #[schema(example = "SELECT mvpd, count(*) AS events FROM events GROUP BY mvpd")]
    sql: String,
    /// The session's time zone. UTC by default.
    #[schema(example = "America/New_York")]
    tz: Option<String>,
}

/// Run one SQL query over the caller's own rows
#[utoipa::path(
    post, path = "/v1/sql", tag = "sql", operation_id = "run_sql",
    security(("bearer" = [])),
    params(
        ("format" = Option<String>, Query, description = "`json`, `csv`, `arrow` or `parquet`, in place of `Accept`"),
        ("bom" = Option<bool>, Query, description = "Whether CSV starts with a byte-order mark, which Excel needs"),
        ("tz" = Option<String>, Query, description = "The session's time zone, unless the body names one"),
    ),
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
    let request: SqlRequest = serde_json::from_slice(
        &body.map_err(|_| QueryError::Invalid(sql::too_long(config).message))?,
    )
    .map_err(|error| {
        QueryError::Invalid(format!(
            "The body must be JSON such as {{\"sql\": \"SELECT 1\"}}: {error}."
        ))
    })?;

    let mut wanted = Wanted::from_headers(&head.headers);
    let options = Options(form_urlencoded::parse(query_of(&head).as_bytes()).collect());
    wanted.has_bom = options.has_bom()?;
    let option =
        |name| (options.0.iter()).find_map(|(key, value)| (key == name).then(|| value.to_string()));
    wanted.format = option("format");
    wanted.zone = request.tz.or_else(|| option("tz"));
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
        simulated: api.engine.is_simulated,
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
