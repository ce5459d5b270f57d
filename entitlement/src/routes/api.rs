//! The routes that apps call: the core of Adobe Pass's REST API v2.

use axum::Json;
use utoipa::{IntoParams, IntoResponses};

use super::call::AppCall;
use crate::{
    integrations::Mvpd,
    refusal::{Code, Refusal},
    service::Purpose,
    wire::{
        self, ApiError, Configuration, Decisions, Domain, LoginParameters, Logouts, NextStep,
        Profiles, Provider, Requestor, Resources, SessionState,
    },
};

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "it only describes the routes")]
struct Headers {
    /// `fingerprint`, a space, and a stable id of the device in base64.
    #[param(rename = "AP-Device-Identifier", example = "fingerprint ZGV2aWNlLTE=")]
    device: String,
    /// A JSON object in base64, which gives the events their platform dimensions.
    #[param(rename = "X-Device-Info")]
    info: Option<String>,
    /// Any id that a page keeps for one browser session. Some MVPDs require it of browsers.
    #[param(rename = "ESM-Browser-Session")]
    browser_session: Option<String>,
}

#[derive(IntoResponses)]
#[expect(dead_code, reason = "it only describes the routes")]
pub(super) enum Refusals {
    /// A parameter, a header or the body is wrong.
    #[response(status = 400)]
    Invalid(ApiError),
    /// No token, or not one for this.
    #[response(status = 401)]
    Unauthorized(ApiError),
    /// No login, a pass that is used up, too many resources, or the wrong credential for a reset.
    #[response(status = 403)]
    Forbidden(ApiError),
    /// Throttled; see `Retry-After`.
    #[response(status = 429)]
    Throttled(ApiError),
    /// Nothing can be stored now; see `Retry-After`.
    #[response(status = 503)]
    Unavailable(ApiError),
}

/// Lists the requestor's MVPDs and passes.
#[utoipa::path(
    get, path = "/api/v2/{requestor}/configuration", tag = "entitlement", security(("bearer" = [])),
    params(("requestor" = String, Path)),
    responses((status = 200, description = "What a provider picker needs", body = Configuration), Refusals),
)]
pub(super) async fn configuration(app: AppCall) -> Result<Json<Configuration>, Refusal> {
    app.call.admit(app.device().ok().as_ref())?;
    let requestor = &app.requestor;
    let domain = |name: &String| Domain {
        name: name.clone(),
        mvpd_initiated: false,
    };
    Ok(Json(Configuration {
        device: "unknown".into(),
        client_type: "html5".into(),
        requestor: Requestor {
            id: requestor.id.clone(),
            name: requestor
                .name
                .clone()
                .unwrap_or_else(|| requestor.id.clone()),
            domains: requestor.domains.iter().map(domain).collect(),
            mvpds: app
                .call
                .core
                .integrations
                .mvpds_of(requestor)
                .map(|mvpd| provider(mvpd))
                .collect(),
        },
    }))
}

/// Begins a login, unless the device has one.
#[utoipa::path(
    post, path = "/api/v2/{requestor}/sessions", tag = "entitlement", security(("bearer" = [])),
    params(Headers, ("requestor" = String, Path)),
    request_body(content = LoginParameters, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "What to do next", body = NextStep), Refusals),
)]
pub(super) async fn create_session(mut app: AppCall) -> Result<Json<NextStep>, Refusal> {
    let device = app.admitted_device()?;
    let parameters = login_parameters(&mut app).await?;
    app.call
        .core
        .create_session(app.requestor, device, parameters)
        .await
        .map(Json)
}

/// Gives a session what it lacks, usually from a second screen.
#[utoipa::path(
    post, path = "/api/v2/{requestor}/sessions/{code}", tag = "entitlement", security(("bearer" = [])),
    params(("requestor" = String, Path), ("code" = String, Path)),
    request_body(content = LoginParameters, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "What to do next", body = NextStep), Refusals),
)]
pub(super) async fn resume_session(mut app: AppCall) -> Result<Json<NextStep>, Refusal> {
    app.call.admit(None)?;
    let parameters = login_parameters(&mut app).await?;
    app.call
        .core
        .resume_session(app.requestor, app.call.segment("code"), parameters)
        .await
        .map(Json)
}

/// Tells a second screen what a session has, and which device it is for.
#[utoipa::path(
    get, path = "/api/v2/{requestor}/sessions/{code}", tag = "entitlement", security(("bearer" = [])),
    params(("requestor" = String, Path), ("code" = String, Path)),
    responses((status = 200, description = "The session", body = SessionState), Refusals),
)]
pub(super) async fn read_session(app: AppCall) -> Result<Json<SessionState>, Refusal> {
    app.call.admit(None)?;
    app.call
        .core
        .read_session(app.requestor, app.call.segment("code"))
        .await
        .map(Json)
}

/// Lists the device's logins, those shared by single sign-on too.
#[utoipa::path(
    get, path = "/api/v2/{requestor}/profiles", tag = "entitlement", security(("bearer" = [])),
    params(Headers, ("requestor" = String, Path)),
    responses((status = 200, description = "Empty if there is none", body = Profiles), Refusals),
)]
pub(super) async fn profiles(app: AppCall) -> Result<Json<Profiles>, Refusal> {
    let device = app.admitted_device()?;
    app.call
        .core
        .profiles(app.requestor, device)
        .await
        .map(Json)
}

