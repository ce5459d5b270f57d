//! Temp Pass resets, for admin clients. A reset with no device or identity applies to everyone, so
//! a misspelt or empty parameter is refused rather than ignored.

use axum::http::StatusCode;
use esm_access::{Caller, Refusal as NoAccess, Scope};

use super::{
    api::Refusals,
    call::{Call, over_client_limit},
};
use crate::{
    integrations::Kind,
    refusal::{Code, Refusal},
    service::Reset,
};

const VERSIONS: [&str; 3] = ["v2", "v2.1", "v3"];

/// Frees one device of its trial, or everyone.
#[utoipa::path(
    delete, path = "/reset-tempass/{version}/reset", operation_id = "reset_pass_by_device",
    tag = "entitlement", security(("bearer" = [])),
    params(
        ("version" = String, Path, description = "v2, v2.1 or v3"),
        ("requestor_id" = String, Query), ("mvpd_id" = String, Query),
        ("device_id" = Option<String>, Query, description = "Not in base64. Absent or `all`: everyone"),
    ),
    responses((status = 204, description = "Done"), Refusals),
)]
pub(super) async fn device(call: Call) -> Result<StatusCode, Refusal> {
    reset(call, "device_id", Reset::Device).await
}

/// Frees one identity of its trial of a promotional pass, or everyone.
#[utoipa::path(
    delete, path = "/reset-tempass/{version}/reset/generic", operation_id = "reset_pass_by_identity",
    tag = "entitlement", security(("bearer" = [])),
    params(
        ("version" = String, Path, description = "v2, v2.1 or v3"),
        ("requestor_id" = String, Query), ("mvpd_id" = String, Query),
        ("key" = Option<String>, Query, description = "As the app sent it. Absent or `all`: everyone"),
    ),
    responses((status = 204, description = "Done"), Refusals),
)]
pub(super) async fn identity(call: Call) -> Result<StatusCode, Refusal> {
    reset(call, "key", Reset::Identity).await
}

async fn reset(
    call: Call,
    parameter: &str,
    one: fn(String) -> Reset,
) -> Result<StatusCode, Refusal> {
    call.admit(None)?;
    let caller = admin(&call)?;
    if !VERSIONS.contains(&call.segment("version").as_str()) {
        return Err(Code::BAD_REQUEST.because(format!(
            "the version must be one of {}",
            VERSIONS.join(", ")
        )));
    }
    let mut query = call.query();
    let mut required = |name| {
        query
            .take(name)?
            .ok_or(Code::BAD_REQUEST.because(format!("{name} is missing")))
    };
    let (requestor, mvpd) = (required("requestor_id")?, required("mvpd_id")?);
    let whom = match query.take(parameter)?.as_deref() {
        None | Some("all") => Reset::Everyone,
        Some("") => {
            return Err(
                Code::BAD_REQUEST.because(format!("{parameter} is empty; for everyone, say all"))
            );
        }
        Some(id) => one(id.to_owned()),
    };
    query.take("access_token")?;
    if !query.is_empty() {
        return Err(Code::BAD_REQUEST.because(format!(
            "it takes only requestor_id, mvpd_id and {parameter}"
        )));
    }
    if !caller.may_touch(&requestor, None) {
        return Err(Code::NOT_ADMIN.into());
    }

    let core = &call.core;
    let pass = core.integration(
        core.integrations
            .requestor(&requestor)
            .ok_or(Code::BAD_REQUESTOR)?,
        &mvpd,
    )?;
    match &pass.kind {
        Kind::PayTv(_) => return Err(Code::BAD_REQUEST.because("mvpd_id is not a Temp Pass")),
        Kind::Pass(config) if parameter == "key" && config.identity_key.is_none() => {
            return Err(
                Code::BAD_REQUEST.because("a basic pass has no identities; reset it by device_id")
            );
        }
        Kind::Pass(_) => {}
    }
    let everyone = matches!(whom, Reset::Everyone);
    core.reset_pass(&requestor, &mvpd, whom).await?;
    tracing::info!(
        client = caller.id(),
        requestor,
        mvpd,
        everyone,
        "reset a Temp Pass"
    );
    Ok(StatusCode::NO_CONTENT)
}

fn admin(call: &Call) -> Result<Caller, Refusal> {
    let access = &call.core.access;
    let checked = match call.head.headers.get("apikey") {
        Some(secret) => access.authorize_secret(secret.to_str().unwrap_or_default(), Scope::Admin),
        None => access.authorize(&call.head, Scope::Admin),
    };
    checked.map_err(|refusal| match refusal {
        NoAccess::NoToken => {
            Code::BAD_TOKEN.because("a reset needs a bearer token or an ApiKey header")
        }
        // Clients renew their token on 401 only.
        NoAccess::ExpiredToken => Code::BAD_TOKEN.because("the token has expired"),
        NoAccess::RateLimited { .. } => over_client_limit(),
        NoAccess::InvalidToken | NoAccess::WrongSecret | NoAccess::MissingScope(_) => {
            Code::NOT_ADMIN.into()
        }
    })
}
