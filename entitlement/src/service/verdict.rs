//! The purpose and the result of an authorization, for logins and Temp Passes alike.

use std::ops::Range;

use crate::refusal::Refusal;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Play,
    /// A hint for building a menu. It fires no event, stores nothing and yields no token.
    Preauthorize,
}

/// For one resource: the lifetime of its permit, or why there is none.
pub(super) type Verdict = Result<Range<i64>, Refusal>;

/// The verdicts in the order asked, and the user that they are for.
pub(super) struct UserVerdicts {
    pub(super) user: String,
    pub(super) verdicts: Vec<Verdict>,
}
