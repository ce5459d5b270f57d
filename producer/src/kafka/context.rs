//! Demotes librdkafka's logs to debug, and keeps its last error for our own messages.

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{DeliveryResult, ProducerContext};

/// A client context that logs at the debug level only: librdkafka repeats a failure on every
/// reconnection, and the caller reports it once.
#[derive(Default)]
pub struct QuietContext {
    last_failure: Mutex<Option<String>>,
}

impl QuietContext {
    /// Why a connection last failed, such as a refusal or a wrong password.
    pub fn last_error(&self) -> Option<String> {
        self.last_failure.lock().clone()
    }

    /// Says why a request failed. librdkafka's own error is a timeout whether the connection was
    /// refused or the password was wrong: only its log tells which.
    pub(crate) fn explain(&self, error: &KafkaError) -> String {
        use RDKafkaErrorCode::{
            AllBrokersDown, BrokerTransportFailure, MessageTimedOut, OperationTimedOut,
        };
        match error.rdkafka_error_code() {
            Some(AllBrokersDown | BrokerTransportFailure | MessageTimedOut | OperationTimedOut) => {
                self.last_error().unwrap_or_else(|| "no answer".to_owned())
            }
            Some(code) => code.to_string(),
            None => error.to_string(),
        }
    }
}

impl ClientContext for QuietContext {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(target: "librdkafka", "{facility} {message}");
        if facility == "FAIL" {
            // "[thread]: broker: what happened (after 3ms in state CONNECT)"
            let what = message.splitn(3, ": ").last().unwrap_or(message);
            let what = what.rsplit_once(" (after ").map_or(what, |(what, _)| what);
            *self.last_failure.lock() = Some(what.to_owned());
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{error}: {reason}");
    }
}

impl ConsumerContext for QuietContext {}

/// For a transactional producer: a message that fails also fails its transaction's commit.
impl ProducerContext for QuietContext {
    type DeliveryOpaque = ();

    fn delivery(&self, _: &DeliveryResult<'_>, (): ()) {}
}
