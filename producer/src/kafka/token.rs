//! Gets tokens from an OIDC token endpoint. All the clients of a process share one token.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use esm_tasks::FailureLog;
use esm_time::Clock;
use parking_lot::Mutex;
use reqwest::Certificate;
use reqwest::redirect::Policy;
use serde_json::Value;

use super::sasl::Oidc;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The least time between two requests, however many clients ask.
const PAUSE: Duration = Duration::from_secs(1);

/// It has no `Debug`, as the value is a secret.
#[derive(Clone, PartialEq)]
pub(super) struct Token {
    pub(super) value: String,
    pub(super) principal: String,
    /// In milliseconds since 1970.
    pub(super) expires: i64,
}

pub(super) struct TokenSource {
    pub(super) oidc: Oidc,
    state: Mutex<State>,
    failures: FailureLog,
}

struct State {
    /// The last token, or why there is none that is still valid.
    token: Result<Token, String>,
    ask_at: Instant,
}

impl TokenSource {
    /// The one source for these settings.
    pub(super) fn shared(oidc: Oidc) -> Arc<Self> {
        static SOURCES: Mutex<Vec<Arc<TokenSource>>> = Mutex::new(Vec::new());
        let mut sources = SOURCES.lock();
        if let Some(known) = sources.iter().find(|source| source.oidc == oidc) {
            return known.clone();
        }
        let source = Arc::new(Self {
            oidc,
            state: Mutex::new(State {
                token: Err(String::new()),
                ask_at: Instant::now(),
            }),
            failures: FailureLog::default(),
        });
        sources.push(source.clone());
        source
    }

    /// A valid token. It is renewed halfway through its life, which leaves the other half to ride out
    /// an outage of the endpoint. Blocks, and must not be called on a runtime's thread.
    pub(super) fn token(&self) -> anyhow::Result<Token> {
        let mut state = self.state.lock();
        if state.ask_at <= Instant::now() {
            let pause = self.renew(&mut state.token);
            state.ask_at = Instant::now() + pause.max(PAUSE);
        }
        state.token.clone().map_err(|cause| anyhow!(cause))
    }

    /// Returns the time until the next renewal.
    fn renew(&self, held: &mut Result<Token, String>) -> Duration {
        match self.fetch() {
            Ok(token) => {
                if self.failures.recovered() {
                    tracing::info!("the token endpoint gives tokens for Kafka again");
                }
                let life = (token.expires - now()).try_into().unwrap_or(0);
                *held = Ok(token);
                Duration::from_millis(life) / 2
            }
            Err(error) => {
                let url = &self.oidc.url;
                let place = url.origin().ascii_serialization() + url.path();
                let cause = format!("cannot get a token for Kafka from {place}: {error:#}");
                if self.failures.failed(&cause) {
                    tracing::warn!("{cause}");
                }
                if !held.as_ref().is_ok_and(|token| token.expires > now()) {
                    *held = Err(cause);
                }
                PAUSE
            }
        }
    }

    fn fetch(&self) -> anyhow::Result<Token> {
        let oidc = &self.oidc;
        let mut http = reqwest::blocking::Client::builder()
            .timeout(TIMEOUT)
            .redirect(Policy::none());
        if let Some(pem) = &oidc.authorities {
            http = http.tls_certs_only(Certificate::from_pem_bundle(pem)?);
        }
        let mut form = vec![("grant_type", "client_credentials")];
        form.extend(oidc.scope.as_deref().map(|scope| ("scope", scope)));
        let response = http
            .build()?
            .post(oidc.url.clone())
            .basic_auth(&oidc.client_id, Some(&oidc.client_secret))
            .header("accept", "application/json")
            .form(&form)
            .send()
            .map_err(reqwest::Error::without_url)?;
        let status = response.status();
        let answer: Value = response.json().unwrap_or_default();
        if !status.is_success() {
            // Only the code: a description may repeat what was sent.
            let code = answer["error"]
                .as_str()
                .map(|code| format!(" ({code:.60})"));
            bail!("it answers {status}{}", code.unwrap_or_default());
        }
        read_token(&answer, oidc, now())
    }
}

/// The brokers judge a token by the real time, whatever clock the events are checked against.
fn now() -> i64 {
    Clock::system().utc().timestamp_millis()
}

fn read_token(answer: &Value, oidc: &Oidc, now: i64) -> anyhow::Result<Token> {
    let value = answer["access_token"]
        .as_str()
        .context("its answer has no access_token")?;
    // Only the brokers verify a token, and it need not be a JWT.
    let claims: Value = value
        .split('.')
        .nth(1)
        .and_then(|claims| URL_SAFE_NO_PAD.decode(claims.trim_end_matches('=')).ok())
        .and_then(|claims| serde_json::from_slice(&claims).ok())
        .unwrap_or_default();
    let millis = |seconds: &Value| {
        let seconds = seconds
            .as_f64()
            .or_else(|| seconds.as_str()?.parse().ok())?;
        // librdkafka counts in microseconds, which must not overflow.
        Some((seconds.clamp(0.0, 1e11) * 1000.0) as i64)
    };
    let expires = millis(&claims["exp"])
        .or_else(|| Some(now + millis(&answer["expires_in"])?))
        .context("its token has no exp claim, and its answer no expires_in")?;
    ensure!(
        expires > now,
        "its token has expired already; check the clocks"
    );
    Ok(Token {
        value: value.to_owned(),
        principal: claims[&oidc.subject_claim]
            .as_str()
            .unwrap_or(&oidc.client_id)
            .to_owned(),
        expires,
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(answer: Value) -> Result<(String, i64), String> {
        let oidc = Oidc {
            url: "http://127.0.0.1:1/".parse().unwrap(),
            client_id: "client".to_owned(),
            client_secret: String::new(),
            scope: None,
            extensions: Vec::new(),
            subject_claim: "sub".to_owned(),
            authorities: None,
        };
        let token = read_token(&answer, &oidc, 1_000_000).map_err(|error| error.to_string())?;
        Ok((token.principal, token.expires))
    }

    fn jwt(claims: Value) -> String {
        format!("e30.{}.x", URL_SAFE_NO_PAD.encode(claims.to_string()))
    }

    #[test]
    fn a_token_lives_until_its_own_claim_or_else_as_long_as_the_answer_says() {
        let token = jwt(json!({"sub": "esm", "exp": 1060}));
        assert_eq!(
            read(json!({"access_token": token, "expires_in": 5})),
            Ok(("esm".to_owned(), 1_060_000))
        );
        assert_eq!(
            read(json!({"access_token": "opaque", "expires_in": "5"})),
            Ok(("client".to_owned(), 1_005_000))
        );
    }

    #[test]
    fn an_answer_without_a_usable_token_says_why() {
        for (answer, why) in [
            (json!("<html>"), "no access_token"),
            (json!({"access_token": "opaque"}), "no expires_in"),
            (
                json!({"access_token": jwt(json!({"exp": 999}))}),
                "expired already",
            ),
        ] {
            assert!(read(answer).unwrap_err().contains(why));
        }
    }
}
