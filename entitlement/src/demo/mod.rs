//! What `esm demo` adds so that the service can be tried without an MVPD or an app: a stand-in MVPD,
//! a player page, and a stream server that only checks tokens. `esm serve` runs none of it.

mod stand_in;

use std::{net::SocketAddr, sync::Arc};

use axum::{
    Json, Router,
    extract::State,
    http::{StatusCode, header},
    routing::{get, post},
};
use esm_access::{Access, Keys};
use esm_producer::Journal;
use serde::Deserialize;

pub use self::stand_in::StandIn;
use crate::{
    Clock, MvpdConfig, RequestorConfig, Service, ServiceConfig, Setup,
    media_token::{SeenFile, Verifier},
};

/// Where the player page is served.
pub const PLAYER_PATH: &str = "/demo/player";
const MVPD_PATH: &str = "/demo/mvpd";
const REQUESTOR: &str = "DEMO";

/// Starts a service with the requestor `DEMO`, and returns it with the routes under `/demo`. Blocks.
pub fn start(
    address: SocketAddr,
    journal: Journal,
    access: Access,
    keys: &Keys,
) -> anyhow::Result<(Service, Router)> {
    #[derive(Deserialize)]
    struct Entries {
        requestors: Vec<RequestorConfig>,
        mvpds: Vec<MvpdConfig>,
    }

    let config = ServiceConfig::default();
    let base = config.base_url(address);
    let stand_in = StandIn::new(&format!("{base}{MVPD_PATH}"), Clock::system())?;
    let folder = journal.path().with_file_name("");
    std::fs::write(folder.join("stand-in-mvpd.xml"), stand_in.metadata())?;
    let host = url::Url::parse(&base)?
        .host_str()
        .unwrap_or_default()
        .to_owned();
    let Entries { requestors, mvpds } = toml::from_str(&format!(
        r#"
        [[requestors]]
        id = "{REQUESTOR}"
        media_company = "Demo Player"
        domains = ["{host}", "localhost", "127.0.0.1"]
        mvpds = ["StandIn", "Preview", "Promo"]

        [[mvpds]]
        id = "StandIn"
        name = "Stand-in Cable"
        saml = {{ metadata = "stand-in-mvpd.xml" }}
        xacml = {{ url = "{base}{MVPD_PATH}/decide" }}
        authorize_by = "asset"
        authz_ttl = "24h"

        [[mvpds]]
        id = "Preview"
        name = "Two free minutes"
        temp_pass = {{ ttl = "2m" }}

        [[mvpds]]
        id = "Promo"
        name = "Three free titles"
        temp_pass = {{ ttl = "7d", resources = 3, identity_key = "email" }}
        "#
    ))?;
    let service = Service::start(Setup {
        config: &config,
        requestors: &requestors,
        mvpds: &mvpds,
        folder: &folder,
        address,
        journal,
        access,
        keys,
        clock: Clock::system(),
    })?;

    let verifier = Verifier::new(
        &service.0.signer.public_key_pem()?,
        REQUESTOR,
        Clock::system(),
    )?;
    let seen = SeenFile::open(&folder.join("demo-seen-tokens.sqlite"))?;
    let routes = Router::new()
        .route("/demo/stream", post(stream))
        .with_state(Arc::new((verifier, seen)))
        .merge(player())
        .nest(MVPD_PATH, stand_in.routes());
    Ok((service, routes))
}

fn player() -> Router {
    let policy = "default-src 'self'; img-src data:; frame-ancestors 'none'";
    let files = [
        (
            "",
            "text/html; charset=utf-8",
            include_str!("../../player/index.html"),
        ),
        (
            "/player.css",
            "text/css",
            include_str!("../../player/player.css"),
        ),
        (
            "/player.js",
            "text/javascript",
            include_str!("../../player/player.js"),
        ),
        (
            "/service.js",
            "text/javascript",
            include_str!("../../player/service.js"),
        ),
    ];
    files
        .into_iter()
        .fold(Router::new(), |routes, (name, kind, text)| {
            let headers = [
                (header::CONTENT_TYPE, kind),
                (header::CONTENT_SECURITY_POLICY, policy),
            ];
            routes.route(
                &format!("{PLAYER_PATH}{name}"),
                get(move || async move { (headers, text) }),
            )
        })
}

#[derive(Deserialize)]
struct StreamRequest {
    token: String,
    resource: String,
}

/// What a real stream server does before it sends any video.
async fn stream(
    State(checks): State<Arc<(Verifier, SeenFile)>>,
    Json(request): Json<StreamRequest>,
) -> (StatusCode, &'static str) {
    let checked = tokio::task::spawn_blocking(move || {
        let (verifier, seen) = &*checks;
        verifier.verify(&request.token, Some(&request.resource), seen)
    });
    match checked.await {
        Ok(Ok(_)) => (StatusCode::OK, "VALID_TOKEN"),
        Ok(Err(rejection)) => (StatusCode::FORBIDDEN, rejection.code()),
        Err(_) => (StatusCode::INTERNAL_SERVER_ERROR, "ERROR_UNKNOWN"),
    }
}
