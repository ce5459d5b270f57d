//! Runs the roles' probes, for `/readyz` and for the gauge `esm_ready`.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::future::join_all;
use prometheus::{IntGaugeVec, register_int_gauge_vec};
use tokio::sync::Semaphore;

use crate::roles::Probe;

const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
/// However often `/metrics` is read, its probes are at least this far apart.
const REFRESH_PAUSE: Duration = Duration::from_secs(5);

static READY: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    let help = "1 if this line of /readyz was ok when it was last checked";
    register_int_gauge_vec!("esm_ready", help, &["probe"]).expect("the name is free")
});

pub(super) struct Readiness {
    probes: Vec<Probe>,
    refreshing: Arc<Semaphore>,
}

impl Readiness {
    pub(super) fn new(probes: Vec<Probe>) -> Arc<Self> {
        Arc::new(Self {
            probes,
            refreshing: Arc::new(Semaphore::new(1)),
        })
    }

    /// The name and outcome of each probe that has something to say.
    pub(super) async fn check(&self) -> Vec<(&'static str, Result<()>)> {
        let outcomes = join_all(self.probes.iter().map(run)).await;
        self.probes
            .iter()
            .zip(outcomes)
            .filter(|(probe, outcome)| !probe.is_quiet || outcome.is_err())
            .map(|(probe, outcome)| (probe.name, outcome))
            .collect()
    }

    /// Updates the gauge for the next scrape. This one does not wait, since a probe that fails may be slow.
    pub(super) fn refresh(self: Arc<Self>) {
        if let Ok(turn) = self.refreshing.clone().try_acquire_owned() {
            tokio::spawn(async move {
                self.check().await;
                tokio::time::sleep(REFRESH_PAUSE).await;
                drop(turn);
            });
        }
    }
}

async fn run(probe: &Probe) -> Result<()> {
    let outcome = tokio::time::timeout(PROBE_TIMEOUT, (probe.check)())
        .await
        .unwrap_or_else(|_| Err(anyhow!("no answer within {PROBE_TIMEOUT:?}")));
    READY
        .with_label_values(&[probe.name])
        .set(outcome.is_ok().into());
    outcome
}
