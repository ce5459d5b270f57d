//! The validated requestors and MVPDs: which are integrated with which, and with what settings.
//!
//! [`Integrations`] can only be built from a consistent configuration. Each error names the key at
//! fault.

use std::{collections::BTreeMap, ops::RangeInclusive, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, bail, ensure};
use esm_client::internal::is_web;
use esm_time::seconds;
use humantime::format_duration;
use url::Url;

use crate::{
    config::{
        AuthorizeBy, Lifetimes, MvpdConfig, RequestorConfig, SamlConfig, ServiceConfig, Sharing,
        SharingRule, TempPass,
    },
    saml::IdentityProvider,
    xacml::DecisionPoint,
};

const DEFAULT_AUTHN_TTL: Duration = Duration::from_hours(30 * 24);
const DEFAULT_XACML_TIMEOUT: Duration = Duration::from_secs(5);

// The values that each key allows.
const AUTHN_TTLS: RangeInclusive<Duration> =
    Duration::from_hours(6)..=Duration::from_hours(90 * 24);
const AUTHZ_TTLS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(90 * 24);
const PASS_TTLS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(366 * 24);
const MEDIA_TOKEN_TTLS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(1);
const XACML_TIMEOUTS: RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(25);

const MAX_ID_BYTES: usize = 64;
const MAX_PASS_TITLES: u32 = 1000;
const MAX_RESOURCES: usize = 100;

pub(crate) struct Integrations {
    requestors: BTreeMap<String, Arc<RequestorConfig>>,
    mvpds: BTreeMap<String, Arc<Mvpd>>,
}

pub(crate) struct Mvpd {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) logo_url: Option<Url>,
    pub(crate) kind: Kind,
}

pub(crate) enum Kind {
    PayTv(Box<PayTv>),
    Pass(TempPass),
}

/// An MVPD that viewers log in at.
pub(crate) struct PayTv {
    pub(crate) identity_provider: IdentityProvider,
    pub(crate) saml: SamlConfig,
    pub(crate) authorize_by: AuthorizeBy,
    /// None with `authorize_by = "login"`, where any logged-in viewer is permitted.
    pub(crate) decision_point: Option<DecisionPoint>,
    sharing: Sharing,
    authn_ttl: Duration,
    authz_ttl: Duration,
    by_requestor: BTreeMap<String, Lifetimes>,
}

impl Integrations {
    /// Relative paths are read from `folder`.
    pub(crate) fn new(
        requestors: &[RequestorConfig],
        mvpds: &[MvpdConfig],
        folder: &Path,
    ) -> anyhow::Result<Self> {
        let mut integrations = Self {
            requestors: BTreeMap::new(),
            mvpds: BTreeMap::new(),
        };
        for (index, entry) in mvpds.iter().enumerate() {
            let place = || format!("mvpds[{index}] ({:?})", entry.id);
            let mvpd = Mvpd::new(entry, requestors, folder).with_context(place)?;
            let duplicate = integrations.mvpds.insert(entry.id.clone(), Arc::new(mvpd));
            ensure!(
                duplicate.is_none(),
                "{}: id: another MVPD has it already",
                place()
            );
        }
        for (index, entry) in requestors.iter().enumerate() {
            let place = || format!("requestors[{index}] ({:?})", entry.id);
            let requestor = integrations.checked_requestor(entry).with_context(place)?;
            let duplicate = integrations
                .requestors
                .insert(entry.id.clone(), Arc::new(requestor));
            ensure!(
                duplicate.is_none(),
                "{}: id: another requestor has it already",
                place()
            );
        }
        Ok(integrations)
    }

    fn checked_requestor(&self, entry: &RequestorConfig) -> anyhow::Result<RequestorConfig> {
        check_id(&entry.id)?;
        ensure!(
            entry.id != "authenticate",
            "id: it is the name of a route; choose another"
        );
        check_label("media_company", &entry.media_company)?;
        for id in &entry.mvpds {
            ensure!(
                self.mvpds.contains_key(id),
                "mvpds: no [[mvpds]] entry has the id {id:?}"
            );
        }
        entry.with_checked_return_addresses()
    }

    pub(crate) fn requestor(&self, id: &str) -> Option<&Arc<RequestorConfig>> {
        self.requestors.get(id)
    }

    pub(crate) fn mvpd(&self, id: &str) -> Option<&Arc<Mvpd>> {
        self.mvpds.get(id)
    }

