//! Exactly once through every fault. `docs/faults.md` names the test of each.

mod crashes;
mod gaps;
mod kafka;
mod kafka_logins;
mod kafka_properties;
mod kafka_rights;
mod outages;
mod run;
mod secured;
mod syncs;
mod tasks;
mod token_endpoint;
mod lag;
mod leaders;
mod registry;
mod reject_topic;
mod replay;
mod schemas;
mod topic_settings;
