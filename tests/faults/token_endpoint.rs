//! An OIDC token endpoint on loopback. Its tokens are unsigned, which the test broker accepts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Json, Router};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};

pub const CLIENT: &str = "oauth-client";
pub const SECRET: &str = "a-secret-for-this-test";
pub const SCOPE: &str = "kafka";
const LIFE_SECONDS: i64 = 8;

#[derive(Default)]
pub struct Issuer {
    /// Until it is set, the client is unknown.
    pub knows_client: AtomicBool,
    /// When the last token expires, in seconds since 1970.
    pub last_expiry: AtomicI64,
}

pub struct TokenEndpoint {
    pub url: String,
    pub issuer: Arc<Issuer>,
    _runtime: Runtime,
}

impl TokenEndpoint {
    pub fn start() -> Self {
        let issuer = Arc::<Issuer>::default();
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let url = format!("http://{}/token", listener.local_addr().unwrap());
        let routes = Router::new().route("/token", axum::routing::post(issue));
        runtime.spawn(axum::serve(listener, routes.with_state(issuer.clone())).into_future());
        Self {
            url,
            issuer,
            _runtime: runtime,
        }
    }
}

async fn issue(
    State(issuer): State<Arc<Issuer>>,
    headers: HeaderMap,
    form: String,
) -> (StatusCode, Json<Value>) {
    let basic = format!("Basic {}", STANDARD.encode(format!("{CLIENT}:{SECRET}")));
    if !issuer.knows_client.load(Ordering::Relaxed)
        || headers["authorization"] != basic
        || form != format!("grant_type=client_credentials&scope={SCOPE}")
    {
        return (
            StatusCode::UNAUTHORIZED,
            Json(json!({"error": "invalid_client"})),
        );
    }
    let now = chrono::Utc::now().timestamp();
    let expiry = now + LIFE_SECONDS;
    issuer.last_expiry.store(expiry, Ordering::Relaxed);
    let [header, claims] = [
        json!({"alg": "none"}),
        json!({"sub": CLIENT, "iat": now, "exp": expiry}),
    ]
    .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()));
    let token = json!({"access_token": format!("{header}.{claims}."), "token_type": "Bearer"});
    (StatusCode::OK, Json(token))
}
