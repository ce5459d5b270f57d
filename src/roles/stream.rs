use super::{Context, Role};
pub(crate) type StreamConfig = toml::Table;
pub(super) fn start(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
