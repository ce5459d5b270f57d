//! Turns the Avro body of a message into JSON.
//!
//! Each message is a batch of its own. A bad one leaves a decoder with part of a row, and must not
//! spoil its neighbours.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, anyhow, ensure};
use arrow_avro::reader::{Decoder, ReaderBuilder};
use arrow_avro::schema::{AvroSchema, Fingerprint, FingerprintAlgorithm, SchemaStore};
use serde_json::Value;

use super::json::value_at;

const MAX_DECODERS: usize = 16;

/// One thread's decoders, by schema id.
#[derive(Default)]
pub(crate) struct AvroDecoders(HashMap<u32, Decoder>);

impl AvroDecoders {
    /// `message` is the whole of it, with its frame.
    pub(crate) fn json(
        &mut self,
        id: u32,
        schema: &str,
        message: &[u8],
    ) -> Result<Vec<u8>, String> {
        // Put back only after success.
        let known = self.0.remove(&id);
        let decode = || {
            let mut decoder = known.map_or_else(|| decoder(id, schema), Ok)?;
            let json = decode(&mut decoder, message)?;
            anyhow::Ok((decoder, json))
        };
        let (decoder, json) = catch_unwind(AssertUnwindSafe(decode))
            .unwrap_or_else(|_| Err(anyhow!("the decoder panicked")))
            .map_err(|why| {
                let why = format!("{why:#}");
                format!("the body does not decode as Avro of schema id {id}: {why:.300}")
            })?;
        if self.0.len() >= MAX_DECODERS {
            self.0.clear();
        }
        self.0.insert(id, decoder);
        Ok(json)
    }
}

fn decoder(id: u32, schema: &str) -> anyhow::Result<Decoder> {
    let mut store = SchemaStore::new_with_type(FingerprintAlgorithm::Id);
    store.set(Fingerprint::Id(id), AvroSchema::new(schema.to_owned()))?;
    Ok(ReaderBuilder::new()
        .with_batch_size(1)
        .with_writer_schema_store(store)
        .with_active_fingerprint(Fingerprint::Id(id))
        .build_decoder()?)
}

fn decode(decoder: &mut Decoder, message: &[u8]) -> anyhow::Result<Vec<u8>> {
    let left = message.len() - decoder.decode(message)?;
    let row = decoder.flush()?.context("it ends too early")?;
    ensure!(left == 0, "{left} bytes are left over");
    let mut event = value_at(row.column(0), 0)?;
    if let Value::Object(fields) = &mut event {
        // Avro has no other way to leave a field out.
        fields.retain(|_, value| !value.is_null());
    }
    Ok(serde_json::to_vec(&event)?)
}
