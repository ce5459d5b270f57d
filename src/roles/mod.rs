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

use anyhow::Result;

pub(crate) use self::context::{Context, Probe, Role};
use crate::settings::RoleName;

pub(crate) fn start(context: &Context) -> Result<Vec<Role>> {
    type Start = fn(&Context) -> Result<Role>;
    let parts: [(bool, Start); 11] = [
        (
            context.runs(RoleName::Aggregate) || context.runs(RoleName::Query),
            maintain::watch,
        ),
        (context.runs(RoleName::Ingest), ingest::start),
        (context.runs(RoleName::Aggregate), stream::start),
        (context.runs(RoleName::Aggregate), maintain::start),
        (context.runs(RoleName::Aggregate), publish::start),
        (context.runs(RoleName::Query), query::start),
        (context.runs(RoleName::Query), publish::routes),
        (context.runs(RoleName::Entitlement), entitlement::start),
        (context.settings.kafka().is_some(), ingest::forwarder),
        (context.settings.kafka().is_some(), topics::start),
        (context.settings.kafka().is_some(), rights::start),
    ];
    parts
        .into_iter()
        .filter(|(wanted, _)| *wanted)
        .map(|(_, start)| start(context))
        .collect()
}
