//! Gets rejects into a topic whose limit on messages is small, so that they never keep events out.
//!
//! The brokers apply `max.message.bytes` to a whole batch, and librdkafka does not split one that they
//! refuse. Reading the limit takes a right that we may lack, so it is found by halving: first the
//! batch, then the bytes of a single reject.

use esm_schemas::{Reject, Sink};
use esm_time::Clock;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use crate::records::Records;
use crate::reject_json::{cut_reject, read_reject};

pub(super) fn is_too_large(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{MessageBatchTooLarge, MessageSizeTooLarge};
    matches!(
        error.rdkafka_error_code(),
        Some(MessageSizeTooLarge | MessageBatchTooLarge)
    )
}

/// Produces the rejects in parts that fit.
pub(super) async fn produce_in_parts<F>(
    records: &Records,
    produce: impl Fn(Records) -> F,
) -> Result<(), KafkaError>
where
    F: Future<Output = Result<(), KafkaError>>,
{
    let lines = &records.rejects;

    let mut rejects: Vec<Reject> = lines
        .iter()
        .filter_map(|(_, line)| read_reject(line).ok())
        .collect();
    let (mut rest, mut at_once) = (&mut rejects[..], lines.iter().count());
    while !rest.is_empty() {
        let count = at_once.min(rest.len());
        // The clock only dates events, and there are none.
        let mut part = Records::new(Clock::system());
        rest[..count]
            .iter()
            .for_each(|reject| part.reject(reject.clone()));
        match produce(part).await {
            Ok(()) => (rest, at_once) = (&mut rest[count..], count + count / 8 + 1),
            Err(error) if !is_too_large(&error) => return Err(error),
            Err(_) if count > 1 => at_once = count / 2,
            Err(error) if rest[0].raw.is_empty() => return Err(error),
            Err(_) => {
                let half = rest[0].raw.len() / 2;
                cut_reject(&mut rest[0], half);
            }
        }
    }
    Ok(())
}
