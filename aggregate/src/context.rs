//! What the consumers of Kafka and of the journal share.

use std::time::Duration;

use esm_tasks::heartbeat;
use esm_warehouse::Warehouse;
use tokio_util::sync::CancellationToken;

use crate::health::Health;
use crate::registry::SchemaRegistry;

/// How much of the log goes into one commit at most, which is what bounds memory.
pub(crate) const COMMIT_BYTES: usize = 96 << 20;

pub(crate) const RETRY: Duration = Duration::from_millis(500);

pub(crate) struct StreamContext {
    pub(crate) warehouse: Warehouse,
    pub(crate) registry: SchemaRegistry,
    pub(crate) interval: Duration,
    pub(crate) health: Health,
    pub(crate) stop: CancellationToken,
}

impl StreamContext {
    /// Sleeps, but not past the signal to stop.
    pub(crate) fn sleep(&self, pause: Duration) {
        heartbeat::sleep(self.warehouse.clock(), pause, &self.stop);
    }
}
