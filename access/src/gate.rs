//! Turns a request's credential into a [`Caller`], within that client's scopes and rate limit.

use std::borrow::Cow;
use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use aws_lc_rs::hmac;
use axum::http::{header, request::Parts};
use esm_time::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use secrecy::ExposeSecret;
use subtle::ConstantTimeEq;

use crate::caller::Caller;
use crate::config::{AccessConfig, ClientConfig};
use crate::credentials::{Credentials, sha256};
use crate::keys::Keys;
use crate::origins::Origins;
use crate::refusal::Refusal;
use crate::scope::{Permission, Scope};
use crate::token::Token;

/// Requests a second for reports, SQL and administration.
const QUERY_RATE: NonZeroU32 = NonZeroU32::new(200).expect("not zero");
/// Requests a second for events and entitlement, where one client speaks for a whole audience.
const AUDIENCE_RATE: NonZeroU32 = NonZeroU32::new(20_000).expect("not zero");
/// How many seconds' worth of requests may come at once.
const BURST_SECONDS: NonZeroU32 = NonZeroU32::new(5).expect("not zero");
const MAX_TOKEN_TTL: Duration = Duration::from_hours(365 * 24);

/// The clients of one server. Cheap to clone.
///
/// ```
/// use esm_access::{Access, AccessConfig, Keys, Scope};
///
/// # let state = tempfile::tempdir()?;
/// let keys = Keys::load(state.path(), None)?;
/// let open = Access::new(&[], &keys, &AccessConfig::default())?;
///
/// let (request, ()) = axum::http::Request::new(()).into_parts();
/// assert!(open.authorize(&request, Scope::Reports)?.tenancy().sees_all());
/// # anyhow::Ok(())
/// ```
#[derive(Clone)]
pub struct Access {
    gate: Arc<Gate>,
    clock: Clock,
}

struct Gate {
    clients: HashMap<String, Client>,
    token_key: hmac::Key,
    token_ttl: Duration,
    origins: Origins,
}

struct Client {
    caller: Caller,
    secret_sha256: [u8; 32],
    // Two allowances, so that a runaway report script cannot stop the same client's viewers.
    queries: Allowance,
    audience: Allowance,
}

struct Allowance {
    per_second: NonZeroU32,
    limiter: DefaultDirectRateLimiter,
}

/// A new access token.
pub(crate) struct Grant {
    pub(crate) token: String,
    pub(crate) created_ms: i64,
    pub(crate) lifetime: Duration,
}

impl<S: Copy + Into<Permission>> ClientConfig<S> {
    /// Fails if a server would refuse this entry.
    pub fn check(&self) -> anyhow::Result<()> {
        Client::new(self).map(drop)
    }
}

impl Client {
    fn new(config: &ClientConfig<impl Copy + Into<Permission>>) -> anyhow::Result<Self> {
        let build = || {
            let mut secret_sha256 = [0; 32];
            hex::decode_to_slice(&config.secret_sha256, &mut secret_sha256).map_err(|_| {
                anyhow!("`secret_sha256` must be the 64 hex digits that `esm client new` prints")
            })?;
            anyhow::Ok(Self {
                caller: Caller::from_config(config)?,
                secret_sha256,
                queries: Allowance::new(config.rate_limit.unwrap_or(QUERY_RATE)),
                audience: Allowance::new(config.rate_limit.unwrap_or(AUDIENCE_RATE)),
            })
        };
        build().with_context(|| format!("client {:?}", config.id))
    }

    fn admit(&self, scope: Scope) -> Result<Caller, Refusal> {
        if !self.caller.has(scope) {
            return Err(Refusal::MissingScope(scope));
        }
        match scope {
            Scope::Reports | Scope::Sql | Scope::Admin => self.queries.spend()?,
            Scope::Ingest | Scope::Entitlement => self.audience.spend()?,
        }
        Ok(self.caller.clone())
    }
}

impl Allowance {
    fn new(per_second: NonZeroU32) -> Self {
        // The limiter counts in nanoseconds, and cannot space requests closer than one.
        let per_second = per_second.min(const { NonZeroU32::new(100_000_000).expect("not zero") });
        let burst = per_second.saturating_mul(BURST_SECONDS);
        let limiter = RateLimiter::direct(Quota::per_second(per_second).allow_burst(burst));
        Self {
            per_second,
            limiter,
        }
    }

    fn spend(&self) -> Result<(), Refusal> {
        self.limiter.check().map_err(|_| Refusal::RateLimited {
            per_second: self.per_second.get(),
        })
    }
}

impl Access {
    /// Checks the entries and builds the gate. With no clients, the server is open.
    pub fn new(
        clients: &[ClientConfig],
        keys: &Keys,
        config: &AccessConfig,
    ) -> anyhow::Result<Self> {
        Self::with_clients(clients, keys, config)
    }

