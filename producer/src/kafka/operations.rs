//! Asks what the client's user may do with a topic or a group, which librdkafka can do and the
//! `rdkafka` crate does not wrap.

#![allow(unsafe_code)]

use std::ffi::CString;
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::bindings as native;
use rdkafka::bindings::rd_kafka_AclOperation_t as Operation;
use rdkafka::bindings::rd_kafka_admin_op_t as Request;
use rdkafka::client::Client;
use rdkafka::error::RDKafkaErrorCode;

pub(super) const READ: Operation = Operation::RD_KAFKA_ACL_OPERATION_READ;
pub(super) const WRITE: Operation = Operation::RD_KAFKA_ACL_OPERATION_WRITE;

/// The operations that the brokers say are authorized.
pub(super) struct Operations(Vec<u32>);

impl Operations {
    /// Whoever got an answer may describe. A list without that comes from brokers that do not tell.
    pub(super) fn rule_out(&self, operation: Operation) -> bool {
        let has = |operation: Operation| self.0.contains(&(operation as u32));
        has(Operation::RD_KAFKA_ACL_OPERATION_DESCRIBE) && !has(operation)
    }
}

type Answer<T> = Result<T, RDKafkaErrorCode>;

pub(super) fn on_topic(
    client: &Client<impl ClientContext>,
    topic: &str,
    timeout: Duration,
) -> Answer<Operations> {
    let name = CString::new(topic).map_err(|_| RDKafkaErrorCode::InvalidArgument)?;
    // SAFETY: `client` and `name` outlive the calls, and librdkafka copies the names. All that is read
    // from the answer belongs to `event`, which lives to the end of the block.
    unsafe {
        let topics = Owned(
            native::rd_kafka_TopicCollection_of_topic_names([name.as_ptr()].as_mut_ptr(), 1),
            native::rd_kafka_TopicCollection_destroy,
        );
        let event = ask(
            client,
            Request::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS,
            timeout,
            |options, queue| {
                native::rd_kafka_DescribeTopics(client.native_ptr(), topics.0, options, queue);
            },
        )?;
        let (result, mut count) = (native::rd_kafka_event_DescribeTopics_result(event.0), 0);
        let described = native::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        if count != 1 {
            return Err(RDKafkaErrorCode::BadMessage);
        }
        check(native::rd_kafka_TopicDescription_error(*described))?;
        let list = native::rd_kafka_TopicDescription_authorized_operations(*described, &mut count);
        Ok(copy(list, count))
    }
}

pub(super) fn on_group(
    client: &Client<impl ClientContext>,
    group: &str,
    timeout: Duration,
) -> Answer<Operations> {
    let name = CString::new(group).map_err(|_| RDKafkaErrorCode::InvalidArgument)?;
    // SAFETY: as in `on_topic`.
    unsafe {
        let event = ask(
            client,
            Request::RD_KAFKA_ADMIN_OP_DESCRIBECONSUMERGROUPS,
            timeout,
            |options, queue| {
                let mut groups = [name.as_ptr()];
                native::rd_kafka_DescribeConsumerGroups(
                    client.native_ptr(),
                    groups.as_mut_ptr(),
                    1,
                    options,
                    queue,
                );
            },
        )?;
        let (result, mut count) = (
            native::rd_kafka_event_DescribeConsumerGroups_result(event.0),
            0,
        );
        let described = native::rd_kafka_DescribeConsumerGroups_result_groups(result, &mut count);
        if count != 1 {
            return Err(RDKafkaErrorCode::BadMessage);
        }
        check(native::rd_kafka_ConsumerGroupDescription_error(*described))?;
        let list =
            native::rd_kafka_ConsumerGroupDescription_authorized_operations(*described, &mut count);
        Ok(copy(list, count))
    }
}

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

/// Has `send` make a request that asks for the authorized operations, and waits for its result.
fn ask(
    client: &Client<impl ClientContext>,
    request: Request,
    timeout: Duration,
    send: impl FnOnce(*const native::rd_kafka_AdminOptions_t, *mut native::rd_kafka_queue_t),
) -> Answer<Owned<native::rd_kafka_event_t>> {
    let (kafka, millis) = (client.native_ptr(), timeout.as_millis() as i32);
    // SAFETY: `client` outlives the calls, and librdkafka copies the options.
    unsafe {
        let queue = Owned(
            native::rd_kafka_queue_new(kafka),
            native::rd_kafka_queue_destroy,
        );
        let options = Owned(
            native::rd_kafka_AdminOptions_new(kafka, request),
            native::rd_kafka_AdminOptions_destroy,
        );
        let mut ignored = [0; 256];
        native::rd_kafka_AdminOptions_set_request_timeout(
            options.0,
            millis,
            ignored.as_mut_ptr(),
            ignored.len(),
        );
        let refusal = Owned(
            native::rd_kafka_AdminOptions_set_include_authorized_operations(options.0, 1),
            native::rd_kafka_error_destroy,
        );
        check(refusal.0)?;
        send(options.0, queue.0);
        let event = Owned(
            native::rd_kafka_queue_poll(queue.0, millis + 1000),
            native::rd_kafka_event_destroy,
        );
        if event.0.is_null() {
            return Err(RDKafkaErrorCode::OperationTimedOut);
        }
        match native::rd_kafka_event_error(event.0).into() {
            RDKafkaErrorCode::NoError => Ok(event),
            code => Err(code),
        }
    }
}

/// # Safety
/// `error` must be null or live.
unsafe fn check(error: *const native::rd_kafka_error_t) -> Answer<()> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: by the caller's promise.
    Err(unsafe { native::rd_kafka_error_code(error) }.into())
}

/// # Safety
/// `list` must be null or hold `count` operations.
unsafe fn copy(list: *const Operation, count: usize) -> Operations {
    if list.is_null() {
        return Operations(Vec::new());
    }
    // SAFETY: by the caller's promise. They are read as numbers, as the enum may lack one.
    Operations(unsafe { std::slice::from_raw_parts(list.cast::<u32>(), count) }.to_vec())
}
