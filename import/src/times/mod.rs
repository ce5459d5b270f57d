//! Stage 4: parses the time of a row, and infers a file's date order.
//!
//! `parse` is the entry point. It passes numbers to `epoch`, and other text to `scan`.

mod date_order;
mod epoch;
mod order_sniffer;
mod parse;
mod scan;
mod timestamp;

pub use date_order::DateOrder;
pub(crate) use order_sniffer::DateOrderSniffer;
pub(crate) use parse::parse_time;
pub(crate) use timestamp::{NANOS_PER_MICRO, Timestamp, in_zone, not_a_time, wall_time};
