//! Exactly once through every fault. `docs/faults.md` names the test of each.

mod crashes;
mod gaps;
mod kafka;
mod outages;
mod run;
mod syncs;
mod tasks;
