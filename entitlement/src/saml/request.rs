//! The signed messages that a browser carries to an MVPD: log in, and log out.

use std::io::Write;

use anyhow::Context;
use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::{Compression, write::DeflateEncoder};

use super::{
    metadata::{Endpoint, IdentityProvider, ServiceProvider},
    protocol::{ASSERTION, PERSISTENT, POST_BINDING, PROTOCOL, RSA_SHA256, instant},
    response::Subject,
};
use crate::{config::SamlConfig, xml::escape};

/// Where to send the browser.
pub(crate) enum Outbound {
    Redirect(String),
    Post {
        url: String,
        fields: Vec<(&'static str, String)>,
    },
}

pub(crate) struct LoginRequest<'a> {
    /// Comes back as both `RelayState` and `InResponseTo`.
    pub(crate) id: &'a str,
    pub(crate) requestor: &'a str,
    pub(crate) passive: bool,
    pub(crate) now: i64,
}

impl ServiceProvider {
    pub(crate) fn login_request(
        &self,
        mvpd: &IdentityProvider,
        config: &SamlConfig,
        request: &LoginRequest<'_>,
    ) -> anyhow::Result<Outbound> {
        let us = escape(&self.entity_id);
        // Only where the MVPD needs it: some identity providers refuse any Scoping.
        let scoping = if config.per_requestor {
            let requestor = escape(request.requestor);
            format!(
                "<samlp:Scoping><samlp:RequesterID>{requestor}</samlp:RequesterID></samlp:Scoping>"
            )
        } else {
            String::new()
        };
        self.send(&mvpd.login, request.id, |signature| {
            format!(
                "<samlp:AuthnRequest {head} AssertionConsumerServiceURL=\"{consumer}\" \
                 ProtocolBinding=\"{POST_BINDING}\" ForceAuthn=\"false\" IsPassive=\"{passive}\">\
                 <saml:Issuer>{us}</saml:Issuer>{signature}\
                 <samlp:NameIDPolicy AllowCreate=\"true\" SPNameQualifier=\"{us}\" Format=\"{format}\"/>\
                 {scoping}</samlp:AuthnRequest>",
                head = head(&mvpd.login, request.id, request.now),
                consumer = escape(&self.consumer_url),
                passive = request.passive,
                format = escape(config.name_id_format.as_deref().unwrap_or(PERSISTENT)),
            )
        })
    }

    pub(crate) fn logout_request(
        &self,
        mvpd: &IdentityProvider,
        id: &str,
        subject: &Subject,
        now: i64,
    ) -> anyhow::Result<Outbound> {
        let endpoint = mvpd
            .logout
            .as_ref()
            .context("the MVPD has no SingleLogoutService")?;
        let qualifiers: String = (subject.qualifiers.iter())
            .map(|(name, value)| format!(" {name}=\"{}\"", escape(value)))
            .collect();
        let session: String = (subject.session_index.iter())
            .map(|index| format!("<samlp:SessionIndex>{}</samlp:SessionIndex>", escape(index)))
            .collect();
        self.send(endpoint, id, |signature| {
            format!(
                "<samlp:LogoutRequest {head} Reason=\"urn:oasis:names:tc:SAML:2.0:logout:user\">\
                 <saml:Issuer>{us}</saml:Issuer>{signature}<saml:NameID{qualifiers}>{name}</saml:NameID>\
                 {session}</samlp:LogoutRequest>",
                head = head(endpoint, id, now),
                us = escape(&self.entity_id),
                name = escape(&subject.name_id),
            )
        })
    }

    /// By POST the signature is inside the message; by redirect it is over the query.
    fn send(
        &self,
        endpoint: &Endpoint,
        id: &str,
        write: impl FnOnce(&str) -> String,
    ) -> anyhow::Result<Outbound> {
        if endpoint.by_post {
            let message = STANDARD.encode(self.credential.sign_xml(id, write)?);
            let fields = vec![("SAMLRequest", message), ("RelayState", id.to_owned())];
            return Ok(Outbound::Post {
                url: endpoint.location.clone(),
                fields,
            });
        }
        let mut deflater = DeflateEncoder::new(Vec::new(), Compression::fast());
        deflater.write_all(write("").as_bytes())?;
        let signed = form_urlencoded::Serializer::new(String::new())
            .append_pair("SAMLRequest", &STANDARD.encode(deflater.finish()?))
            .append_pair("RelayState", id)
            .append_pair("SigAlg", RSA_SHA256)
            .finish();
        let signature = STANDARD.encode(self.credential.sign_bytes(signed.as_bytes())?);
        let query = form_urlencoded::Serializer::for_suffix(signed, 0)
            .append_pair("Signature", &signature)
            .finish();
        let separator = if endpoint.location.contains('?') {
            '&'
        } else {
            '?'
        };
        Ok(Outbound::Redirect(format!(
            "{}{separator}{query}",
            endpoint.location
        )))
    }
}

fn head(endpoint: &Endpoint, id: &str, now: i64) -> String {
    format!(
        "xmlns:samlp=\"{PROTOCOL}\" xmlns:saml=\"{ASSERTION}\" ID=\"{id}\" Version=\"2.0\" \
         IssueInstant=\"{}\" Destination=\"{}\"",
        instant(now),
        escape(&endpoint.location)
    )
}
