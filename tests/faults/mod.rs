//! Exactly once through every fault. `docs/faults.md` says which test stands for which.

mod crashes;
mod gaps;
mod kafka;
mod outages;
mod run;
mod syncs;
