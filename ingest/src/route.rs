//! The route: authorizes, waits for memory, decodes, and delivers to the log.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use chrono_tz::Tz;
use esm_access::{Access, ErrorKind, Scope};
use esm_producer::Producer;
use prometheus::{IntCounterVec, register_int_counter_vec};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa::OpenApi;

use crate::body::{self, MAX_REQUEST_BYTES};
use crate::error::Failure;
use crate::intake::{Intake, Receipt};

/// Memory for bodies on their way in, and for requests being decoded and delivered.
const RECEIVING_BYTES: usize = 512 << 20;
const WORKING_BYTES: usize = 256 << 20;
const ADMISSION_TIMEOUT: Duration = Duration::from_secs(5);
/// Below this size, decoding costs less than moving it to another thread.
const INLINE_BYTES: usize = 1 << 20;

static REQUESTS: LazyLock<IntCounterVec> = LazyLock::new(|| {
    register_int_counter_vec!(
        "esm_ingest_requests_total",
        "Answers to POST /v1/events",
        &["status"]
    )
    .expect("the name is registered once")
});

struct Route {
    producer: Producer,
    access: Access,
    zone: Tz,
    receiving: Arc<Semaphore>,
    working: Arc<Semaphore>,
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let kind = match self {
            Self::Refused(refusal) => return refusal.into_response(),
            Self::Unreadable(why) => {
                return (ErrorKind::Invalid.status(), Json(Receipt::unreadable(why)))
                    .into_response();
            }
            Self::Forbidden(_) => ErrorKind::Forbidden,
            Self::TooSlow => ErrorKind::TooSlow,
            Self::TooLarge(_) => ErrorKind::TooLarge,
            Self::Encoding(_) => ErrorKind::UnsupportedEncoding,
            Self::Unavailable(_) => ErrorKind::UNAVAILABLE,
        };
        kind.because(self).into_response()
    }
}

/// The route. Times in CSV that name no zone are read in `zone`.
pub fn router(producer: Producer, access: Access, zone: Tz) -> Router {
    let receiving = Arc::new(Semaphore::new(RECEIVING_BYTES));
    let working = Arc::new(Semaphore::new(WORKING_BYTES));
    let route = Arc::new(Route {
        producer,
        access,
        zone,
        receiving,
        working,
    });
    Router::new()
        .route("/v1/events", post(post_events))
        .with_state(route)
}

/// The route's description.
pub fn openapi() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(post_events))]
    struct Description;
    Description::openapi()
}

/// Send events
///
/// JSON Lines, a JSON array, one object or CSV, with or without gzip. Lines that are not events are
/// listed in the answer and kept in `rejects`; the others go on. Give each event an `id`, and a
/// request is safe to send again.
#[utoipa::path(
    post,
    path = "/v1/events",
    tag = "events",
    security(("bearer" = [])),
    request_body(content(
        (serde_json::Value = "application/json", example = json!(
            {"id": "1", "time": "2026-03-14T19:13:45Z", "event": "play_request", "requestor_id": "NEWS"}
        )),
        (String = "application/x-ndjson"),
        (String = "text/csv"),
    )),
    responses(
        (status = 202, description = "The accepted events are durable", body = Receipt),
        (status = 400, description = "No event was accepted", body = Receipt),
        (status = 401, description = "No token, or an expired one", body = String),
        (status = 403, description = "No `ingest` scope, or an event of another client's", body = String),
        (status = 408, description = "The body took too long to arrive", body = String),
        (status = 413, description = "Over 16 MiB, or over 100,000 refused lines", body = String),
        (status = 415, description = "An encoding other than gzip", body = String),
        (status = 429, description = "Over the client's rate limit", body = String),
        (status = 503, description = "They cannot be made durable now; see `Retry-After`", body = String),
    ),
)]
async fn post_events(State(route): State<Arc<Route>>, head: Parts, body: Body) -> Response {
    let response = match route.take(&head, body).await {
        Ok(receipt) if receipt.accepted > 0 => {
            (StatusCode::ACCEPTED, Json(receipt)).into_response()
        }
        Ok(receipt) => (ErrorKind::Invalid.status(), Json(receipt)).into_response(),
        Err(failure) => failure.into_response(),
    };
    REQUESTS
        .with_label_values(&[response.status().as_str()])
        .inc();
    response
}

impl Route {
    async fn take(&self, head: &Parts, body: Body) -> Result<Receipt, Failure> {
        let caller = self.access.authorize(head, Scope::Ingest)?;
        body::check_encoding(&head.headers)?;
        let receiving = reserve(&self.receiving, body::announced_bytes(&body)).await?;
        let sent = body::receive(body).await?;
        let weight = body::working_bytes(&sent);
        let working = reserve(&self.working, weight).await?;
        drop(receiving);

        let (csv, zone, clock) = (is_csv(head), self.zone, self.producer.clock().clone());
        // The closure owns the reservation, since decoding goes on if the caller hangs up.
        let decode = move || {
            let mut intake = Intake::new(caller, clock);
            match body::decompress(sent)? {
                text if csv => intake.read_csv(text, zone)?,
                text => intake.read_json(&text),
            }
            Ok::<_, Failure>((intake.finish()?, working))
        };
        let ((records, receipt), _working) = if weight < INLINE_BYTES {
            decode()?
        } else {
            let decoded = tokio::task::spawn_blocking(decode).await;
            decoded.map_err(|error| Failure::Unavailable(error.to_string()))??
        };
        let delivered = self.producer.deliver(&records).await;
        delivered.map_err(|error| Failure::Unavailable(error.to_string()))?;
        Ok(receipt)
    }
}

async fn reserve(memory: &Arc<Semaphore>, bytes: usize) -> Result<OwnedSemaphorePermit, Failure> {
    let acquiring = memory
        .clone()
        .acquire_many_owned(bytes.min(MAX_REQUEST_BYTES) as u32);
    let permit = tokio::time::timeout(ADMISSION_TIMEOUT, acquiring)
        .await
        .ok()
        .and_then(Result::ok);
    permit.ok_or_else(|| {
        Failure::Unavailable("events are coming faster than they can be stored".to_owned())
    })
}

fn is_csv(head: &Parts) -> bool {
    let value = head
        .headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    let media_type = value
        .and_then(|value| value.split(';').next())
        .unwrap_or_default()
        .trim();
    ["text/csv", "application/csv", "text/tab-separated-values"]
        .iter()
        .any(|csv| media_type.eq_ignore_ascii_case(csv))
}
