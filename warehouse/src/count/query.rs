//! A group-by over `events`, and the ways in which it can fail.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use chrono_tz::Tz;
use esm_lake::{DataFile, Snapshot};
use esm_schemas::{Dimension, Field, Grain, Metric};
use memchr::memmem;

/// The column that holds the wall-clock start of a row's interval.
pub const BUCKET: &str = "bucket";

/// IN, or NOT IN. Values are as reports show them: a placeholder for null, short codes for events.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Filter {
    pub dimension: Dimension,
    pub negated: bool,
    pub values: Vec<String>,
}

impl Filter {
    #[inline]
    pub(crate) fn keeps(&self, string: &[u8]) -> bool {
        self.values.iter().any(|value| value.as_bytes() == string) != self.negated
    }
}

/// Text that a value must contain. It narrows a query down for a pattern that the caller then applies itself.
#[derive(Clone, Debug)]
pub struct Substring {
    pub field: Field,
    /// Not empty.
    pub text: String,
    /// Every value that is not ASCII then passes, since Unicode folds some other letters into those.
    pub ignores_case: bool,
}

impl Substring {
    pub(super) fn matcher(&self) -> impl Fn(&[u8]) -> bool {
        let (text, finder) = (self.text.as_bytes(), memmem::Finder::new(&self.text));
        move |value| match self.ignores_case {
            false => finder.find(value).is_some(),
            true => {
                !value.is_ascii()
                    || !text.is_ascii()
                    || value
                        .windows(text.len().max(1))
                        .any(|part| part.eq_ignore_ascii_case(text))
            }
        }
    }
}

/// A group-by over `events`.
#[derive(Clone, Debug)]
pub struct Query {
    pub zone: Tz,
    pub grain: Option<Grain>,
    /// In microseconds since the epoch.
    pub range: Range<i64>,
    pub group_by: Vec<Dimension>,
    /// An event must pass them all.
    pub filters: Vec<Filter>,
    pub metrics: Vec<&'static Metric>,
    /// Allows unique counts to be estimates. They are exact all the same, since that costs no more.
    pub approx: bool,
    /// The most memory that the query may hold.
    pub max_bytes: usize,
    /// Set it to make the query stop.
    pub cancel: Arc<AtomicBool>,
}

impl Query {
    pub(crate) fn overlaps(&self, times: &RangeInclusive<i64>) -> bool {
        *times.start() < self.range.end && self.range.start <= *times.end()
    }

    /// The files that may have events in the range.
    pub(crate) fn files<'a>(&self, snapshot: &'a Snapshot) -> Vec<&'a DataFile> {
        let files = snapshot.files().map(|file| &**file);
        files.filter(|file| self.overlaps(&file.times())).collect()
    }

    /// One exact row over all events, without a bound on memory.
    pub fn new(zone: Tz, metrics: Vec<&'static Metric>) -> Self {
        let (group_by, filters, cancel) = Default::default();
        Self {
            zone,
            grain: None,
            range: i64::MIN..i64::MAX,
            group_by,
            filters,
            metrics,
            approx: false,
            max_bytes: usize::MAX,
            cancel,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum AggregateError {
    #[error("the figures would take more memory than is allowed")]
    TooWide,
    /// No longer returned.
    #[error("there are more distinct users than fit in storage.users_mib")]
    TooManyUsers,
    #[error("the query was cancelled")]
    Cancelled,
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl AggregateError {
    /// Unlike `into`, this leaves a [`Damage`](esm_lake::Damage) where `downcast_ref` finds it.
    pub fn into_cause(self) -> anyhow::Error {
        match self {
            Self::Failed(error) => error,
            other => other.into(),
        }
    }
}
