//! The answer, and how the figures of a cause become its share and its kind.

use serde::Serialize;
use utoipa::ToSchema;

use crate::cube::{Condition, Figures};
use crate::measure::Measure;

/// Why a metric moved.
#[derive(Clone, Debug, PartialEq)]
pub struct Explanation {
    pub verdict: Verdict,
    /// The metric now. A ratio has none without a denominator.
    pub value: Option<f64>,
    /// The metric in the baseline. A counter's is scaled to the length of the current period.
    pub baseline: Option<f64>,
    /// Best first. Empty unless the verdict is [`Verdict::Causes`].
    pub causes: Vec<Cause>,
    /// The baseline's ratio among the events that are in no cause.
    pub(crate) usual: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Some slices account for the change, or for part of it.
    Causes,
    /// The change is no more than chance would make.
    Noise,
    /// The change is real, and no slice stands out in it.
    Even,
    /// The baseline has no events, or a ratio has no value now.
    NothingToCompare,
}

/// A slice that moved the metric.
#[derive(Clone, Debug, PartialEq)]
pub struct Cause {
    /// One to three, in order of dimension.
    pub conditions: Vec<Condition>,
    pub kind: Kind,
    /// The metric in the slice now. A ratio has none if the slice has vanished.
    pub value: Option<f64>,
    /// As [`Explanation::baseline`], in the slice. A ratio has none if the slice is new.
    pub baseline: Option<f64>,
    /// The part of the overall change that the slice accounts for. It is above 1 if other events
    /// moved the other way, and negative if the slice did. Shares add up where slices do not overlap.
    pub share: f64,
    /// What the cube gave for the slice, which shows how its traffic changed.
    pub figures: Figures,
    /// Set if this is an earlier cause drawn wider or narrower: the index of that one.
    /// Such causes come last.
    pub variant_of: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = CauseKind)]
#[non_exhaustive]
pub enum Kind {
    /// The ratio changed inside the slice.
    Rate,
    /// The slice has a ratio unlike the others', and its part of the traffic changed. That includes
    /// every slice that is new or gone.
    Mix,
    /// A counter changed in the slice.
    Volume,
}

/// A cause before it is described.
pub(crate) struct Finding {
    pub(crate) conditions: Vec<Condition>,
    pub(crate) figures: Figures,
    pub(crate) variant_of: Option<usize>,
}

impl Explanation {
    pub(crate) fn without_causes(verdict: Verdict, measure: Measure, total: Figures) -> Self {
        let [baseline, value] = measure.values(total);
        Self {
            verdict,
            value,
            baseline,
            causes: Vec::new(),
            usual: 0.0,
        }
    }

    pub(crate) fn of(findings: &[Finding], measure: Measure, total: Figures, usual: f64) -> Self {
        let cause = |finding: &Finding| {
            let figures = finding.figures;
            let [baseline, value] = measure.values(figures);
            let contribution = measure.contribution(figures, total, usual);
            Cause {
                conditions: finding.conditions.clone(),
                kind: kind(measure, figures, total, contribution),
                value,
                baseline,
                share: contribution / measure.change(total),
                figures,
                variant_of: finding.variant_of,
            }
        };
        Self {
            causes: findings.iter().map(cause).collect(),
            usual,
            ..Self::without_causes(Verdict::Causes, measure, total)
        }
    }
}

/// Whichever makes up more of `contribution`.
fn kind(measure: Measure, part: Figures, total: Figures, contribution: f64) -> Kind {
    let [_, weight_now] = part.weights(total);
    match measure {
        Measure::Counter { .. } => Kind::Volume,
        _ if weight_now * measure.change(part) / contribution > 0.5 => Kind::Rate,
        _ => Kind::Mix,
    }
}
