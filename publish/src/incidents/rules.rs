//! The `[incidents]` section of the configuration, and the rules that judge a window of minutes.

use std::collections::BTreeMap;
use std::ops::{Add, Sub};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use esm_time::seconds;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = IncidentRule)]
pub(super) enum Rule {
    AuthnConversion,
    AuthzConversion,
    AuthzLatency,
}

impl Rule {
    pub(super) const ALL: [Self; 3] = [
        Self::AuthnConversion,
        Self::AuthzConversion,
        Self::AuthzLatency,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::AuthnConversion => "authn-conversion",
            Self::AuthzConversion => "authz-conversion",
            Self::AuthzLatency => "authz-latency",
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IncidentsConfig {
    pub(crate) enabled: bool,
    /// The length of the sliding window that each verdict covers.
    #[serde(with = "humantime_serde")]
    window: Duration,
    /// How long a rule must stay healthy before an incident closes.
    #[serde(with = "humantime_serde")]
    recovery: Duration,
    min_attempts: u32,
    authn_conversion: f64,
    authz_conversion: f64,
    #[serde(with = "humantime_serde")]
    authz_latency: Duration,
    mvpds: BTreeMap<String, Overrides>,
    pub(crate) webhook: Option<WebhookConfig>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WebhookConfig {
    pub(super) url: SecretString,
    /// Any text, or `whsec_` and the key in base64.
    pub(super) secret: SecretString,
}

/// What is different for one MVPD.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Overrides {
    enabled: Option<bool>,
    min_attempts: Option<u32>,
    authn_conversion: Option<f64>,
    authz_conversion: Option<f64>,
    #[serde(with = "humantime_serde")]
    authz_latency: Option<Duration>,
}

impl Default for IncidentsConfig {
    fn default() -> Self {
        Self {
            enabled: true,
            window: Duration::from_mins(5),
            recovery: Duration::from_mins(5),
            min_attempts: 100,
            authn_conversion: 0.4,
            authz_conversion: 0.1,
            authz_latency: Duration::from_secs(10),
            mvpds: BTreeMap::new(),
            webhook: None,
        }
    }
}

impl IncidentsConfig {
    pub(crate) fn validate(&self) -> Result<()> {
        for (key, span) in [("window", self.window), ("recovery", self.recovery)] {
            ensure!(
                (1..=60).any(|minutes| span == Duration::from_mins(minutes)),
                "incidents.{key} must be a whole number of minutes, from 1m to 60m"
            );
        }
        self.limits(Overrides::default())
            .validate()
            .context("in [incidents]")?;
        for (mvpd, own) in &self.mvpds {
            self.limits(*own)
                .validate()
                .with_context(|| format!("in [incidents.mvpds.{mvpd:?}]"))?;
        }
        Ok(())
    }

    pub(super) fn window_minutes(&self) -> i64 {
        self.window.as_secs().cast_signed() / seconds::MINUTE
    }

    pub(super) fn recovery_minutes(&self) -> i64 {
        self.recovery.as_secs().cast_signed() / seconds::MINUTE
    }

    pub(super) fn limits_for(&self, mvpd: &str) -> Limits {
        self.limits(self.mvpds.get(mvpd).copied().unwrap_or_default())
    }

    fn limits(&self, own: Overrides) -> Limits {
        Limits {
            enabled: own.enabled.unwrap_or(true),
            min_attempts: own.min_attempts.unwrap_or(self.min_attempts).into(),
            authn_conversion: own.authn_conversion.unwrap_or(self.authn_conversion),
            authz_conversion: own.authz_conversion.unwrap_or(self.authz_conversion),
            authz_latency_ms: own.authz_latency.unwrap_or(self.authz_latency).as_millis() as f64,
        }
    }
}

/// What one requestor and MVPD had in some minutes: for each [`Rule`], in order, a [`Ratio`].
pub(super) type Sums = [Ratio; 3];

/// A rule's measure is `part / whole`, and `attempts` is compared with `min_attempts`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ratio {
    pub(super) attempts: i64,
    pub(super) part: i64,
    pub(super) whole: i64,
}

impl Add for Ratio {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            attempts: self.attempts + other.attempts,
            part: self.part + other.part,
            whole: self.whole + other.whole,
        }
    }
}

impl Sub for Ratio {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + Self {
            attempts: -other.attempts,
            part: -other.part,
            whole: -other.whole,
        }
    }
}

/// The window that opened an incident.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Evidence {
    pub(super) attempts: i64,
    pub(super) value: f64,
    pub(super) threshold: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    /// Within the threshold, or nothing to measure.
    Healthy,
    /// Past the threshold on too few attempts to open an incident. It keeps one open, though:
    /// viewers who give up on a broken MVPD do not show that it has recovered.
    Degraded,
    Breach(Evidence),
}

pub(super) struct Limits {
    enabled: bool,
    pub(super) min_attempts: i64,
    authn_conversion: f64,
    authz_conversion: f64,
    authz_latency_ms: f64,
}

impl Limits {
    fn validate(&self) -> Result<()> {
        ensure!(self.min_attempts > 0, "min_attempts must be at least 1");
        let shares = [
            ("authn_conversion", self.authn_conversion),
            ("authz_conversion", self.authz_conversion),
        ];
        for (key, share) in shares {
            ensure!(
                (0.0..=1.0).contains(&share),
                "{key} is {share}, but must be from 0 to 1; write 40% as 0.4"
            );
        }
        Ok(())
    }

    pub(super) fn judge(&self, rule: Rule, window: Ratio) -> Verdict {
        if !self.enabled || window.whole == 0 {
            return Verdict::Healthy;
        }
        let value = window.part as f64 / window.whole as f64;
        let (threshold, is_past) = match rule {
            Rule::AuthnConversion => (self.authn_conversion, value < self.authn_conversion),
            Rule::AuthzConversion => (self.authz_conversion, value < self.authz_conversion),
            Rule::AuthzLatency => (self.authz_latency_ms, value > self.authz_latency_ms),
        };
        match (is_past, window.attempts >= self.min_attempts) {
            (false, _) => Verdict::Healthy,
            (true, false) => Verdict::Degraded,
            (true, true) => Verdict::Breach(Evidence {
                attempts: window.attempts,
                value,
                threshold,
            }),
        }
    }
}
