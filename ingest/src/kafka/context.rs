//! Keeps librdkafka's running commentary out of the log, and its last error for our own messages.

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

/// A client context that logs at the debug level only: librdkafka repeats a failure on every
/// reconnection, and the caller reports it once.
#[derive(Default)]
pub struct QuietContext {
    last_error: Mutex<Option<String>>,
}

impl QuietContext {
    /// What librdkafka last complained of, such as a refused connection or a wrong password.
    pub fn last_error(&self) -> Option<String> {
        self.last_error.lock().take()
    }
}

impl ClientContext for QuietContext {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(target: "librdkafka", "{facility} {message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{error}: {reason}");
        // "All brokers are down" follows the error that says why.
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *self.last_error.lock() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for QuietContext {}
