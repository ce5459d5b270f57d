//! Reads an MVPD's answer to one login request.
//!
//! Everything about the viewer is read from the signed assertion. Errors quote nothing from the
//! message, so they are safe to log. The caller must prevent replays, by accepting one response for
//! each request.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Context, ensure};
use chrono::DateTime;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{
    metadata::{IdentityProvider, ServiceProvider},
    protocol::{ASSERTION, BEARER, PROTOCOL, STATUS},
};
use crate::{
    clock::millis,
    config::SamlConfig,
    pem,
    xml::{self, Element},
};

/// How far an MVPD's clock may be from ours.
const CLOCK_SKEW_MS: i64 = millis(Duration::from_mins(2));
const MAX_USER_ID_BYTES: usize = 4096;

pub(crate) enum Answer {
    LoggedIn(Asserted),
    /// The MVPD has no session for a passive login to use.
    NoPassive,
    /// The `reason` for the event.
    Failed(&'static str),
}

pub(crate) struct Asserted {
    pub(crate) subject: Subject,
    /// The attributes that the app may see, under the profile's names.
    pub(crate) attributes: Map<String, Value>,
}

/// The MVPD's own ids for a viewer. They are only ever sent back to the MVPD, hence no `Debug`.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Subject {
    pub(crate) user_id: String,
    pub(super) name_id: String,
    pub(super) qualifiers: BTreeMap<String, String>,
    pub(super) session_index: Option<String>,
}

impl ServiceProvider {
    /// `encoded` is the `SAMLResponse` field of the form.
    pub(crate) fn read_response(
        &self,
        mvpd: &IdentityProvider,
        config: &SamlConfig,
        encoded: &str,
        request_id: &str,
        now: i64,
    ) -> anyhow::Result<Answer> {
        let bytes = pem::decode_base64(encoded).context("SAMLResponse is not base64")?;
        let text = std::str::from_utf8(&bytes)
            .ok()
            .context("the response is not UTF-8")?;
        let response = xml::parse(text)?;
        ensure!(
            response.is(PROTOCOL, "Response"),
            "the message is not a SAML 2.0 Response"
        );
        ensure!(
            response.attribute("InResponseTo") == Some(request_id),
            "it answers another request"
        );
        ensure!(
            response
                .attribute("Destination")
                .is_none_or(|url| url == self.consumer_url),
            "its Destination is not {}",
            self.consumer_url
        );
        // A failure grants nothing, so it need not be signed. Many are not.
        if let Some(failure) = failure(&response)? {
            return Ok(failure);
        }

        let assertion = mvpd.keys.signed_assertion(text, &response)?;
        let issuer = assertion
            .only(ASSERTION, "Issuer")
            .context("the assertion has no Issuer")?;
        ensure!(
            response
                .all(ASSERTION, "Issuer")
                .chain([issuer])
                .all(|each| each.text() == mvpd.entity_id),
            "its Issuer is not {}",
            mvpd.entity_id
        );
        self.check_conditions(assertion, now)?;
        let subject = assertion
            .only(ASSERTION, "Subject")
            .context("the assertion has no Subject")?;
        self.check_confirmation(subject, request_id, now)?;
        Ok(Answer::LoggedIn(Asserted {
            subject: read_subject(assertion, subject, config)?,
            attributes: profile_attributes(assertion),
        }))
    }

    fn check_conditions(&self, assertion: &Element, now: i64) -> anyhow::Result<()> {
        let conditions = assertion
            .only(ASSERTION, "Conditions")
            .context("the assertion has no Conditions")?;
        check_window(conditions, now)?;
        let understood = ["AudienceRestriction", "OneTimeUse", "ProxyRestriction"];
        ensure!(
            conditions
                .children
                .iter()
                .all(|each| understood.iter().any(|name| each.is(ASSERTION, name))),
            "the assertion has a condition that we cannot check"
        );
        let restrictions: Vec<_> = conditions.all(ASSERTION, "AudienceRestriction").collect();
        let names_us = |restriction: &&Element| {
            restriction
                .all(ASSERTION, "Audience")
                .any(|audience| audience.text() == self.entity_id)
        };
        ensure!(
            !restrictions.is_empty() && restrictions.iter().all(names_us),
            "the assertion's audience is not {}",
            self.entity_id
        );
        Ok(())
    }

    fn check_confirmation(
        &self,
        subject: &Element,
        request_id: &str,
        now: i64,
    ) -> anyhow::Result<()> {
        let ours = (subject.all(ASSERTION, "SubjectConfirmation"))
            .filter(|confirmation| confirmation.attribute("Method") == Some(BEARER))
            .filter_map(|confirmation| confirmation.only(ASSERTION, "SubjectConfirmationData"))
            .find(|data| data.attribute("Recipient") == Some(&self.consumer_url))
            .with_context(|| {
                format!(
                    "the assertion's bearer Recipient is not {}",
                    self.consumer_url
                )
            })?;
        ensure!(
            ours.attribute("InResponseTo") == Some(request_id),
            "the assertion answers another request"
        );
        ensure!(
            ours.attribute("NotOnOrAfter").is_some(),
            "the bearer confirmation never expires"
        );
        check_window(ours, now)
    }
}