    /// The MVPDs that `requestor` is integrated with, in its own order.
    pub(crate) fn mvpds_of<'a>(
        &'a self,
        requestor: &'a RequestorConfig,
    ) -> impl Iterator<Item = &'a Arc<Mvpd>> {
        requestor.mvpds.iter().filter_map(|id| self.mvpd(id))
    }

    /// Whether the requestor `user` may use a login made for the requestor `origin` at `mvpd`.
    pub(crate) fn shares(&self, mvpd: &Mvpd, origin: &str, user: &RequestorConfig) -> bool {
        let (Some(origin), Some(pay_tv)) = (self.requestor(origin), mvpd.pay_tv()) else {
            return false;
        };
        if !origin.mvpds.contains(&mvpd.id) || !user.mvpds.contains(&mvpd.id) {
            return false;
        }
        origin.id == user.id
            || match &pay_tv.sharing {
                Sharing::Rule(SharingRule::All) => true,
                Sharing::Rule(SharingRule::MediaCompany) => {
                    origin.media_company == user.media_company
                }
                Sharing::Among(ids) => ids.contains(&origin.id) && ids.contains(&user.id),
            }
    }
}

impl Mvpd {
    fn new(
        entry: &MvpdConfig,
        requestors: &[RequestorConfig],
        folder: &Path,
    ) -> anyhow::Result<Self> {
        check_id(&entry.id)?;
        let kind = match (&entry.saml, &entry.temp_pass) {
            (Some(saml), None) => {
                Kind::PayTv(Box::new(PayTv::new(entry, saml, requestors, folder)?))
            }
            (None, Some(pass)) => Kind::Pass(checked_pass(entry, pass)?),
            _ => bail!("give exactly one of saml and temp_pass"),
        };
        Ok(Self {
            id: entry.id.clone(),
            name: entry.name.clone().unwrap_or_else(|| entry.id.clone()),
            logo_url: entry.logo_url.clone(),
            kind,
        })
    }

    pub(crate) fn pay_tv(&self) -> Option<&PayTv> {
        match &self.kind {
            Kind::PayTv(pay_tv) => Some(pay_tv),
            Kind::Pass(_) => None,
        }
    }
}

fn checked_pass(entry: &MvpdConfig, pass: &TempPass) -> anyhow::Result<TempPass> {
    for (key, given) in [
        ("xacml", entry.xacml.is_some()),
        ("authorize_by", entry.authorize_by.is_some()),
        ("sso", entry.sso.is_some()),
        ("authn_ttl", entry.authn_ttl.is_some()),
        ("authz_ttl", entry.authz_ttl.is_some()),
        ("requestors", !entry.requestors.is_empty()),
    ] {
        ensure!(!given, "{key}: a Temp Pass has no use for it; remove it");
    }
    check_duration("temp_pass.ttl", pass.ttl, PASS_TTLS)?;
    ensure!(
        pass.resources.is_some() == pass.identity_key.is_some(),
        "temp_pass: a promotional pass needs both resources and identity_key, a basic one neither"
    );
    ensure!(
        pass.resources
            .is_none_or(|titles| (1..=MAX_PASS_TITLES).contains(&titles)),
        "temp_pass.resources: must be from 1 to {MAX_PASS_TITLES}"
    );
    Ok(pass.clone())
}

impl PayTv {
    fn new(
        entry: &MvpdConfig,
        saml: &SamlConfig,
        requestors: &[RequestorConfig],
        folder: &Path,
    ) -> anyhow::Result<Self> {
        let authn_ttl = entry.authn_ttl.unwrap_or(DEFAULT_AUTHN_TTL);
        let authz_ttl = entry
            .authz_ttl
            .context("authz_ttl: is required; it serves when the MVPD names none")?;
        check_lifetimes(
            "",
            Lifetimes {
                authn_ttl: Some(authn_ttl),
                authz_ttl: Some(authz_ttl),
            },
        )?;
        let known = |key: &str, id: &String| {
            let found = requestors.iter().any(|requestor| requestor.id == *id);
            ensure!(found, "{key}: no [[requestors]] entry has the id {id:?}");
            Ok(())
        };
        for (id, lifetimes) in &entry.requestors {
            known("requestors", id)?;
            check_lifetimes(&format!("requestors.{id}."), *lifetimes)?;
        }

        ensure!(
            saml.per_requestor || !saml.passive,
            "saml.passive: needs saml.per_requestor = true"
        );
        let sharing = match (&entry.sso, saml.per_requestor) {
            (Some(_), true) => {
                bail!("sso: an MVPD with saml.per_requestor shares nothing; remove one")
            }
            (None, true) => Sharing::Among(Vec::new()),
            (rule, false) => rule.clone().unwrap_or(Sharing::Rule(SharingRule::All)),
        };
        if let Sharing::Among(ids) = &sharing {
            ids.iter().try_for_each(|id| known("sso", id))?;
        }

        // Leaving out `xacml` by mistake must not let everyone watch everything.
        let authorize_by = entry.authorize_by.unwrap_or_default();
        let decision_point = match (&entry.xacml, authorize_by) {
            (None, AuthorizeBy::Login) => None,
            (None, _) => bail!("xacml: is required, unless authorize_by = \"login\""),
            (Some(_), AuthorizeBy::Login) => {
                bail!("xacml: is never asked with authorize_by = \"login\"")
            }
            (Some(xacml), _) => {
                ensure!(
                    is_web(&xacml.url),
                    "xacml.url: must begin with https:// or http://"
                );
                let timeout = xacml.timeout.unwrap_or(DEFAULT_XACML_TIMEOUT);
                check_duration("xacml.timeout", timeout, XACML_TIMEOUTS)?;
                Some(DecisionPoint::new(&entry.id, xacml.url.clone(), timeout)?)
            }
        };

        let path = folder.join(&saml.metadata);
        let identity_provider = (std::fs::read_to_string(&path).map_err(anyhow::Error::from))
            .and_then(|metadata| IdentityProvider::from_metadata(&metadata, saml.allow_sha1))
            .with_context(|| format!("saml.metadata: {}", path.display()))?;
        Ok(Self {
            identity_provider,
            saml: saml.clone(),
            authorize_by,
            decision_point,
            sharing,
            authn_ttl,
            authz_ttl,
            by_requestor: entry.requestors.clone(),
        })
    }

