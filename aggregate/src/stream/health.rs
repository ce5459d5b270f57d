//! What keeps the aggregator from its work, if anything: for `/readyz`, and once for the log.

use std::sync::Arc;

use parking_lot::Mutex;

const STARTING: &str = "the aggregator has not begun to read yet";

/// Shared between a consumer and whoever asks after it.
#[derive(Clone)]
pub struct Health(Arc<Mutex<Option<String>>>);

impl Default for Health {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Some(STARTING.to_owned()))))
    }
}

impl Health {
    /// The reason, unless all is well.
    pub fn check(&self) -> Result<(), String> {
        self.0.lock().clone().map_or(Ok(()), Err)
    }

    pub(super) fn well(&self) {
        if self
            .0
            .lock()
            .take()
            .is_some_and(|trouble| trouble != STARTING)
        {
            tracing::info!("the aggregator is reading again");
        }
    }

    pub(super) fn unwell(&self, trouble: String) {
        // A retry differs from the last in its numbers and file names, and is not news.
        let gist = |text: &str| text.replace(|c: char| c.is_ascii_hexdigit(), "");
        let mut known = self.0.lock();
        if known.as_deref().map(gist) != Some(gist(&trouble)) {
            tracing::error!("{trouble}");
        }
        *known = Some(trouble);
    }
}
