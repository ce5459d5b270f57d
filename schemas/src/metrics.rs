//! The metrics, each defined by parts that can be merged across files. To add one, add it to `METRICS`.

use crate::EventKind::{
    AuthnAttempt, AuthnFailed, AuthnGranted, AuthnPending, AuthzAttempt, AuthzDenied, AuthzGranted,
    AuthzRejected, PlayRequest,
};
use crate::{EventKind, Field, Kinds};

/// A number that adds up across rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sum {
    /// Events of these kinds.
    Events(Kinds),
    /// Events of these kinds that have the field.
    EventsWith(Kinds, Field),
    /// Events of these kinds that have a `latency_ms`.
    Timed(Kinds),
    /// The `latency_ms` of events of these kinds.
    Latency(Kinds),
}

impl Sum {
    /// The kinds of event that it takes in.
    pub const fn kinds(self) -> Kinds {
        let (Self::Events(kinds)
        | Self::EventsWith(kinds, _)
        | Self::Timed(kinds)
        | Self::Latency(kinds)) = self;
        kinds
    }
}

/// The distinct values of a field over events of some kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Set {
    pub field: Field,
    pub kinds: Kinds,
}

/// How a metric follows from sums and sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Measure {
    Total(Sum),
    /// The first minus the second, not below 0.
    Shortfall(Sum, Sum),
    /// The first over the second; no value when that is 0.
    Ratio(Sum, Sum),
    Distinct(Set),
    /// The share of the first set that is in the second too. Both are of one field.
    Overlap(Set, Set),
    /// The nearest-rank percentile of `latency_ms` over events of these kinds.
    Percentile(Kinds, u8),
}

#[derive(Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Metric {
    /// The name in the API, such as `media-tokens`.
    pub name: &'static str,
    pub measure: Measure,
    pub doc: &'static str,
}

impl Metric {
    pub fn named(name: &str) -> Option<&'static Self> {
        METRICS.iter().find(|metric| metric.name == name)
    }

    /// The name in tables, such as `media_tokens`.
    pub fn column(&self) -> String {
        self.name.replace('-', "_")
    }

    /// Whether the value is an integer and never null. Other metrics are nullable floats.
    pub const fn is_integer(&self) -> bool {
        matches!(
            self.measure,
            Measure::Total(_) | Measure::Shortfall(..) | Measure::Distinct(_)
        )
    }

    /// Whether the values of two rows may be added.
    pub const fn is_additive(&self) -> bool {
        matches!(self.measure, Measure::Total(_))
    }
}

const AUTHZ: Kinds = Kinds::of(&[AuthzAttempt, AuthzGranted, AuthzDenied, AuthzRejected]);

const fn events(kind: EventKind) -> Sum {
    Sum::Events(Kinds::of(&[kind]))
}

const fn counter(kind: EventKind) -> Measure {
    Measure::Total(events(kind))
}

const fn clientless(kind: EventKind) -> Measure {
    Measure::Total(Sum::EventsWith(Kinds::of(&[kind]), Field::CDT))
}

const fn distinct(field: Field, kinds: Kinds) -> Measure {
    Measure::Distinct(Set { field, kinds })
}

const fn devices(kind: EventKind) -> Set {
    Set {
        field: Field::DEVICE_ID,
        kinds: Kinds::of(&[kind]),
    }
}

const fn metric(name: &'static str, measure: Measure, doc: &'static str) -> Metric {
    Metric { name, measure, doc }
}

pub static METRICS: &[Metric] = &[
    metric(
        "count",
        Measure::Total(Sum::Events(Kinds::ALL)),
        "Events of every kind",
    ),
    metric(
        "authn-attempts",
        counter(AuthnAttempt),
        "Viewers sent to an MVPD's login",
    ),
    metric(
        "authn-pending",
        counter(AuthnPending),
        "Viewers whom the MVPD sent back, logged in",
    ),
    metric(
        "authn-successful",
        counter(AuthnGranted),
        "Logins that the app collected",
    ),
    metric(
        "authn-failed",
        counter(AuthnFailed),
        "Logins that failed with a known error",
    ),
    metric(
        "authz-attempts",
        counter(AuthzAttempt),
        "Authorizations sought",
    ),
    metric(
        "authz-successful",
        counter(AuthzGranted),
        "Authorizations permitted",
    ),
    metric(
        "authz-failed",
        counter(AuthzDenied),
        "Authorizations denied",
    ),
    metric(
        "authz-rejected",
        counter(AuthzRejected),
        "Authorizations refused as abuse",
    ),
    metric("media-tokens", counter(PlayRequest), "Play requests"),
    metric(
        "authz-latency",
        Measure::Total(Sum::Latency(AUTHZ)),
        "Sum of `latency_ms` over authz events",
    ),
    metric(
        "clientless-tokens",
        clientless(AuthnGranted),
        "Successful logins that have a `cdt`",
    ),
    metric(
        "clientless-failures",
        clientless(AuthnFailed),
        "Failed logins that have a `cdt`",
    ),
    metric(
        "authn-conversion",
        Measure::Ratio(events(AuthnGranted), events(AuthnAttempt)),
        "Successful logins over attempts, as a fraction; no value without attempts",
    ),
    metric(
        "authz-conversion",
        Measure::Ratio(events(AuthzGranted), events(AuthzAttempt)),
        "Permitted authorizations over attempts, as a fraction; no value without attempts",
    ),
    metric(
        "unique-accounts",
        distinct(Field::USER_ID, Kinds::ALL.without(AuthnAttempt)),
        "Distinct `user_id` over every event but `authn_attempt`, denied users included",
    ),
    metric(
        "unique-sessions",
        distinct(Field::SESSION_ID, Kinds::ALL),
        "Distinct `session_id`",
    ),
    metric(
        "authn-unsuccessful",
        Measure::Shortfall(events(AuthnAttempt), events(AuthnGranted)),
        "Login attempts less successful logins, not below 0",
    ),
    metric(
        "unique-viewers",
        distinct(Field::USER_ID, Kinds::of(&[PlayRequest])),
        "Distinct `user_id` with a play request: the figure that client-side analytics should match",
    ),
    metric(
        "unique-devices",
        distinct(Field::DEVICE_ID, Kinds::ALL),
        "Distinct `device_id`",
    ),
    metric(
        "authn-device-conversion",
        Measure::Overlap(devices(AuthnAttempt), devices(AuthnGranted)),
        "Of the devices with a login attempt in the row, the share that also has a successful login in it",
    ),
    metric(
        "authz-latency-avg",
        Measure::Ratio(Sum::Latency(AUTHZ), Sum::Timed(AUTHZ)),
        "Mean `latency_ms` of the authz events that have one",
    ),
    metric(
        "authz-latency-p50",
        Measure::Percentile(AUTHZ, 50),
        "Median `latency_ms` of authz events, within 1%",
    ),
    metric(
        "authz-latency-p95",
        Measure::Percentile(AUTHZ, 95),
        "95th percentile of `latency_ms` of authz events, within 1%",
    ),
    metric(
        "authz-latency-p99",
        Measure::Percentile(AUTHZ, 99),
        "99th percentile of `latency_ms` of authz events, within 1%",
    ),
];
