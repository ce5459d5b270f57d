use super::{Context, Role};
pub(crate) type IncidentsConfig = toml::Table;
pub(crate) type PublishConfig = toml::Table;
pub(super) fn start(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
pub(super) fn routes(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
