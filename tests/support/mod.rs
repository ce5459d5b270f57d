//! What every end-to-end test stands on: the real binary, real services on loopback, and a
//! recount that shares no code with the product.
//!
//! Whatever a test starts here ends when its value is dropped, and shows its log if the test
//! failed. A missing service fails the test: `scripts/test` installs them all.

pub mod generate;
pub mod kafka;
pub mod recount;

mod command;
mod faketime;
mod process;
mod proxy;
mod s3;
mod server;
mod sigv4;
mod wait;

pub use command::{
    Ran, Run, binary, esm, jdbc_driver, promtool, python, repository, venv_tool, with_versitygw,
};
pub use faketime::fake_time;
pub use generate::{Generator, json_lines, write_events};
pub use process::{Process, Signal, free_port, lasting_port};
pub use proxy::{Fault, Proxy, flip_bit, read_request};
pub use recount::Query;
pub use s3::S3;
pub(crate) use s3::on_each_s3;
pub use server::{Ask, Reply, Serve, Server, http};
pub use wait::{PATIENCE, eventually, eventually_eq, eventually_ok, soon};
