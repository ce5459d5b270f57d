//! What a caller may see. Reports, SQL and the catalog all ask here, so they cannot disagree.

use esm_access::Tenancy;
use esm_schemas::{Dimension, EventKind, Field, Kinds, Measure, Metric};
use esm_warehouse::Filter;

/// An MVPD is party to logins and authorizations, and not to what its subscribers then play.
const HIDDEN_FROM_MVPDS: EventKind = EventKind::PlayRequest;

pub(crate) fn shows_kind(tenancy: &Tenancy, kind: EventKind) -> bool {
    !(tenancy.is_mvpd() && kind == HIDDEN_FROM_MVPDS)
}

pub(crate) fn shows_dimension(tenancy: &Tenancy, dimension: Dimension) -> bool {
    !(tenancy.is_mvpd() && dimension.hidden_from_mvpds())
}

/// For a column of `events`.
pub(crate) fn shows_column(tenancy: &Tenancy, column: &str) -> bool {
    match Field::named(column) {
        Some(field) => shows_dimension(tenancy, field.into()),
        // A programmer may have put anything there.
        None => column != "extra" || !tenancy.is_mvpd(),
    }
}

/// Whether a report offers the metric: it counts some kind of event that the caller sees.
pub(crate) fn shows_metric(tenancy: &Tenancy, metric: &Metric) -> bool {
    kinds_in(metric).any(|kind| shows_kind(tenancy, kind))
}

/// Whether a stored figure may be shown: it counts no kind of event but those that the caller sees.
pub(crate) fn shows_stored_metric(tenancy: &Tenancy, metric: &Metric) -> bool {
    kinds_in(metric).all(|kind| shows_kind(tenancy, kind))
}

/// The values of this dimension that are the caller's own, if it is restricted to some.
pub(crate) fn own_values(tenancy: &Tenancy, dimension: Dimension) -> Option<&[String]> {
    match dimension {
        Dimension::Field(Field::REQUESTOR_ID) => tenancy.requestors(),
        Dimension::Field(Field::MVPD) => tenancy.mvpds(),
        _ => None,
    }
}

/// The filters that keep only the caller's own events.
pub(crate) fn own_events(tenancy: &Tenancy) -> Vec<Filter> {
    let owned = Dimension::all().filter_map(|dimension| {
        Some(Filter {
            dimension,
            negated: false,
            values: own_values(tenancy, dimension)?.to_vec(),
        })
    });
    let hidden = tenancy.is_mvpd().then(|| Filter {
        dimension: Dimension::Event,
        negated: true,
        values: vec![HIDDEN_FROM_MVPDS.code().to_owned()],
    });
    owned.chain(hidden).collect()
}

fn kinds_in(metric: &Metric) -> impl Iterator<Item = EventKind> {
    let parts: [Kinds; 2] = match metric.measure {
        Measure::Total(sum) => [sum.kinds(); 2],
        Measure::Shortfall(a, b) | Measure::Ratio(a, b) => [a.kinds(), b.kinds()],
        Measure::Distinct(set) => [set.kinds; 2],
        Measure::Overlap(a, b) => [a.kinds, b.kinds],
        Measure::Percentile(kinds, _) => [kinds; 2],
    };
    let counted = move |kind: &EventKind| parts.iter().any(|kinds| kinds.contains(*kind));
    EventKind::ALL.into_iter().filter(counted)
}
