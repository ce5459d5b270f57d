//! Finds out which rights the Kafka user lacks, without writing a message.
//!
//! A right counts as missing only once the brokers have said so. Brokers that do not tell are given the
//! benefit of the doubt.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::bail;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, Producer};

use super::operations::{self, READ, WRITE};
use super::{KafkaConfig, QuietContext};

const TIMEOUT: Duration = Duration::from_secs(3);
/// How long a right that takes a client of its own to check is left alone, unless it is missing.
const COSTLY_INTERVAL: Duration = Duration::from_secs(60);

/// An operation on a resource, as Kafka's ACLs name them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Right {
    ReadTopic(String),
    WriteTopic(String),
    /// Needed only while the topic does not exist.
    CreateTopic(String),
    ReadGroup(String),
    WriteTransactionalId(String),
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ReadTopic(name) => write!(f, "Read on topic {name}"),
            Self::WriteTopic(name) => write!(f, "Write on topic {name}"),
            Self::CreateTopic(name) => write!(f, "Create on topic {name}, which does not exist"),
            Self::ReadGroup(name) => write!(f, "Read on group {name}"),
            Self::WriteTransactionalId(name) => write!(f, "Write on transactional id {name}"),
        }
    }
}

/// Checks a list of rights again and again, and remembers what the brokers last said of each.
pub struct RightsCheck {
    config: KafkaConfig,
    needed: BTreeSet<Right>,
    missing: BTreeSet<Right>,
    /// When each costly check is next due. `None` is never.
    due: BTreeMap<Right, Option<Instant>>,
    /// Replaced after a failure, as it may remember a cluster that is gone.
    client: Option<Arc<BaseConsumer<QuietContext>>>,
}

impl RightsCheck {
    /// Whoever uses a topic also needs to create it if it does not exist, so that need not be listed.
    pub fn new(config: &KafkaConfig, needed: impl IntoIterator<Item = Right>) -> Self {
        Self {
            config: config.clone(),
            needed: needed.into_iter().collect(),
            missing: BTreeSet::new(),
            due: BTreeMap::new(),
            client: None,
        }
    }

    /// The rights that are missing now. Fails if the brokers cannot be asked. Blocks.
    pub fn missing(&mut self) -> anyhow::Result<Vec<Right>> {
        let client = match self.client.take() {
            Some(client) => client,
            None => self
                .config
                .connect(&self.config.client_config(), QuietContext::default())?,
        };
        for right in self.needed.clone() {
            let is_missing = match &right {
                Right::ReadTopic(name) | Right::WriteTopic(name) | Right::CreateTopic(name) => {
                    self.lacks_on_topic(&client, &right, name)?
                }
                Right::ReadGroup(name) => {
                    match operations::on_group(client.client(), name, TIMEOUT) {
                        Ok(allowed) => Some(allowed.rule_out(READ)),
                        Err(RDKafkaErrorCode::GroupAuthorizationFailed) => Some(true),
                        Err(_) => None,
                    }
                }
                Right::WriteTransactionalId(id) => self.lacks_transactional_id(&right, id)?,
            };
            self.note(right, is_missing);
        }
        serve_queue(&client);
        self.client = Some(client);
        Ok(self.missing.iter().cloned().collect())
    }

    /// `None` means that the brokers did not say, or were not asked.
    fn note(&mut self, right: Right, is_missing: Option<bool>) {
        match is_missing {
            Some(true) => _ = self.missing.insert(right),
            Some(false) => _ = self.missing.remove(&right),
            None => {}
        }
    }

    fn lacks_on_topic(
        &mut self,
        client: &BaseConsumer<QuietContext>,
        right: &Right,
        name: &str,
    ) -> anyhow::Result<Option<bool>> {
        let create = Right::CreateTopic(name.to_owned());
        match operations::on_topic(client.client(), name, TIMEOUT) {
            Ok(allowed) => {
                self.missing.remove(&create);
                Ok(Some(match right {
                    Right::ReadTopic(_) => allowed.rule_out(READ),
                    Right::WriteTopic(_) => allowed.rule_out(WRITE),
                    _ => false,
                }))
            }
            // Read and Write both imply Describe.
            Err(RDKafkaErrorCode::TopicAuthorizationFailed) => Ok(Some(true)),
            Err(RDKafkaErrorCode::UnknownTopicOrPartition) => {
                let is_missing = self.lacks_create(&create, name)?;
                self.note(create.clone(), is_missing);
                Ok((*right != create).then_some(false))
            }
            Err(RDKafkaErrorCode::LeaderNotAvailable) => Ok(None),
            Err(code) => {
                serve_queue(client);
                let cause = client.context().explain(&KafkaError::AdminOp(code));
                bail!(
                    "cannot ask Kafka at {} for the user's rights: {cause}",
                    self.config.brokers
                )
            }
        }
    }

    /// Asks the brokers whether they would create the topic.
    fn lacks_create(&mut self, right: &Right, name: &str) -> anyhow::Result<Option<bool>> {
        if !self.take_turn(right) {
            return Ok(None);
        }
        let admin: Arc<AdminClient<_>> = self
            .config
            .connect(&self.config.client_config(), QuietContext::default())?;
        let topic = NewTopic::new(name, 1, TopicReplication::Fixed(-1));
        let options = AdminOptions::new()
            .request_timeout(Some(TIMEOUT))
            .validate_only(true);
        let results = futures::executor::block_on(admin.create_topics([&topic], &options));
        let is_denied =
            |result: &_| matches!(result, Err((_, RDKafkaErrorCode::TopicAuthorizationFailed)));
        Ok(results.ok().map(|results| results.iter().any(is_denied)))
    }

    /// The only way to ask is to take an id, which fences whoever has it. So a spare id is tried first,
    /// which any grant by prefix covers.
    fn lacks_transactional_id(&mut self, right: &Right, id: &str) -> anyhow::Result<Option<bool>> {
        if !self.take_turn(right) {
            return Ok(None);
        }
        let spare = self.is_refused(&format!("{id}-check"))?;
        if spare != Some(true) {
            return Ok(spare);
        }
        let own = self.is_refused(id)?;
        if own == Some(false) {
            // Granted by its exact name. The holder now retries one transaction: spare it any more.
            self.due.insert(right.clone(), None);
        }
        Ok(own)
    }

    fn is_refused(&self, id: &str) -> anyhow::Result<Option<bool>> {
        let producer: Arc<BaseProducer<_>> = self.config.connect(
            &self.config.transactional_config(id),
            QuietContext::default(),
        )?;
        Ok(match producer.init_transactions(TIMEOUT) {
            Ok(()) => Some(false),
            Err(error)
                if error.rdkafka_error_code()
                    == Some(RDKafkaErrorCode::TransactionalIdAuthorizationFailed) =>
            {
                Some(true)
            }
            Err(_) => None,
        })
    }

    /// Whether a costly check is to be made now.
    fn take_turn(&mut self, right: &Right) -> bool {
        let now = Instant::now();
        let is_due = self.missing.contains(right)
            || self
                .due
                .get(right)
                .is_none_or(|due| due.is_some_and(|due| due <= now));
        if is_due {
            self.due.insert(right.clone(), Some(now + COSTLY_INTERVAL));
        }
        is_due
    }
}

/// Nothing else reads this client's logs and errors.
fn serve_queue(client: &BaseConsumer<QuietContext>) {
    for _ in 0..200 {
        client.poll(Duration::ZERO);
    }
}
