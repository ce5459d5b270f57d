//! An explanation in the API's names, and in sentences.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use esm_schemas::{Dimension, Field, Measure, Metric, Sum};
use serde::Serialize;
use utoipa::ToSchema;

use crate::cube::Figures;
use crate::explanation::{Cause, Explanation, Kind, Verdict};

const LEADING_REASONS: usize = 3;

/// By reason, the failures in the baseline and in the period.
pub(crate) type Failures = BTreeMap<String, [u64; 2]>;

/// Why a metric moved.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Causes)]
#[non_exhaustive]
pub struct Answer {
    /// The metric in the period; null for a ratio without a denominator.
    pub value: Option<f64>,
    /// The metric in the baseline. A counter's is scaled to the length of the period.
    pub baseline: Option<f64>,
    pub verdict: Verdict,
    pub summary: String,
    /// Best first. Empty unless the verdict is `causes`.
    pub causes: Vec<NamedCause>,
}

/// A slice of the events that moved the metric.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = Cause)]
#[non_exhaustive]
pub struct NamedCause {
    /// One to three dimensions, each with its value.
    pub r#where: BTreeMap<String, String>,
    pub kind: Kind,
    /// The metric in the slice; null for a ratio whose slice is gone.
    pub value: Option<f64>,
    /// Likewise in the baseline; null for a ratio whose slice is new.
    pub baseline: Option<f64>,
    /// The part of the change that the slice accounts for. Above 1 if other events moved the other way.
    pub share: f64,
    /// The slice's part of a counter, or of a ratio's denominator.
    pub traffic: f64,
    pub baseline_traffic: f64,
    /// The commonest reasons for failures in the slice.
    pub reasons: Vec<Reason>,
    /// If this is an earlier cause drawn wider or narrower, the index of that one.
    pub variant_of: Option<usize>,
    pub summary: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Reason {
    pub reason: String,
    /// Failures in the period.
    pub count: u64,
    /// Failures in the baseline, whatever its length.
    pub baseline: u64,
}

impl Answer {
    /// `failures` are those of each cause.
    pub(crate) fn new(
        (metric, dimensions): (&Metric, &[Field]),
        explanation: Explanation,
        total: Figures,
        failures: Vec<Failures>,
    ) -> Self {
        let Explanation {
            verdict,
            value,
            baseline,
            causes,
            ..
        } = explanation;
        let causes = causes.into_iter().zip(failures);
        let causes = causes
            .map(|(cause, failures)| NamedCause::new((metric, dimensions), cause, total, failures));
        let moved = movement(metric, baseline, value);
        Self {
            summary: match verdict {
                Verdict::Causes => format!("{moved}."),
                Verdict::Noise => format!("{moved}, which is no more than chance would do."),
                Verdict::Even => format!("{moved}, and no slice of the events stands out."),
                Verdict::NothingToCompare => format!(
                    "{} cannot be compared: a period has no events for it.",
                    metric.name
                ),
            },
            causes: causes.collect(),
            value,
            baseline,
            verdict,
        }
    }
}

impl NamedCause {
    fn new(
        (metric, dimensions): (&Metric, &[Field]),
        cause: Cause,
        total: Figures,
        failures: Failures,
    ) -> Self {
        let Cause {
            conditions,
            kind,
            value,
            baseline,
            share,
            figures,
            variant_of,
        } = cause;
        let conditions = conditions.into_iter().map(|condition| {
            (
                Dimension::from(dimensions[condition.dimension])
                    .api_name()
                    .to_owned(),
                condition.value,
            )
        });
        let conditions: Vec<_> = conditions.collect();
        let slice = conditions
            .iter()
            .map(|(name, value)| format!("{name} is {value}"));
        let slice = slice.collect::<Vec<_>>().join(" and ");
        let [baseline_traffic, traffic] = figures.weights(total);
        let what = match (kind, value.or(baseline)) {
            (Kind::Mix, Some(level)) => format!(
                "the part of the traffic went from {:.1}% to {:.1}%, at an {} of {}",
                100.0 * baseline_traffic,
                100.0 * traffic,
                metric.name,
                spell(metric, level)
            ),
            _ => movement(metric, baseline, value),
        };
        let effect = match share < 0.0 {
            true => "That held the change back".to_owned(),
            false => format!("That is {:.0}% of the change", 100.0 * share),
        };

        let reasons = failures.into_iter().filter(|(_, [_, count])| *count > 0);
        let mut reasons: Vec<_> = reasons
            .map(|(reason, [baseline, count])| Reason {
                reason,
                count,
                baseline,
            })
            .collect();
        reasons.sort_by_key(|reason| Reverse(reason.count));
        reasons.truncate(LEADING_REASONS);
        Self {
            summary: format!("Where {slice}, {what}. {effect}."),
            r#where: conditions.into_iter().collect(),
            kind,
            value,
            baseline,
            share,
            traffic,
            baseline_traffic,
            reasons,
            variant_of,
        }
    }
}

fn movement(metric: &Metric, baseline: Option<f64>, value: Option<f64>) -> String {
    let [before, now] = [baseline, value]
        .map(|value| value.map_or("nothing".to_owned(), |value| spell(metric, value)));
    match (before == now, value < baseline) {
        (true, _) => format!("{} stayed at about {now}", metric.name),
        (false, true) => format!("{} fell from {before} to {now}", metric.name),
        (false, false) => format!("{} rose from {before} to {now}", metric.name),
    }
}

fn spell(metric: &Metric, value: f64) -> String {
    match metric.measure {
        Measure::Ratio(Sum::Latency(_), _) => format!("{value:.0} ms"),
        Measure::Ratio(..) => format!("{:.1}%", 100.0 * value),
        _ => format!("{value:.0}"),
    }
}
