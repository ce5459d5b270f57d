//! The public items of `esm-entitlement`, with its modules `client`, `media_token` and `demo`.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use axum::Router;
use esm_access::{Access, Keys};
use esm_entitlement::client::{
    ApiError, Attribute, Authentication, Client, Error, Login, MediaToken, Options, Profile,
    Provider,
};
use esm_entitlement::demo::{self, StandIn};
use esm_entitlement::media_token::{self, Claims, Rejection, SeenFile, SeenTokens, Verifier};
use esm_entitlement::{Clock, MvpdConfig, RequestorConfig, Service, ServiceConfig, Setup};
use esm_ingest::Journal;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::OpenApi;

use super::gives;

const _: fn() -> OpenApi = esm_entitlement::openapi;

implements!(Clock, Service: Clone);
const _: fn() -> Clock = Clock::system;
const _: fn(Box<dyn Fn() -> i64 + Send + Sync>) -> Clock = Clock::new;
const _: fn(&Clock) -> i64 = Clock::now;

implements!(ServiceConfig, RequestorConfig, MvpdConfig: Clone + Debug + DeserializeOwned);
implements!(ServiceConfig: Default);

type StaticSetup = Setup<'static>;
literal! { StaticSetup {
    config: &'static ServiceConfig, requestors: &'static [RequestorConfig],
    mvpds: &'static [MvpdConfig], folder: &'static Path, address: SocketAddr, journal: Journal,
    access: Access, keys: &'static Keys, clock: Clock,
} }
const _: fn(Setup<'_>) -> Result<Service> = Service::start;
const _: [fn(&Service) -> Router; 2] = [Service::api_routes, Service::browser_routes];
const _: fn(&Service) = |service| gives::<()>(service.keep_sweeping());

implements!(Options, Client: Sized);
const _: fn(&str, &str, &str, &str) -> Options = Options::new;
const _: fn(Options, PathBuf) -> Options = Options::remember_in;
const _: fn(Options, &'static str) -> Options = Options::remember_in;
const _: fn(Options, &str) -> Options = Options::device_id;
const _: fn(Options, &str, &str) -> Options = Options::device_info;

const _: fn(Options) -> Result<Client, Error> = Client::new;
const _: fn(&Client, &str, &str) = Client::set_identity;
const _: fn(&Client) = Client::cancel_provider;
const _: fn(&Client, &str, &[&str]) = |client, text, resources| {
    gives::<Result<(), Error>>(client.set_requestor(text));
    gives::<Result<Authentication, Error>>(client.get_authentication());
    gives::<Result<Option<Profile>, Error>>(client.check_authentication());
    gives::<Result<Authentication, Error>>(client.select_provider(text));
    gives::<Result<MediaToken, Error>>(client.get_authorization(text));
    gives::<Result<Vec<String>, Error>>(client.preauthorize(resources));
    gives::<Result<Option<Value>, Error>>(client.metadata(text));
    gives::<Result<Option<String>, Error>>(client.logout());
};

implements!(Authentication, Login: Clone + Debug);
const _: fn(Profile) -> Authentication = Authentication::LoggedIn;
const _: fn(Login) -> Authentication = Authentication::Login;
const _: fn(Vec<Provider>) -> Authentication = Authentication::ChooseProvider;
const _: fn(Authentication) = |state| match state {
    Authentication::LoggedIn(_) | Authentication::Login(_) | Authentication::ChooseProvider(_) => {}
};
has_fields! { Login { mvpd: String, url: String, code: String } }

implements!(Error: Clone + std::error::Error);
const _: fn(&Error) -> Option<&str> = Error::code;
const _: fn(Box<ApiError>) -> Error = Error::Refused;
const _: Error = Error::NoProvider;
const _: [fn(String) -> Error; 2] = [Error::Transport, Error::Usage];
const _: fn(PathBuf, String) -> Error = |file, cause| Error::Memory { file, cause };

implements!(Provider, Profile, Attribute, MediaToken, ApiError: Clone + Debug + Serialize + DeserializeOwned + ToSchema);
has_fields! { Provider {
    id: String, display_name: String, logo_url: String, is_temp_pass: bool,
    auth_per_aggregator: bool, passive_authn_enabled: bool, auth_per_browser_session: bool,
} }
has_fields! { Profile {
    not_before: i64, not_after: i64, issuer: String, kind: String, attributes: BTreeMap<String, Attribute>,
} }
has_fields! { Attribute { value: Value, state: String } }
has_fields! { MediaToken { not_before: i64, not_after: i64, serialized_token: String } }
has_fields! { ApiError {
    action: String, status: u16, code: String, message: String, details: Option<String>,
    obligation: Option<String>, help_url: String, trace: String,
} }

const _: usize = media_token::MAX_TOKEN_BYTES;

implements!(Verifier: Sized);
const _: fn(&str, &str, Clock) -> Result<Verifier> = Verifier::new;
const _: fn(&Verifier, &str, Option<&str>, &dyn SeenTokens) -> Result<Claims, Rejection> =
    Verifier::verify;
const _: fn(&Verifier, &str, Option<&str>) -> Result<Claims, Rejection> = Verifier::inspect;

implements!(Claims: Clone + Debug + PartialEq + Serialize);
has_fields! { Claims {
    token_id: String, session_guid: String, requestor_id: String, resource_id: String,
    mvpd_id: String, issue_time: i64, ttl_ms: i64,
} }

implements!(Rejection: std::error::Error);
const _: fn(&Rejection) -> &'static str = Rejection::code;
const _: fn(String) -> Rejection = Rejection::Store;
const _: [Rejection; 6] = [
    Rejection::Format,
    Rejection::Signature,
    Rejection::Expired,
    Rejection::Requestor,
    Rejection::Resource,
    Rejection::Used,
];

/// Another program can implement the trait with just this method.
struct Outsider;

impl SeenTokens for Outsider {
    fn first_use(&self, _: &str, _: i64, _: i64) -> Result<bool> {
        Ok(true)
    }
}

implements!(SeenFile: SeenTokens);
implements!(Box<dyn SeenTokens>: Sized);
const _: &dyn SeenTokens = &Outsider;
const _: fn(&Path) -> Result<SeenFile> = SeenFile::open;

const _: &str = demo::PLAYER_PATH;
const _: fn(SocketAddr, Journal, Access, &Keys) -> Result<(Service, Router)> = demo::start;
implements!(StandIn: Sized);
const _: fn(&str, Clock) -> Result<StandIn> = StandIn::new;
const _: fn(&StandIn) -> String = StandIn::metadata;
const _: fn(StandIn) -> Router = StandIn::routes;