fn failure(response: &Element) -> anyhow::Result<Option<Answer>> {
    let outer = (response.only(PROTOCOL, "Status"))
        .and_then(|status| status.only(PROTOCOL, "StatusCode"))
        .context("the response has no StatusCode")?;
    fn name(code: &Element) -> Option<&str> {
        code.attribute("Value")?.strip_prefix(STATUS)
    }
    if name(outer) == Some("Success") {
        return Ok(None);
    }
    Ok(Some(
        match name(outer.only(PROTOCOL, "StatusCode").unwrap_or(outer)) {
            Some("NoPassive") => Answer::NoPassive,
            Some("AuthnFailed" | "RequestDenied" | "UnknownPrincipal") => {
                Answer::Failed("authentication_denied_by_mvpd")
            }
            _ => Answer::Failed("authentication_error_at_mvpd"),
        },
    ))
}

fn check_window(element: &Element, now: i64) -> anyhow::Result<()> {
    let time = |name| {
        let parsed = element.attribute(name).map(|text| {
            // SAML times are UTC, and some leave the Z off.
            DateTime::parse_from_rfc3339(text)
                .or_else(|_| DateTime::parse_from_rfc3339(&format!("{text}Z")))
        });
        let parsed = parsed
            .transpose()
            .with_context(|| format!("{name} is not a time"))?;
        anyhow::Ok(parsed.map(|time| time.timestamp_millis()))
    };
    let begun = time("NotBefore")?.is_none_or(|start| start <= now + CLOCK_SKEW_MS);
    ensure!(begun, "the assertion is not valid yet; check both clocks");
    let lasts = time("NotOnOrAfter")?.is_none_or(|end| now - CLOCK_SKEW_MS < end);
    ensure!(lasts, "the assertion has expired");
    Ok(())
}

fn read_subject(
    assertion: &Element,
    subject: &Element,
    config: &SamlConfig,
) -> anyhow::Result<Subject> {
    let statement = (assertion.all(ASSERTION, "AuthnStatement").next())
        .context("the assertion has no AuthnStatement")?;
    let name_id = subject
        .only(ASSERTION, "NameID")
        .context("the assertion has no NameID")?;
    let user_id = match &config.user_id_attribute {
        None => name_id.text(),
        Some(name) => match values(assertion, name)[..] {
            [one] => one,
            _ => anyhow::bail!("the assertion has no single value for the attribute {name:?}"),
        },
    };
    ensure!(
        (1..=MAX_USER_ID_BYTES).contains(&user_id.len()),
        "the user id must be 1 to {MAX_USER_ID_BYTES} bytes"
    );
    let qualifiers = ["Format", "NameQualifier", "SPNameQualifier"]
        .into_iter()
        .filter_map(|name| Some((name.to_owned(), name_id.attribute(name)?.to_owned())));
    Ok(Subject {
        user_id: user_id.to_owned(),
        name_id: name_id.text().to_owned(),
        qualifiers: qualifiers.collect(),
        session_index: statement.attribute("SessionIndex").map(str::to_owned),
    })
}

fn values<'a>(assertion: &'a Element, name: &str) -> Vec<&'a str> {
    (assertion.all(ASSERTION, "AttributeStatement"))
        .flat_map(|statement| statement.all(ASSERTION, "Attribute"))
        .filter(|each| {
            [each.attribute("Name"), each.attribute("FriendlyName")].contains(&Some(name))
        })
        .flat_map(|attribute| attribute.all(ASSERTION, "AttributeValue"))
        .map(Element::text)
        .collect()
}

/// Only attributes that do not identify the viewer are passed to the app.
fn profile_attributes(assertion: &Element) -> Map<String, Value> {
    let first = |name| values(assertion, name).first().copied().map(Value::from);
    let ratings: Map<String, Value> = [("MPAA", "MaxMovieRating"), ("VCHIP", "MaxTVRating")]
        .into_iter()
        .filter_map(|(scheme, name)| Some((scheme.to_owned(), first(name)?)))
        .collect();
    let channels = values(assertion, "authorized_resources");
    [
        ("maxRating", (!ratings.is_empty()).then(|| ratings.into())),
        ("channelID", (!channels.is_empty()).then(|| channels.into())),
        ("hba_status", first("hba_status")),
        ("language", first("language")),
    ]
    .into_iter()
    .filter_map(|(name, value)| Some((name.to_owned(), value?)))
    .collect()
}
