//! `GET /v1/incidents`, held to the caller's requestors and MVPDs.

use std::cmp::Reverse;
use std::ops::Range;

use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use esm_access::{Access, Caller, Scope};
use serde::Serialize;
use utoipa::{OpenApi, ToSchema};

use super::episodes::{Episode, NEVER};
use super::store::{Incident, Incidents, Ledger, Subject};
use crate::publish::minutes::minute_of;

const DEFAULT_LIMIT: usize = 1000;
const MOST_LISTED: usize = 10_000;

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
) -> Response {
    let caller = match access.authorize(&head, Scope::Reports) {
        Ok(caller) => caller,
        Err(refusal) => return refusal.into_response(),
    };
    let wanted = match Selection::parse(head.uri.query().unwrap_or(""), incidents.zone) {
        Ok(wanted) => wanted,
        Err(why) => return (StatusCode::BAD_REQUEST, why).into_response(),
    };
    if let Some(name) = wanted.trespass(&caller) {
        return (
            StatusCode::FORBIDDEN,
            format!("{name:?} is not among this client's own"),
        )
            .into_response();
    }
    let list = tokio::task::spawn_blocking(move || {
        anyhow::Ok(wanted.list(&*incidents.ledger()?, &caller))
    });
    match list.await.unwrap_or_else(|error| Err(error.into())) {
        Ok(list) => Json(list).into_response(),
        Err(error) => {
            tracing::warn!("cannot read the incidents: {error:#}");
            let why = "The incidents cannot be read now; try again";
            (
                StatusCode::SERVICE_UNAVAILABLE,
                [(header::RETRY_AFTER, "5")],
                why,
            )
                .into_response()
        }
    }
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
            let wrong = |mend: &str| format!("{name}={value:?} is not understood; {mend}");
            let period = || {
                period(&value, zone).ok_or_else(|| {
                    wrong("write 2026-03-14, 2026-03-14T19:00:00Z or epoch milliseconds")
                })
            };
            match (&*name, &*value) {
                ("start", _) => wanted.times.start = period()?.start,
                ("end", _) => wanted.times.end = period()?.end,
                ("requestor-id", _) => wanted.requestors.push(value.to_string()),
                ("mvpd", _) => wanted.mvpds.push(value.to_string()),
                ("state", "open" | "closed") => wanted.is_open = Some(value == "open"),
                ("state", _) => return Err(wrong("write open or closed")),
                ("limit", _) => {
                    let limit = value.parse().ok().filter(|limit| *limit <= MOST_LISTED);
                    wanted.limit = limit
                        .ok_or_else(|| wrong(&format!("write a number up to {MOST_LISTED}")))?;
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
    fn trespass(&self, caller: &Caller) -> Option<&String> {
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
        let is_wanted = |(subject, spell): &(&Subject, &Episode)| {
            let (requestor, mvpd) = &*subject.pair;
            caller.may_touch(requestor, Some(mvpd))
                && among(&self.requestors, requestor)
                && among(&self.mvpds, mvpd)
                && self
                    .is_open
                    .is_none_or(|is_open| is_open == (spell.closed == NEVER))
                && spell.opened <= minute_of(self.times.end - 1)
                && spell.closed > minute_of(self.times.start)
        };
        let mut found: Vec<_> = ledger.all().filter(is_wanted).collect();
        found.sort_by_key(|(_, spell)| Reverse(spell.opened));
        let page = found.iter().skip(self.offset).take(self.limit);
        IncidentList {
            incidents: page
                .map(|(subject, spell)| Incident::new(subject, spell))
                .collect(),
            total: found.len(),
        }
    }
}

/// The microseconds that `text` names: an instant, or a whole day.
fn period(text: &str, zone: Tz) -> Option<Range<i64>> {
    if let Ok(date) = text.parse::<NaiveDate>() {
        // Where the clocks skip midnight, the day begins an hour later.
        let dawn = |date: NaiveDate| {
            let wall = |hours| date.and_time(NaiveTime::MIN + TimeDelta::hours(hours));
            (0..2)
                .find_map(|hours| zone.from_local_datetime(&wall(hours)).earliest())
                .map(|time| time.timestamp_micros())
        };
        return Some(dawn(date)?..dawn(date.succ_opt()?)?);
    }
    let instant = match text.parse::<i64>() {
        // A shorter number is a year or in seconds, and as milliseconds would quietly mean 1970.
        Ok(millis) => DateTime::from_timestamp_millis(millis)
            .filter(|_| text.len() > 10)?
            .timestamp_micros(),
        // An offset's plus sign arrives as a space unless it was escaped.
        Err(_) => DateTime::parse_from_rfc3339(&text.replace(' ', "+"))
            .or_else(|_| DateTime::parse_from_rfc3339(text))
            .ok()?
            .timestamp_micros(),
    };
    Some(instant..instant + 1)
}
