//! Extracts a request's caller, requestor, device and parameters. Every part has a size limit.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use axum::{
    body::{Body, Bytes},
    extract::{ConnectInfo, FromRequest, FromRequestParts, RawPathParams, Request},
    http::request::Parts,
};
use esm_access::{Caller, Scope};
use serde_json::{Map, Value};

use crate::{
    RequestorConfig,
    device::{Device, json_header},
    refusal::{Code, Refusal},
    service::{Core, Viewer},
    throttle::viewer_address,
    wire,
};

/// Room for the largest SAML response, in base64 and form-encoded.
const MAX_BODY_BYTES: usize = 512 * 1024;
const BODY_DEADLINE: Duration = Duration::from_secs(30);

/// Any request to the service.
pub(super) struct Call {
    pub(super) core: Arc<Core>,
    pub(super) head: Parts,
    pub(super) address: IpAddr,
    path: RawPathParams,
    body: Option<Body>,
}

/// A request from an app, whose token is good for the requestor in the path.
pub(super) struct AppCall {
    pub(super) call: Call,
    pub(super) requestor: Arc<RequestorConfig>,
    pub(super) caller: Caller,
}

impl FromRequest<Arc<Core>> for Call {
    type Rejection = Refusal;

    async fn from_request(request: Request, core: &Arc<Core>) -> Result<Self, Refusal> {
        let (mut head, body) = request.into_parts();
        let path = RawPathParams::from_request_parts(&mut head, core).await;
        let peer = head.extensions.get::<ConnectInfo<SocketAddr>>();
        let peer = peer.ok_or_else(|| Code::INTERNAL.because("the server gives no ConnectInfo"))?;
        Ok(Self {
            core: core.clone(),
            address: viewer_address(peer.ip(), &head.headers, &core.config.trusted_proxies),
            path: path.map_err(|_| Code::BAD_REQUEST.because("the path is not UTF-8"))?,
            head,
            body: Some(body),
        })
    }
}

impl FromRequest<Arc<Core>> for AppCall {
    type Rejection = Refusal;

    async fn from_request(request: Request, core: &Arc<Core>) -> Result<Self, Refusal> {
        let call = Call::from_request(request, core).await?;
        let caller = core
            .access
            .authorize(&call.head, Scope::Entitlement)
            .map_err(|refusal| match refusal {
                esm_access::Refusal::RateLimited { .. } => over_client_limit(),
                other => Code::BAD_TOKEN.because(other.to_string().trim_end_matches('.')),
            })?;
        let id = call.segment("requestor");
        // Before the lookup, so that a client cannot find out which other requestors there are.
        if !caller.may_touch(&id, None) {
            return Err(Code::FOREIGN_TOKEN.into());
        }
        let requestor = core
            .integrations
            .requestor(&id)
            .ok_or(Code::BAD_REQUESTOR)?
            .clone();
        Ok(Self {
            call,
            requestor,
            caller,
        })
    }
}

pub(super) fn over_client_limit() -> Refusal {
    let refusal = Code::THROTTLED.because("the client is over its rate_limit");
    Refusal {
        retry_after: Some(Duration::ZERO),
        ..refusal
    }
}

impl Call {
    pub(super) fn segment(&self, name: &str) -> String {
        self.path
            .iter()
            .find(|(key, _)| *key == name)
            .map(|(_, value)| value.to_owned())
            .unwrap_or_default()
    }

    pub(super) fn admit(&self, device: Option<&Device>) -> Result<(), Refusal> {
        self.core
            .throttle
            .admit(self.address, device.map(|device| &device.id))
    }

    pub(super) async fn body(&mut self, code: Code) -> Result<Bytes, Refusal> {
        let reading = axum::body::to_bytes(self.body.take().unwrap_or_default(), MAX_BODY_BYTES);
        match tokio::time::timeout(BODY_DEADLINE, reading).await {
            Ok(Ok(bytes)) => Ok(bytes),
            Ok(Err(_)) => Err(code.because(format!(
                "the body is cut short or over {} KiB",
                MAX_BODY_BYTES / 1024
            ))),
            Err(_) => {
                Err(code.because(format!("the body took over {} s", BODY_DEADLINE.as_secs())))
            }
        }
    }

    pub(super) fn query(&self) -> Fields {
        Fields::parse(self.head.uri.query().unwrap_or_default().as_bytes())
    }

    /// The fields of the query and of a form in the body.
    pub(super) async fn form(&mut self) -> Result<Fields, Refusal> {
        let body = self.body(Code::BAD_REQUEST).await?;
        if body.starts_with(b"{") {
            return Err(Code::BAD_REQUEST
                .because("the body must be a form (x-www-form-urlencoded), not JSON"));
        }
        Ok(Fields([self.query().0, Fields::parse(&body).0].concat()))
    }
}

impl AppCall {
    pub(super) fn device(&self) -> Result<Device, Refusal> {
        Device::from_headers(
            &self.call.head.headers,
            self.caller.id(),
            &self.call.core.pseudonyms,
        )
    }

    pub(super) fn admitted_device(&self) -> Result<Device, Refusal> {
        let device = self.device()?;
        self.call.admit(Some(&device))?;
        Ok(device)
    }

    /// The viewer on `device`, at the MVPD that the path names.
    pub(super) fn viewer(&self, device: Device) -> Result<Viewer, Refusal> {
        let mvpd = self
            .call
            .core
            .integration(&self.requestor, &self.call.segment("mvpd"))?;
        Ok(Viewer {
            requestor: self.requestor.clone(),
            mvpd,
            device: Arc::new(device),
        })
    }

    /// An unreadable header counts as absent: only a promotional pass needs it, and its error says
    /// what is expected.
    pub(super) fn identity(&self) -> Option<Map<String, Value>> {
        json_header(
            &self.call.head.headers,
            wire::PASS_IDENTITY,
            Code::BAD_IDENTITY,
        )
        .ok()
        .flatten()
    }
}

pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    fn parse(text: &[u8]) -> Self {
        Self(form_urlencoded::parse(text).into_owned().collect())
    }

    /// Removes and returns a field. A repeated field is refused as ambiguous.
    pub(super) fn take(&mut self, name: &str) -> Result<Option<String>, Refusal> {
        let mut values = self
            .0
            .extract_if(.., |(key, _)| key == name)
            .map(|(_, value)| value);
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(Code::BAD_REQUEST.because(format!("{name} stands twice"))),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
