//! SAML metadata: reads an MVPD's (the identity provider), and writes ours (the service provider).

use anyhow::{Context, bail, ensure};
use esm_client::internal::is_web;
use url::Url;

use super::{
    credential::Credential,
    protocol::{
        CONSUMER_PATH, DSIG, LOGGED_OUT_PATH, METADATA, METADATA_PATH, POST_BINDING, PROTOCOL,
        REDIRECT_BINDING,
    },
    signature::TrustedKeys,
};
use crate::{
    pem,
    xml::{self, Element, escape},
};

pub(crate) struct IdentityProvider {
    pub(super) entity_id: String,
    pub(super) keys: TrustedKeys,
    pub(super) login: Endpoint,
    pub(super) logout: Option<Endpoint>,
}

pub(super) struct Endpoint {
    /// Verbatim from the metadata: the MVPD compares `Destination` with it as text.
    pub(super) location: String,
    pub(super) by_post: bool,
}

impl IdentityProvider {
    pub(crate) fn from_metadata(text: &str, allow_sha1: bool) -> anyhow::Result<Self> {
        let root = xml::parse(text)?;
        let providers: Vec<(&Element, &Element)> = (root.descendants())
            .filter(|entity| entity.is(METADATA, "EntityDescriptor"))
            .flat_map(|entity| {
                entity
                    .all(METADATA, "IDPSSODescriptor")
                    .map(move |role| (entity, role))
            })
            .collect();
        let [(entity, role)] = providers[..] else {
            bail!(
                "it has {} IDPSSODescriptor elements, and must have one",
                providers.len()
            );
        };
        let certificates = (role.all(METADATA, "KeyDescriptor"))
            .filter(|key| key.attribute("use").is_none_or(|usage| usage == "signing"))
            .flat_map(Element::descendants)
            .filter(|element| element.is(DSIG, "X509Certificate"))
            .map(|element| {
                pem::decode_base64(element.text()).context("a certificate is not base64")
            })
            .collect::<anyhow::Result<Vec<_>>>()?;
        ensure!(!certificates.is_empty(), "it has no signing certificate");
        Ok(Self {
            entity_id: entity
                .attribute("entityID")
                .context("it has no entityID")?
                .to_owned(),
            keys: TrustedKeys::new(&certificates, allow_sha1)?,
            login: Endpoint::find(role, "SingleSignOnService")?
                .context("it has no SingleSignOnService for HTTP-Redirect or HTTP-POST")?,
            logout: Endpoint::find(role, "SingleLogoutService")?,
        })
    }

    pub(crate) fn has_logout(&self) -> bool {
        self.logout.is_some()
    }
}

impl Endpoint {
    fn find(role: &Element, service: &str) -> anyhow::Result<Option<Self>> {
        for binding in [REDIRECT_BINDING, POST_BINDING] {
            let mut offers = role.all(METADATA, service);
            if let Some(offer) = offers.find(|offer| offer.attribute("Binding") == Some(binding)) {
                let location = offer
                    .attribute("Location")
                    .unwrap_or_default()
                    .trim()
                    .to_owned();
                let usable = location.is_ascii()
                    && Url::parse(&location)
                        .is_ok_and(|url| is_web(&url) && url.fragment().is_none());
                ensure!(
                    usable,
                    "the Location of its {service} is not an http(s) URL: {location:?}"
                );
                return Ok(Some(Self {
                    location,
                    by_post: binding == POST_BINDING,
                }));
            }
        }
        Ok(None)
    }
}

pub(crate) struct ServiceProvider {
    pub(super) entity_id: String,
    pub(super) consumer_url: String,
    logged_out_url: String,
    pub(super) credential: Credential,
}

impl ServiceProvider {
    /// `base` is our public address, without a final slash.
    pub(crate) fn new(base: &str, entity_id: Option<String>, credential: Credential) -> Self {
        Self {
            entity_id: entity_id.unwrap_or_else(|| format!("{base}{METADATA_PATH}")),
            consumer_url: format!("{base}{CONSUMER_PATH}"),
            logged_out_url: format!("{base}{LOGGED_OUT_PATH}"),
            credential,
        }
    }

    pub(crate) fn metadata(&self) -> String {
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<EntityDescriptor xmlns="{METADATA}" entityID="{entity_id}">
  <SPSSODescriptor protocolSupportEnumeration="{PROTOCOL}" AuthnRequestsSigned="true" WantAssertionsSigned="true">
    {key}
    <SingleLogoutService Binding="{REDIRECT_BINDING}" Location="{logged_out}"/>
    <SingleLogoutService Binding="{POST_BINDING}" Location="{logged_out}"/>
    <AssertionConsumerService Binding="{POST_BINDING}" Location="{consumer}" index="0" isDefault="true"/>
  </SPSSODescriptor>
</EntityDescriptor>
"#,
            entity_id = escape(&self.entity_id),
            key = self.credential.key_descriptor(),
            logged_out = escape(&self.logged_out_url),
            consumer = escape(&self.consumer_url),
        )
    }
}
