//! Who answers `esm report` and `esm sql`: the data directory itself, or the server at `--url`.

use std::env;
use std::io::Read;

use anyhow::{Result, ensure};
use esm_access::Caller;
use esm_query_api::{Answer, Engine, Wanted};
use reqwest::Method;
use reqwest::blocking::Response;
use reqwest::header::{self, HeaderMap};
use serde_json::json;
use tokio::runtime::Runtime;

use crate::remote::{self, Remote, RemoteArgs};
use crate::settings::{DataArgs, Settings};

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(crate) enum Respondent {
    Directory(Engine, Runtime),
    Server(Remote),
}

pub(crate) struct Reply {
    pub(crate) body: Box<dyn Read>,
    pub(crate) is_json: bool,
    /// Whether the report has a further page.
    pub(crate) is_cut: bool,
}

impl Respondent {
    pub(crate) fn open(args: &Args) -> Result<Self> {
        // A flag wins over a variable, also where the two name different places.
        let is_flag =
            |value: &Option<String>, variable| value.is_some() && *value != env::var(variable).ok();
        let names_directory = is_flag(&args.data.data, "ESM_DATA");
        ensure!(
            !(names_directory && is_flag(&args.remote.url, "ESM_URL")),
            "give --data or --url, not both"
        );
        if !names_directory && let Some(remote) = args.remote.connect()? {
            return Ok(Self::Server(remote));
        }
        let settings = Settings::load(&args.data)?;
        let config = settings.query.clone().for_one_user();
        let engine = Engine::new(settings.existing_warehouse()?, config)?;
        Ok(Self::Directory(engine, Runtime::new()?))
    }

    /// A format that the target names comes before `format`, as it comes before `Accept`.
    pub(crate) fn report(&self, target: &str, format: Option<&str>) -> Result<Reply> {
        match self {
            Self::Directory(engine, runtime) => {
                let wanted = format.map(Wanted::format).unwrap_or_default();
                Ok(runtime
                    .block_on(engine.report(&Caller::unrestricted(), target, wanted))?
                    .into())
            }
            Self::Server(remote) => {
                let accept = match format {
                    None | Some("json") => "application/json".to_owned(),
                    Some(format) => format!("text/{format}"),
                };
                let path = format!("/esm/v3{}", target.replace('#', "%23"));
                let response = remote.send(Method::GET, &path, |request| {
                    request.header(header::ACCEPT, &accept)
                })?;
                Ok(remote::success(response)?.into())
            }
        }
    }

    pub(crate) fn sql(&self, sql: &str, format: &str) -> Result<Reply> {
        match self {
            Self::Directory(engine, runtime) => Ok(runtime
                .block_on(engine.sql(&Caller::unrestricted(), sql, Wanted::format(format)))?
                .into()),
            Self::Server(remote) => {
                let path = format!("/v1/sql?format={format}");
                let response = remote.send(Method::POST, &path, |request| {
                    request.json(&json!({"sql": sql}))
                })?;
                Ok(remote::success(response)?.into())
            }
        }
    }
}

impl Reply {
    fn new(headers: &HeaderMap, body: Box<dyn Read>) -> Self {
        Self {
            body,
            is_json: headers
                .get(header::CONTENT_TYPE)
                .is_some_and(|media| media == "application/json"),
            is_cut: headers.contains_key(header::LINK),
        }
    }
}

impl From<Answer> for Reply {
    fn from(answer: Answer) -> Self {
        Self::new(&answer.headers().clone(), answer.into_reader())
    }
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self::new(&response.headers().clone(), Box::new(response))
    }
}
