//! Asks an MVPD whether a subscriber may watch a resource: XACML 2.0, plain form, over HTTP POST.
//!
//! A Permit counts only if all of it is understood. Each MVPD has its own connections, concurrency
//! limit and timeout, so a slow one delays only its own viewers.

use std::{net::IpAddr, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD};
use esm_client::internal::resource::Resource;
use esm_tasks::FailureLog;
use reqwest::{StatusCode, header::CONTENT_TYPE, redirect};
use tokio::sync::Semaphore;
use url::Url;

use crate::{
    refusal::{Code, Refusal},
    xml::{self, Element, MAX_XML_BYTES, escape},
};

pub(crate) const CONTEXT: &str = "urn:oasis:names:tc:xacml:2.0:context:schema:os";
/// Published samples have this typo, and MVPDs have copied it.
const MISSPELT_CONTEXT: &str = "urn:oasis:names:tc:xacm:2.0:context:schema:os";
pub(crate) const STATUS_OK: &str = "urn:oasis:names:tc:xacml:1.0:status:ok";
pub(crate) const SUBJECT_TOKEN: &str = "urn:oasis:names:tc:xacml:1.0:subject:subject-token";
pub(crate) const NETWORK: &str = "urn:cablelabs:ocla:1.0:attribute:content:tv-network";
pub(crate) const RATING: &str = "urn:cablelabs:ocla:1.0:attribute:content:rating:vchip";
pub(crate) const RESOURCE_ID: &str = "urn:oasis:names:tc:xacml:1.0:resource:resource-id";
pub(crate) const LOG: &str = "urn:cablelabs:olca:1.0:obligations:log";
pub(crate) const RE_AUTHZ: &str = "urn:cablelabs:olca:1.0:obligations:re-authz";
pub(crate) const RESTRICT_PC: &str = "urn:tve:xacml:2.0:obligations:restrict-pc";
pub(crate) const UPGRADE: &str = "urn:tve:xacml:2.0:obligations:upgrade";

/// Further calls queue, and the wait counts towards their timeout.
const MAX_CONCURRENT_CALLS: usize = 128;
const MAX_MESSAGE_CHARS: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Permit {
    /// When to ask again, if the MVPD said.
    pub(crate) ttl: Option<Duration>,
    /// The MVPD wants the transaction recorded.
    pub(crate) log: bool,
}

pub(crate) struct DecisionPoint {
    mvpd: String,
    url: Url,
    timeout: Duration,
    http: reqwest::Client,
    call_slots: Semaphore,
    failures: FailureLog,
}

impl DecisionPoint {
    pub(crate) fn new(mvpd: &str, url: Url, timeout: Duration) -> anyhow::Result<Self> {
        let http = reqwest::Client::builder()
            .redirect(redirect::Policy::none())
            .user_agent(concat!("esm/", env!("CARGO_PKG_VERSION")))
            .build()?;
        Ok(Self {
            mvpd: mvpd.to_owned(),
            failures: FailureLog::default(),
            url,
            timeout,
            http,
            call_slots: Semaphore::new(MAX_CONCURRENT_CALLS),
        })
    }

    pub(crate) async fn ask(
        &self,
        subscriber: &str,
        resource: &Resource,
        address: IpAddr,
    ) -> Result<Permit, Refusal> {
        let exchange = self.exchange(request(subscriber, resource, address));
        let answer = tokio::time::timeout(self.timeout, exchange).await;
        let answer = answer.unwrap_or_else(|_| Err(Code::MVPD_TIMEOUT.into()));
        let outcome = answer.and_then(|text| read_response(&text));
        self.log_change(outcome.as_ref().err());
        outcome
    }

    /// Logs one line when an outage begins and one when it ends, however many viewers it affects.
    fn log_change(&self, refusal: Option<&Refusal>) {
        let failure = refusal
            .filter(|refusal| [Code::MVPD_FAILED, Code::MVPD_TIMEOUT].contains(&refusal.code));
        if let Some(Refusal { code, cause, .. }) = failure {
            // A fixed key: causes differ between viewers' calls, and each new one would add a line.
            if self.failures.failed("outage") {
                let cause = cause.as_deref().unwrap_or(code.meaning);
                tracing::warn!(mvpd = self.mvpd, cause, "an MVPD fails to authorize");
            }
        } else if self.failures.recovered() {
            tracing::info!(mvpd = self.mvpd, "an MVPD authorizes again");
        }
    }

