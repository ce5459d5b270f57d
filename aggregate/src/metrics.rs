//! The aggregator's Prometheus series. Counts are of what this process has committed.

use std::sync::LazyLock;

use esm_warehouse::Counts;
use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntGauge, IntGaugeVec, Opts};

const SECONDS: &[f64] = &[
    0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 15.0, 60.0, 600.0,
];

pub(crate) struct Metrics {
    read: IntCounter,
    accepted: IntCounter,
    repeats: IntCounter,
    rejected: IntCounter,
    pub(crate) journal_copies: IntCounter,
    pub(crate) failed_commits: IntCounter,
    pub(crate) fenced_commits: IntCounter,
    pub(crate) commit_seconds: Histogram,
    pub(crate) freshness_seconds: Histogram,
    pub(crate) lag: IntGaugeVec,
    pub(crate) stopped_partitions: IntGauge,
    pub(crate) leaderless_partitions: IntGauge,
    pub(crate) rejects_unpublished: IntGauge,
    pub(crate) schema_registry_failures: IntCounter,
}

pub(crate) static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let counter = |name, help| registered(IntCounter::new(name, help));
    let seconds = |name, help| {
        registered(Histogram::with_opts(
            HistogramOpts::new(name, help).buckets(SECONDS.to_vec()),
        ))
    };
    Metrics {
        read: counter(
            "esm_events_read_total",
            "Records read from the log: accepted + repeats + rejected",
        ),
        accepted: counter("esm_events_accepted_total", "Records stored as events"),
        repeats: counter(
            "esm_events_repeats_total",
            "Records that repeated a stored event",
        ),
        rejected: counter("esm_events_rejected_total", "Records that were not events"),
        journal_copies: counter(
            "esm_journal_copies_total",
            "Times that the journal turned out to be a copy, or restored from a backup",
        ),
        failed_commits: counter("esm_commits_failed_total", "Commits that ended in an error"),
        fenced_commits: counter(
            "esm_commits_fenced_total",
            "Commits dropped because another writer had moved on",
        ),
        commit_seconds: seconds(
            "esm_commit_seconds",
            "Time to decode, write and commit one batch",
        ),
        freshness_seconds: seconds(
            "esm_freshness_seconds",
            "Time from the arrival of a commit's oldest record until reports show it",
        ),
        lag: registered(IntGaugeVec::new(
            Opts::new(
                "esm_lag_records",
                "Records in the log and not in the table, for each partition held",
            ),
            &["log", "partition"],
        )),
        stopped_partitions: registered(IntGauge::new(
            "esm_stopped_partitions",
            "Partitions that wait for `esm gap accept`",
        )),
        leaderless_partitions: registered(IntGauge::new(
            "esm_leaderless_partitions",
            "Partitions held for which no leader answers",
        )),
        rejects_unpublished: registered(IntGauge::new(
            "esm_rejects_unpublished",
            "Rejects that are in the table and wait for the topic",
        )),
        schema_registry_failures: counter(
            "esm_schema_registry_failures_total",
            "Requests for a schema that failed and are tried again",
        ),
    }
});

/// Makes every series show from the start, at zero.
pub(crate) fn register() {
    LazyLock::force(&METRICS);
}

impl Metrics {
    pub(crate) fn count(&self, counts: &Counts) {
        self.read.inc_by(counts.read);
        self.accepted.inc_by(counts.accepted);
        self.repeats.inc_by(counts.repeats);
        self.rejected.inc_by(counts.rejected);
    }
}

fn registered<C: Collector + Clone + 'static>(series: prometheus::Result<C>) -> C {
    let series = series.expect("the name is valid");
    prometheus::register(Box::new(series.clone())).expect("the name is registered once");
    series
}

/// Whether records wait for this process, in its journal or its partitions.
pub fn has_lag() -> bool {
    let families = prometheus::core::Collector::collect(&METRICS.lag);
    let mut logs = families.iter().flat_map(|family| family.get_metric());
    logs.any(|log| log.get_gauge().get_value() > 0.0)
}
