//! The catalogue of error codes: each code's status, action and meaning are declared once, here.

use std::{ops::Deref, time::Duration};

use axum::http::StatusCode;

use crate::wire::{self, ApiError};

/// The page that lists every code. Each `helpUrl` points into it.
pub(crate) const ERRORS_PATH: &str = "/sp/errors";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Code(&'static Entry);

#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) status: StatusCode,
    pub(crate) action: &'static str,
    pub(crate) meaning: &'static str,
}

impl Deref for Code {
    type Target = Entry;

    fn deref(&self) -> &Entry {
        self.0
    }
}

macro_rules! codes {
    ($($constant:ident = $name:expr, $status:ident, $action:literal, $meaning:literal;)*) => {
        impl Code {
            $(pub(crate) const $constant: Self =
                Self(&Entry { name: $name, status: StatusCode::$status, action: $action, meaning: $meaning });)*
            pub(crate) const ALL: &[Self] = &[$(Self::$constant),*];
        }
    };
}

codes! {
    BAD_REQUESTOR = "invalid_parameter_service_provider", BAD_REQUEST, "none",
        "No requestor has this id.";
    BAD_MVPD = "invalid_parameter_mvpd", BAD_REQUEST, "none",
        "No MVPD has this id.";
    BAD_CODE = "invalid_parameter_code", BAD_REQUEST, "none",
        "The code is unknown, has expired or was replaced by a newer one.";
    BAD_RESOURCES = "invalid_parameter_resources", BAD_REQUEST, "none",
        "The body must be JSON with a list of resources.";
    BAD_REDIRECT = "invalid_parameter_redirect_url", BAD_REQUEST, "none",
        "redirectUrl must be an absolute URL within the requestor's domains or app schemes.";
    BAD_SAML = "invalid_parameter_saml_response", BAD_REQUEST, "none",
        "The MVPD's answer to the login was refused.";
    BAD_REQUEST = "invalid_request", BAD_REQUEST, "none",
        "The path, query or form cannot be read.";
    BAD_DEVICE = "invalid_header_device_identifier", BAD_REQUEST, "none",
        "AP-Device-Identifier must be the word fingerprint, a space, and the device's id in base64.";
    BAD_DEVICE_INFO = "invalid_header_device_info", BAD_REQUEST, "none",
        "X-Device-Info must be a JSON object in base64.";
    BAD_IDENTITY = wire::BAD_IDENTITY_CODE, BAD_REQUEST, "none",
        "AP-TempPass-Identity must be a JSON object in base64 that has the pass's identity key.";
    BAD_BROWSER_SESSION = "invalid_header_browser_session", BAD_REQUEST, "none",
        "This MVPD ends web logins with the browser session, so ESM-Browser-Session is required.";
    NOT_INTEGRATED = "invalid_integration", BAD_REQUEST, "none",
        "The requestor is not integrated with this MVPD.";
    BAD_SESSION = "invalid_authentication_session", BAD_REQUEST, "none",
        "No such login or logout is under way. Go back to the app and start again.";
    BAD_TOKEN = "invalid_access_token_client_application", UNAUTHORIZED, "application-registration",
        "The access token is missing, has expired or lacks the scope.";
    FOREIGN_TOKEN = "invalid_access_token_service_provider", UNAUTHORIZED, "application-registration",
        "The access token is not for this requestor.";
    NOT_ADMIN = "invalid_credential_for_reset", FORBIDDEN, "application-registration",
        "A reset needs the token or the secret of an admin client of this requestor.";
    NO_LOGIN = "authenticated_profile_missing", FORBIDDEN, "authentication",
        "The viewer has not logged in at this MVPD on this device.";
    LOGIN_EXPIRED = "authenticated_profile_expired", FORBIDDEN, "authentication",
        "The viewer's login has expired.";
    LOGIN_ENDED = "authenticated_profile_invalidated", FORBIDDEN, "authentication",
        "The viewer's login ended while the MVPD was deciding.";
    PASS_EXPIRED = "temporary_access_duration_limit_exceeded", FORBIDDEN, "authentication",
        "The time of this pass is up.";
    PASS_USED_UP = "temporary_access_resources_limit_exceeded", FORBIDDEN, "authentication",
        "All the titles of this pass have been used.";
    DENIED = "authorization_denied_by_mvpd", FORBIDDEN, "none",
        "The MVPD does not permit this resource.";
    PREAUTHORIZATION_DENIED = "preauthorization_denied_by_mvpd", FORBIDDEN, "none",
        "The MVPD would not permit this resource.";
    PARENTAL_CONTROLS = "authorization_denied_by_parental_controls", FORBIDDEN, "none",
        "The account's parental controls block this resource.";
    TOO_MANY_RESOURCES = "too_many_resources", FORBIDDEN, "configuration",
        "The call names more resources than are allowed.";
    MVPD_FAILED = "network_received_error", FORBIDDEN, "retry",
        "The MVPD could not be reached, or gave no answer that can be relied on.";
    MVPD_TIMEOUT = "network_connection_timeout", FORBIDDEN, "retry",
        "The MVPD did not answer in time.";
    WRONG_METHOD = "method_not_allowed", METHOD_NOT_ALLOWED, "none",
        "The route does not take this method.";
    THROTTLED = "too_many_requests", TOO_MANY_REQUESTS, "retry",
        "Too many calls from this device or address. Wait as long as Retry-After says.";
    UNAVAILABLE = "service_unavailable", SERVICE_UNAVAILABLE, "retry",
        "The service cannot store anything now: its disk or its journal is full.";
    INTERNAL = "internal_server_error", INTERNAL_SERVER_ERROR, "none",
        "The service failed; its log has the cause under this trace.";
}