/// Reads the device's login at one MVPD, or the state of a pass.
#[utoipa::path(
    get, path = "/api/v2/{requestor}/profiles/{mvpd}", tag = "entitlement", security(("bearer" = [])),
    params(Headers, ("requestor" = String, Path), ("mvpd" = String, Path), ("AP-TempPass-Identity" = Option<String>, Header)),
    responses((status = 200, description = "Empty if there is none", body = Profiles), Refusals),
)]
pub(super) async fn profile(app: AppCall) -> Result<Json<Profiles>, Refusal> {
    let viewer = app.viewer(app.admitted_device()?)?;
    app.call
        .core
        .profile(viewer, app.identity())
        .await
        .map(Json)
}

/// Polls for the login that a code leads to.
#[utoipa::path(
    get, path = "/api/v2/{requestor}/profiles/code/{code}", tag = "entitlement", security(("bearer" = [])),
    params(("requestor" = String, Path), ("code" = String, Path), ("AP-TempPass-Identity" = Option<String>, Header)),
    responses((status = 200, description = "Empty until the viewer has logged in", body = Profiles), Refusals),
)]
pub(super) async fn profile_by_code(app: AppCall) -> Result<Json<Profiles>, Refusal> {
    app.call.admit(None)?;
    let (code, identity) = (app.call.segment("code"), app.identity());
    app.call
        .core
        .profile_by_code(app.requestor, code, identity)
        .await
        .map(Json)
}

/// Asks to play, which yields a media token.
#[utoipa::path(
    post, path = "/api/v2/{requestor}/decisions/authorize/{mvpd}", tag = "entitlement", security(("bearer" = [])),
    params(Headers, ("requestor" = String, Path), ("mvpd" = String, Path), ("AP-TempPass-Identity" = Option<String>, Header)),
    request_body = Resources,
    responses((status = 200, description = "A denial is a decision too, with its error inside", body = Decisions), Refusals),
)]
pub(super) async fn authorize(app: AppCall) -> Result<Json<Decisions>, Refusal> {
    decide(app, Purpose::Play).await.map(Json)
}

/// Asks which resources would be permitted. Fires no event.
#[utoipa::path(
    post, path = "/api/v2/{requestor}/decisions/preauthorize/{mvpd}", tag = "entitlement", security(("bearer" = [])),
    params(Headers, ("requestor" = String, Path), ("mvpd" = String, Path), ("AP-TempPass-Identity" = Option<String>, Header)),
    request_body = Resources,
    responses((status = 200, description = "Advice, without tokens", body = Decisions), Refusals),
)]
pub(super) async fn preauthorize(app: AppCall) -> Result<Json<Decisions>, Refusal> {
    decide(app, Purpose::Preauthorize).await.map(Json)
}

/// Removes the device's tokens for one MVPD.
#[utoipa::path(
    get, path = "/api/v2/{requestor}/logout/{mvpd}", tag = "entitlement", security(("bearer" = [])),
    params(Headers, ("requestor" = String, Path), ("mvpd" = String, Path), ("redirectUrl" = String, Query)),
    responses((status = 200, description = "What is left to do in a browser", body = Logouts), Refusals),
)]
pub(super) async fn logout(app: AppCall) -> Result<Json<Logouts>, Refusal> {
    let viewer = app.viewer(app.admitted_device()?)?;
    let redirect_url = app
        .call
        .query()
        .take("redirectUrl")?
        .ok_or(Code::BAD_REDIRECT)?;
    let logout = app.call.core.log_out(viewer, &redirect_url).await?;
    Ok(Json(Logouts {
        logouts: [(logout.mvpd.clone(), logout)].into(),
    }))
}

fn provider(mvpd: &Mvpd) -> Provider {
    let saml = mvpd.pay_tv().map(|pay_tv| &pay_tv.saml);
    let mut provider = wire::provider(mvpd.id.clone(), mvpd.name.clone());
    provider.logo_url = mvpd.logo_url.clone().map(String::from).unwrap_or_default();
    provider.is_temp_pass = saml.is_none();
    provider.auth_per_aggregator = saml.is_some_and(|saml| saml.per_requestor);
    provider.passive_authn_enabled = saml.is_some_and(|saml| saml.passive);
    provider.auth_per_browser_session = saml.is_some_and(|saml| saml.per_browser_session);
    provider
}

async fn login_parameters(app: &mut AppCall) -> Result<LoginParameters, Refusal> {
    let mut form = app.call.form().await?;
    Ok(LoginParameters {
        mvpd: form.take("mvpd")?,
        domain_name: form.take("domainName")?.or(form.take("domain")?),
        redirect_url: form.take("redirectUrl")?,
    })
}

async fn decide(mut app: AppCall, purpose: Purpose) -> Result<Decisions, Refusal> {
    let core = app.call.core.clone();
    let viewer = app.viewer(app.device()?)?;
    let admitted = app.call.admit(Some(&viewer.device));
    let body = app.call.body(Code::BAD_RESOURCES).await?;
    let Resources { resources: texts } = serde_json::from_slice(&body).map_err(|_| {
        Code::BAD_RESOURCES.because(r#"it is not of the form {"resources": ["…"]}"#)
    })?;
    let mut resources = core.parse_resources(&texts, purpose)?;
    if let Err(throttled) = admitted {
        if purpose == Purpose::Play {
            core.reject(viewer, resources.swap_remove(0)).await?;
        }
        return Err(throttled);
    }
    core.decide(
        viewer,
        (texts, resources),
        purpose,
        app.identity(),
        app.call.address,
    )
    .await
}
