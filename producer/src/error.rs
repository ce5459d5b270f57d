//! The error of every call that makes events durable.

/// Why events were not made durable.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// An event breaks a rule, and none was sent. Trying again will not help.
    #[error("the event at index {index} is not valid: {reason}")]
    Invalid { index: usize, reason: String },
    /// The log cannot take them now, and may hold some of them. Send all of them again later.
    #[error("{0}")]
    Unavailable(String),
}
