//! `GET /v1/audience`: new, returning and lapsed accounts, and how many of the new ones came back.

use std::ops::RangeInclusive;

use chrono::{DateTime, NaiveDate, Utc};
use chrono_tz::Tz;
use esm_access::Tenancy;
use esm_schemas::Grain;
use esm_time::Interval;
use esm_time::moment::wall_at;
use esm_warehouse::{AudiencePeriod, Filter};
use serde::Serialize;
use utoipa::ToSchema;

use crate::error::QueryError;
use crate::parameters::{self, Period};
use crate::tenant_view::TenantView;

const OPTIONS: [&str; 4] = ["by", "start", "end", "tz"];
const DAY: (&str, Interval) = ("day", Interval::Grain(Grain::Day));
const WEEK: (&str, Interval) = ("week", Interval::Week);
const MONTH: (&str, Interval) = ("month", Interval::Grain(Grain::Month));
const MAX_PERIODS: usize = 800;

#[derive(Serialize, ToSchema)]
pub(crate) struct Audience {
    by: &'static str,
    /// The range, widened to whole periods.
    start: Option<String>,
    end: Option<String>,
    /// The first day of the first period with any account, in which all are new. Null if that is after `end`.
    data_start: Option<String>,
    /// Each period of the range that has begun.
    periods: Vec<Accounts>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = AudiencePeriod)]
struct Accounts {
    /// Its first day.
    period: String,
    /// `unique-accounts`: the new and the returning ones.
    active: u64,
    /// Active in no earlier period.
    new: u64,
    returning: u64,
    /// Active in the period before, and not in this one.
    lapsed: u64,
    /// By week or month: of the new accounts, those active 0, 1, 2… periods later.
    #[serde(skip_serializing_if = "Option::is_none")]
    retained: Option<Vec<u64>>,
}

pub(crate) struct Request {
    by: (&'static str, Interval),
    filters: Vec<Filter>,
    zone: Tz,
    period: Period,
    days: RangeInclusive<NaiveDate>,
}

impl Request {
    pub(crate) fn parse(
        query: &str,
        tenancy: &Tenancy,
        report_zone: Tz,
        now: DateTime<Utc>,
    ) -> Result<Self, QueryError> {
        let (options, filters) = parameters::read_filters(query, &OPTIONS, tenancy)?;
        let by = options
            .choice("by", &[DAY, WEEK, MONTH].map(|by| (by.0, by)))?
            .unwrap_or(WEEK);
        let zone = options.zone()?.unwrap_or(report_zone);
        let period = Period::new(
            options.moment("start")?,
            options.moment("end")?,
            Some(by.1),
            zone,
            now,
        )?;
        let (first, last) = period.dates();
        let days = first..=last.min(wall_at(now, zone).date());
        let starts = std::iter::successors(Some(first.into()), |start| Some(by.1.next(*start)));
        if starts
            .take_while(|start| start.date() <= *days.end())
            .nth(MAX_PERIODS)
            .is_some()
        {
            return Err(QueryError::Invalid(format!(
                "The range has over {MAX_PERIODS} {}s. Narrow it, or choose longer periods with by.",
                by.0
            )));
        }
        Ok(Self {
            by,
            filters,
            zone,
            period,
            days,
        })
    }

    pub(crate) fn answer(self, view: &TenantView) -> Result<Audience, QueryError> {
        let audience = view.audience(self.filters, self.zone, self.by.1, self.days)?;
        let accounts = |period: AudiencePeriod| Accounts {
            period: period.start.to_string(),
            active: period.retained[0] + period.returning,
            new: period.retained[0],
            returning: period.returning,
            lapsed: period.lapsed,
            retained: (self.by != DAY).then_some(period.retained),
        };
        let [start, end] = self.period.spelled();
        Ok(Audience {
            by: self.by.0,
            start,
            end,
            data_start: audience.first_period.map(|day| day.to_string()),
            periods: audience.periods.into_iter().map(accounts).collect(),
        })
    }
}
