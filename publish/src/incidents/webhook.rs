//! Posts alerts to a webhook: in order, at least once, signed as Standard Webhooks specifies.
//!
//! An alert is retried until it is accepted, for up to a day. The URL may hold a token, so it is never
//! logged.

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use esm_time::micros::DAY;
use prometheus::{IntCounter, register_int_counter};
use reqwest::StatusCode;
use reqwest::blocking::Client;
use secrecy::ExposeSecret;
use url::Url;

use super::alerts::{self, Message};
use super::rules::{Format, WebhookConfig};
use super::slack;
use super::store::Incidents;
use crate::job::{Job, Progress};
use crate::term::Term;

const TIMEOUT: Duration = Duration::from_secs(10);
const GIVE_UP_AFTER: i64 = DAY;
const SHORTEST_SECRET: usize = 16;
/// Statuses that reject the alert itself. Retrying it would only delay later alerts.
const REFUSALS: [StatusCode; 4] = [
    StatusCode::BAD_REQUEST,
    StatusCode::CONFLICT,
    StatusCode::PAYLOAD_TOO_LARGE,
    StatusCode::UNPROCESSABLE_ENTITY,
];

static DROPPED: LazyLock<IntCounter> = LazyLock::new(|| {
    register_int_counter!(
        "esm_webhook_dropped_total",
        "Alerts that the webhook refused, or did not take in a day"
    )
    .expect("the name is free")
});

#[derive(Clone)]
pub(crate) struct Webhook {
    incidents: Incidents,
    url: Url,
    /// Slack checks no signature, so its format needs none.
    key: Option<hmac::Key>,
    format: Format,
    dashboard: Option<String>,
    client: Option<Client>,
}

impl Webhook {
    pub(crate) fn new(
        incidents: Incidents,
        config: &WebhookConfig,
        dashboard: Option<String>,
    ) -> Result<Self> {
        let url = Url::parse(config.url.expose_secret()).ok();
        let url = url.filter(|url| ["http", "https"].contains(&url.scheme()));
        let url = url.context("incidents.webhook.url must be an http:// or https:// URL")?;
        ensure!(
            config.secret.is_some() || config.format == Format::Slack,
            "incidents.webhook.secret is missing; make one with `openssl rand -hex 32`"
        );
        let secret = config.secret.as_ref().map(ExposeSecret::expose_secret);
        LazyLock::force(&DROPPED);
        Ok(Self {
            incidents,
            url,
            key: secret.map(key).transpose()?,
            format: config.format,
            dashboard,
            client: None,
        })
    }

    fn post(&mut self, message: &Message, seconds: i64) -> Result<StatusCode> {
        let client = match &self.client {
            Some(client) => client,
            // A redirect would hand a signed alert to an address that nobody configured.
            None => self.client.insert(
                Client::builder()
                    .timeout(TIMEOUT)
                    .redirect(reqwest::redirect::Policy::none())
                    .build()?,
            ),
        };

        let body = match self.format {
            Format::Esm => message.body(),
            Format::Slack => slack::body(message),
        };
        let mut request = client
            .post(self.url.clone())
            .header("content-type", "application/json")
            .header("webhook-id", &message.id)
            .header("webhook-timestamp", seconds);
        if let Some(key) = &self.key {
            request = request.header(
                "webhook-signature",
                signature(key, &message.id, seconds, &body),
            );
        }
        let response = request.body(body).send();
        Ok(response
            .map_err(reqwest::Error::without_url)
            .context("cannot reach the webhook")?
            .status())
    }
}

impl Job for Webhook {
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress> {
        let ledger = self.incidents.ledger()?;
        let messages = alerts::after(
            &ledger,
            cursor,
            self.dashboard.as_deref(),
            self.incidents.zone,
        );
        let Some(message) = messages.into_iter().next() else {
            return Ok(Progress::Reached(ledger.last_alert()));
        };
        let give_up = |why: &str| {
            DROPPED.inc();
            tracing::error!(
                alert = message.id,
                "an alert is dropped from the webhook: {why}"
            );
        };
        if term.clock.micros() - message.alert.raised > GIVE_UP_AFTER {
            give_up("it is over a day old");
        } else {
            term.confirm()?;
            match self.post(&message, term.clock.utc().timestamp())? {
                status if status.is_success() => {}
                status if REFUSALS.contains(&status) => {
                    give_up(&format!("the answer was {status}"))
                }
                status => bail!("the webhook answered {status}"),
            }
        }
        Ok(Progress::Reached(message.alert.number))
    }
}

fn key(secret: &str) -> Result<hmac::Key> {
    let bytes = match secret.strip_prefix("whsec_") {
        Some(encoded) => STANDARD
            .decode(encoded)
            .ok()
            .context("incidents.webhook.secret: what follows whsec_ must be base64")?,
        None => secret.as_bytes().to_vec(),
    };
    ensure!(
        bytes.len() >= SHORTEST_SECRET,
        "incidents.webhook.secret must have at least {SHORTEST_SECRET} bytes; make one with `openssl rand -hex 32`"
    );
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes))
}

fn signature(key: &hmac::Key, id: &str, seconds: i64, body: &str) -> String {
    format!(
        "v1,{}",
        STANDARD.encode(hmac::sign(key, format!("{id}.{seconds}.{body}").as_bytes()))
    )
}
