//! End-to-end tests of the real binary, linked as one target so that they build once.

#![allow(clippy::unwrap_used, unreachable_pub)]
#![allow(
    clippy::disallowed_methods,
    reason = "the binary under test runs on the machine's clock"
)]

mod api;
mod dashboard;
mod dependencies;
mod entitlement;
mod faults;
mod import;
mod ops;
mod postgres;
mod released;
mod storage;
mod stream;
mod support;
