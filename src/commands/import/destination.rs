//! Where imported events go: straight into the tables, or to Kafka, or to a server.
//!
//! Every event has its id before it leaves, so an import that failed part way can be run again.

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use chrono_tz::Tz;
use esm_ingest::{MAX_REQUEST_BYTES, Producer, Records};
use esm_lake::{DEFAULT_ZONE, Lake};
use esm_schemas::{Chunk, Event, Reject, Sink};
use rayon::iter::{ParallelBridge, ParallelIterator};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use serde::Deserialize;

use super::{Args, Outcome};
use crate::remote::{self, Remote};
use crate::settings::Settings;

pub(super) enum Destination {
    Tables,
    Kafka,
    Server(Remote),
}

impl Destination {
    /// A flag wins over a variable, and that over `esm.toml`. Among equals a server wins, as it does
    /// for reports, and then the tables, since a server's settings name its brokers beside them.
    pub(super) fn choose(args: &Args, settings: &Settings) -> Result<Self> {
        // 3 for a flag, 2 for a variable, 1 for a key.
        let weight = |value: &Option<String>, variable: &str, has_key: bool| match value {
            Some(value) if value.is_empty() => 0,
            Some(value) if std::env::var(variable).is_ok_and(|set| set == *value) => 2,
            Some(_) => 3,
            None => u8::from(has_key),
        };
        let tables = weight(
            &args.data.data,
            "ESM_DATA",
            settings.data != Settings::default().data,
        );
        let server = weight(&args.remote.url, "ESM_URL", false);
        let kafka = weight(&args.kafka.kafka, "ESM_KAFKA", settings.kafka().is_some());
        ensure!(
            [tables, server, kafka]
                .iter()
                .filter(|&&weight| weight == 3)
                .count()
                <= 1,
            "events go to one place; give only one of --data, --url and --kafka"
        );
        if server >= tables.max(kafka)
            && let Some(remote) = args.remote.connect()?
        {
            return Ok(Self::Server(remote));
        }
        Ok(if kafka > tables {
            Self::Kafka
        } else {
            Self::Tables
        })
    }

    /// Makes no data directory, so that a file which is refused leaves none behind.
    pub(super) fn report_zone(&self, settings: &Settings) -> Result<Tz> {
        #[derive(Deserialize)]
        struct Catalog {
            zone: Tz,
        }

        let configured = settings.timezone.unwrap_or(DEFAULT_ZONE);
        Ok(match self {
            Self::Tables => {
                Lake::open_existing(&settings.data, None).map_or(configured, |lake| lake.zone())
            }
            Self::Kafka => configured,
            Self::Server(server) => {
                let reply =
                    remote::success(server.send(Method::GET, "/v1/catalog", |request| request)?);
                let catalog = reply.and_then(|reply| Ok(reply.json::<Catalog>()?));
                catalog.context("cannot learn the server's report zone, which --assume-timezone would replace")?.zone
            }
        })
    }

    /// The end of a sentence about the rejects that were not shown.
    pub(super) fn where_rejects_are(&self) -> &'static str {
        match self {
            Self::Tables => "; `esm rejects list` shows them all",
            Self::Kafka => "; all went to the topic of rejects",
            Self::Server(_) => "; refused rows are not sent to the server",
        }
    }

    /// `report_zone` is the one that times without a zone were read in, unless the user named one.
    pub(super) fn load(
        &self,
        chunks: impl Iterator<Item = Result<Box<dyn Chunk>>> + Send,
        settings: &Settings,
        report_zone: Option<Tz>,
    ) -> Result<Outcome> {
        match self {
            Self::Tables => {
                let warehouse = settings.warehouse()?;
                ensure!(
                    report_zone.is_none_or(|zone| zone == warehouse.lake().zone()),
                    "the report zone changed while the files were surveyed; import them again"
                );
                let counts = warehouse.import(chunks)?;
                warehouse.summarize()?;
                Ok(Outcome {
                    accepted: counts.accepted,
                    repeats: Some(counts.repeats),
                    rejected: counts.rejected,
                })
            }
            Self::Kafka => {
                let runtime = tokio::runtime::Runtime::new()?;
                let producer = runtime.block_on(async { Producer::kafka(&settings.kafka) })?;
                runtime.block_on(producer.check())?;
                send_each(chunks, |chunk| {
                    let mut records = Records::default();
                    chunk.decode(&mut records);
                    runtime.block_on(producer.deliver(&records))?;
                    Ok((records.events(), records.rejects()))
                })
            }
            Self::Server(server) => send_each(chunks, |chunk| {
                let mut bodies = Bodies::default();
                chunk.decode(&mut bodies);
                let mut accepted = 0;
                for body in bodies.bodies {
                    accepted += post(server, body.into())?;
                }
                Ok((accepted, bodies.rows - accepted))
            }),
        }
    }
}

/// `send` says how many rows of a chunk were accepted and how many refused.
fn send_each(
    chunks: impl Iterator<Item = Result<Box<dyn Chunk>>> + Send,
    send: impl Fn(&dyn Chunk) -> Result<(usize, usize)> + Sync + Send,
) -> Result<Outcome> {
    let counts = chunks.par_bridge().map(|chunk| send(&*chunk?));
    let (accepted, rejected) = counts.try_reduce(
        || (0, 0),
        |one, other| Ok((one.0 + other.0, one.1 + other.1)),
    )?;
    Ok(Outcome {
        accepted: accepted as u64,
        repeats: None,
        rejected: rejected as u64,
    })
}

/// A chunk's events as JSON Lines, in requests well under the server's limit.
#[derive(Default)]
struct Bodies {
    bodies: Vec<Vec<u8>>,
    rows: usize,
}

impl Sink for Bodies {
    fn event(&mut self, event: &Event<'_>) {
        self.rows += 1;
        if self
            .bodies
            .last()
            .is_none_or(|body| body.len() > MAX_REQUEST_BYTES / 4)
        {
            self.bodies.push(Vec::new());
        }
        if let Some(body) = self.bodies.last_mut() {
            event.write_json(body);
            body.push(b'\n');
        }
    }

    fn reject(&mut self, _: Reject) {
        self.rows += 1;
    }
}

/// How many of the body's events the server made durable.
fn post(server: &Remote, body: Bytes) -> Result<usize> {
    #[derive(Deserialize)]
    struct Receipt {
        accepted: usize,
        rejected: Vec<Refused>,
    }
    #[derive(Deserialize)]
    struct Refused {
        reason: String,
    }

    let mut reply = server.send(Method::POST, "/v1/events", |request| {
        request
            .header(CONTENT_TYPE, "application/x-ndjson")
            .body(body.clone())
    })?;
    // A 400 is a receipt too: that of a request in which every event was refused.
    if reply.status() != StatusCode::BAD_REQUEST {
        reply = remote::success(reply)?;
    }
    let receipt: Receipt = reply
        .json()
        .context("the reply is no receipt; is --url an esm server?")?;
    if let Some(first) = receipt.rejected.first() {
        tracing::warn!(
            "the server refused {} events, the first because {}",
            receipt.rejected.len(),
            first.reason
        );
    }
    Ok(receipt.accepted)
}
