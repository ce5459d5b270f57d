//! The groupings that the first release precomputed. The index answers any, so nothing reads these.

#![allow(deprecated)]

use crate::Dimension::{self, Event, Field as By};
use crate::Field;

#[deprecated(note = "the index answers every grouping")]
#[derive(Debug)]
#[non_exhaustive]
pub struct Rollup {
    pub name: &'static str,
    /// A report may use the rollup if it groups and filters by these alone.
    pub dimensions: &'static [Dimension],
    /// Whether it holds sets of users and latency percentiles, besides every sum.
    pub has_users: bool,
}

#[deprecated(note = "the index answers every grouping")]
pub static ROLLUPS: &[Rollup] = &[
    Rollup {
        name: "audience",
        dimensions: &[
            By(Field::MEDIA_COMPANY),
            By(Field::REQUESTOR_ID),
            By(Field::PROXY),
            By(Field::MVPD),
            By(Field::PLATFORM),
        ],
        has_users: true,
    },
    Rollup {
        name: "outcomes",
        dimensions: &[
            By(Field::MEDIA_COMPANY),
            By(Field::REQUESTOR_ID),
            By(Field::PROXY),
            By(Field::MVPD),
            Event,
            By(Field::REASON),
            By(Field::SSO_TYPE),
        ],
        has_users: false,
    },
    Rollup {
        name: "content",
        dimensions: &[
            By(Field::REQUESTOR_ID),
            By(Field::CHANNEL),
            By(Field::RESOURCE_ID),
        ],
        has_users: false,
    },
];
