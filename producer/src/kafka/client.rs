//! Makes a client of any kind, and keeps it supplied with OAUTHBEARER tokens.
//!
//! Tokens do not go through `ClientContext::generate_oauth_token`. That is called only on a client that
//! is being polled, never on an admin client, and cannot pass SASL extensions.

use std::ffi::{CStr, CString};
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use anyhow::{Context, ensure};
use rdkafka::admin::AdminClient;
use rdkafka::client::Client;
use rdkafka::config::FromClientConfigAndContext;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::producer::{BaseProducer, Producer, ProducerContext, ThreadedProducer};
use rdkafka::{ClientConfig, ClientContext};

use super::KafkaConfig;
use super::properties::Properties;
use super::sasl::Oidc;
use super::token::{Token, TokenSource};

/// How often a client's token is compared with the newest.
const TICK: Duration = Duration::from_millis(250);

/// A kind of client that [`KafkaConfig::connect`] can make.
pub trait KafkaClient<C: ClientContext>:
    FromClientConfigAndContext<C> + Send + Sync + 'static
{
    /// The part that all kinds share.
    fn base(&self) -> &Client<C>;
}

impl<C: ConsumerContext + 'static> KafkaClient<C> for BaseConsumer<C> {
    fn base(&self) -> &Client<C> {
        self.client()
    }
}

impl<C: ProducerContext + 'static> KafkaClient<C> for BaseProducer<C> {
    fn base(&self) -> &Client<C> {
        self.client()
    }
}

impl<C: ProducerContext + 'static> KafkaClient<C> for ThreadedProducer<C> {
    fn base(&self) -> &Client<C> {
        self.client()
    }
}

impl<C: ClientContext + 'static> KafkaClient<C> for AdminClient<C> {
    fn base(&self) -> &Client<C> {
        self.inner()
    }
}

impl KafkaConfig {
    /// Makes a client from `settings`, such as [`client_config`](Self::client_config). With an OIDC
    /// token endpoint, it blocks for the first token, and renews that until the client is dropped.
    pub fn connect<C: ClientContext, T: KafkaClient<C>>(
        &self,
        settings: &ClientConfig,
        context: C,
    ) -> anyhow::Result<Arc<T>> {
        #[expect(clippy::disallowed_methods, reason = "this is the one place")]
        let client = Arc::new(settings.create_with_context(context)?);
        if let Some(oidc) = Oidc::of(&Properties::of(&self.properties))? {
            let (source, supplied) = (TokenSource::shared(oidc), Arc::downgrade(&client));
            let (done, first) = mpsc::channel();
            std::thread::Builder::new()
                .name("kafka-token".to_owned())
                .spawn(move || supply::<C, T>(&supplied, &source, &done))?;
            first
                .recv()
                .context("the thread that gets tokens has panicked")??;
        }
        Ok(client)
    }
}

/// Hands `client` each new token while it lives, and tells `done` how the first attempt went.
fn supply<C: ClientContext, T: KafkaClient<C>>(
    client: &Weak<T>,
    source: &TokenSource,
    done: &mpsc::Sender<anyhow::Result<()>>,
) {
    let mut current = None;
    while client.strong_count() > 0 {
        let attempt = || {
            source.token().and_then(|token| {
                if current.as_ref() != Some(&token)
                    && let Some(client) = client.upgrade()
                {
                    set_token(client.base(), &token, &source.oidc.extensions)?;
                    current = Some(token);
                }
                Ok(())
            })
        };
        let outcome =
            esm_tasks::catch_panic(attempt).unwrap_or_else(|cause| Err(anyhow::anyhow!(cause)));
        // Nobody listens after the first. The source logs its own failures.
        _ = done.send(outcome);
        std::thread::sleep(TICK);
    }
}

#[allow(unsafe_code)]
fn set_token(
    client: &Client<impl ClientContext>,
    token: &Token,
    extensions: &[(String, String)],
) -> anyhow::Result<()> {
    let (value, principal) = (
        CString::new(&*token.value)?,
        CString::new(&*token.principal)?,
    );
    let words = extensions.iter().flat_map(|(name, value)| [name, value]);
    let words: Vec<_> = words
        .map(|word| CString::new(&**word))
        .collect::<Result<_, _>>()?;
    let mut pointers: Vec<_> = words.iter().map(|word| word.as_ptr()).collect();
    let mut why = [0_u8; 256];
    // SAFETY: all that is pointed to outlives the call, and librdkafka copies what it keeps.
    let code = unsafe {
        rdkafka::bindings::rd_kafka_oauthbearer_set_token(
            client.native_ptr(),
            value.as_ptr(),
            token.expires,
            principal.as_ptr(),
            pointers.as_mut_ptr(),
            pointers.len(),
            why.as_mut_ptr().cast(),
            why.len(),
        )
    };
    ensure!(
        code == rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR,
        "the token for Kafka cannot be used: {}",
        CStr::from_bytes_until_nul(&why)?.to_string_lossy()
    );
    Ok(())
}