    /// Like [`new`](Self::new), for clients whose scopes may be any [`Permission`].
    pub fn with_clients(
        clients: &[ClientConfig<impl Copy + Into<Permission>>],
        keys: &Keys,
        config: &AccessConfig,
    ) -> anyhow::Result<Self> {
        ensure!(
            (Duration::from_secs(1)..=MAX_TOKEN_TTL).contains(&config.token_ttl),
            "access.token_ttl must be from 1s to 365d"
        );
        let mut by_id = HashMap::<String, Client>::new();
        for entry in clients {
            let client = Client::new(entry)?;
            ensure!(
                by_id.insert(entry.id.clone(), client).is_none(),
                "two clients have the id {:?}; each needs its own",
                entry.id
            );
        }
        let gate = Arc::new(Gate {
            clients: by_id,
            token_key: hmac::Key::new(hmac::HMAC_SHA256, &keys.derive("access token")),
            token_ttl: config.token_ttl,
            origins: Origins::new(&config.cors_origins)?,
        });
        Ok(Self {
            gate,
            clock: Clock::system(),
        })
    }

    /// Issues and expires tokens by `clock` instead of the machine's.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Whether the server has no clients, and so asks for no token.
    pub fn is_open(&self) -> bool {
        self.gate.clients.is_empty()
    }

    /// Admits a request by its token, `Bearer` or `access_token=`, if its client has the scope.
    pub fn authorize(&self, request: &Parts, scope: Scope) -> Result<Caller, Refusal> {
        if self.is_open() {
            return Ok(Caller::unrestricted());
        }
        self.client_of(request)?.admit(scope)
    }

    /// Admits a request by its token, whatever the scopes of its client.
    pub fn authenticate(&self, request: &Parts) -> Result<Caller, Refusal> {
        if self.is_open() {
            return Ok(Caller::unrestricted());
        }
        let client = self.client_of(request)?;
        client.queries.spend()?;
        Ok(client.caller.clone())
    }

    /// Admits the client that has this secret, if it has the scope.
    pub fn authorize_secret(&self, secret: &str, scope: Scope) -> Result<Caller, Refusal> {
        if self.is_open() {
            return Ok(Caller::unrestricted());
        }
        let hash = sha256(secret);
        let owners: Vec<&Client> = (self.gate.clients.values())
            .filter(|client| client.secret_sha256.ct_eq(&hash).into())
            .collect();
        match owners[..] {
            [client] => client.admit(scope),
            // A secret that two clients share does not identify a tenant.
            _ => Err(Refusal::WrongSecret),
        }
    }

    /// Admits the client that has this id and secret, if it has the scope.
    pub fn authorize_credentials(
        &self,
        credentials: &Credentials,
        scope: Scope,
    ) -> Result<Caller, Refusal> {
        let caller = self.owner(credentials).ok_or(Refusal::WrongSecret)?;
        match self.gate.clients.get(&credentials.id) {
            Some(client) => client.admit(scope),
            None => Ok(caller),
        }
    }

    fn client_of(&self, request: &Parts) -> Result<&Client, Refusal> {
        let text = token_in(request).ok_or(Refusal::NoToken)?;
        let token = Token::parse(&text).ok_or(Refusal::InvalidToken)?;
        let client = (self.gate.clients.get(&token.client))
            .filter(|client| token.is_genuine(&self.gate.token_key, &client.secret_sha256))
            .ok_or(Refusal::InvalidToken)?;
        if self.clock.now() >= token.expires_ms {
            return Err(Refusal::ExpiredToken);
        }
        Ok(client)
    }

    /// The owner of these credentials. An open server takes any, so scripts can be tried on it.
    pub(crate) fn owner(&self, credentials: &Credentials) -> Option<Caller> {
        if self.is_open() {
            return Some(Caller::unrestricted());
        }
        let hash = sha256(credentials.secret.expose_secret());
        let client = self.gate.clients.get(&credentials.id)?;
        bool::from(client.secret_sha256.ct_eq(&hash)).then(|| client.caller.clone())
    }

    pub(crate) fn grant(&self, credentials: &Credentials) -> Option<Grant> {
        let caller = self.owner(credentials)?;
        let (created_ms, lifetime) = (self.clock.now(), self.gate.token_ttl);
        let token = Token::issue(
            &self.gate.token_key,
            caller.id().unwrap_or_default(),
            &sha256(credentials.secret.expose_secret()),
            created_ms + lifetime.as_millis() as i64,
        );
        Some(Grant {
            token,
            created_ms,
            lifetime,
        })
    }

    pub(crate) fn origins(&self) -> &Origins {
        &self.gate.origins
    }
}

/// The value of an `Authorization` header of this scheme.
pub(crate) fn authorization<'a>(request: &'a Parts, scheme: &str) -> Option<&'a str> {
    let header = request.headers.get(header::AUTHORIZATION)?.to_str().ok()?;
    let (given, value) = header.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| value.trim())
}

fn token_in(request: &Parts) -> Option<Cow<'_, str>> {
    authorization(request, "Bearer").map(Cow::from).or_else(|| {
        form_urlencoded::parse(request.uri.query()?.as_bytes())
            .find_map(|(name, value)| (name == "access_token").then_some(value))
    })
}
