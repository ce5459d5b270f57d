//! Asks Schema Registry's HTTP API for a schema and all that it refers to. Every call blocks.
//!
//! A reject is final, so only an answer that is surely the registry's own, and about the schema, leads
//! to one. A refused password, a proxy's error page and a wrong path are failures, which are tried again.

use std::collections::HashSet;
use std::io::Read;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use reqwest::blocking::Client;
use reqwest::{StatusCode, Url};
use secrecy::ExposeSecret;
use serde::Deserialize;

use super::config::SchemaRegistryConfig;
use super::expand::expand;
use super::schema::Schema;

const TIMEOUT: Duration = Duration::from_secs(10);
/// For a schema with all its references.
const MAX_BYTES: usize = 4 << 20;
const MAX_REFERENCES: usize = 100;

pub(super) struct Api {
    url: Url,
    config: SchemaRegistryConfig,
    /// Made on first use, since a blocking client cannot be made in an async task.
    client: OnceLock<Client>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Registered {
    /// Left out for Avro.
    schema_type: Option<String>,
    schema: String,
    references: Option<Vec<Reference>>,
}

#[derive(Clone, Deserialize, PartialEq, Eq, Hash)]
struct Reference {
    subject: String,
    version: i64,
}

#[derive(Deserialize)]
struct Refusal {
    error_code: u32,
}

enum Reply {
    Found(Registered),
    NotFound,
    TooLarge,
}

impl Api {
    /// `None` if no registry is set.
    pub(super) fn new(config: &SchemaRegistryConfig) -> anyhow::Result<Option<Self>> {
        ensure!(
            config.username.is_some() || config.password.is_none(),
            "schema_registry.password needs schema_registry.username"
        );
        let Some(url) = &config.url else {
            ensure!(
                config.username.is_none(),
                "schema_registry.username needs schema_registry.url"
            );
            return Ok(None);
        };
        let url = Url::parse(url.expose_secret())
            .ok()
            .filter(|url| ["http", "https"].contains(&url.scheme()))
            .context(
                "schema_registry.url must be one address that starts with http:// or https://",
            )?;
        ensure!(
            config.username.is_none() || url.username().is_empty(),
            "schema_registry.url has a user, and schema_registry.username is set too; keep one"
        );
        Ok(Some(Self {
            url,
            config: config.clone(),
            client: OnceLock::new(),
        }))
    }

    /// The address without what may be secret.
    pub(super) fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    pub(super) fn schema(&self, id: u32) -> anyhow::Result<Schema> {
        let unknown = || Schema::Missing(format!("the schema registry has no schema id {id}"));
        let unreadable = |why: &str| Schema::Unreadable(format!("schema id {id} {why}"));
        let too_large = || unreadable("is over 4 MiB, or has over 100 references");
        // Ids are signed. The registry would answer a larger one as it does a wrong path.
        if i32::try_from(id).is_err() {
            return Ok(unknown());
        }
        let root = match self.get(&["schemas", "ids", &id.to_string()], None, MAX_BYTES)? {
            Reply::Found(root) => root,
            Reply::NotFound => return Ok(unknown()),
            Reply::TooLarge => return Ok(too_large()),
        };
        match root.schema_type.as_deref().unwrap_or("AVRO") {
            "AVRO" => {}
            "JSON" => return Ok(Schema::Json),
            "PROTOBUF" => return Ok(unreadable("is Protobuf; send JSON or Avro")),
            other => return Ok(unreadable(&format!("is {other:.40}; send JSON or Avro"))),
        }

        let mut wanted = root.references.unwrap_or_default();
        let (mut seen, mut referred) = (HashSet::new(), Vec::new());
        let mut room = MAX_BYTES.saturating_sub(root.schema.len());
        while let Some(reference) = wanted.pop() {
            if !seen.insert(reference.clone()) {
                continue;
            }
            let Reference { subject, version } = reference;
            let path = ["subjects", &subject, "versions", &version.to_string()];
            // Messages outlive the soft deletion of their schemas.
            match self.get(&path, Some("deleted=true"), room)? {
                Reply::Found(found) if seen.len() <= MAX_REFERENCES => {
                    room = room.saturating_sub(found.schema.len());
                    wanted.extend(found.references.unwrap_or_default());
                    referred.push(found.schema);
                }
                Reply::Found(_) | Reply::TooLarge => return Ok(too_large()),
                Reply::NotFound => {
                    return Ok(Schema::Missing(format!(
                        "schema id {id} refers to version {version} of {subject:.200}, which the schema registry does not have"
                    )));
                }
            }
        }
        Ok(match expand(&root.schema, &referred) {
            Ok(whole) => Schema::Avro(whole),
            Err(why) => unreadable(&format!("cannot be read as Avro: {why:#}")),
        })
    }

    fn get(&self, path: &[&str], query: Option<&str>, limit: usize) -> anyhow::Result<Reply> {
        let mut url = self.url.clone();
        url.path_segments_mut()
            .map_err(|()| anyhow!("schema_registry.url takes no path"))?
            .pop_if_empty()
            .extend(path);
        url.set_query(query);
        let mut request = self.client()?.get(url).header(
            "accept",
            "application/vnd.schemaregistry.v1+json, application/json",
        );
        if let Some(username) = &self.config.username {
            let password = self.config.password.as_ref();
            request = request.basic_auth(username, password.map(ExposeSecret::expose_secret));
        }
        let response = request.send().map_err(reqwest::Error::without_url)?;
        let (status, mut body) = (response.status(), Vec::new());
        response.take(MAX_BYTES as u64 + 1).read_to_end(&mut body)?;
        let code = serde_json::from_slice(&body).map(|refusal: Refusal| refusal.error_code);
        match (status, code) {
            (StatusCode::OK, _) if body.len() > limit => Ok(Reply::TooLarge),
            (StatusCode::OK, _) => serde_json::from_slice(&body)
                .map(Reply::Found)
                .map_err(|_| anyhow!("its answer is not a schema; check schema_registry.url")),
            // No such subject, version or schema; and a number that is no version.
            (StatusCode::NOT_FOUND, Ok(40401..=40403))
            | (StatusCode::UNPROCESSABLE_ENTITY, Ok(42202)) => Ok(Reply::NotFound),
            (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, _) => bail!(
                "it answers {status}; check schema_registry.username, its password and its right to read schemas"
            ),
            _ if status == StatusCode::NOT_FOUND || status.is_redirection() => {
                bail!("it answers {status}; check schema_registry.url")
            }
            _ => bail!("it answers {status}"),
        }
    }

    fn client(&self) -> anyhow::Result<&Client> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        let mut builder = Client::builder()
            .timeout(TIMEOUT)
            // A redirect could carry the password to another host.
            .redirect(reqwest::redirect::Policy::none());
        if self.url.scheme() == "http" {
            // So that a machine with no certificate store can still talk plain HTTP.
            builder = builder.tls_certs_only([]);
        }
        let client = builder.build()?;
        Ok(self.client.get_or_init(|| client))
    }
}
