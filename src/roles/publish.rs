use super::{Context, Role};
pub(crate) type IncidentsConfig = toml::Table;
pub(super) fn start(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
pub(super) fn routes(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
