//! What a schema id stands for.

/// The registry's answer about one id.
#[derive(Debug)]
pub(crate) enum Schema {
    Json,
    /// An Avro schema that refers to nothing outside itself.
    Avro(String),
    /// The registry lacks the schema, or one that it refers to. It may have it later.
    Missing(String),
    /// Why no message of this schema can be read.
    Unreadable(String),
}
