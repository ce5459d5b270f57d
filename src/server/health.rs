//! The routes of every server: `/healthz`, `/readyz`, `/metrics` and `/openapi.json`.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::IntoResponse;
use axum::routing::get;
use esm_access::{Access, ErrorKind, HttpError, Scope};
use utoipa::OpenApi;

use super::readiness::Readiness;
use crate::logging::one_line;
use crate::roles::Probe;

#[derive(OpenApi)]
#[openapi(paths(healthz, readyz, metrics, description))]
struct Routes;

struct Health {
    access: Access,
    readiness: Arc<Readiness>,
    description: Bytes,
}

pub(super) fn router(
    access: Access,
    probes: Vec<Probe>,
    others: utoipa::openapi::OpenApi,
) -> anyhow::Result<Router> {
    let description = Routes::openapi().merge_from(others).to_json()?.into();
    Ok(Router::new()
        .route("/healthz", get(healthz))
        .route("/readyz", get(readyz))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(self::description))
        .with_state(Arc::new(Health {
            access,
            readiness: Readiness::new(probes),
            description,
        })))
}

/// Whether the process is alive.
#[utoipa::path(get, path = "/healthz", tag = "health", responses((status = 200, description = "Alive", body = String)))]
async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether each role can do its work now, a line for each check.
#[utoipa::path(get, path = "/readyz", tag = "health", responses(
    (status = 200, description = "Ready", body = String),
    (status = 503, description = "A check fails", body = String),
))]
async fn readyz(State(health): State<Arc<Health>>, head: Parts) -> (StatusCode, String) {
    // A cause can name brokers and paths, which are not for everyone.
    let is_admin = health.access.authorize(&head, Scope::Admin).is_ok();
    let (mut status, mut lines) = (StatusCode::OK, String::new());
    for (name, outcome) in health.readiness.check().await {
        let verdict = match outcome {
            Ok(()) => "ok".to_owned(),
            Err(error) => {
                status = StatusCode::SERVICE_UNAVAILABLE;
                if is_admin {
                    one_line(&error)
                } else {
                    "failing".to_owned()
                }
            }
        };
        lines += &format!("{name}: {verdict}\n");
    }
    (status, lines)
}

/// Prometheus metrics, for an admin client of every requestor.
#[utoipa::path(get, path = "/metrics", tag = "health", security(("bearer" = [])), responses(
    (status = 200, description = "Prometheus's text format", body = String),
    (status = 401, description = "No valid token", body = String),
    (status = 403, description = "Not an admin of every requestor", body = String),
    (status = 429, description = "Too many requests", body = String),
))]
async fn metrics(
    State(health): State<Arc<Health>>,
    head: Parts,
) -> Result<impl IntoResponse, HttpError> {
    if !health
        .access
        .authorize(&head, Scope::Admin)?
        .tenancy()
        .sees_all()
    {
        return Err(ErrorKind::Forbidden
            .because("metrics cover every requestor; use a client with requestors = [\"*\"]"));
    }
    health.readiness.clone().refresh();
    let text = prometheus::TextEncoder::new()
        .encode_to_string(&prometheus::gather())
        .map_err(|error| ErrorKind::Internal.because(error))?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
}

/// This description of the server's routes.
#[utoipa::path(get, path = "/openapi.json", tag = "health", responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
async fn description(State(health): State<Arc<Health>>) -> impl IntoResponse {
    (
        [(CONTENT_TYPE, "application/json")],
        health.description.clone(),
    )
}
