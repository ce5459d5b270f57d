use super::{Context, Role};
pub(crate) type ServiceConfig = toml::Table;
pub(crate) type RequestorConfig = toml::Table;
pub(crate) type MvpdConfig = toml::Table;
pub(super) fn start(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
