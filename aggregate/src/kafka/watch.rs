//! Keeps the metrics true while the member is stuck. It asks the brokers, and never the store.

use esm_producer::KafkaConfig;

use super::cluster::Cluster;
use super::committer::Committer;

pub(super) struct Watch {
    config: KafkaConfig,
    /// Its own, so that a commit never waits behind a question to a dead broker.
    cluster: Option<Cluster>,
}

impl Watch {
    pub(super) fn new(config: &KafkaConfig) -> Self {
        Self {
            config: config.clone(),
            cluster: None,
        }
    }

    pub(super) fn look(&mut self, committer: &Committer) {
        committer.count_hang();
        if let Err(error) = self.refresh_offsets(committer) {
            // The member reports brokers that are down.
            tracing::debug!("cannot refresh the lag: {error:#}");
        }
    }

    fn refresh_offsets(&mut self, committer: &Committer) -> anyhow::Result<()> {
        let known = self.cluster.take();
        let cluster = known.map_or_else(|| Cluster::new(&self.config), Ok)?;
        for (index, name) in committer.lag.topics().iter().enumerate() {
            committer.lag.set_offsets(index, &cluster.offsets(name)?);
        }
        self.cluster = Some(cluster);
        Ok(())
    }
}
