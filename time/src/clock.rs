//! The clock that is passed to everything whose decisions depend on the time.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use crate::units::micros::{self, MILLISECOND};

/// How often [`Clock::sleep_unless`] checks its condition.
const POLL: Duration = Duration::from_millis(50);

/// Where a [`Clock`] gets its time. By default, intervals and sleeps are the machine's.
pub trait TimeSource: Send + Sync {
    /// Wall-clock time in microseconds since the epoch.
    fn micros(&self) -> i64;

    /// Monotonic time.
    fn instant(&self) -> Instant {
        Instant::now()
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }
}

/// Tells the time. Cheap to clone; the default is the machine's clock.
///
/// ```
/// use std::time::Duration;
/// use esm_time::ManualClock;
///
/// let time = ManualClock::starting_at(0);
/// let clock = time.clock();
/// time.advance(Duration::from_secs(2));
/// assert_eq!((clock.now(), clock.micros()), (2_000, 2_000_000));
/// ```
#[derive(Clone)]
pub struct Clock(Arc<dyn TimeSource>);

struct Wall<F>(F);

impl<F: Fn() -> i64 + Send + Sync> TimeSource for Wall<F> {
    fn micros(&self) -> i64 {
        (self.0)()
    }
}

impl Clock {
    /// The machine's clock.
    #[expect(clippy::disallowed_methods, reason = "the one place that reads it")]
    pub fn system() -> Self {
        Self::from_source(Arc::new(Wall(|| Utc::now().timestamp_micros())))
    }

    /// A clock whose wall-clock time is `now`, in milliseconds since the epoch.
    pub fn new(now: impl Fn() -> i64 + Send + Sync + 'static) -> Self {
        Self::from_source(Arc::new(Wall(move || now().saturating_mul(MILLISECOND))))
    }

    pub fn from_source(source: Arc<dyn TimeSource>) -> Self {
        Self(source)
    }

    /// Milliseconds since the epoch.
    pub fn now(&self) -> i64 {
        self.micros().div_euclid(MILLISECOND)
    }

    /// Microseconds since the epoch.
    pub fn micros(&self) -> i64 {
        self.0.micros()
    }

    pub fn utc(&self) -> DateTime<Utc> {
        DateTime::from_timestamp_micros(self.micros()).unwrap_or_default()
    }

    /// Monotonic time, for intervals: it does not jump when the wall clock is set.
    pub fn instant(&self) -> Instant {
        self.0.instant()
    }

    /// The time that has passed since an earlier [`instant`](Self::instant).
    pub fn since(&self, earlier: Instant) -> Duration {
        self.instant().saturating_duration_since(earlier)
    }

    /// Blocks the thread.
    pub fn sleep(&self, duration: Duration) {
        self.0.sleep(duration);
    }

    /// Blocks for `duration`, or until `should_stop`.
    pub fn sleep_unless(&self, duration: Duration, should_stop: impl Fn() -> bool) {
        let start = self.instant();
        while self.since(start) < duration && !should_stop() {
            self.sleep(POLL.min(duration.saturating_sub(self.since(start))));
        }
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::system()
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Clock")
    }
}

/// A time source for tests. It moves only when it is advanced or slept on.
#[derive(Clone)]
pub struct ManualClock {
    start: i64,
    origin: Instant,
    elapsed: Arc<AtomicI64>,
}

impl ManualClock {
    /// `start` is in microseconds since the epoch.
    pub fn starting_at(start: i64) -> Self {
        Self {
            start,
            origin: Instant::now(),
            elapsed: Arc::default(),
        }
    }

    pub fn clock(&self) -> Clock {
        Clock::from_source(Arc::new(self.clone()))
    }

    pub fn advance(&self, duration: Duration) {
        // Rounded up, so that the shortest sleep moves the clock.
        let step = micros::of(duration + Duration::from_nanos(999));
        self.elapsed.fetch_add(step, Ordering::SeqCst);
    }
}

impl TimeSource for ManualClock {
    fn micros(&self) -> i64 {
        self.start + self.elapsed.load(Ordering::SeqCst)
    }

    fn instant(&self) -> Instant {
        self.origin + Duration::from_micros(self.elapsed.load(Ordering::SeqCst).unsigned_abs())
    }

    fn sleep(&self, duration: Duration) {
        self.advance(duration);
    }
}
