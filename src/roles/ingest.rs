use super::{Context, Role};
pub(super) fn start(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
pub(super) fn forwarder(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
pub(crate) use esm_ingest::{Journal, JournalConfig, KafkaConfig};
