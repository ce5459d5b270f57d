//! Exactly once through every fault. `docs/faults.md` names the test of each.

mod crashes;
mod gaps;
mod kafka;
mod kafka_logins;
mod kafka_properties;
mod kafka_rights;
mod lag;
mod leaders;
mod outages;
mod registry;
mod reject_topic;
mod replay;
mod run;
mod schemas;
mod secured;
mod syncs;
mod tasks;
mod token_endpoint;
mod topic_settings;
