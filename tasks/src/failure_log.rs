//! Decides which failures of a repeated operation are logged.

use parking_lot::Mutex;

/// The most causes that are logged in one outage.
const MAX_CAUSES: usize = 8;

/// Logs each cause once per outage, however often the operation is retried. The caller writes the
/// line, so that it keeps its own level, target and fields.
///
/// ```
/// let failures = esm_tasks::FailureLog::default();
/// assert!(failures.failed("no answer after 503 ms"));
/// assert!(!failures.failed("no answer after 498 ms"));
/// assert!(failures.failed("wrong password"));
/// assert!(failures.recovered());
/// assert!(!failures.recovered());
/// ```
#[derive(Debug, Default)]
pub struct FailureLog {
    causes: Mutex<Vec<String>>,
}

impl FailureLog {
    /// Records a failure. Returns true if it should be logged.
    #[must_use]
    pub fn failed(&self, cause: &str) -> bool {
        // Retries differ in their numbers and generated file names.
        let cause = cause.replace(|c: char| c.is_ascii_hexdigit(), "");
        let mut causes = self.causes.lock();
        let is_new = causes.len() < MAX_CAUSES && !causes.contains(&cause);
        if is_new {
            causes.push(cause);
        }
        is_new
    }

    /// Records a success. Returns true if it ends an outage.
    pub fn recovered(&self) -> bool {
        !std::mem::take(&mut *self.causes.lock()).is_empty()
    }

    /// Whether the last attempt failed.
    pub fn is_failing(&self) -> bool {
        !self.causes.lock().is_empty()
    }
}