    async fn exchange(&self, request: String) -> Result<String, Refusal> {
        let failed = |error: reqwest::Error| {
            // The URL may hold a credential, and the app is told the cause.
            let error = anyhow::Error::from(error.without_url());
            Code::MVPD_FAILED.because(error.root_cause())
        };
        let _slot = self.call_slots.acquire().await;
        let post = self
            .http
            .post(self.url.clone())
            .header(CONTENT_TYPE, "text/xml; charset=utf-8");
        let mut response = post.body(request).send().await.map_err(failed)?;
        if response.status() != StatusCode::OK {
            return Err(Code::MVPD_FAILED.because(format!("it answered {}", response.status())));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_XML_BYTES {
                return Err(Code::MVPD_FAILED.because(xml::XmlError::TooLarge));
            }
        }
        String::from_utf8(body).map_err(|_| Code::MVPD_FAILED.because("its answer is not UTF-8"))
    }
}

fn request(subscriber: &str, resource: &Resource, address: IpAddr) -> String {
    let attribute = |id: &str, data_type: &str, value: &str| {
        format!(
            "<Attribute AttributeId=\"{id}\" DataType=\"http://www.w3.org/2001/XMLSchema#{data_type}\">\
             <AttributeValue>{}</AttributeValue></Attribute>",
            escape(value)
        )
    };
    let subject = attribute(SUBJECT_TOKEN, "base64Binary", &STANDARD.encode(subscriber));
    let mut described = attribute(
        RESOURCE_ID,
        "anyURI",
        resource.guid.as_ref().unwrap_or(&resource.channel),
    );
    if *resource != resource.whole_channel() {
        let content = "urn:cablelabs:ocla:1.0:attribute:content";
        described += &attribute(NETWORK, "string", &resource.channel);
        described += &attribute(
            &format!("{content}:id:namespace"),
            "string",
            &resource.channel,
        );
        described.extend(
            resource
                .title
                .iter()
                .map(|title| attribute(&format!("{content}:title"), "string", title)),
        );
        described.extend(
            resource
                .ratings
                .iter()
                .map(|rating| attribute(RATING, "string", rating)),
        );
    }
    let action = attribute(
        "urn:oasis:names:tc:xacml:1.0:action:action-id",
        "string",
        "VIEW",
    );
    let locality = "urn:oasis:names:tc:xacml:1.0:subject:authn-locality:ip-address";
    let environment = attribute(locality, "string", &address.to_string());
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><Request xmlns=\"{CONTEXT}\">\
         <Subject>{subject}</Subject><Resource>{described}</Resource>\
         <Action>{action}</Action><Environment>{environment}</Environment></Request>"
    )
}

fn read_response(text: &str) -> Result<Permit, Refusal> {
    let invalid = |cause: &str| Code::MVPD_FAILED.because(cause);
    let root = xml::parse(text).map_err(|error| Code::MVPD_FAILED.because(error))?;
    let namespace = root.namespace.as_str();
    if root.name != "Response" || ![CONTEXT, MISSPELT_CONTEXT].contains(&namespace) {
        return Err(invalid("its answer is not an XACML 2.0 Response"));
    }
    let result = root
        .only(namespace, "Result")
        .ok_or_else(|| invalid("it gave no single Result"))?;
    let decision = result.only(namespace, "Decision").map(Element::text);
    let status = || result.all(namespace, "Status");
    // Searched for in any namespace and at any depth: an overlooked obligation would go
    // unfulfilled.
    let obligations: Vec<&Element> = root
        .descendants()
        .filter(|e| e.name == "Obligation")
        .collect();

    match decision {
        Some("Permit") => {
            let mut codes = status().flat_map(|status| status.all(namespace, "StatusCode"));
            if codes.any(|code| code.attribute("Value") != Some(STATUS_OK)) {
                return Err(invalid("its Permit came with an error status"));
            }
            fulfil(&obligations).map_err(invalid)
        }
        Some("Deny" | "NotApplicable") => {
            let has = |id| {
                obligations
                    .iter()
                    .any(|each| each.attribute("ObligationId") == Some(id))
            };
            let (code, obligation) = if has(RESTRICT_PC) {
                (Code::PARENTAL_CONTROLS, Some("restrict-pc"))
            } else {
                (Code::DENIED, has(UPGRADE).then_some("upgrade"))
            };
            let mvpd_message = (status()
                .filter_map(|status| status.only(namespace, "StatusMessage")))
            .chain(
                obligations
                    .iter()
                    .flat_map(|obligation| &obligation.children),
            )
            .map(Element::text)
            .find(|text| !text.is_empty() && !text.eq_ignore_ascii_case("ok"))
            .map(|text| text.chars().take(MAX_MESSAGE_CHARS).collect());
            Err(Refusal {
                mvpd_message,
                obligation,
                ..code.into()
            })
        }
        Some("Indeterminate") => Err(invalid("its decision is Indeterminate")),
        _ => Err(invalid("it gave no single Decision that XACML defines")),
    }
}

