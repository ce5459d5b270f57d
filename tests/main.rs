//! End-to-end tests of the real binary, linked as one target so that they build once.

#![allow(clippy::unwrap_used, unreachable_pub)]

mod api;
mod dashboard;
mod entitlement;
mod faults;
mod import;
mod ops;
mod storage;
mod stream;
mod support;
