//! `POST /o/client/register` and `POST /o/client/token`, in the shapes that Adobe's clients use.

use std::collections::HashMap;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header, request::Parts};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, Engine};
use secrecy::ExposeSecret;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{OpenApi, ToSchema};

use crate::credentials::Credentials;
use crate::gate::{Access, authorization};
use crate::http_error::ErrorKind;

const MAX_BODY_BYTES: usize = 16 * 1024;
const GRANT_TYPE: &str = "client_credentials";

/// The two routes that trade a client's secret for an access token.
pub fn router(access: Access) -> Router {
    Router::new()
        .route("/o/client/register", post(register))
        .route("/o/client/token", post(token))
        .method_not_allowed_fallback(async || {
            ErrorKind::MethodNotAllowed.because("This route takes POST.")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(access)
}

/// Describes those routes, and the security scheme `bearer` that other routes name.
pub fn openapi() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(register, token))]
    struct Routes;

    let mut document = Routes::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("bearer", bearer);
    document
}

#[derive(ToSchema)]
struct RegistrationRequest {
    /// As printed by `esm client new`.
    software_statement: String,
    redirect_uri: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Registration {
    client_id: String,
    client_secret: String,
    /// Epoch seconds.
    client_id_issued_at: i64,
    redirect_uris: Vec<String>,
    grant_types: Vec<String>,
    scopes: Vec<String>,
}

/// These may also come in the query string, and the id and secret as HTTP Basic.
#[derive(ToSchema)]
struct TokenRequest {
    #[schema(example = "client_credentials")]
    grant_type: String,
    client_id: String,
    client_secret: String,
}

#[derive(Serialize, ToSchema)]
struct AccessToken {
    id: String,
    access_token: String,
    token_type: &'static str,
    /// Epoch milliseconds.
    created_at: i64,
    /// Seconds.
    expires_in: u64,
}

#[derive(Serialize, ToSchema)]
struct OAuthError {
    error: &'static str,
    error_description: String,
}

impl OAuthError {
    fn new(error: &'static str, description: impl Into<String>) -> Self {
        Self {
            error,
            error_description: description.into(),
        }
    }
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        (StatusCode::BAD_REQUEST, Json(self)).into_response()
    }
}

fn created(body: impl Serialize) -> Response {
    let headers = [(header::CACHE_CONTROL, "no-store")];
    (StatusCode::CREATED, headers, Json(body)).into_response()
}

/// Trade a software statement for a client id and secret
#[utoipa::path(
    post, path = "/o/client/register", tag = "access", operation_id = "register_client",
    request_body(content(
        (RegistrationRequest = "application/json"),
        (RegistrationRequest = "application/x-www-form-urlencoded"),
    )),
    responses(
        (status = 201, description = "The same credentials every time", body = Registration),
        (status = 400, description = "`invalid_request` or `invalid_software_statement`", body = OAuthError),
        (status = 413, description = "The body is over 16 KiB", body = String),
    ),
)]
async fn register(
    State(access): State<Access>,
    head: Parts,
    body: Bytes,
) -> Result<Response, OAuthError> {
    let mut given = Parameters::read(&head, &body)?;
    let request = RegistrationRequest {
        software_statement: given.require("software_statement")?,
        redirect_uri: given.0.remove("redirect_uri"),
    };
    let (caller, credentials) = Credentials::from_statement(&request.software_statement)
        .or_else(|| access.is_open().then(|| Credentials::generate("open")))
        .and_then(|credentials| Some((access.owner(&credentials)?, credentials)))
        .ok_or_else(|| {
            let description = "No client of this server has that statement. \
                               Its operator makes one with `esm client new`.";
            OAuthError::new("invalid_software_statement", description)
        })?;
    Ok(created(Registration {
        client_secret: credentials.secret.expose_secret().to_owned(),
        client_id: credentials.id,
        client_id_issued_at: access.clock().utc().timestamp(),
        redirect_uris: request.redirect_uri.into_iter().collect(),
        grant_types: vec![GRANT_TYPE.to_owned()],
        scopes: caller
            .permissions()
            .iter()
            .map(ToString::to_string)
            .collect(),
    }))
}

/// Trade a client id and secret for an access token
#[utoipa::path(
    post, path = "/o/client/token", tag = "access", operation_id = "create_token",
    request_body(content = TokenRequest, content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = 201, description = "A bearer token", body = AccessToken),
        (status = 400, description = "`invalid_request`, `invalid_client` or `unsupported_grant_type`", body = OAuthError),
        (status = 413, description = "The body is over 16 KiB", body = String),
    ),
)]
async fn token(
    State(access): State<Access>,
    head: Parts,
    body: Bytes,
) -> Result<Response, OAuthError> {
    let mut given = Parameters::read(&head, &body)?;
    if let Some((id, secret)) = basic_credentials(&head) {
        given.0.insert("client_id".to_owned(), id);
        given.0.insert("client_secret".to_owned(), secret);
    }
    let request = TokenRequest {
        grant_type: given.require("grant_type")?,
        client_id: given.require("client_id")?,
        client_secret: given.require("client_secret")?,
    };
    if request.grant_type != GRANT_TYPE {
        let description = format!("The only grant_type is {GRANT_TYPE}.");
        return Err(OAuthError::new("unsupported_grant_type", description));
    }
    let credentials = Credentials {
        id: request.client_id,
        secret: request.client_secret.into(),
    };
    let grant = access
        .grant(&credentials)
        .ok_or_else(|| OAuthError::new("invalid_client", "No client has that id and secret."))?;
    Ok(created(AccessToken {
        id: uuid::Uuid::new_v4().to_string(),
        access_token: grant.token,
        token_type: "bearer",
        created_at: grant.created_ms,
        expires_in: grant.lifetime.as_secs(),
    }))
}

fn basic_credentials(head: &Parts) -> Option<(String, String)> {
    let decoded = BASE64_STANDARD.decode(authorization(head, "Basic")?).ok()?;
    let (id, secret) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    Some((id.to_owned(), secret.to_owned()))
}

/// The parameters of the query string and the body together.
struct Parameters(HashMap<String, String>);

impl Parameters {
    /// Detects the format from the body, since real clients label a form, or nothing at all, as JSON.
    fn read(head: &Parts, body: &[u8]) -> Result<Self, OAuthError> {
        let query = head.uri.query().unwrap_or_default();
        let mut given = Self::unrepeated(form_urlencoded::parse(query.as_bytes()).into_owned())?;
        let body = body.trim_ascii();
        let in_body = if body.starts_with(b"{") {
            let object: Map<String, Value> = serde_json::from_slice(body)
                .map_err(|_| OAuthError::new("invalid_request", "The body is not valid JSON."))?;
            let text = |(name, value): (String, Value)| Some((name, value.as_str()?.to_owned()));
            Self::unrepeated(object.into_iter().filter_map(text))?
        } else {
            Self::unrepeated(form_urlencoded::parse(body).into_owned())?
        };
        given.0.extend(in_body.0);
        Ok(given)
    }

    fn unrepeated(pairs: impl Iterator<Item = (String, String)>) -> Result<Self, OAuthError> {
        let mut given = HashMap::new();
        for (name, value) in pairs {
            if given.insert(name, value).is_some() {
                let description = "A parameter is given twice.";
                return Err(OAuthError::new("invalid_request", description));
            }
        }
        Ok(Self(given))
    }

    fn require(&mut self, name: &str) -> Result<String, OAuthError> {
        let value = self.0.remove(name).filter(|value| !value.is_empty());
        value.ok_or_else(|| OAuthError::new("invalid_request", format!("{name} is missing.")))
    }
}
