//! Starts the service, and deletes expired rows in the background.

use std::{net::SocketAddr, path::Path, sync::Arc, time::Duration};

use anyhow::Context;
use esm_access::{Access, Keys};
use esm_producer::Journal;
use esm_tasks::heartbeat;
use esm_time::Clock;

use super::core::Core;
use crate::{
    config::{MvpdConfig, RequestorConfig, ServiceConfig},
    integrations::Integrations,
    pseudonym::Pseudonyms,
    refusal::ERRORS_PATH,
    saml::{Credential, ServiceProvider},
    signer::Signer,
    store,
    throttle::Throttle,
};

const SWEEP_INTERVAL: Duration = Duration::from_secs(30);

/// The inputs of [`Service::start`].
pub struct Setup<'a> {
    pub config: &'a ServiceConfig,
    pub requestors: &'a [RequestorConfig],
    pub mvpds: &'a [MvpdConfig],
    /// The directory that the configuration's relative paths are resolved against.
    pub folder: &'a Path,
    /// The address that the server listens on. Used when no `public_url` is configured.
    pub address: SocketAddr,
    /// Holds the service's tables and takes its events. The SAML key is kept beside it.
    pub journal: Journal,
    pub access: Access,
    pub keys: &'a Keys,
    pub clock: Clock,
}

/// The entitlement service. Cheap to clone.
///
/// ```
/// use esm_access::{Access, Keys};
/// use esm_entitlement::{Clock, Service, ServiceConfig, Setup};
/// use esm_producer::Journal;
///
/// let requestor = "id = 'NEWS'\nmedia_company = 'Acme'\ndomains = []\nmvpds = ['Preview']";
/// let state = tempfile::tempdir()?;
/// let keys = Keys::load(state.path(), None)?;
/// let service = Service::start(Setup {
///     config: &ServiceConfig::default(),
///     requestors: &[toml::from_str(requestor)?],
///     mvpds: &[toml::from_str("id = 'Preview'\ntemp_pass.ttl = '10m'")?],
///     folder: state.path(),
///     address: "127.0.0.1:8080".parse()?,
///     journal: Journal::open(state.path(), &Default::default())?,
///     access: Access::new(&[], &keys, &Default::default())?,
///     keys: &keys,
///     clock: Clock::system(),
/// })?;
/// assert!(state.path().join("saml.pem").exists());
///
/// // Serve these, and spawn `service.keep_sweeping()` beside them.
/// let routes = service.api_routes().merge(service.browser_routes());
/// assert!(routes.has_routes());
/// # anyhow::Ok(())
/// ```
#[derive(Clone)]
pub struct Service(pub(crate) Arc<Core>);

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
        let integrations = Integrations::new(setup.requestors, setup.mvpds, folder)?;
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
            integrations,
            saml: ServiceProvider::new(&base_url, config.entity_id.clone(), credential),
            help_page: format!("{base_url}{ERRORS_PATH}"),
            base_url,
            signer: Signer::new(&keys.derive("media tokens"))?,
            pseudonyms: Pseudonyms::new(&keys.derive("pseudonyms")),
            throttle: Throttle::new(config),
            access: setup.access,
            journal,
            clock: setup.clock,
        })))
    }

    /// Deletes expired rows, immediately and then periodically. Never returns.
    pub async fn keep_sweeping(&self) {
        loop {
            heartbeat::beat();
            self.0.throttle.sweep();
            let swept = self.0.transact(|tx| Ok(store::sweep(tx.db, tx.now)?)).await;
            match swept {
                Ok(1..) => continue,
                Ok(0) => {}
                Err(refusal) => {
                    tracing::warn!(cause = refusal.cause, "cannot sweep expired tokens")
                }
            }
            for _ in 0..SWEEP_INTERVAL.as_secs() {
                tokio::time::sleep(Duration::from_secs(1)).await;
                heartbeat::beat();
            }
        }
    }
}
