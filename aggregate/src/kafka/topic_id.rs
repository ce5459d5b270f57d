//! Asks for a topic's id, which librdkafka can do and the `rdkafka` crate does not wrap.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::time::Duration;

use anyhow::bail;
use rdkafka::ClientContext;
use rdkafka::bindings as native;
use rdkafka::client::Client;
use uuid::Uuid;

/// A librdkafka object, and the function that frees it.
struct Owned<T>(*mut T, unsafe extern "C" fn(*mut T));

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if !self.0.is_null() {
            // SAFETY: the pointer came from the constructor that matches this function.
            unsafe { (self.1)(self.0) }
        }
    }
}

/// The id, which is nil on brokers older than 2.8.
pub(super) fn topic_id(
    client: &Client<impl ClientContext>,
    topic: &str,
    timeout: Duration,
) -> anyhow::Result<Uuid> {
    let name = CString::new(topic)?;
    let millis = i32::try_from(timeout.as_millis())?;
    let kafka = client.native_ptr();
    // SAFETY: `client` and `name` outlive the calls, and librdkafka copies the names and options.
    // All that is read from the answer belongs to `event`, which lives to the end of the block.
    unsafe {
        let queue = Owned(
            native::rd_kafka_queue_new(kafka),
            native::rd_kafka_queue_destroy,
        );
        let topics = Owned(
            native::rd_kafka_TopicCollection_of_topic_names([name.as_ptr()].as_mut_ptr(), 1),
            native::rd_kafka_TopicCollection_destroy,
        );
        let options = Owned(
            native::rd_kafka_AdminOptions_new(
                kafka,
                native::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS,
            ),
            native::rd_kafka_AdminOptions_destroy,
        );
        let mut ignored = [0; 256];
        native::rd_kafka_AdminOptions_set_request_timeout(
            options.0,
            millis,
            ignored.as_mut_ptr(),
            ignored.len(),
        );
        native::rd_kafka_DescribeTopics(kafka, topics.0, options.0, queue.0);

        let event = Owned(
            native::rd_kafka_queue_poll(queue.0, millis + 1000),
            native::rd_kafka_event_destroy,
        );
        if event.0.is_null() {
            bail!("no answer");
        }
        let result = native::rd_kafka_event_DescribeTopics_result(event.0);
        if result.is_null()
            || native::rd_kafka_event_error(event.0)
                != native::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR
        {
            bail!(
                "{}",
                CStr::from_ptr(native::rd_kafka_event_error_string(event.0)).to_string_lossy()
            );
        }
        let mut count = 0;
        let descriptions = native::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        if count != 1 {
            bail!("the answer describes {count} topics");
        }
        let error = native::rd_kafka_TopicDescription_error(*descriptions);
        if !error.is_null() {
            bail!(
                "{}",
                CStr::from_ptr(native::rd_kafka_error_string(error)).to_string_lossy()
            );
        }
        let id = native::rd_kafka_TopicDescription_topic_id(*descriptions);
        Ok(Uuid::from_u64_pair(
            native::rd_kafka_Uuid_most_significant_bits(id).cast_unsigned(),
            native::rd_kafka_Uuid_least_significant_bits(id).cast_unsigned(),
        ))
    }
}
