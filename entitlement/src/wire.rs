//! The JSON bodies of the REST routes, shared by the service, its client and the OpenAPI document.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) const DEVICE_IDENTIFIER: &str = "ap-device-identifier";
pub(crate) const DEVICE_INFO: &str = "x-device-info";
pub(crate) const PASS_IDENTITY: &str = "ap-temppass-identity";
pub(crate) const BROWSER_SESSION: &str = "esm-browser-session";

#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Configuration {
    pub(crate) device: String,
    pub(crate) client_type: String,
    pub(crate) requestor: Requestor,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
pub(crate) struct Requestor {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) domains: Vec<Domain>,
    pub(crate) mvpds: Vec<Provider>,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Domain {
    pub(crate) name: String,
    pub(crate) mvpd_initiated: bool,
}

/// An MVPD or a Temp Pass, as a provider picker shows it.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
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
#[derive(Clone, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct LoginParameters {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) mvpd: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) domain_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) redirect_url: Option<String>,
}

impl LoginParameters {
    pub(crate) fn missing(&self) -> Vec<String> {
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
#[derive(Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct NextStep {
    /// `authenticate`, `resume`, `retry` or `authorize`.
    pub(crate) action_name: String,
    /// `interactive` or `direct`.
    pub(crate) action_type: String,
    /// `none`, `authenticated`, `authenticatedSSO` or `temporary`.
    pub(crate) reason_type: String,
    pub(crate) session_id: String,
    pub(crate) service_provider: String,
    pub(crate) url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) mvpd: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) missing_parameters: Vec<String>,
    /// Epoch milliseconds, as a string.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) not_before: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) not_after: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SessionState {
    pub(crate) existing_parameters: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) missing_parameters: Vec<String>,
    pub(crate) not_before: String,
    pub(crate) not_after: String,
    #[schema(value_type = Object)]
    pub(crate) device: serde_json::Value,
}

#[derive(Debug, Default, Deserialize, Serialize, ToSchema)]
pub(crate) struct Profiles {
    /// By MVPD.
    pub(crate) profiles: BTreeMap<String, Profile>,
}

/// A login, or the state of a Temp Pass.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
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
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Attribute {
    pub value: serde_json::Value,
    /// Always `plain`.
    pub state: String,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
pub(crate) struct Resources {
    /// Channel names, or MRSS documents.
    pub(crate) resources: Vec<String>,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
pub(crate) struct Decisions {
    pub(crate) decisions: Vec<Decision>,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Decision {
    pub(crate) resource: String,
    pub(crate) service_provider: String,
    pub(crate) mvpd: String,
    pub(crate) authorized: bool,
    /// `mvpd`, `temppass`, or `dummy` where a login is a permit.
    pub(crate) source: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) token: Option<MediaToken>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) not_before: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) not_after: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) error: Option<ApiError>,
}

/// The right to start one stream. Hand `serialized_token` to the stream server; never keep it.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MediaToken {
    /// Epoch milliseconds.
    pub not_before: i64,
    pub not_after: i64,
    pub serialized_token: String,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
pub(crate) struct Logouts {
    /// By MVPD.
    pub(crate) logouts: BTreeMap<String, Logout>,
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Logout {
    /// `logout` (open `url` in a browser), `complete` or `invalid`.
    pub(crate) action_name: String,
    pub(crate) action_type: String,
    pub(crate) mvpd: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) url: Option<String>,
}

/// A refusal: the whole body of a failed call, or the `error` of a decision.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = EntitlementError)]
#[non_exhaustive]
pub struct ApiError {
    /// What may mend it: `none`, `configuration`, `application-registration`, `authentication`, `retry`.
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
