//! A stand-in MVPD that speaks real SAML and XACML, and lets anyone in without a password.
//!
//! An account is the name of a package, with any suffix: `basic`, `premium-7`. Only `premium` has the
//! channel `Premium`, and `family` is kept from anything rated TV-MA. Any other name fails to log in.

use std::{collections::HashMap, io::Read, sync::Arc, time::Duration};

use anyhow::{Context, ensure};
use axum::{
    Form, Router,
    extract::State,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use esm_client::internal::is_web;
use esm_time::Clock;
use url::Url;

use crate::{
    clock::after,
    page::{hidden_fields, page},
    pem::decode_base64,
    saml::{
        self, ASSERTION, BEARER, Credential, LOGGED_OUT_PATH, METADATA, Outbound, PERSISTENT,
        PROTOCOL, REDIRECT_BINDING, STATUS, instant,
    },
    xacml,
    xml::{self, Element, MAX_XML_BYTES, escape},
};

const PACKAGES: [(&str, &str); 3] = [
    ("basic", "every channel but Premium"),
    ("premium", "every channel"),
    ("family", "as basic, with parental controls"),
];
const COOKIE: &str = "stand_in_account=";

type Fields = HashMap<String, String>;

/// The stand-in. It has a new key each time, and answers only services on its own host.
pub struct StandIn {
    url: String,
    credential: Credential,
    clock: Clock,
}

impl StandIn {
    /// `url` is where its routes will be served. The XACML endpoint is `/decide` under it.
    pub fn new(url: &str, clock: Clock) -> anyhow::Result<Self> {
        Ok(Self {
            url: url.to_owned(),
            credential: Credential::generate("Stand-in MVPD")?,
            clock,
        })
    }

    /// Its SAML metadata.
    pub fn metadata(&self) -> String {
        format!(
            "<EntityDescriptor xmlns=\"{METADATA}\" entityID=\"{url}\">\
             <IDPSSODescriptor protocolSupportEnumeration=\"{PROTOCOL}\">{key}\
             <SingleLogoutService Binding=\"{REDIRECT_BINDING}\" Location=\"{url}/logout\"/>\
             <SingleSignOnService Binding=\"{REDIRECT_BINDING}\" Location=\"{url}/login\"/>\
             </IDPSSODescriptor></EntityDescriptor>",
            url = escape(&self.url),
            key = self.credential.key_descriptor(),
        )
    }

    pub fn routes(self) -> Router {
        let login = async |State(this): State<Arc<Self>>,
                           headers: HeaderMap,
                           Form(fields): Form<Fields>| {
            or_bad_request(this.login(&headers, &fields))
        };
        let logout = async |State(this): State<Arc<Self>>, Form(fields): Form<Fields>| {
            or_bad_request(this.logout(&fields))
        };
        Router::new()
            .route("/login", get(login).post(login))
            .route("/logout", get(logout))
            .route(
                "/decide",
                post(async |request: String| or_bad_request(decide(&request))),
            )
            .with_state(Arc::new(self))
    }

    fn login(&self, headers: &HeaderMap, fields: &Fields) -> anyhow::Result<Response> {
        let request = Request::read(fields)?;
        let consumer =
            self.same_host_url(request.message.attribute("AssertionConsumerServiceURL"))?;
        let (account, failure) = match fields.get("account") {
            Some(account) => (Some(account.as_str()), "AuthnFailed"),
            None if request.message.attribute("IsPassive") == Some("true") => {
                let cookies = headers
                    .get(header::COOKIE)
                    .and_then(|value| value.to_str().ok())
                    .unwrap_or("");
                (
                    cookies
                        .split("; ")
                        .find_map(|cookie| cookie.strip_prefix(COOKIE)),
                    "NoPassive",
                )
            }
            None => return Ok(self.login_page(fields)),
        };
        let Some(account) = account.filter(|account| package(account).is_some()) else {
            let response = self.envelope("Response", &request, &consumer, Err(failure));
            return Ok(request.answer(consumer, &response).into_response());
        };
        let id = saml::new_id();
        let response = self.credential.sign_xml(&id, |signature| {
            let assertion = self.assertion(&id, &request, &consumer, account, signature);
            self.envelope("Response", &request, &consumer, Ok(&assertion))
        })?;
        let cookie = [(
            header::SET_COOKIE,
            format!("{COOKIE}{account}; HttpOnly; SameSite=Lax"),
        )];
        Ok((cookie, request.answer(consumer, &response)).into_response())
    }

    fn logout(&self, fields: &Fields) -> anyhow::Result<Response> {
        let request = Request::read(fields)?;
        let back = Url::parse(&self.same_host_url(Some(request.issuer()))?)?
            .join(LOGGED_OUT_PATH)?
            .to_string();
        let response = self.envelope("LogoutResponse", &request, &back, Ok(""));
        Ok((
            [(header::SET_COOKIE, format!("{COOKIE}; Max-Age=0"))],
            request.answer(back, &response),
        )
            .into_response())
    }

    fn same_host_url(&self, address: Option<&str>) -> anyhow::Result<String> {
        let url = Url::parse(address.unwrap_or_default())
            .context("the request names no address to answer to")?;
        ensure!(
            is_web(&url) && url.host() == Url::parse(&self.url)?.host(),
            "the stand-in only answers its own host"
        );
        Ok(url.into())
    }

    fn login_page(&self, fields: &Fields) -> Response {
        let kept = ["SAMLRequest", "RelayState"]
            .into_iter()
            .filter_map(|name| Some((name, fields.get(name)?.as_str())));
        let choices: String = (PACKAGES
            .into_iter()
            .chain([("nobody", "a login that fails")]))
        .map(|(name, what)| {
            format!("<p><button name=\"account\" value=\"{name}\">{name}</button> {what}</p>")
        })
        .collect();
        page(
            "Stand-in Cable",
            &format!(
                "<p><strong>This is a stand-in MVPD, not a real provider.</strong> It asks for no password. \
                 Log in as:</p><form method=\"post\" action=\"{}/login\">{}{choices}</form>",
                escape(&self.url),
                hidden_fields(kept)
            ),
        )
    }

    /// A SAML response element. `outcome` is its content on success, or the name of the failure
    /// status.
    fn envelope(
        &self,
        name: &str,
        request: &Request,
        to: &str,
        outcome: Result<&str, &str>,
    ) -> String {
        let code = |name: &str, inner: &str| {
            format!("<StatusCode Value=\"{STATUS}{name}\">{inner}</StatusCode>")
        };
        let (status, inside) = match outcome {
            Ok(inside) => (code("Success", ""), inside),
            Err(failure) => (code("Responder", &code(failure, "")), ""),
        };
        format!(
            "<{name} xmlns=\"{PROTOCOL}\" ID=\"{id}\" Version=\"2.0\" IssueInstant=\"{now}\" \
             Destination=\"{to}\" InResponseTo=\"{request}\"><Issuer xmlns=\"{ASSERTION}\">{us}</Issuer>\
             <Status>{status}</Status>{inside}</{name}>",
            id = saml::new_id(),
            now = instant(self.clock.now()),
            to = escape(to),
            request = escape(request.id()),
            us = escape(&self.url),
        )
    }

    fn assertion(
        &self,
        id: &str,
        request: &Request,
        consumer: &str,
        account: &str,
        signature: &str,
    ) -> String {
        let (now, end) = (
            instant(self.clock.now()),
            instant(after(self.clock.now(), Duration::from_mins(5))),
        );
        format!(
            "<Assertion xmlns=\"{ASSERTION}\" ID=\"{id}\" Version=\"2.0\" IssueInstant=\"{now}\">\
             <Issuer>{us}</Issuer>{signature}<Subject><NameID Format=\"{PERSISTENT}\">{account}</NameID>\
             <SubjectConfirmation Method=\"{BEARER}\"><SubjectConfirmationData InResponseTo=\"{request_id}\" \
             Recipient=\"{consumer}\" NotOnOrAfter=\"{end}\"/></SubjectConfirmation></Subject>\
             <Conditions NotBefore=\"{now}\" NotOnOrAfter=\"{end}\">\
             <AudienceRestriction><Audience>{audience}</Audience></AudienceRestriction></Conditions>\
             <AuthnStatement AuthnInstant=\"{now}\" SessionIndex=\"{id}\"><AuthnContext><AuthnContextClassRef>\
             urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified</AuthnContextClassRef></AuthnContext>\
             </AuthnStatement></Assertion>",
            us = escape(&self.url),
            request_id = escape(request.id()),
            consumer = escape(consumer),
            audience = escape(request.issuer()),
        )
    }
}

/// A SAML request, as the redirect binding carries it.
struct Request {
    message: Element,
    relay_state: String,
}

impl Request {
    fn read(fields: &Fields) -> anyhow::Result<Self> {
        let deflated = fields
            .get("SAMLRequest")
            .and_then(|text| decode_base64(text))
            .context("no SAMLRequest")?;
        let mut text = String::new();
        flate2::read::DeflateDecoder::new(&deflated[..])
            .take(MAX_XML_BYTES as u64)
            .read_to_string(&mut text)?;
        Ok(Self {
            message: xml::parse(&text)?,
            relay_state: fields.get("RelayState").cloned().unwrap_or_default(),
        })
    }

    fn id(&self) -> &str {
        self.message.attribute("ID").unwrap_or_default()
    }

    fn issuer(&self) -> &str {
        self.message
            .only(ASSERTION, "Issuer")
            .map_or("", Element::text)
    }

    fn answer(self, url: String, response: &str) -> Outbound {
        let fields = vec![
            ("SAMLResponse", STANDARD.encode(response)),
            ("RelayState", self.relay_state),
        ];
        Outbound::Post { url, fields }
    }
}

fn package(account: &str) -> Option<&'static str> {
    let plain = account
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    PACKAGES
        .into_iter()
        .map(|(name, _)| name)
        .find(|name| plain && account.starts_with(name))
}

