//! SAML 2.0 Web Browser SSO, as the service provider.
//!
//! Requests are signed, and sent by redirect or by POST. A response is trusted only after
//! [`signature`] has verified its one assertion against a certificate in that MVPD's metadata, and
//! [`response`] has matched it to our request. Not supported: encrypted assertions, artifacts, and
//! MVPD-initiated logins or logouts.

mod credential;
mod metadata;
mod protocol;
mod request;
mod response;
mod signature;

pub(crate) use self::{
    credential::Credential,
    metadata::{IdentityProvider, ServiceProvider},
    protocol::{
        ASSERTION, BEARER, CONSUMER_PATH, LOGGED_OUT_PATH, METADATA, METADATA_PATH, PERSISTENT,
        PROTOCOL, REDIRECT_BINDING, STATUS, instant, new_id,
    },
    request::{LoginRequest, Outbound},
    response::{Answer, Asserted, Subject},
};
