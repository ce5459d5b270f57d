//! From a new connection to a caller: TLS, the startup message and the password.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::BytesMut;
use esm_access::{Caller, Credentials, Refusal, Scope};
use esm_dialect::{Code, DATABASE, Error, Settings};
use pgwire::messages::startup::{Authentication, NegotiateProtocolVersion, Startup};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Notify;

use super::server::{CONNECTIONS, Member, PostgresServer};
use super::socket::{self, Input, Output, violation};

/// What stands in place of the protocol's version in the requests that come before a login.
const CANCEL: u32 = 80_877_102;
const TLS: u32 = 80_877_103;
const KERBEROS: u32 = 80_877_104;
/// As in PostgreSQL.
const MAX_STARTUP_BYTES: usize = 10_000;

/// A client that has logged in. It counts against `max_connections` until it is dropped.
pub(super) struct Login {
    pub(super) server: Arc<PostgresServer>,
    credentials: Credentials,
    pub(super) settings: Settings,
    pub(super) number: i32,
    pub(super) cancel_key: i32,
    pub(super) canceled: Arc<Notify>,
}

/// A connection, as far as its startup message.
pub(super) struct Greeting {
    pub(super) input: Input,
    pub(super) output: Output,
    startup: BytesMut,
    takes_password: bool,
}

/// It reads not a byte more, so nothing that was sent before TLS can be taken for part of it.
async fn first_message(stream: &mut (impl AsyncRead + Unpin)) -> Option<(u32, BytesMut)> {
    let length = stream.read_u32().await.ok()?;
    let mut message = BytesMut::zeroed(
        Some(length as usize).filter(|length| (8..=MAX_STARTUP_BYTES).contains(length))?,
    );
    message[..4].copy_from_slice(&length.to_be_bytes());
    stream.read_exact(&mut message[4..]).await.ok()?;
    Some((u32::from_be_bytes(*message[4..].first_chunk()?), message))
}

impl PostgresServer {
    /// `None` if the connection is done with: it came to cancel a query, or it is not PostgreSQL's protocol.
    pub(super) async fn greet(&self, mut stream: TcpStream) -> Option<Greeting> {
        _ = stream.set_nodelay(true);
        let (peer, limits) = (stream.peer_addr().ok()?.ip(), &self.config);
        let ((code, startup), (input, output), is_encrypted) = loop {
            match (first_message(&mut stream).await?, &self.tls) {
                ((TLS, _), Some(tls)) => {
                    stream.write_all(b"S").await.ok()?;
                    let mut stream = tls.accept(stream).await.ok()?;
                    break (
                        first_message(&mut stream).await?,
                        socket::split(stream, limits.message_bytes, limits.idle_timeout),
                        true,
                    );
                }
                ((TLS | KERBEROS, _), _) => stream.write_all(b"N").await.ok()?,
                (first, _) => {
                    break (
                        first,
                        socket::split(stream, limits.message_bytes, limits.idle_timeout),
                        false,
                    );
                }
            }
        };
        if code == CANCEL {
            self.cancel(&startup);
            output.close().await;
            return None;
        }
        Some(Greeting {
            input,
            output,
            startup,
            takes_password: limits.takes_password(peer, is_encrypted),
        })
    }

    fn cancel(&self, request: &[u8]) {
        let number = |at: usize| Some(i32::from_be_bytes(*request.get(at..)?.first_chunk()?));
        let sessions = self.sessions.lock();
        if let Some(member) = number(8).and_then(|number| sessions.get(&number))
            && Some(member.cancel_key) == number(12)
        {
            member.canceled.notify_waiters();
        }
    }

