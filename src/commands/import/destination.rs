//! Where imported events go: straight into the tables, or to Kafka, or to a server.
//!
//! Every event has its id before it leaves, so an import that failed part way can be run again.

use anyhow::{Context, Result, ensure};
use chrono_tz::Tz;
use esm_ingest::MAX_REQUEST_BYTES;
use esm_lake::{DEFAULT_ZONE, Damage, Lake};
use esm_schemas::{Chunk, Event, Reject, Sink};
use reqwest::Method;
use serde::Deserialize;

use super::outcome::Outcome;
use crate::remote;
use crate::settings::Settings;
use crate::target::{KafkaWriter, Target};

pub(super) struct Destination(pub(super) Target);

impl Destination {
    /// Makes no data directory, so that a file which is refused leaves none behind.
    pub(super) fn report_zone(&self, settings: &Settings) -> Result<Tz> {
        #[derive(Deserialize)]
        struct Catalog {
            zone: Tz,
        }

        let configured = settings.timezone.unwrap_or(DEFAULT_ZONE);
        Ok(match &self.0 {
            Target::Tables => {
                Lake::open_existing(&settings.data, None).map_or(configured, |lake| lake.zone())
            }
            Target::Kafka => configured,
            Target::Server(server) => {
                let reply =
                    remote::success(server.send(Method::GET, "/v1/catalog", |request| request)?);
                let catalog = reply.and_then(|reply| Ok(reply.json::<Catalog>()?));
                catalog.context("cannot learn the server's report zone, which --assume-timezone would replace")?.zone
            }
        })
    }

    /// The end of a sentence about the rejects that were not shown.
    pub(super) fn where_rejects_are(&self) -> &'static str {
        match &self.0 {
            Target::Tables => "; `esm rejects list` shows them all",
            Target::Kafka => "; all went to the topic of rejects",
            Target::Server(_) => "; refused rows are not sent to the server",
        }
    }

    /// `report_zone` is the one that times without a zone were read in, unless the user named one.
    pub(super) fn load(
        &self,
        chunks: impl Iterator<Item = Result<Box<dyn Chunk>>> + Send,
        settings: &Settings,
        report_zone: Option<Tz>,
    ) -> Result<Outcome> {
        let mut sent = Outcome::default();
        match &self.0 {
            Target::Tables => {
                let warehouse = settings.warehouse()?;
                ensure!(
                    report_zone.is_none_or(|zone| zone == warehouse.lake().zone()),
                    "the report zone changed while the files were read; import them again"
                );
                warehouse.lake().check_conditional_writes()?;
                let counts = warehouse.import(chunks)?;
                // The events are stored, whatever is wrong with another day's file.
                warehouse.summarize().or_else(|error| {
                    error.downcast().map(|damage: Damage| {
                        tracing::warn!("daily and monthly are behind: {damage}")
                    })
                })?;
                Ok(Outcome {
                    accepted: counts.accepted,
                    repeats: Some(counts.repeats),
                    rejected: counts.rejected,
                })
            }
            Target::Kafka => {
                let kafka = KafkaWriter::new(settings)?;
                kafka.check()?;
                sent.add_chunks(chunks, |chunk| {
                    let records = kafka.deliver(chunk)?;
                    Ok((records.events(), records.rejects()))
                })?;
                Ok(sent)
            }
            Target::Server(server) => {
                sent.add_chunks(chunks, |chunk| {
                    let mut bodies = Bodies::default();
                    chunk.decode(&mut bodies);
                    let mut accepted = 0;
                    for body in bodies.bodies {
                        let receipt = server.post_events(body.into())?;
                        if let Some(first) = receipt.rejected.first() {
                            tracing::warn!(
                                "the server refused {} events, the first because {}",
                                receipt.rejected.len(),
                                first.reason
                            );
                        }
                        accepted += receipt.accepted;
                    }
                    Ok((accepted, bodies.rows - accepted))
                })?;
                Ok(sent)
            }
        }
    }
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
