//! The `[incidents]` section of the configuration, and the rules that hold a window of minutes to a fixed threshold.

use std::collections::BTreeMap;
use std::ops::{Add, Sub};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use esm_time::seconds;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

const MAX_URL_BYTES: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = IncidentRule)]
pub(super) enum Rule {
    AuthnConversion,
    AuthzConversion,
    AuthzLatency,
    AuthnConversionDrop,
    AuthzConversionDrop,
    TrafficStop,
}

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Authn,
    Authz,
}

impl Rule {
    pub(super) const ALL: [Self; 6] = [
        Self::AuthnConversion,
        Self::AuthzConversion,
        Self::AuthzLatency,
        Self::AuthnConversionDrop,
        Self::AuthzConversionDrop,
        Self::TrafficStop,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::AuthnConversion => "authn-conversion",
            Self::AuthzConversion => "authz-conversion",
            Self::AuthzLatency => "authz-latency",
            Self::AuthnConversionDrop => "authn-conversion-drop",
            Self::AuthzConversionDrop => "authz-conversion-drop",
            Self::TrafficStop => "traffic-stop",
        }
    }

    /// The metric of reports that shows it best. None counts play requests, which MVPDs may not see.
    pub(super) fn metric(self) -> &'static str {
        match self {
            Self::AuthnConversion | Self::AuthnConversionDrop => "authn-conversion",
            Self::AuthzConversion | Self::AuthzConversionDrop => "authz-conversion",
            Self::AuthzLatency => "authz-latency-avg",
            Self::TrafficStop => "authz-attempts",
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
    /// The share of its usual conversion that a pair must lose. 0 turns the rule off.
    authn_conversion_drop: f64,
    authz_conversion_drop: f64,
    traffic_stop: bool,
    /// Where alerts link to.
    dashboard_url: Option<String>,
    mvpds: BTreeMap<String, Overrides>,
    pub(crate) webhook: Option<WebhookConfig>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WebhookConfig {
    pub(super) url: SecretString,
    /// Any text, or `whsec_` and the key in base64.
    pub(super) secret: Option<SecretString>,
    #[serde(default)]
    pub(super) format: Format,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Esm,
    Slack,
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
    authn_conversion_drop: Option<f64>,
    authz_conversion_drop: Option<f64>,
    traffic_stop: Option<bool>,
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
            authn_conversion_drop: 0.0,
            authz_conversion_drop: 0.0,
            traffic_stop: false,
            dashboard_url: None,
            mvpds: BTreeMap::new(),
            webhook: None,
        }
    }
}

impl IncidentsConfig {
    /// Turns on the rules that compare with earlier weeks, as the manual's example does.
    #[must_use]
    pub fn with_usual_levels(self) -> Self {
        Self {
            authn_conversion_drop: 0.25,
            authz_conversion_drop: 0.25,
            traffic_stop: true,
            ..self
        }
    }

    /// Where alerts link to, unless `dashboard_url` is set.
    #[must_use]
    pub fn or_dashboard_url(self, url: Option<String>) -> Self {
        Self {
            dashboard_url: self.dashboard_url.or(url),
            ..self
        }
    }

    /// The dashboard's address, without a slash at its end.
    pub(crate) fn dashboard(&self) -> Result<Option<String>> {
        let parse = |text: &String| {
            let url = Url::parse(text).ok().filter(|url| {
                ["http", "https"].contains(&url.scheme())
                    && url.query().or(url.fragment()).or(url.password()).is_none()
                    && url.as_str().len() <= MAX_URL_BYTES
            });
            let url = url.with_context(|| {
                format!("incidents.dashboard_url must look like https://esm.example, with no query or password, in at most {MAX_URL_BYTES} bytes")
            })?;
            Ok(url.as_str().trim_end_matches('/').replace('|', "%7C"))
        };
        self.dashboard_url.as_ref().map(parse).transpose()
    }

    pub(crate) fn watches_traffic(&self) -> bool {
        self.is_on_anywhere(Rule::TrafficStop)
    }

    pub(super) fn needs_history(&self) -> bool {
        [
            Rule::AuthnConversionDrop,
            Rule::AuthzConversionDrop,
            Rule::TrafficStop,
        ]
        .into_iter()
        .any(|rule| self.is_on_anywhere(rule))
    }

    fn is_on_anywhere(&self, rule: Rule) -> bool {
        let mut all = self.mvpds.values().copied().chain([Overrides::default()]);
        all.any(|own| self.limits(own).is_on(rule))
    }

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
        self.dashboard()?;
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

    /// Those of the window, and of recovery.
    pub(super) fn delays(&self) -> [i64; 2] {
        [self.window_minutes(), self.recovery_minutes()]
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
            drops: [
                own.authn_conversion_drop
                    .unwrap_or(self.authn_conversion_drop),
                own.authz_conversion_drop
                    .unwrap_or(self.authz_conversion_drop),
            ],
            traffic_stop: own.traffic_stop.unwrap_or(self.traffic_stop),
        }
    }
}

/// What one requestor and MVPD had in some minutes: its authn conversion, authz conversion and latency.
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
    /// Only for a rule that compares with earlier weeks.
    pub(super) usual: Option<f64>,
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
    /// For each [`Stage`], in order.
    drops: [f64; 2],
    traffic_stop: bool,
}

impl Limits {
    fn validate(&self) -> Result<()> {
        ensure!(self.min_attempts > 0, "min_attempts must be at least 1");
        let shares = [
            ("authn_conversion", self.authn_conversion),
            ("authz_conversion", self.authz_conversion),
            ("authn_conversion_drop", self.drop_of(Stage::Authn)),
            ("authz_conversion_drop", self.drop_of(Stage::Authz)),
        ];
        for (key, share) in shares {
            ensure!(
                (0.0..=1.0).contains(&share),
                "{key} is {share}, but must be from 0 to 1; write 40% as 0.4"
            );
        }
        Ok(())
    }

    pub(super) fn drop_of(&self, stage: Stage) -> f64 {
        self.drops[stage as usize]
    }

    pub(super) fn is_on(&self, rule: Rule) -> bool {
        self.enabled
            && match rule {
                Rule::AuthnConversion | Rule::AuthzConversion | Rule::AuthzLatency => true,
                Rule::AuthnConversionDrop => self.drop_of(Stage::Authn) > 0.0,
                Rule::AuthzConversionDrop => self.drop_of(Stage::Authz) > 0.0,
                Rule::TrafficStop => self.traffic_stop,
            }
    }

    /// By the rule's fixed threshold, if it has one.
    pub(super) fn judge(&self, rule: Rule, window: Ratio) -> Verdict {
        if window.whole == 0 {
            return Verdict::Healthy;
        }
        let value = window.part as f64 / window.whole as f64;
        let (threshold, is_past) = match rule {
            Rule::AuthnConversion => (self.authn_conversion, value < self.authn_conversion),
            Rule::AuthzConversion => (self.authz_conversion, value < self.authz_conversion),
            Rule::AuthzLatency => (self.authz_latency_ms, value > self.authz_latency_ms),
            _ => return Verdict::Healthy,
        };
        match (is_past, window.attempts >= self.min_attempts) {
            (false, _) => Verdict::Healthy,
            (true, false) => Verdict::Degraded,
            (true, true) => Verdict::Breach(Evidence {
                attempts: window.attempts,
                value,
                threshold,
                usual: None,
            }),
        }
    }
}
