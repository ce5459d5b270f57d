//! A program written against the crates of the first release, by the paths of that release.
//!
//! Each crate's module names every public item, with its signature, fields, variants and traits.
//! Those modules only have to compile. `flow` runs. An item may move or be renamed, as long as a
//! re-export or a deprecated alias keeps this program compiling unchanged.

#![allow(deprecated, clippy::type_complexity)]

/// The type has these traits, and can be shared between threads.
macro_rules! implements {
    ($($type:ty),+ : $($bounds:tt)*) => {
        const _: () = {
            const fn check<T: Send + Sync + $($bounds)*>() {}
            $(check::<$type>();)+
        };
    };
}

/// The struct has these public fields, of these types. It may have others.
macro_rules! has_fields {
    ($struct:ty { $($field:ident: $type:ty),+ $(,)? }) => {
        $(const _: fn(&mut $struct) -> *mut $type = |value| &raw mut value.$field;)+
    };
}

/// The struct can be written as a literal of exactly these fields.
macro_rules! literal {
    ($struct:ident { $($field:ident: $type:ty),+ $(,)? }) => {
        has_fields!($struct { $($field: $type),+ });
        const _: fn($($type),+) -> $struct = |$($field),+| $struct { $($field),+ };
    };
}

mod access;
mod aggregate;
mod entitlement;
mod flow;
mod ingest;
mod lake;
mod query_api;
mod schemas;
mod simulator;

/// The future gives a `T`, and may be spawned.
fn gives<T>(_: impl Future<Output = T> + Send) {}
