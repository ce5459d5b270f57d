//! `GET /v1/viewers/{id}`: a page of the events of one user or device.

use std::ops::Range;

use anyhow::Context;
use arrow::array::RecordBatch;
use arrow::json::ArrayWriter;
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use esm_access::Tenancy;
use esm_schemas::Field;
use esm_warehouse::{Filter, Paging, Position};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::error::QueryError;
use crate::parameters::{self, Period, invalid};
use crate::tenant_view::TenantView;

pub(crate) const ROOT: &str = "/v1/viewers";

const OPTIONS: [&str; 7] = ["id", "kind", "start", "end", "tz", "limit", "cursor"];
const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

#[derive(Serialize, ToSchema)]
pub(crate) struct ViewerEvents {
    id: String,
    /// Newest first, with the columns of `events` that have a value. `time` is RFC 3339 in UTC.
    #[schema(value_type = Vec<Object>)]
    events: Box<RawValue>,
    /// The path and query of the next page.
    next: Option<String>,
}

pub(crate) struct Request {
    id: String,
    fields: &'static [Field],
    filters: Vec<Filter>,
    range: Range<i64>,
    paging: Paging,
    /// What the next page repeats.
    parameters: Vec<(String, String)>,
}

impl Request {
    /// `in_path` is the id, unless the query has it.
    pub(crate) fn parse(
        in_path: Option<&str>,
        query: &str,
        tenancy: &Tenancy,
        report_zone: Tz,
        now: DateTime<Utc>,
    ) -> Result<Self, QueryError> {
        let (options, filters) = parameters::read_filters(query, &OPTIONS, tenancy)?;
        let id = match (in_path, options.one("id")?) {
            (Some(id), None) | (None, Some(id)) => id.to_owned(),
            _ => {
                return Err(QueryError::Invalid(format!(
                    "Name one user or device: {ROOT}/ID, or {ROOT}?id=ID."
                )));
            }
        };
        let kinds: [(_, &[_]); 2] = [("user", &[Field::USER_ID]), ("device", &[Field::DEVICE_ID])];
        let zone = options.zone()?.unwrap_or(report_zone);
        let cursor = |text: &str| {
            text.parse()
                .map_err(|_| invalid("cursor", text, "Follow the next link of a page"))
        };
        let limit = options.number("limit", 1, MAX_LIMIT, ", and follow the next link for more")?;
        let parameters = form_urlencoded::parse(query.as_bytes()).into_owned();
        Ok(Self {
            fields: options
                .choice("kind", &kinds)?
                .unwrap_or(&[Field::USER_ID, Field::DEVICE_ID]),
            range: Period::new(
                options.moment("start")?,
                options.moment("end")?,
                None,
                zone,
                now,
            )?
            .instants(),
            paging: Paging {
                before: options.one("cursor")?.map(cursor).transpose()?,
                limit: limit.unwrap_or(DEFAULT_LIMIT),
                may_be_short: limit.is_none(),
            },
            parameters: parameters
                .filter(|(key, _)| !["id", "cursor", "access_token"].contains(&key.as_str()))
                .collect(),
            id,
            filters,
        })
    }

    pub(crate) fn answer(self, view: &TenantView) -> Result<ViewerEvents, QueryError> {
        let timeline = view.timeline(
            self.filters,
            self.range,
            (self.fields, &self.id),
            self.paging,
        )?;
        let link = |cursor: Position| {
            let query = form_urlencoded::Serializer::new(String::new())
                .append_pair("id", &self.id)
                .extend_pairs(&self.parameters)
                .append_pair("cursor", &cursor.to_string())
                .finish();
            format!("{ROOT}?{query}")
        };
        Ok(ViewerEvents {
            events: to_json(&timeline.events).context("cannot write a viewer's events")?,
            next: timeline.next.map(link),
            id: self.id,
        })
    }
}

fn to_json(events: &RecordBatch) -> anyhow::Result<Box<RawValue>> {
    let mut writer = ArrayWriter::new(Vec::new());
    writer.write(events)?;
    writer.finish()?;
    Ok(serde_json::from_slice(&writer.into_inner())?)
}
