//! What a server can do. Each module starts one part, and hands back its routes, probes and tasks.

mod context;
pub(crate) mod entitlement;
mod ingest;
mod maintain;
mod publish;
mod query;
mod rights;
mod stream;
mod topics;

use anyhow::{Error, Result, ensure};
use esm_tasks::supervisor;

pub(crate) use self::context::{Context, Probe, Role};
use crate::settings::RoleName;

pub(crate) fn start(context: &Context) -> Result<Vec<Role>> {
    ensure!(
        context.settings.postgres.listen.is_none() || context.runs(RoleName::Query),
        "--postgres-listen, or postgres.listen, needs the role `query`; add it to --roles"
    );
    type Start = fn(&Context) -> Result<Role>;
    let parts: [(bool, Start); 10] = [
        (
            context.runs(RoleName::Aggregate) || context.runs(RoleName::Query),
            maintain::watch,
        ),
        (context.runs(RoleName::Ingest), ingest::start),
        (context.runs(RoleName::Aggregate), stream::start),
        (context.runs(RoleName::Aggregate), maintain::start),
        (context.runs(RoleName::Aggregate), publish::start),
        (context.runs(RoleName::Query), query::start),
        (context.runs(RoleName::Entitlement), entitlement::start),
        (context.settings.kafka().is_some(), ingest::forwarder),
        (context.settings.kafka().is_some(), topics::start),
        (context.settings.kafka().is_some(), rights::start),
    ];
    let mut roles = parts
        .into_iter()
        .filter(|(wanted, _)| *wanted)
        .map(|(_, start)| start(context))
        .collect::<Result<Vec<_>>>()?;
    let tasks = Probe::new("tasks", || {
        std::future::ready(supervisor::check().map_err(Error::msg))
    });
    roles.push(Role {
        probes: vec![tasks.quiet()],
        ..Role::default()
    });
    warn_if_nothing_reads_the_journal(context);
    Ok(roles)
}

/// Not an error, since another process on this machine may be the aggregator.
fn warn_if_nothing_reads_the_journal(context: &Context) {
    let has_reader = context.runs(RoleName::Aggregate) || context.settings.kafka().is_some();
    if context.has_journal() && !has_reader {
        tracing::warn!(
            "without Kafka, nothing will count this server's events unless an aggregator opens the same \
             state directory, {}; add `aggregate` to --roles, or give --kafka",
            context.settings.state().display()
        );
    }
}