/// Why a call, or one resource in it, was refused.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub(crate) code: Code,
    /// Details beyond the code's general meaning. Never an id of a viewer or a device.
    pub(crate) cause: Option<String>,
    pub(crate) mvpd_message: Option<String>,
    pub(crate) obligation: Option<&'static str>,
    pub(crate) retry_after: Option<Duration>,
}

impl Code {
    pub(crate) fn because(self, cause: impl ToString) -> Refusal {
        Refusal {
            cause: Some(cause.to_string()),
            ..self.into()
        }
    }
}

impl From<Code> for Refusal {
    fn from(code: Code) -> Self {
        Self {
            code,
            cause: None,
            mvpd_message: None,
            obligation: None,
            retry_after: None,
        }
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        if error.is::<esm_producer::SendError>() {
            // The journal logs and reports the cause itself.
            return Self {
                retry_after: Some(Duration::from_secs(5)),
                ..Code::UNAVAILABLE.into()
            };
        }
        Code::INTERNAL.because(format!("{error:#}"))
    }
}

impl From<rusqlite::Error> for Refusal {
    fn from(error: rusqlite::Error) -> Self {
        Code::INTERNAL.because(error)
    }
}

impl Refusal {
    /// The body for the caller. Logs the refusal under the body's `trace`.
    pub(crate) fn into_api_error(self, help_page: &str) -> ApiError {
        let Self { code, cause, .. } = self;
        let trace = uuid::Uuid::new_v4().to_string();
        match code {
            Code::INTERNAL => tracing::error!(trace, cause, "an entitlement call failed"),
            Code::BAD_SAML => tracing::warn!(trace, cause, "refused a SAML response"),
            _ => tracing::debug!(trace, code = code.name, "refused an entitlement call"),
        }
        let mut error = wire::api_error(code.status.as_u16(), code.name, code.action);
        error.message = match cause.filter(|_| code != Code::INTERNAL) {
            Some(cause) => format!("{} Cause: {cause}.", code.meaning),
            None => code.meaning.into(),
        };
        error.details = self.mvpd_message;
        error.obligation = self.obligation.map(Into::into);
        error.help_url = format!("{help_page}#{}", code.name);
        error.trace = trace;
        error
    }
}
