//! The JSON bodies of the REST routes, shared by the service, its client and the OpenAPI document.
//!
//! The doc comments of these types are published in `/openapi.json`.

use std::{collections::BTreeMap, ops::Range};

use serde::{Deserialize, Serialize};

pub const DEVICE_IDENTIFIER: &str = "ap-device-identifier";
pub const DEVICE_INFO: &str = "x-device-info";
pub const PASS_IDENTITY: &str = "ap-temppass-identity";
pub const BROWSER_SESSION: &str = "esm-browser-session";

/// The error code for a missing or unreadable [`PASS_IDENTITY`] header.
pub const BAD_IDENTITY_CODE: &str = "invalid_header_identity_for_temporary_access";

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct Configuration {
    pub device: String,
    pub client_type: String,
    pub requestor: Requestor,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Requestor {
    pub id: String,
    pub name: String,
    pub domains: Vec<Domain>,
    pub mvpds: Vec<Provider>,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct Domain {
    pub name: String,
    pub mvpd_initiated: bool,
}

/// An MVPD or a Temp Pass, as a provider picker shows it.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Provider {
    pub id: String,
    pub display_name: String,
    /// Empty if there is none.
    pub logo_url: String,
    pub is_temp_pass: bool,
    /// A login serves only the requestor that it was made for.
    pub auth_per_aggregator: bool,
    pub passive_authn_enabled: bool,
    /// A login made in a browser ends with the browser's session.
    pub auth_per_browser_session: bool,
}

/// What a login needs. Any of it may be left for a second screen to give.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct LoginParameters {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mvpd: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect_url: Option<String>,
}

impl LoginParameters {
    pub fn missing(&self) -> Vec<String> {
        [
            ("mvpd", &self.mvpd),
            ("domainName", &self.domain_name),
            ("redirectUrl", &self.redirect_url),
        ]
        .into_iter()
        .filter(|(_, value)| value.is_none())
        .map(|(name, _)| name.to_owned())
        .collect()
    }
}

/// What the app should do next about a login.
#[derive(Debug, Default, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct NextStep {
    /// `authenticate`, `resume`, `retry` or `authorize`.
    pub action_name: String,
    /// `interactive` or `direct`.
    pub action_type: String,
    /// `none`, `authenticated`, `authenticatedSSO` or `temporary`.
    pub reason_type: String,
    pub session_id: String,
    pub service_provider: String,
    pub url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mvpd: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing_parameters: Vec<String>,
    /// Epoch milliseconds, as a string.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_before: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_after: Option<String>,
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Profiles {
    /// By MVPD.
    pub profiles: BTreeMap<String, Profile>,
}

/// A login, or the state of a Temp Pass.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Profile {
    /// Epoch milliseconds.
    pub not_before: i64,
    pub not_after: i64,
    pub issuer: String,
    /// `regular`, `platformSSO` (shared by another requestor on this device) or `temporary`.
    #[serde(rename = "type")]
    pub kind: String,
    /// `userID` is always there.
    pub attributes: BTreeMap<String, Attribute>,
}

/// One fact about a viewer.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Attribute {
    pub value: serde_json::Value,
    /// Always `plain`.
    pub state: String,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Resources {
    /// Channel names, or MRSS documents.
    pub resources: Vec<String>,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Decisions {
    pub decisions: Vec<Decision>,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct Decision {
    pub resource: String,
    pub service_provider: String,
    pub mvpd: String,
    pub authorized: bool,
    /// `mvpd`, `temppass`, or `dummy` where a login is a permit.
    pub source: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<MediaToken>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_before: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_after: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<ApiError>,
}

/// The right to start one stream. Hand `serialized_token` to the stream server; never keep it.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MediaToken {
    /// Epoch milliseconds.
    pub not_before: i64,
    pub not_after: i64,
    pub serialized_token: String,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Logouts {
    /// By MVPD.
    pub logouts: BTreeMap<String, Logout>,
}

#[derive(Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub struct Logout {
    /// `logout` (open `url` in a browser), `complete` or `invalid`.
    pub action_name: String,
    pub action_type: String,
    pub mvpd: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
}

/// A refusal: the whole body of a failed call, or the `error` of a decision.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[cfg_attr(feature = "openapi", schema(as = EntitlementError))]
#[non_exhaustive]
pub struct ApiError {
    /// What may fix it: `none`, `configuration`, `application-registration`, `authentication`, `retry`.
    pub action: String,
    pub status: u16,
    /// What to branch on, such as `authorization_denied_by_mvpd`.
    pub code: String,
    pub message: String,
    /// The MVPD's own words, for the viewer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub details: Option<String>,
    /// The MVPD's XACML obligation, if it gave one: `upgrade` or `restrict-pc`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub obligation: Option<String>,
    pub help_url: String,
    /// Finds this refusal in the server's log, where most are at the debug level.
    pub trace: String,
}

// The server cannot build the `#[non_exhaustive]` types itself. These are free functions so that
// they do not become public methods of those types.

/// A provider with no logo and every flag off.
pub fn provider(id: String, display_name: String) -> Provider {
    Provider {
        id,
        display_name,
        logo_url: String::new(),
        is_temp_pass: false,
        auth_per_aggregator: false,
        passive_authn_enabled: false,
        auth_per_browser_session: false,
    }
}

/// A profile whose attributes are all `plain`.
pub fn profile(
    lifetime: Range<i64>,
    issuer: &str,
    kind: &str,
    attributes: serde_json::Map<String, serde_json::Value>,
) -> Profile {
    let plain = |(name, value)| {
        let state = "plain".into();
        (name, Attribute { value, state })
    };
    Profile {
        not_before: lifetime.start,
        not_after: lifetime.end,
        issuer: issuer.into(),
        kind: kind.into(),
        attributes: attributes.into_iter().map(plain).collect(),
    }
}

pub fn media_token(lifetime: Range<i64>, serialized_token: String) -> MediaToken {
    MediaToken {
        not_before: lifetime.start,
        not_after: lifetime.end,
        serialized_token,
    }
}

/// An error whose other fields are empty.
pub fn api_error(status: u16, code: &str, action: &str) -> ApiError {
    ApiError {
        action: action.into(),
        status,
        code: code.into(),
        message: String::new(),
        details: None,
        obligation: None,
        help_url: String::new(),
        trace: String::new(),
    }
}