    pub(crate) fn authn_ttl(&self, requestor: &str) -> Duration {
        self.by_requestor
            .get(requestor)
            .and_then(|own| own.authn_ttl)
            .unwrap_or(self.authn_ttl)
    }

    pub(crate) fn authz_ttl(&self, requestor: &str) -> Duration {
        self.by_requestor
            .get(requestor)
            .and_then(|own| own.authz_ttl)
            .unwrap_or(self.authz_ttl)
    }
}

impl ServiceConfig {
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        check_duration(
            "entitlement.media_token_ttl",
            self.media_token_ttl,
            MEDIA_TOKEN_TTLS,
        )?;
        for (key, value) in [
            ("max_authorize_resources", self.max_authorize_resources),
            (
                "max_preauthorize_resources",
                self.max_preauthorize_resources,
            ),
        ] {
            let allowed = (1..=MAX_RESOURCES).contains(&value);
            ensure!(
                allowed,
                "entitlement.{key}: must be from 1 to {MAX_RESOURCES}"
            );
        }
        ensure!(
            (self.public_url.iter())
                .all(|url| is_web(url) && url.query().or(url.fragment()).is_none()),
            "entitlement.public_url: must look like https://pass.example, with no query"
        );
        ensure!(
            self.saml_key.is_some() == self.saml_certificate.is_some(),
            "entitlement.saml_key and entitlement.saml_certificate: give both or neither"
        );
        self.dc
            .iter()
            .try_for_each(|dc| check_label("entitlement.dc", dc))
    }
}

/// Ids appear unescaped in URL paths.
fn check_id(id: &str) -> anyhow::Result<()> {
    let plain = id
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    ensure!(
        plain && id.starts_with(char::is_alphanumeric) && id.len() <= MAX_ID_BYTES,
        "id: must be 1 to {MAX_ID_BYTES} letters, digits, '-', '_' or '.', from a letter or digit"
    );
    Ok(())
}

fn check_label(key: &str, text: &str) -> anyhow::Result<()> {
    ensure!(
        (1..=256).contains(&text.len()),
        "{key}: must be 1 to 256 bytes"
    );
    Ok(())
}

fn check_lifetimes(prefix: &str, lifetimes: Lifetimes) -> anyhow::Result<()> {
    if let Some(ttl) = lifetimes.authn_ttl {
        check_duration(&format!("{prefix}authn_ttl"), ttl, AUTHN_TTLS)?;
    }
    if let Some(ttl) = lifetimes.authz_ttl {
        check_duration(&format!("{prefix}authz_ttl"), ttl, AUTHZ_TTLS)?;
    }
    Ok(())
}

fn check_duration(
    key: &str,
    value: Duration,
    range: RangeInclusive<Duration>,
) -> anyhow::Result<()> {
    let show = |duration: &Duration| match duration.as_secs() / seconds::DAY.unsigned_abs() {
        0 => format_duration(*duration).to_string(),
        days => format!("{days}d"),
    };
    ensure!(
        range.contains(&value),
        "{key}: must be from {} to {}",
        show(range.start()),
        show(range.end())
    );
    Ok(())
}