    pub(super) async fn log_in(self: &Arc<Self>, greeting: &mut Greeting) -> Result<Login, Error> {
        let startup = Startup::decode(&mut greeting.startup, &DecodeContext::default())
            .ok()
            .flatten();
        let startup = startup.filter(|startup| startup.protocol_number_major == 3);
        let mut startup = startup.ok_or_else(|| {
            Code::FeatureNotSupported.because("the server speaks version 3.0 of the protocol")
        })?;
        let extensions = Vec::from_iter(
            startup
                .parameters
                .extract_if(.., |name, _| name.starts_with("_pq_."))
                .map(|(name, _)| name),
        );
        if startup.protocol_number_minor > 0 || !extensions.is_empty() {
            greeting
                .output
                .push(NegotiateProtocolVersion::new(3 << 16, extensions));
        }
        let id = startup
            .parameters
            .remove("user")
            .ok_or_else(|| Code::InvalidAuthorization.because("no user name was given"))?;
        let secret = if self.access.is_open() {
            String::new()
        } else {
            greeting.password().await?
        };
        let credentials = Credentials {
            id,
            secret: secret.into(),
        };
        self.authorize(&credentials)?;
        if let Some(other) = startup
            .parameters
            .remove("database")
            .filter(|name| name != DATABASE)
        {
            return Err(Code::InvalidDatabase.because(format!(
                "database \"{other}\" does not exist; the only one is \"{DATABASE}\""
            )));
        }
        let settings = settings_in(startup.parameters)?;

        let (mut sessions, most) = (self.sessions.lock(), self.config.max_connections);
        if sessions.len() >= most {
            return Err(Code::TooManyConnections.because(format!(
                "The server is at its limit of {most} connections (postgres.max_connections)."
            )));
        }
        let most = self.config.client_connections;
        if sessions
            .values()
            .filter(|member| member.client == credentials.id)
            .count()
            >= most
        {
            return Err(Code::TooManyConnections.because(format!(
                "The client is at its limit of {most} connections (postgres.client_connections)."
            )));
        }
        let number = std::iter::repeat_with(|| rand::random_range(1..i32::MAX))
            .find(|number| !sessions.contains_key(number));
        let login = Login {
            server: self.clone(),
            credentials,
            settings,
            number: number.unwrap_or(0),
            cancel_key: rand::random(),
            canceled: Arc::default(),
        };
        sessions.insert(
            login.number,
            Member {
                client: login.user().to_owned(),
                cancel_key: login.cancel_key,
                canceled: login.canceled.clone(),
            },
        );
        CONNECTIONS.inc();
        greeting.output.push(Authentication::Ok);
        Ok(login)
    }

    fn authorize(&self, credentials: &Credentials) -> Result<Caller, Error> {
        self.access
            .authorize_credentials(credentials, Scope::Sql)
            .map_err(|refusal| match refusal {
                Refusal::MissingScope(_) => Code::InsufficientPrivilege.because(refusal),
                Refusal::RateLimited { .. } => Code::ConfigurationLimit.because(refusal),
                _ => Code::InvalidPassword
                    .because(format!(
                        "password authentication failed for user \"{}\"",
                        credentials.id
                    ))
                    .with_hint("The user is a client's id, and the password its secret."),
            })
    }
}

impl Greeting {
    /// It comes as it is, since only a hash of each secret is kept, and not one that SCRAM could use.
    async fn password(&mut self) -> Result<String, Error> {
        if !self.takes_password {
            return Err(Code::InvalidAuthorization.because(
                "this server takes no password without TLS; connect with sslmode=require",
            ));
        }
        self.output.push(Authentication::CleartextPassword);
        self.output.flush().await?;
        let password = match self.input.next().await? {
            Some(PgWireFrontendMessage::PasswordMessageFamily(message)) => {
                message.into_password().ok()
            }
            _ => None,
        };
        password
            .map(|message| message.password)
            .ok_or_else(|| violation("expected a password"))
    }
}

/// A setting is a parameter of its own, or stands in `options` as `-c name=value`.
fn settings_in(mut parameters: BTreeMap<String, String>) -> Result<Settings, Error> {
    let (mut settings, options) = (
        Settings::default(),
        parameters.remove("options").unwrap_or_default(),
    );
    // A backslash keeps a space within its word.
    for word in options
        .replace("\\ ", "\0")
        .split_whitespace()
        .filter(|word| *word != "-c")
    {
        let option = word
            .trim_start_matches("--")
            .trim_start_matches("-c")
            .replace('\0', " ");
        let (name, value) = option.split_once('=').ok_or_else(|| {
            Code::Syntax.because(format!("write the option \"{option}\" as -c name=value"))
        })?;
        settings.set(&name.replace('-', "_"), value)?;
    }
    parameters
        .iter()
        .try_for_each(|(name, value)| settings.set(name, value))?;
    Ok(settings)
}

impl Login {
    pub(super) fn user(&self) -> &str {
        &self.credentials.id
    }

    /// For one more query, which counts against the client's rate limit.
    pub(super) fn caller(&self) -> Result<Caller, Error> {
        self.server.authorize(&self.credentials)
    }
}

impl Drop for Login {
    fn drop(&mut self) {
        self.server.sessions.lock().remove(&self.number);
        CONNECTIONS.dec();
    }
}
