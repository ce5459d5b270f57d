//! What browsers may do: CORS, and the guards that keep web pages away from an open server.
//!
//! An open server trusts whoever reaches its port, and any page in its user's browser can. A page
//! that points its own name at 127.0.0.1 is stopped by `Host`; any other, by `Origin`.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::ensure;
use axum::Router;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

use crate::gate::Access;
use crate::http_error::ErrorKind;
use crate::origins::Origins;

impl Access {
    /// Refuses to let an open server listen beyond loopback, unless `--no-auth` says so.
    pub fn check_listen(&self, address: SocketAddr, no_auth: bool) -> anyhow::Result<()> {
        ensure!(
            !self.is_open() || no_auth || address.ip().to_canonical().is_loopback(),
            "with no clients configured, anyone who reaches {address} could read and write \
             everything; add one with `esm client new`, listen on 127.0.0.1, or pass --no-auth"
        );
        Ok(())
    }

    /// On an open server, these routes answer only to loopback's names. Not for `--no-auth`.
    pub fn guard_host(&self, routes: Router) -> Router {
        if !self.is_open() {
            return routes;
        }
        routes.layer(middleware::from_fn(refuse_other_hosts))
    }

    /// On an open server, these routes refuse other sites' pages, but for the CORS origins.
    pub fn guard_cross_site(&self, routes: Router) -> Router {
        if !self.is_open() {
            return routes;
        }
        routes.layer(middleware::from_fn_with_state(
            self.clone(),
            refuse_other_sites,
        ))
    }

    /// Lets pages of the configured origins call these routes.
    pub fn allow_cors(&self, routes: Router) -> Router {
        let origins = match self.origins() {
            Origins::Listed(origins) if origins.is_empty() => return routes,
            Origins::Listed(origins) => AllowOrigin::list(origins.iter().cloned()),
            Origins::Any => AllowOrigin::any(),
        };
        let exposed = [
            header::CONTENT_DISPOSITION,
            header::LINK,
            header::RETRY_AFTER,
            header::HeaderName::from_static("esm-widened-to"),
        ];
        routes.layer(
            CorsLayer::new()
                .allow_origin(origins)
                .allow_methods([Method::GET, Method::POST, Method::DELETE])
                .allow_headers(AllowHeaders::mirror_request())
                .expose_headers(exposed)
                .max_age(Duration::from_hours(1)),
        )
    }
}

fn host_of(request: &Request) -> Option<Authority> {
    match request.headers().get(header::HOST) {
        Some(host) => Authority::try_from(host.as_bytes()).ok(),
        None => request.uri().authority().cloned(),
    }
}

fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
}

async fn refuse_other_hosts(request: Request, next: Next) -> Response {
    if host_of(&request).is_some_and(|authority| is_loopback(authority.host())) {
        return next.run(request).await;
    }
    let text = "This server has no clients configured, so it answers only as localhost or \
                127.0.0.1. Add a client with `esm client new`, or start it with --no-auth.";
    ErrorKind::Forbidden.because(text).into_response()
}

async fn refuse_other_sites(
    State(access): State<Access>,
    request: Request,
    next: Next,
) -> Response {
    if !is_cross_site(&request, access.origins()) {
        return next.run(request).await;
    }
    let text = "This server has no clients configured, so it refuses requests from other sites. \
                List the page's origin in access.cors_origins to allow it.";
    ErrorKind::Forbidden.because(text).into_response()
}

fn is_cross_site(request: &Request, allowed: &Origins) -> bool {
    let header = |name: &str| request.headers().get(name).map(HeaderValue::as_bytes);
    if let Some(origin) = request.headers().get(header::ORIGIN) {
        let authority = origin.to_str().ok().and_then(|text| text.split_once("://"));
        let is_own = (authority.zip(host_of(request))).is_some_and(|((_, from), to)| to == from);
        return !is_own && !allowed.allow(origin);
    }
    // A link that someone follows shows its answer to them, and not to the page that held it.
    let follows_link =
        request.method() == Method::GET && header("sec-fetch-dest") == Some(b"document");
    matches!(header("sec-fetch-site"), Some(b"cross-site" | b"same-site")) && !follows_link
}
