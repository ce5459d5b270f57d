//! Periods during which an MVPD is failing.

use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use esm_time::micros::{DAY, MINUTE};

use crate::confinement::Confinement;
use crate::event::Identity;
use crate::market::MARKET;

/// What goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nine logins in ten fail.
    Logins,
    /// Nearly every authorization is denied.
    Authorizations,
    /// Authorizations take 12 to 20 seconds.
    Slow,
}

impl FromStr for Fault {
    type Err = anyhow::Error;

    fn from_str(name: &str) -> anyhow::Result<Self> {
        Ok(match name {
            "logins" => Self::Logins,
            "authorizations" => Self::Authorizations,
            "slow" => Self::Slow,
            _ => bail!("{name:?} is not a fault; choose logins, authorizations or slow"),
        })
    }
}

/// A fault at one MVPD.
///
/// It comes with a surge of that MVPD's subscribers to the requestor `NEWS`, as if for breaking
/// news: 30 a minute, until 15 minutes after it ends. This makes it as visible in a small audience
/// as in a large one.
#[derive(Clone, Debug)]
pub struct Outage {
    pub(crate) fault: Fault,
    pub(crate) mvpd: u8,
    during: Range<i64>,
    pub(crate) confinement: Option<Arc<Confinement>>,
    is_harmless: bool,
}

impl Outage {
    /// `during` is in microseconds since the epoch.
    pub fn new(fault: Fault, mvpd: &str, during: Range<i64>) -> anyhow::Result<Self> {
        let rank = MARKET.mvpds.iter().position(|known| known.name == mvpd);
        let rank = rank.with_context(|| {
            let largest: Vec<&str> = MARKET.mvpds[..4].iter().map(|m| m.name.as_str()).collect();
            format!(
                "no simulated MVPD is named {mvpd:?}; the largest are {}",
                largest.join(", ")
            )
        })?;
        ensure!(
            (MINUTE..=7 * DAY).contains(&during.end.saturating_sub(during.start)),
            "an outage lasts from a minute to 7 days"
        );
        Ok(Self {
            fault,
            mvpd: rank as u8,
            during,
            confinement: None,
            is_harmless: false,
        })
    }

    /// Spares every device but those that meet all `conditions`, such as `("application-version", "4.2.0")`.
    ///
    /// The surge is then twice as large, and seven in ten of it are such devices.
    pub fn confined_to(self, conditions: &[(&str, &str)]) -> anyhow::Result<Self> {
        let confinement = (!conditions.is_empty()).then(|| Confinement::new(conditions));
        Ok(Self {
            confinement: confinement.transpose()?.map(Arc::new),
            ..self
        })
    }

    /// The surge alone, with nothing failing: a healthy period to compare an outage with.
    #[must_use]
    pub fn harmless(self) -> Self {
        Self {
            is_harmless: true,
            ..self
        }
    }

    pub(crate) fn strikes(&self, identity: &Identity, fault: Fault, time: i64) -> bool {
        self.mvpd == identity.mvpd
            && self.fault == fault
            && self.during.contains(&time)
            && !self.is_harmless
            && (self.confinement.as_ref())
                .is_none_or(|only| only.affects((identity.platform, identity.setup)))
    }

    /// The arrival times of the surge's viewers that fall in `range`.
    pub(crate) fn arrivals(&self, range: &Range<i64>) -> impl Iterator<Item = i64> + use<> {
        let gap = MINUTE / if self.confinement.is_some() { 60 } else { 30 };
        let first = self.during.start.max(range.start);
        let end = (self.during.end + 15 * MINUTE).min(range.end);
        let slot = |time: i64| (time + gap - 1).div_euclid(gap);
        (slot(first)..slot(end)).map(move |slot| slot * gap)
    }
}
