use super::{Context, Role};
pub(crate) type QueryConfig = toml::Table;
pub(super) fn start(_context: &Context) -> anyhow::Result<Role> {
    Ok(Role::default())
}
