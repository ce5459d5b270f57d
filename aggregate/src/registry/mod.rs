//! Messages in Schema Registry's framing: a zero byte, a schema id of four bytes, then the body.
//!
//! A JSON body is read as it is. For any other, the registry says what the id stands for. Whatever it
//! says decides the message, as an event or a reject. Only when it says nothing does the message wait.
//!
//! - `api` asks the registry, and `cache` keeps its answers;
//! - `expand` makes one schema of a schema and its references;
//! - `avro` decodes a body, and `json` writes it as JSON, so that one set of rules judges every event.

mod api;
mod avro;
mod cache;
mod config;
mod expand;
mod frame;
mod json;
mod schema;

pub(crate) use self::avro::AvroDecoders;
pub use self::cache::SchemaRegistry;
pub use self::config::SchemaRegistryConfig;
pub(crate) use self::frame::Frame;
pub(crate) use self::schema::Schema;
