//! The rules of entitlement, apart from HTTP and from SQL.
//!
//! Every step reads and writes inside one [`Step`], on the journal's single writer. So steps never
//! interleave, and a step's events are durable exactly when its changes are. Nothing slow, such as a
//! call to an MVPD or a signature, happens inside one.

mod authorize;
mod login;
mod logout;
mod profile;
mod session;
mod temp_pass;
mod viewer;

use std::{net::SocketAddr, ops::Deref, path::Path, sync::Arc, time::Duration};

use anyhow::Context;
use esm_access::{Access, Keys};
use esm_ingest::Journal;
use esm_schemas::Event;
use rusqlite::Connection;

pub(crate) use self::{authorize::Purpose, logout::LOGOUT_PATH, temp_pass::Reset, viewer::Viewer};
use crate::{
    Clock, MvpdConfig, RequestorConfig, ServiceConfig,
    lineup::Lineup,
    media_token::Signer,
    pseudonym::Pseudonyms,
    refusal::{Code, Refusal},
    saml::{Credential, ServiceProvider},
    store,
    throttle::Throttle,
};

const SWEEP_EVERY: Duration = Duration::from_secs(30);

/// What the service is made from.
pub struct Setup<'a> {
    pub config: &'a ServiceConfig,
    pub requestors: &'a [RequestorConfig],
    pub mvpds: &'a [MvpdConfig],
    /// Where the configuration's relative paths start.
    pub folder: &'a Path,
    /// Where the server listens, which serves when no `public_url` is configured.
    pub address: SocketAddr,
    /// Holds the service's tables and takes its events. The SAML key is kept beside it.
    pub journal: Journal,
    pub access: Access,
    pub keys: &'a Keys,
    pub clock: Clock,
}

/// The entitlement service. Cheap to clone.
#[derive(Clone)]
pub struct Service(pub(crate) Arc<Core>);

pub(crate) struct Core {
    pub(crate) config: ServiceConfig,
    pub(crate) lineup: Lineup,
    /// Our public address, without a final slash.
    pub(crate) base_url: String,
    pub(crate) help_page: String,
    pub(crate) saml: ServiceProvider,
    pub(crate) signer: Signer,
    pub(crate) pseudonyms: Pseudonyms,
    pub(crate) throttle: Throttle,
    pub(crate) access: Access,
    journal: Journal,
    clock: Clock,
}

impl Service {
    /// Checks the configuration, and makes the tables and the SAML key on first start. Blocks.
    pub fn start(setup: Setup<'_>) -> anyhow::Result<Self> {
        let Setup {
            config,
            folder,
            journal,
            keys,
            ..
        } = setup;
        config.check()?;
        let lineup = Lineup::new(setup.requestors, setup.mvpds, folder)?;
        let credential = match (&config.saml_key, &config.saml_certificate) {
            (Some(key), Some(certificate)) => {
                Credential::load(&folder.join(key), &folder.join(certificate))
                    .context("entitlement.saml_key, entitlement.saml_certificate")?
            }
            _ => Credential::load_or_create(&journal.path().with_file_name("saml.pem"))
                .context("cannot keep the SAML key in the state directory")?,
        };
        (journal.transact_blocking(|db| Ok((store::prepare(db)?, Vec::new()))))
            .with_context(|| journal.path().display().to_string())?;
        let base_url = config.base_url(setup.address);
        if config.public_url.is_none() && !setup.address.ip().is_loopback() {
            tracing::warn!(
                "logins will return to {base_url}, as entitlement.public_url is not set"
            );
        }
        Ok(Self(Arc::new(Core {
            config: config.clone(),
            lineup,
            saml: ServiceProvider::new(&base_url, config.entity_id.clone(), credential),
            help_page: format!("{base_url}{}", crate::routes::ERRORS_PATH),
            base_url,
            signer: Signer::new(&keys.derive("media tokens"))?,
            pseudonyms: Pseudonyms::new(&keys.derive("pseudonyms")),
            throttle: Throttle::new(config),
            access: setup.access,
            journal,
            clock: setup.clock,
        })))
    }

    /// Deletes what has run out, at once and then from time to time. Never returns.
    pub async fn keep_sweeping(&self) {
        loop {
            self.0.throttle.sweep();
            let swept = self
                .0
                .step(|step| Ok(store::sweep(step.db, step.now)?))
                .await;
            match swept {
                Ok(1..) => continue,
                Ok(0) => {}
                Err(refusal) => {
                    tracing::warn!(cause = refusal.cause, "cannot sweep expired tokens")
                }
            }
            tokio::time::sleep(SWEEP_EVERY).await;
        }
    }
}

/// One transaction, at one moment.
struct Step<'a> {
    core: &'a Core,
    db: &'a Connection,
    now: i64,
    events: Vec<Event<'static>>,
}

impl Deref for Step<'_> {
    type Target = Core;

    fn deref(&self) -> &Core {
        self.core
    }
}

impl Core {
    /// Returns once the step is durable. A refusal is a decision too, and keeps what the step did;
    /// only a failure undoes it.
    async fn step<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Step<'_>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let core = self.clone();
        let outcome = self.journal.transact(move |db| {
            let mut step = Step {
                core: &core,
                db,
                now: core.clock.now(),
                events: Vec::new(),
            };
            match work(&mut step) {
                Err(Refusal {
                    code: Code::INTERNAL,
                    cause,
                    ..
                }) => Err(anyhow::Error::msg(cause.unwrap_or_default())),
                outcome => Ok((outcome, step.events)),
            }
        });
        outcome.await?
    }
}
