//! The rules of entitlement, apart from HTTP and from SQL.
//!
//! Each operation reads and writes inside a [`core::Transaction`], on the journal's single writer.
//! So transactions never interleave, and their events are durable exactly when their changes are.
//! Nothing slow, such as a call to an MVPD or a signature, happens inside one.

mod authorize;
mod core;
mod login;
mod logout;
mod profile;
mod session;
mod setup;
mod temp_pass;
mod verdict;
mod viewer;

pub use self::setup::{Service, Setup};
pub(crate) use self::{
    core::Core, logout::LOGOUT_PATH, temp_pass::Reset, verdict::Purpose, viewer::Viewer,
};
