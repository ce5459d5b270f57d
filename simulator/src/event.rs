//! The compact form in which events are generated, sorted and shuffled.

use esm_schemas::EventKind;

/// One event, with indexes into the market in place of text.
#[derive(Clone, Copy)]
pub(crate) struct CompactEvent {
    pub(crate) time: i64,
    pub(crate) kind: EventKind,
    pub(crate) identity: Identity,
    pub(crate) resource: Option<u16>,
    pub(crate) latency_ms: Option<u16>,
    pub(crate) reason: Option<Reason>,
}

/// What all events of a device have in common.
#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub(crate) viewer: u64,
    pub(crate) device: u8,
    pub(crate) mvpd: u8,
    pub(crate) brand: u8,
    pub(crate) platform: u8,
    /// Which of the platform's setups it has.
    pub(crate) setup: u8,
    pub(crate) sso: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Reason {
    AccountLocked,
    InvalidResponse,
    MvpdUnavailable,
    NotSubscribed,
    ParentalControl,
    OutOfRegion,
    Timeout,
    TooManyRequests,
}

impl Reason {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::AccountLocked => "account_locked",
            Self::InvalidResponse => "invalid_response",
            Self::MvpdUnavailable => "mvpd_unavailable",
            Self::NotSubscribed => "not_subscribed",
            Self::ParentalControl => "parental_control",
            Self::OutOfRegion => "out_of_region",
            Self::Timeout => "timeout",
            Self::TooManyRequests => "too_many_requests",
        }
    }
}
