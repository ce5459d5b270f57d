//! Whether the aggregator is reading, and if not, why: for `/readyz` and the log.

use std::sync::Arc;

use esm_tasks::{FailureLog, heartbeat};
use parking_lot::Mutex;

/// Shared between a consumer and the readiness probe.
#[derive(Clone)]
pub struct Health {
    cause: Arc<Mutex<Option<String>>>,
    log: Arc<FailureLog>,
}

impl Default for Health {
    fn default() -> Self {
        let starting = "the aggregator has not begun to read yet".to_owned();
        Self {
            cause: Arc::new(Mutex::new(Some(starting))),
            log: Arc::default(),
        }
    }
}

impl Health {
    /// Why the aggregator is not reading, if it is not.
    pub fn check(&self) -> Result<(), String> {
        self.cause.lock().clone().map_or(Ok(()), Err)
    }

    pub(crate) fn set_ready(&self) {
        if heartbeat::is_abandoned() {
            return;
        }
        *self.cause.lock() = None;
        if self.log.recovered() {
            tracing::info!("the aggregator is reading again");
        }
    }

    pub(crate) fn set_failing(&self, cause: String) {
        if heartbeat::is_abandoned() {
            return;
        }
        if self.log.failed(&cause) {
            tracing::error!("{cause}");
        }
        *self.cause.lock() = Some(cause);
    }
}
