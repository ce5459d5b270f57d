//! The state that all requests share, and the transaction in which each rule runs.

use std::{ops::Deref, sync::Arc};

use esm_access::Access;
use esm_producer::Journal;
use esm_schemas::Event;
use esm_time::Clock;
use rusqlite::Connection;

use crate::{
    config::ServiceConfig,
    integrations::Integrations,
    pseudonym::Pseudonyms,
    refusal::{Code, Refusal},
    saml::ServiceProvider,
    signer::Signer,
    throttle::Throttle,
};

pub(crate) struct Core {
    pub(crate) config: ServiceConfig,
    pub(crate) integrations: Integrations,
    /// Our public address, without a final slash.
    pub(crate) base_url: String,
    pub(crate) help_page: String,
    pub(crate) saml: ServiceProvider,
    pub(crate) signer: Signer,
    pub(crate) pseudonyms: Pseudonyms,
    pub(crate) throttle: Throttle,
    pub(crate) access: Access,
    pub(super) journal: Journal,
    pub(super) clock: Clock,
}

/// One database transaction, with a fixed `now` and the events that it has fired.
pub(super) struct Transaction<'a> {
    core: &'a Core,
    pub(super) db: &'a Connection,
    pub(super) now: i64,
    pub(super) events: Vec<Event<'static>>,
}

impl Deref for Transaction<'_> {
    type Target = Core;

    fn deref(&self) -> &Core {
        self.core
    }
}

impl Core {
    /// Runs `work` in a transaction, and returns once that is durable. A refusal is a decision too,
    /// so its changes and events are committed; only an internal error rolls them back.
    pub(super) async fn transact<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let core = self.clone();
        let outcome = self.journal.transact(move |db| {
            let mut tx = Transaction {
                core: &core,
                db,
                now: core.clock.now(),
                events: Vec::new(),
            };
            match work(&mut tx) {
                Err(Refusal {
                    code: Code::INTERNAL,
                    cause,
                    ..
                }) => Err(anyhow::Error::msg(cause.unwrap_or_default())),
                outcome => Ok((outcome, tx.events)),
            }
        });
        outcome.await?
    }
}
