//! The nine things that can happen, under their names and ESM's short codes.

/// What happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum EventKind {
    AuthnAttempt,
    AuthnPending,
    AuthnGranted,
    AuthnFailed,
    AuthzAttempt,
    AuthzGranted,
    AuthzDenied,
    AuthzRejected,
    PlayRequest,
}

/// Name, short code and meaning, in the order of the variants.
const SPELLINGS: [(&str, &str, &str); EventKind::ALL.len()] = [
    (
        "authn_attempt",
        "authnr",
        "The viewer is sent to the MVPD's login. Retyping a password there is not another",
    ),
    (
        "authn_pending",
        "authnp",
        "The MVPD sent the viewer back, logged in",
    ),
    ("authn_granted", "authng", "The app collected the login"),
    (
        "authn_failed",
        "authnf",
        "A login failed with a known error",
    ),
    (
        "authz_attempt",
        "authzr",
        "An authorization was sought, and none was cached",
    ),
    ("authz_granted", "authzg", "The MVPD permitted"),
    ("authz_denied", "authzf", "The MVPD denied"),
    (
        "authz_rejected",
        "authzrej",
        "The entitlement service refused the call as abuse",
    ),
    ("play_request", "shauthzg", "A media token was issued"),
];

impl EventKind {
    /// Every kind; `ALL[kind as usize]` is `kind`.
    pub const ALL: [Self; 9] = [
        Self::AuthnAttempt,
        Self::AuthnPending,
        Self::AuthnGranted,
        Self::AuthnFailed,
        Self::AuthzAttempt,
        Self::AuthzGranted,
        Self::AuthzDenied,
        Self::AuthzRejected,
        Self::PlayRequest,
    ];

    /// The spelling in events and tables, such as `authz_denied`.
    pub const fn name(self) -> &'static str {
        SPELLINGS[self as usize].0
    }

    /// The value of the API's `event` dimension, such as `authzf`.
    pub const fn code(self) -> &'static str {
        SPELLINGS[self as usize].1
    }

    pub const fn doc(self) -> &'static str {
        SPELLINGS[self as usize].2
    }

    /// Takes the name or the short code.
    pub fn parse(text: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .rev()
            .find(|kind| kind.name() == text || kind.code() == text)
    }
}

/// A set of kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kinds(u16);

impl Kinds {
    pub const ALL: Self = Self::of(&EventKind::ALL);

    pub const fn of(kinds: &[EventKind]) -> Self {
        match kinds {
            [] => Self(0),
            [first, rest @ ..] => Self(1 << *first as u16 | Self::of(rest).0),
        }
    }

    /// A bit for each kind, by its place in [`EventKind::ALL`].
    pub const fn bits(self) -> u16 {
        self.0
    }

    pub const fn without(self, kind: EventKind) -> Self {
        Self(self.0 & !(1 << kind as u16))
    }

    #[inline]
    pub const fn contains(self, kind: EventKind) -> bool {
        self.0 & 1 << kind as u16 != 0
    }
}
