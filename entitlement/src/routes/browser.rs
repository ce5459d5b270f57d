//! The routes that a viewer's browser passes through, and the documents that anyone may read.

use axum::{
    http::header::CONTENT_TYPE,
    response::{IntoResponse, Response},
};

use super::call::Call;
use crate::{
    page::page,
    refusal::{Code, Entry, Refusal},
    saml::Outbound,
    xml::escape,
};

/// Sends a browser to the MVPD's login, and at the end to the session's `redirectUrl`.
#[utoipa::path(
    get, path = "/api/v2/authenticate/{requestor}/{code}", tag = "entitlement",
    params(("requestor" = String, Path), ("code" = String, Path)),
    responses(
        (status = 200, description = "A form that posts itself to the MVPD", body = String, content_type = "text/html"),
        (status = 302, description = "To the MVPD"),
        (status = 400, description = "No such session", body = String, content_type = "text/html"),
        (status = 429, description = "Throttled", body = String, content_type = "text/html"),
    ),
)]
pub(super) async fn authenticate(call: Call) -> Result<Outbound, Refusal> {
    call.admit(None)?;
    call.core
        .send_to_mvpd(call.segment("requestor"), call.segment("code"))
        .await
}

pub(super) async fn consume_assertion(mut call: Call) -> Result<Outbound, Refusal> {
    call.admit(None)?;
    let mut form = call.form().await?;
    let response = form
        .take("SAMLResponse")?
        .ok_or(Code::BAD_REQUEST.because("it has no SAMLResponse"))?;
    let request_id = form
        .take("RelayState")?
        .ok_or(Code::BAD_SESSION.because("the MVPD sent no RelayState"))?;
    call.core.return_from_mvpd(request_id, response).await
}

pub(super) async fn logout(call: Call) -> Result<Outbound, Refusal> {
    call.admit(None)?;
    call.core.send_logout(call.segment("id")).await
}

pub(super) async fn logged_out(mut call: Call) -> Result<Outbound, Refusal> {
    call.admit(None)?;
    let id = call
        .form()
        .await?
        .take("RelayState")?
        .ok_or(Code::BAD_SESSION)?;
    call.core.return_from_logout(id).await
}

/// Our SAML metadata, for MVPDs.
#[utoipa::path(
    get, path = "/sp/saml/metadata", tag = "entitlement",
    responses((status = 200, description = "An EntityDescriptor", body = String, content_type = "application/samlmetadata+xml")),
)]
pub(super) async fn metadata(call: Call) -> Response {
    (
        [(CONTENT_TYPE, "application/samlmetadata+xml")],
        call.core.saml.metadata(),
    )
        .into_response()
}

/// The key that media tokens are verified with, for stream servers.
#[utoipa::path(
    get, path = "/sp/media-token-key.pem", tag = "entitlement",
    responses((status = 200, description = "An Ed25519 public key in PEM", body = String, content_type = "text/plain")),
)]
pub(super) async fn media_token_key(call: Call) -> Result<String, Refusal> {
    Ok(call.core.signer.public_key_pem()?)
}

/// Where every `helpUrl` leads.
pub(super) async fn errors() -> Response {
    let entry = |code: &Code| {
        let Entry {
            name,
            status,
            action,
            meaning,
        } = **code;
        let (status, meaning) = (status.as_u16(), escape(meaning));
        format!(
            "<dt id=\"{name}\"><code>{name}</code></dt><dd>{meaning} <small>Status {status}, action {action}.</small></dd>"
        )
    };
    page(
        "Entitlement errors",
        &format!(
            "<dl>{}</dl>",
            Code::ALL.iter().map(entry).collect::<String>()
        ),
    )
}
