//! A server at `--url`, for the commands that can work against one. Every call blocks.
//!
//! A token is fetched when it is first needed and again when it expires. Requests to a busy server are
//! retried for up to `BUSY_TIMEOUT`.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use parking_lot::Mutex;
use reqwest::blocking::{Client, RequestBuilder, Response};
use reqwest::{Method, StatusCode, header};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Above the server's own limits on a report and its wait, so that its refusal arrives first.
const REPLY_TIMEOUT: Duration = Duration::from_mins(10);
/// For how long a request is sent again while the server answers 429 or 503.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Against a server")]
pub(crate) struct RemoteArgs {
    /// The server, such as https://esm.example
    #[arg(long, env = "ESM_URL", value_name = "URL")]
    pub(crate) url: Option<String>,
    /// The client to sign in as
    #[arg(long, env = "ESM_CLIENT_ID", value_name = "ID")]
    client_id: Option<String>,
    /// Its secret. Prefer the variable: others on this machine can read a command line
    #[arg(
        long,
        env = "ESM_CLIENT_SECRET",
        value_name = "SECRET",
        hide_env_values = true
    )]
    client_secret: Option<SecretString>,
    /// An access token, in place of an id and a secret
    #[arg(long, env = "ESM_TOKEN", value_name = "TOKEN", hide_env_values = true)]
    token: Option<SecretString>,
}

impl RemoteArgs {
    /// `None` without `--url`.
    pub(crate) fn connect(&self) -> Result<Option<Remote>> {
        let Some(text) = self.url.as_deref().filter(|url| !url.is_empty()) else {
            return Ok(None);
        };
        // The text stays out of these messages, in case it holds a password.
        let url = Url::parse(text)
            .ok()
            .filter(|url| ["http", "https"].contains(&url.scheme()));
        let url =
            url.context("--url must start with http:// or https://, as in http://127.0.0.1:8080")?;
        ensure!(
            url.username().is_empty()
                && url.password().is_none()
                && url.query().is_none()
                && url.fragment().is_none(),
            "--url is the server's address alone; give credentials with --client-id and ESM_CLIENT_SECRET"
        );
        let credentials = match (&self.client_id, &self.client_secret) {
            (Some(id), Some(secret)) => Some((id.clone(), secret.clone())),
            (None, None) => None,
            _ => bail!(
                "--client-id and --client-secret (or ESM_CLIENT_SECRET) go together; give both"
            ),
        };
        let mut client = Client::builder()
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(REPLY_TIMEOUT)
            // A redirect could carry the secret to another host, or turn a POST into a GET.
            .redirect(reqwest::redirect::Policy::none());
        if url.scheme() == "http" {
            // So that a machine with no certificate store can still talk plain HTTP.
            client = client.tls_certs_only([]);
        }
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            client = client.no_proxy();
        }
        Ok(Some(Remote {
            client: client.build()?,
            base: url.as_str().trim_end_matches('/').to_owned(),
            credentials,
            token: Mutex::new(self.token.clone()),
        }))
    }
}

pub(crate) struct Remote {
    client: Client,
    base: String,
    credentials: Option<(String, SecretString)>,
    token: Mutex<Option<SecretString>>,
}

/// A server's answer to `POST /v1/events`.
#[derive(Deserialize)]
pub(crate) struct Receipt {
    pub(crate) accepted: usize,
    pub(crate) rejected: Vec<RefusedLine>,
}

#[derive(Deserialize)]
pub(crate) struct RefusedLine {
    pub(crate) reason: String,
}

impl Remote {
    /// Sends events as JSON Lines.
    pub(crate) fn post_events(&self, lines: Bytes) -> Result<Receipt> {
        let mut reply = self.send(Method::POST, "/v1/events", |request| {
            request
                .header(header::CONTENT_TYPE, "application/x-ndjson")
                .body(lines.clone())
        })?;
        // A 400 is a receipt too: that of a request in which every event was refused.
        if reply.status() != StatusCode::BAD_REQUEST {
            reply = success(reply)?;
        }
        reply
            .json()
            .context("the reply is no receipt; is --url an esm server?")
    }

    /// Sends the request that `fill` completes, more than once if need be. Any status is a reply.
    pub(crate) fn send(
        &self,
        method: Method,
        path: &str,
        fill: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Response> {
        let started = Instant::now();
        let mut may_renew = self.credentials.is_some();
        loop {
            let mut request = fill(
                self.client
                    .request(method.clone(), format!("{}{path}", self.base)),
            );
            if let Some(token) = self.token()? {
                request = request.bearer_auth(token.expose_secret());
            }
            let response = self.reach(request)?;
            match response.status() {
                StatusCode::UNAUTHORIZED if may_renew => {
                    may_renew = false;
                    self.token.lock().take();
                }
                StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE
                    if started.elapsed() < BUSY_TIMEOUT =>
                {
                    may_renew = self.credentials.is_some();
                    std::thread::sleep(retry_after(&response));
                }
                _ => return Ok(response),
            }
        }
    }

    fn token(&self) -> Result<Option<SecretString>> {
        let mut token = self.token.lock();
        if let (None, Some((id, secret))) = (&*token, &self.credentials) {
            let form = [
                ("grant_type", "client_credentials"),
                ("client_id", id),
                ("client_secret", secret.expose_secret()),
            ];
            let response = self.reach(
                self.client
                    .post(format!("{}/o/client/token", self.base))
                    .form(&form),
            )?;
            ensure!(
                response.status() != StatusCode::BAD_REQUEST,
                "{} has no client {id:?} with that secret; check --client-id and the secret",
                self.base
            );
            let body: Value = success(response)?.json().unwrap_or_default();
            let granted = body["access_token"].as_str();
            *token = Some(
                granted
                    .with_context(|| format!("{} gave no token; is it an esm server?", self.base))?
                    .into(),
            );
        }
        Ok(token.clone())
    }

    fn reach(&self, request: RequestBuilder) -> Result<Response> {
        request.send().map_err(|error| {
            let error = anyhow::Error::from(error.without_url());
            anyhow!(
                "cannot reach {}: {}; check --url, and that the server runs",
                self.base,
                error.root_cause()
            )
        })
    }
}

/// Turns any reply but a 2xx into an error with the server's own words.
pub(crate) fn success(response: Response) -> Result<Response> {
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    if status == StatusCode::UNAUTHORIZED {
        bail!(
            "the server wants valid credentials ({status}); give --client-id and ESM_CLIENT_SECRET, or a fresh --token"
        );
    }
    let text = response.text().unwrap_or_default();
    let text: String = text.trim().chars().take(2000).collect();
    bail!("the server answered {status}: {text}")
}

fn retry_after(response: &Response) -> Duration {
    let asked = response.headers().get(header::RETRY_AFTER);
    let seconds = asked.and_then(|value| value.to_str().ok()?.parse().ok());
    Duration::from_secs(seconds.unwrap_or(1).clamp(1, 10))
}
