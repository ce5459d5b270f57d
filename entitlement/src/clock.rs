//! The time by which tokens, logins and passes run out. It is passed in, so a test can live a month.

use std::{sync::Arc, time::Duration};

/// Tells the time, in milliseconds since the epoch: the unit of every time in this crate.
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> i64 + Send + Sync>);

impl Clock {
    /// The machine's clock.
    pub fn system() -> Self {
        Self::new(|| chrono::Utc::now().timestamp_millis())
    }

    /// A clock that asks `now`.
    pub fn new(now: impl Fn() -> i64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }

    /// Milliseconds since the epoch.
    pub fn now(&self) -> i64 {
        (self.0)()
    }
}

/// The time `duration` after `time`.
pub(crate) fn after(time: i64, duration: Duration) -> i64 {
    time.saturating_add(i64::try_from(duration.as_millis()).unwrap_or(i64::MAX))
}
