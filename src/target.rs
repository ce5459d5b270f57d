//! Chooses where a command reads or writes: the tables (`--data`), a server (`--url`) or Kafka.
//!
//! A flag wins over a variable, and a variable over `esm.toml`. Among equals a server wins, and then
//! the tables, since a server's own settings name its brokers beside them.

use anyhow::{Result, ensure};
use esm_producer::{Producer, Records};
use esm_schemas::{Chunk, Event};
use tokio::runtime::Runtime;

use crate::remote::{Remote, RemoteArgs};
use crate::settings::{DataArgs, KafkaArgs, Settings};

pub(crate) enum Target {
    Tables,
    Server(Remote),
    Kafka,
}

/// Where a setting came from, weakest first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    #[default]
    Unset,
    File,
    Variable,
    Flag,
}

impl Origin {
    fn of(argument: Option<&str>, variable: &str, is_in_file: bool) -> Self {
        match argument {
            Some("") => Self::Unset,
            // clap does not say which of the two gave the value.
            Some(value) if std::env::var(variable).is_ok_and(|set| set == value) => Self::Variable,
            Some(_) => Self::Flag,
            None if is_in_file => Self::File,
            None => Self::Unset,
        }
    }
}

/// The targets that a command offers. If none of them is set, the choice is [`Target::Tables`].
#[derive(Default)]
pub(crate) struct Choice<'a> {
    tables: Origin,
    server: Origin,
    kafka: Origin,
    remote: Option<&'a RemoteArgs>,
}

impl<'a> Choice<'a> {
    pub(crate) fn tables(self, args: &DataArgs, is_in_file: bool) -> Self {
        Self {
            tables: Origin::of(args.data.as_deref(), "ESM_DATA", is_in_file),
            ..self
        }
    }

    pub(crate) fn server(self, args: &'a RemoteArgs) -> Self {
        Self {
            server: Origin::of(args.url.as_deref(), "ESM_URL", false),
            remote: Some(args),
            ..self
        }
    }

    pub(crate) fn kafka(self, args: &KafkaArgs, is_in_file: bool) -> Self {
        Self {
            kafka: Origin::of(args.kafka.as_deref(), "ESM_KAFKA", is_in_file),
            ..self
        }
    }

    /// `conflict` is the error if flags name two targets.
    pub(crate) fn choose(self, conflict: &'static str) -> Result<Target> {
        let Self {
            tables,
            server,
            kafka,
            remote,
        } = self;
        let flags = [tables, server, kafka]
            .into_iter()
            .filter(|origin| *origin == Origin::Flag);
        ensure!(flags.count() <= 1, conflict);
        if server >= tables.max(kafka)
            && let Some(remote) = remote.map(RemoteArgs::connect).transpose()?.flatten()
        {
            return Ok(Target::Server(remote));
        }
        Ok(if kafka > tables {
            Target::Kafka
        } else {
            Target::Tables
        })
    }
}

/// The error of a command that writes events, if flags name two targets.
pub(crate) const ONE_DESTINATION: &str =
    "events go to one place; give only one of --data, --url and --kafka";

/// A Kafka producer whose calls block, for commands.
pub(crate) struct KafkaWriter {
    producer: Producer,
    runtime: Runtime,
}

impl KafkaWriter {
    pub(crate) fn new(settings: &Settings) -> Result<Self> {
        Ok(Self {
            producer: settings.kafka_producer()?,
            runtime: Runtime::new()?,
        })
    }

    pub(crate) fn check(&self) -> Result<()> {
        Ok(self.runtime.block_on(self.producer.check())?)
    }

    pub(crate) fn send(&self, events: &[Event<'_>]) -> Result<()> {
        Ok(self.runtime.block_on(self.producer.send(events))?)
    }

    /// Returns the events and rejects that the chunk held.
    pub(crate) fn deliver(&self, chunk: &dyn Chunk) -> Result<Records> {
        let mut records = Records::new(self.producer.clock().clone());
        chunk.decode(&mut records);
        self.runtime.block_on(self.producer.deliver(&records))?;
        Ok(records)
    }
}
