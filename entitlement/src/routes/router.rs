//! Maps paths to handlers. Refusals become responses here and nowhere else: JSON for apps, a page
//! for browsers.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::State,
    http::{HeaderValue, StatusCode, header},
    middleware::map_response_with_state,
    response::{IntoResponse, Response},
    routing::{delete, get, post},
};
use utoipa::OpenApi;

use super::{api, browser, reset};
use crate::{
    page::page,
    refusal::{Code, ERRORS_PATH, Refusal},
    saml::{CONSUMER_PATH, LOGGED_OUT_PATH, METADATA_PATH},
    service::{Core, LOGOUT_PATH, Service},
    wire::ApiError,
    xml::escape,
};

impl Service {
    /// The routes that apps and admins call. Requests must carry `ConnectInfo<SocketAddr>`.
    pub fn api_routes(&self) -> Router {
        Router::new()
            .route("/api/v2/{requestor}/configuration", get(api::configuration))
            .route(
                "/api/v2/{requestor}/configuration/",
                get(api::configuration),
            )
            .route("/api/v2/{requestor}/sessions", post(api::create_session))
            .route(
                "/api/v2/{requestor}/sessions/{code}",
                get(api::read_session).post(api::resume_session),
            )
            .route("/api/v2/{requestor}/profiles", get(api::profiles))
            .route("/api/v2/{requestor}/profiles/{mvpd}", get(api::profile))
            .route(
                "/api/v2/{requestor}/profiles/code/{code}",
                get(api::profile_by_code),
            )
            .route(
                "/api/v2/{requestor}/decisions/authorize/{mvpd}",
                post(api::authorize),
            )
            .route(
                "/api/v2/{requestor}/decisions/preauthorize/{mvpd}",
                post(api::preauthorize),
            )
            .route("/api/v2/{requestor}/logout/{mvpd}", get(api::logout))
            .route("/reset-tempass/{version}/reset", delete(reset::device))
            .route(
                "/reset-tempass/{version}/reset/generic",
                delete(reset::identity),
            )
            .method_not_allowed_fallback(async || Refusal::from(Code::WRONG_METHOD))
            .layer(map_response_with_state(
                self.0.clone(),
                async |State(core): State<Arc<Core>>, response| {
                    finish_response(&core, response, |error| Json(error).into_response())
                },
            ))
            .with_state(self.0.clone())
    }

    /// The routes that other sites send browsers to, and the public documents. None needs a token.
    pub fn browser_routes(&self) -> Router {
        Router::new()
            .route(
                "/api/v2/authenticate/{requestor}/{code}",
                get(browser::authenticate),
            )
            .route(CONSUMER_PATH, post(browser::consume_assertion))
            .route(&format!("{LOGOUT_PATH}/{{id}}"), get(browser::logout))
            .route(
                LOGGED_OUT_PATH,
                get(browser::logged_out).post(browser::logged_out),
            )
            .route(METADATA_PATH, get(browser::metadata))
            .route("/sp/media-token-key.pem", get(browser::media_token_key))
            .route(ERRORS_PATH, get(browser::errors))
            .method_not_allowed_fallback(async || Refusal::from(Code::WRONG_METHOD))
            .layer(map_response_with_state(
                self.0.clone(),
                async |State(core): State<Arc<Core>>, response| {
                    finish_response(&core, response, error_page)
                },
            ))
            .with_state(self.0.clone())
    }
}

/// Describes the routes of the entitlement service.
pub fn openapi() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(
        api::configuration,
        api::create_session,
        api::resume_session,
        api::read_session,
        api::profiles,
        api::profile,
        api::profile_by_code,
        api::authorize,
        api::preauthorize,
        api::logout,
        reset::device,
        reset::identity,
        browser::authenticate,
        browser::metadata,
        browser::media_token_key,
    ))]
    struct Routes;
    Routes::openapi()
}

/// Only attaches the refusal. [`finish_response`] renders it, as it knows the service's address and
/// whether JSON or HTML is wanted.
impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = self.code.status.into_response();
        response.extensions_mut().insert(self);
        response
    }
}

fn finish_response(
    core: &Core,
    mut response: Response,
    render: fn(ApiError) -> Response,
) -> Response {
    if let Some(refusal) = response.extensions_mut().remove::<Refusal>() {
        let (status, wait) = (refusal.code.status, refusal.retry_after);
        response = (status, render(refusal.into_api_error(&core.help_page))).into_response();
        if let Some(wait) = wait {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, (wait.as_secs() + 1).into());
        }
        if status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
    }
    response
        .headers_mut()
        .insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

fn error_page(error: ApiError) -> Response {
    let ApiError {
        message,
        code,
        trace,
        ..
    } = error;
    page(
        "That did not work",
        &format!(
            "<p>{}</p><p><small>{code}, trace {trace}</small></p>",
            escape(&message)
        ),
    )
}
