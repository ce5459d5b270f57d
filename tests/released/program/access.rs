//! The public items of `esm-access`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::http::{StatusCode, request::Parts};
use axum::response::IntoResponse;
use esm_access::{
    Access, AccessConfig, Caller, ClientConfig, Credentials, Keys, Refusal, Scope, Tenancy,
};
use secrecy::SecretString;
use serde::{Serialize, de::DeserializeOwned};
use utoipa::openapi::OpenApi;

const _: fn(Access) -> Router = esm_access::router;
const _: fn() -> OpenApi = esm_access::openapi;

implements!(Access, Keys: Clone);
const _: fn(&[ClientConfig], &Keys, &AccessConfig) -> Result<Access> = Access::new;
const _: fn(&Access) -> bool = Access::is_open;
const _: fn(&Access, &Parts, Scope) -> Result<Caller, Refusal> = Access::authorize;
const _: fn(&Access, &Parts) -> Result<Caller, Refusal> = Access::authenticate;
const _: fn(&Access, &str, Scope) -> Result<Caller, Refusal> = Access::authorize_secret;
const _: fn(&Access, SocketAddr, bool) -> Result<()> = Access::check_listen;
const _: fn(&Access, Router) -> Router = Access::guard_host;
const _: fn(&Access, Router) -> Router = Access::guard_cross_site;
const _: fn(&Access, Router) -> Router = Access::allow_cors;
const _: fn(&Path, Option<&SecretString>) -> Result<Keys> = Keys::load;
const _: fn(&Keys, &str) -> [u8; 32] = Keys::derive;

implements!(Caller: Clone + Debug);
const _: fn() -> Caller = Caller::unrestricted;
const _: fn(&Caller) -> Option<&str> = Caller::id;
const _: fn(&Caller) -> &[Scope] = Caller::scopes;
const _: fn(&Caller, Scope) -> bool = Caller::has;
const _: fn(&Caller) -> &Tenancy = Caller::tenancy;
const _: fn(&Caller, &str, Option<&str>) -> bool = Caller::may_touch;

implements!(Tenancy: Clone + Debug + Default + Eq);
const _: fn(&Tenancy) -> Option<&[String]> = Tenancy::requestors;
const _: fn(&Tenancy) -> Option<&[String]> = Tenancy::mvpds;
const _: fn(&Tenancy) -> bool = Tenancy::is_mvpd;
const _: fn(&Tenancy) -> bool = Tenancy::sees_all;

implements!(AccessConfig: Clone + Debug + Default + DeserializeOwned);
literal! { AccessConfig { key: Option<SecretString>, token_ttl: Duration, cors_origins: Vec<String> } }

implements!(ClientConfig: Clone + Debug + Serialize + DeserializeOwned);
literal! { ClientConfig {
    id: String, secret_sha256: String, scopes: Vec<Scope>, requestors: Vec<String>,
    mvpds: Vec<String>, rate_limit: Option<NonZeroU32>,
} }
const _: fn(&ClientConfig) -> Result<()> = ClientConfig::check;

implements!(Credentials: Clone + Debug);
literal! { Credentials { id: String, secret: SecretString } }
const _: fn(&str) -> Credentials = Credentials::generate;
const _: fn(&Credentials) -> String = Credentials::secret_sha256;
const _: fn(&Credentials) -> String = Credentials::software_statement;

implements!(Scope: Copy + Debug + Display + Eq + FromStr<Err = String> + Serialize + DeserializeOwned);
const _: [Scope; 5] = Scope::ALL;
const _: fn(Scope) -> &'static str = Scope::name;
const _: fn(Scope) = |scope| match scope {
    Scope::Reports | Scope::Sql | Scope::Ingest | Scope::Entitlement | Scope::Admin => {}
};

implements!(Refusal: Clone + Eq + Error + IntoResponse);
const _: fn(&Refusal) -> StatusCode = Refusal::status;
const _: fn(Scope) -> Refusal = Refusal::MissingScope;
const _: fn(u32) -> Refusal = |per_second| Refusal::RateLimited { per_second };
const _: fn(Refusal) = |refusal| match refusal {
    Refusal::NoToken | Refusal::InvalidToken | Refusal::ExpiredToken | Refusal::WrongSecret => {}
    Refusal::MissingScope(_) | Refusal::RateLimited { .. } => {}
};
