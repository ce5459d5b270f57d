//! The `[query]` section of the configuration: the limits on reports and SQL.

use std::time::Duration;

use anyhow::ensure;
use serde::{Deserialize, Serialize};

pub(crate) const MIB: usize = 1 << 20;

/// The defaults keep reports and SQL together under 1.6 GiB, however many callers there are.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct QueryConfig {
    /// Reports that are worked on at once. The others wait their turn.
    pub reports_at_once: usize,
    /// What one report may hold while it groups. This bounds its width.
    pub report_memory_mib: usize,
    /// The largest `limit`.
    pub report_rows: usize,
    /// How long a report may wait for its turn, and then how long it may run.
    #[serde(with = "humantime_serde")]
    pub report_timeout: Duration,

    pub sql_at_once: usize,
    /// Bytes of SQL text.
    pub sql_length: usize,
    /// How deep expressions, subqueries, joins and unions may nest or chain.
    pub sql_depth: usize,
    pub sql_rows: usize,
    pub sql_result_mib: usize,
    /// What the process of one query may hold.
    pub sql_memory_mib: usize,
    /// What one query may put in temporary files while it sorts and groups.
    pub sql_spill_mib: usize,
    #[serde(with = "humantime_serde")]
    pub sql_timeout: Duration,
}

impl Default for QueryConfig {
    fn default() -> Self {
        Self {
            reports_at_once: 3,
            report_memory_mib: 256,
            report_rows: 100_000,
            report_timeout: Duration::from_mins(1),
            sql_at_once: 2,
            sql_length: 65_536,
            sql_depth: 200,
            sql_rows: 1_000_000,
            sql_result_mib: 1024,
            sql_memory_mib: 400,
            sql_spill_mib: 4096,
            sql_timeout: Duration::from_secs(30),
        }
    }
}

impl QueryConfig {
    /// Lifts the limits on time and on results, which only protect a server's other callers.
    #[must_use]
    pub fn for_one_user(self) -> Self {
        let a_day = Duration::from_hours(24);
        Self {
            report_timeout: a_day,
            sql_timeout: a_day,
            sql_rows: usize::MAX,
            sql_result_mib: usize::MAX,
            ..self
        }
    }

    pub(crate) fn check(&self) -> anyhow::Result<()> {
        for (key, value, range) in [
            ("reports_at_once", self.reports_at_once, 1..=1024),
            ("report_memory_mib", self.report_memory_mib, 1..=MIB),
            ("report_rows", self.report_rows, 1..=100_000_000),
            ("sql_at_once", self.sql_at_once, 1..=1024),
            ("sql_length", self.sql_length, 1..=16 * MIB),
            ("sql_depth", self.sql_depth, 1..=10_000),
            ("sql_rows", self.sql_rows, 1..=usize::MAX),
            ("sql_result_mib", self.sql_result_mib, 1..=usize::MAX),
            ("sql_memory_mib", self.sql_memory_mib, 64..=MIB),
            ("sql_spill_mib", self.sql_spill_mib, 0..=1024 * MIB),
        ] {
            let (least, most) = (range.start(), range.end());
            ensure!(value >= *least, "query.{key} must be at least {least}");
            ensure!(value <= *most, "query.{key} must be at most {most}");
        }
        for (key, timeout) in [
            ("report_timeout", self.report_timeout),
            ("sql_timeout", self.sql_timeout),
        ] {
            ensure!(!timeout.is_zero(), "query.{key} must be above 0");
        }
        Ok(())
    }
}
