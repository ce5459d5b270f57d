//! `GET /v1/incidents`, restricted to the caller's requestors and MVPDs.

use std::cmp::Reverse;
use std::ops::Range;

use axum::extract::State;
use axum::http::request::Parts;
use axum::routing::get;
use axum::{Json, Router};
use chrono_tz::Tz;
use esm_access::{Access, Caller, ErrorKind, HttpError, Scope};
use esm_time::moment::Moment;
use serde::Serialize;
use utoipa::{OpenApi, ToSchema};

use super::episodes::{Episode, NEVER};
use super::store::{Incident, Incidents, Ledger, Subject};
use crate::minutes::minute_of;

const DEFAULT_LIMIT: usize = 1000;
const MAX_LISTED: usize = 10_000;

pub fn router(incidents: Incidents, access: Access) -> Router {
    Router::new()
        .route("/v1/incidents", get(list_incidents))
        .with_state((incidents, access))
}

pub fn openapi() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(list_incidents))]
    struct Routes;
    Routes::openapi()
}

#[derive(Serialize, ToSchema)]
struct IncidentList {
    /// Newest first.
    incidents: Vec<Incident>,
    /// How many there are, before `offset` and `limit`.
    total: usize,
}

/// List the incidents that overlap a range of time
#[utoipa::path(
    get,
    path = "/v1/incidents",
    tag = "incidents",
    params(
        ("start" = Option<String>, Query, description = "RFC 3339, epoch milliseconds, or a date in the report zone"),
        ("end" = Option<String>, Query, description = "Like `start`; a date includes all of its day"),
        ("requestor-id" = Option<Vec<String>>, Query, description = "Only these requestors"),
        ("mvpd" = Option<Vec<String>>, Query, description = "Only these MVPDs"),
        ("state" = Option<String>, Query, pattern = "^(open|closed)$"),
        ("limit" = Option<u32>, Query, maximum = 10_000, description = "1000 by default"),
        ("offset" = Option<u32>, Query),
    ),
    responses(
        (status = 200, description = "The caller's incidents", body = IncidentList),
        (status = 400, description = "A parameter is wrong", body = String),
        (status = 401, description = "The token is missing or has expired", body = String),
        (status = 403, description = "The client lacks the scope `reports`, or named what is not its own", body = String),
        (status = 429, description = "The client is over its rate limit", body = String),
        (status = 503, description = "The storage cannot be read now", body = String),
    ),
    security(("bearer" = [])),
)]
async fn list_incidents(
    State((incidents, access)): State<(Incidents, Access)>,
    head: Parts,
) -> Result<Json<IncidentList>, HttpError> {
    let caller = access.authorize(&head, Scope::Reports)?;
    let wanted = Selection::parse(head.uri.query().unwrap_or(""), incidents.zone)
        .map_err(|why| ErrorKind::Invalid.because(why))?;
    if let Some(name) = wanted.foreign_name(&caller) {
        return Err(
            ErrorKind::Forbidden.because(format!("{name:?} is not among this client's own"))
        );
    }
    let list = tokio::task::spawn_blocking(move || {
        anyhow::Ok(wanted.list(&*incidents.ledger()?, &caller))
    });
    let list = list.await.unwrap_or_else(|error| Err(error.into()));
    list.map(Json).map_err(|error| {
        tracing::warn!("cannot read the incidents: {error:#}");
        ErrorKind::Unavailable { retry_seconds: 5 }
            .because("The incidents cannot be read now; try again")
    })
}

struct Selection {
    /// In microseconds.
    times: Range<i64>,
    requestors: Vec<String>,
    mvpds: Vec<String>,
    is_open: Option<bool>,
    limit: usize,
    offset: usize,
}

impl Selection {
    fn parse(query: &str, zone: Tz) -> Result<Self, String> {
        let mut wanted = Self {
            times: i64::MIN..i64::MAX,
            requestors: Vec::new(),
            mvpds: Vec::new(),
            is_open: None,
            limit: DEFAULT_LIMIT,
            offset: 0,
        };
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let wrong = |hint: &str| format!("{name}={value:?} is not understood; {hint}");
            let moment = || {
                Moment::parse(&value)
                    .ok()
                    .filter(Moment::is_within_a_day)
                    .ok_or_else(|| {
                        wrong("write 2026-03-14, 2026-03-14T19:00:00Z or epoch milliseconds")
                    })
            };
            match (&*name, &*value) {
                ("start", _) => {
                    wanted.times.start = moment()?.first_instant(zone).timestamp_micros()
                }
                ("end", _) => {
                    wanted.times.end = moment()?.last_instant(zone).timestamp_micros() + 1
                }
                ("requestor-id", _) => wanted.requestors.push(value.to_string()),
                ("mvpd", _) => wanted.mvpds.push(value.to_string()),
                ("state", "open" | "closed") => wanted.is_open = Some(value == "open"),
                ("state", _) => return Err(wrong("write open or closed")),
                ("limit", _) => {
                    let limit = value.parse().ok().filter(|limit| *limit <= MAX_LISTED);
                    wanted.limit = limit
                        .ok_or_else(|| wrong(&format!("write a number up to {MAX_LISTED}")))?;
                }
                ("offset", _) => {
                    wanted.offset = value.parse().map_err(|_| wrong("write a number"))?
                }
                ("access_token", _) => {}
                _ => {
                    let known = "start, end, requestor-id, mvpd, state, limit and offset";
                    return Err(format!("{name:?} is not a parameter; there are {known}"));
                }
            }
        }
        match wanted.times.is_empty() {
            true => Err("start is after end".to_owned()),
            false => Ok(wanted),
        }
    }

    /// A requestor or MVPD that is asked for but is not the caller's.
    fn foreign_name(&self, caller: &Caller) -> Option<&String> {
        let tenancy = caller.tenancy();
        [
            (&self.requestors, tenancy.requestors()),
            (&self.mvpds, tenancy.mvpds()),
        ]
        .into_iter()
        .find_map(|(named, own)| {
            named
                .iter()
                .find(|name| own.is_some_and(|own| !own.contains(name)))
        })
    }

    fn list(&self, ledger: &Ledger, caller: &Caller) -> IncidentList {
        let among = |names: &[String], name: &String| names.is_empty() || names.contains(name);
        let is_wanted = |(subject, episode): &(&Subject, &Episode)| {
            let (requestor, mvpd) = &*subject.pair;
            (subject.is_all_traffic()
                || among(&self.requestors, requestor) && among(&self.mvpds, mvpd))
                && self
                    .is_open
                    .is_none_or(|is_open| is_open == (episode.closed == NEVER))
                && episode.opened <= minute_of(self.times.end - 1)
                && episode.closed > minute_of(self.times.start)
        };
        let mut found: Vec<_> = ledger.shown_to(caller).filter(is_wanted).collect();
        found.sort_by_key(|(_, episode)| Reverse(episode.opened));
        let page = found.iter().skip(self.offset).take(self.limit);
        IncidentList {
            incidents: page
                .map(|(subject, episode)| {
                    Incident::new(ledger, subject, episode, caller.tenancy().is_mvpd())
                })
                .collect(),
            total: found.len(),
        }
    }
}
