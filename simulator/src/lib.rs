//! Seeded audiences that behave like real ones.
//!
//! Viewers log in, give up half way, are denied, use single sign-on and several devices, and watch
//! most in the evening and at weekends. They subscribe to 200 invented MVPDs, a few large and the
//! rest a long tail, and watch 5,000 resources of 8 requestors.
//!
//! An [`Audience`] has one endless history, fixed by its size, seed and outages. Any time range of
//! it can be requested, in any order, and always holds the same events with the same ids. Times are
//! microseconds since the epoch.

mod audience;
mod batch;
mod confinement;
mod day;
mod event;
mod feed;
mod market;
mod outage;
mod rng;
mod software;
#[cfg(test)]
mod tests;
mod viewer;

pub use audience::Audience;
pub use batch::EventBatch;
pub use feed::Feed;
pub use outage::{Fault, Outage};

#[deprecated(note = "renamed to `EventBatch`")]
pub type Scene = EventBatch;
