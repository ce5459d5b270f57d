//! HTTP requests to the service. Each identifies the device and carries an access token, which is
//! renewed after a 401.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD};
use parking_lot::Mutex;
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use url::Url;

use crate::{
    error::Error,
    internal::{is_web, wire},
    options::Options,
};

/// How long a call waits for the service, and for `Client::set_requestor` to finish.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Transport {
    http: reqwest::Client,
    base: Url,
    client_id: String,
    client_secret: SecretString,
    token: tokio::sync::Mutex<Option<SecretString>>,
    headers: [(&'static str, String); 3],
    identity: Mutex<Option<String>>,
}

impl Transport {
    pub(crate) fn new(options: Options, device_id: &str) -> Result<Self, Error> {
        let base = Url::parse(&options.url).ok().filter(is_web);
        Ok(Self {
            http: reqwest::Client::builder()
                .timeout(TIMEOUT)
                .build()
                .map_err(failure)?,
            base: base
                .ok_or_else(|| Error::Usage(format!("{:?} is not an http(s) URL", options.url)))?,
            client_id: options.client_id,
            client_secret: options.client_secret,
            token: tokio::sync::Mutex::new(None),
            headers: [
                (
                    wire::DEVICE_IDENTIFIER,
                    format!("fingerprint {}", STANDARD.encode(device_id)),
                ),
                (
                    wire::DEVICE_INFO,
                    STANDARD.encode(json!(options.device_info).to_string()),
                ),
                (wire::BROWSER_SESSION, uuid::Uuid::new_v4().to_string()),
            ],
            identity: Mutex::new(None),
        })
    }

    pub(crate) fn set_identity(&self, key: &str, value: &str) {
        *self.identity.lock() = Some(STANDARD.encode(json!({ key: value }).to_string()));
    }

    pub(crate) fn absolute(&self, path: &str) -> String {
        format!("{}{path}", self.base.as_str().trim_end_matches('/'))
    }

    /// `path` is the segments after `/api/v2`.
    pub(crate) async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &[&str],
        fill: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<T, Error> {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(["api", "v2"]).extend(path);
        }
        let send = |token: &SecretString| {
            let identity = self
                .identity
                .lock()
                .clone()
                .map(|value| (wire::PASS_IDENTITY, value));
            let mut request = self
                .http
                .request(method.clone(), url.clone())
                .bearer_auth(token.expose_secret());
            for (name, value) in self.headers.iter().chain(&identity) {
                request = request.header(*name, value);
            }
            fill(request).send()
        };
        let token = self.token(None).await?;
        let mut response = send(&token).await.map_err(failure)?;
        if response.status() == StatusCode::UNAUTHORIZED {
            response = send(&self.token(Some(&token)).await?)
                .await
                .map_err(failure)?;
        }
        read(response).await
    }

    /// Returns the cached access token. Fetches a new one if there is none, or if it is the
    /// `refused` one.
    async fn token(&self, refused: Option<&SecretString>) -> Result<SecretString, Error> {
        let mut slot = self.token.lock().await;
        let usable = |token: &&SecretString| {
            refused.is_none_or(|old| old.expose_secret() != token.expose_secret())
        };
        if let Some(token) = slot.as_ref().filter(usable) {
            return Ok(token.clone());
        }
        let form = [
            ("grant_type", "client_credentials"),
            ("client_id", &self.client_id),
            ("client_secret", self.client_secret.expose_secret()),
        ];
        let response = self
            .http
            .post(self.absolute("/o/client/token"))
            .form(&form)
            .send()
            .await
            .map_err(failure)?;
        if response.status() == StatusCode::BAD_REQUEST {
            return Err(Error::Usage(
                "the service refused the client id or secret".into(),
            ));
        }
        let grant: Value = read(response).await?;
        let token = grant["access_token"]
            .as_str()
            .ok_or(Error::Transport("it gave no access token".into()))?;
        Ok(slot.insert(token.into()).clone())
    }
}

async fn read<T: DeserializeOwned>(response: Response) -> Result<T, Error> {
    let status = response.status();
    if status.is_success() {
        return response.json().await.map_err(failure);
    }
    match response.json().await {
        Ok(error) => Err(Error::Refused(error)),
        Err(_) => Err(Error::Transport(format!("it answered {status}"))),
    }
}

fn failure(error: reqwest::Error) -> Error {
    Error::Transport(format!("{:#}", anyhow::Error::from(error)))
}