fn decide(request: &str) -> anyhow::Result<Response> {
    let request = xml::parse(request)?;
    let value = |id| {
        let attribute = request
            .descendants()
            .find(|element| element.attribute("AttributeId") == Some(id));
        attribute?
            .only(xacml::CONTEXT, "AttributeValue")
            .map(Element::text)
    };
    let account = String::from_utf8(
        value(xacml::SUBJECT_TOKEN)
            .and_then(decode_base64)
            .context("no subject")?,
    )?;
    let package = package(&account).context("no such account")?;
    let channel = value(xacml::NETWORK)
        .or(value(xacml::RESOURCE_ID))
        .context("no resource")?;
    let mature = value(xacml::RATING).is_some_and(|rating| rating.eq_ignore_ascii_case("tv-ma"));
    let (decision, obligation, message) = if channel == "Premium" && package != "premium" {
        (
            "Deny",
            xacml::UPGRADE,
            "Your package does not include Premium.",
        )
    } else if mature && package == "family" {
        (
            "Deny",
            xacml::RESTRICT_PC,
            "Parental controls on your account block titles rated TV-MA.",
        )
    } else {
        ("Permit", xacml::LOG, "ok")
    };
    let response = format!(
        "<Response xmlns=\"{}\"><Result><Decision>{decision}</Decision><Status><StatusCode Value=\"{}\"/>\
         <StatusMessage>{message}</StatusMessage></Status>\
         <Obligations xmlns=\"urn:oasis:names:tc:xacml:2.0:policy:schema:os\">\
         <Obligation ObligationId=\"{obligation}\" FulfillOn=\"{decision}\"/></Obligations></Result></Response>",
        xacml::CONTEXT,
        xacml::STATUS_OK,
    );
    Ok(([(header::CONTENT_TYPE, "text/xml")], response).into_response())
}

fn or_bad_request(outcome: anyhow::Result<Response>) -> Response {
    outcome.unwrap_or_else(|error| {
        (
            StatusCode::BAD_REQUEST,
            format!("Stand-in MVPD: {error:#}\n"),
        )
            .into_response()
    })
}
