//! The index: for each file of `events`, a *segment* that holds its rows as a few small numbers.
//!
//! A segment depends only on its file, which never changes. So it cannot be stale, a late event needs no
//! watermark, and writers need no coordination. Where one is missing or damaged, the part that a query
//! needs is built from the file, and the same code counts it.
//!
//! The dimensions of an event become two codes. Its *profile* is the combination of those that stay the
//! same through a visit, such as requestor, MVPD and platform. Its *detail* is that of the others, such
//! as the title. A segment then has these sections:
//!
//! | Section | Holds | Answers |
//! |---|---|---|
//! | One for each dimension | Its value in each profile or detail | Filters and groupings |
//! | Minutes | The minutes that have events, and their rows in the file | Ranges, grains and zones; where one id's events are |
//! | Totals | Events by profile and kind, and by detail and kind | Counters that need only one of those two, and no minute |
//! | Events | A record for each event, in order of detail | Other counters. One title is one run of records |
//! | Latencies | The same, for the events that have one | Means and percentiles |
//! | Ids, visits and steps, for each of user, device and session | Each id's hash; its kinds of event by profile; and by profile, detail and minute | Unique counts |
//!
//! The last three are cut into shards by the id's hash. An id is in the same shard of every segment, so
//! shards are counted one at a time and added up.
//!
//! - `layout`, `packed` and `totals` define the bytes; `build` and `ids` write them;
//! - `segment` reads them, and `store` finds them in the data directory;
//! - `cache` and `spill` keep them in memory and on the local disk.

mod build;
mod cache;
mod ids;
mod layout;
mod packed;
mod segment;
mod spill;
mod store;
pub(crate) mod totals;

pub(crate) use cache::Budget;
pub(crate) use ids::{IdHash, split_hash};
pub(crate) use layout::{
    Bits, CLASSES, Class, Contents, Facts, ID_FIELDS, IdList, Record, SHARDS, Section, is_detail,
};
pub(crate) use packed::Packed;
pub(crate) use segment::{Pages, SectionKey, Segment, Unusable};
pub(crate) use store::Index;