fn fulfil(obligations: &[&Element]) -> Result<Permit, &'static str> {
    let mut permit = Permit::default();
    for obligation in obligations {
        match obligation.attribute("ObligationId") {
            Some(LOG) => permit.log = true,
            Some(RE_AUTHZ) => {
                let mut numbers = obligation
                    .children
                    .iter()
                    .filter_map(|e| e.text().parse::<i64>().ok());
                let Some(seconds) = numbers.next() else {
                    continue;
                };
                let seconds =
                    u64::try_from(seconds).map_err(|_| "its re-authz time is negative")?;
                let ttl = Duration::from_secs(seconds);
                permit.ttl = Some(permit.ttl.map_or(ttl, |other| other.min(ttl)));
            }
            _ => return Err("its Permit has an obligation that we cannot fulfil"),
        }
    }
    Ok(permit)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(result: &str) -> Result<Permit, &'static str> {
        let text = format!("<Response xmlns='{CONTEXT}'><Result>{result}</Result></Response>");
        read_response(&text).map_err(|refusal| refusal.code.name)
    }

    fn permit_with(id: &str, value: &str) -> Result<Permit, &'static str> {
        read(&format!(
            "<Decision> Permit </Decision><Obligations xmlns='urn:oasis:names:tc:xacml:2.0:policy:schema:os'>
             <Obligation ObligationId='{id}' FulfillOn='Permit'>
             <AttributeAssignment AttributeId='any'>{value}</AttributeAssignment></Obligation></Obligations>"
        ))
    }

    #[test]
    fn obligations_of_a_permit_are_fulfilled_or_refuse_it() {
        let ttl = Some(Duration::from_secs(90));
        assert_eq!(permit_with(RE_AUTHZ, "90"), Ok(Permit { ttl, log: false }));
        assert_eq!(permit_with(RE_AUTHZ, "soon"), Ok(Permit::default()));
        assert_eq!(
            permit_with(LOG, ""),
            Ok(Permit {
                ttl: None,
                log: true
            })
        );
        for (id, value) in [
            (RE_AUTHZ, "-1"),
            (RESTRICT_PC, ""),
            (UPGRADE, ""),
            ("urn:watermark", ""),
        ] {
            assert_eq!(
                permit_with(id, value),
                Err("network_received_error"),
                "{id}"
            );
        }
    }

    #[test]
    fn a_doubtful_permit_is_no_permit() {
        for result in [
            "<Decision>permit</Decision>",
            "<Decision>Permit</Decision><Decision>Deny</Decision>",
            "<Decision>Permit</Decision></Result><Result><Decision>Deny</Decision>",
            "<Decision>Permit<!---->ted</Decision>",
            "<Decision>Permit</Decision><Status><StatusCode Value='urn:error'/></Status>",
            "<Decision xmlns='urn:other'>Permit</Decision>",
            "<Decision>Indeterminate</Decision>",
        ] {
            assert_eq!(read(result), Err("network_received_error"), "{result}");
        }
    }

    #[test]
    fn the_misspelt_namespace_is_understood() {
        let text = "<Response xmlns='urn:oasis:names:tc:xacm:2.0:context:schema:os'>\
                    <Result><Decision>Permit</Decision></Result></Response>";
        assert_eq!(read_response(text).ok(), Some(Permit::default()));
    }
}
