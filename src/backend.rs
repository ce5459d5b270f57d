//! What answers `esm report`, `sql`, `explain` and `audience`: the data directory itself, or the server at `--url`.

use std::io::{BufReader, Read};

use anyhow::{Context, Result, ensure};
use esm_access::Caller;
use esm_publish::Incidents;
use esm_query_api::{Answer, Engine, QueryError, Wanted};
use reqwest::Method;
use reqwest::blocking::Response;
use reqwest::header::{self, HeaderMap, HeaderName};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::remote::{self, Remote, RemoteArgs};
use crate::settings::{DataArgs, Settings};
use crate::target::{Choice, Target};

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(crate) enum Backend {
    Directory(Engine, Runtime),
    Server(Remote),
}

pub(crate) struct Reply {
    pub(crate) body: Box<dyn Read>,
    headers: HeaderMap,
}

impl Backend {
    pub(crate) fn open(args: &Args) -> Result<Self> {
        // An unset variable in a script must not send the query to `ESM_URL` instead.
        ensure!(
            args.data.data.as_deref() != Some(""),
            "--data names no directory"
        );
        let choice = Choice::default()
            .tables(&args.data, false)
            .server(&args.remote);
        if let Target::Server(remote) = choice.choose("give --data or --url, not both")? {
            return Ok(Self::Server(remote));
        }
        let settings = Settings::load(&args.data)?;
        let config = settings.query.clone().for_one_user();
        let warehouse = settings.existing_warehouse()?;
        let (lake, rules) = (warehouse.lake().clone(), settings.incidents.clone());
        // Opened only for a query that reads them, since opening makes the table.
        let incidents = move |caller: &Caller| {
            Incidents::open(&lake)?
                .with_config(&rules)
                .table_for(caller)
        };
        let engine = Engine::new(warehouse, config)?.with_incidents(incidents);
        Ok(Self::Directory(engine, Runtime::new()?))
    }

    /// A format that the target names overrides `format`, as it overrides `Accept`.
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

    pub(crate) fn explain(&self, query: &str) -> Result<Value> {
        self.json("/v1/explain", query, Engine::explain)
    }

    pub(crate) fn audience(&self, query: &str) -> Result<Value> {
        self.json("/v1/audience", query, Engine::audience)
    }

    /// `ask` is what a server does at `route`.
    fn json(
        &self,
        route: &str,
        query: &str,
        ask: impl AsyncFn(&Engine, &Caller, &str, Wanted) -> Result<Answer, QueryError>,
    ) -> Result<Value> {
        let reply: Reply = match self {
            Self::Directory(engine, runtime) => runtime
                .block_on(ask(
                    engine,
                    &Caller::unrestricted(),
                    query,
                    Wanted::default(),
                ))?
                .into(),
            Self::Server(remote) => remote::success(remote.send(
                Method::GET,
                &format!("{route}?{query}"),
                |request| request,
            )?)?
            .into(),
        };
        serde_json::from_reader(BufReader::new(reply.body))
            .context("the reply is not JSON; is --url an esm server?")
    }

    pub(crate) fn sql(&self, sql: &str, format: &str, zone: Option<&str>) -> Result<Reply> {
        match self {
            Self::Directory(engine, runtime) => Ok(runtime
                .block_on(engine.sql(
                    &Caller::unrestricted(),
                    sql,
                    Wanted::format(format).with_zone(zone.map(str::to_owned)),
                ))?
                .into()),
            Self::Server(remote) => {
                let path = format!("/v1/sql?format={format}");
                let response = remote.send(Method::POST, &path, |request| {
                    request.json(
                        &zone.map_or(json!({"sql": sql}), |zone| json!({"sql": sql, "tz": zone})),
                    )
                })?;
                Ok(remote::success(response)?.into())
            }
        }
    }
}

impl Reply {
    pub(crate) fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The link to a report's next page.
    pub(crate) fn next(&self) -> Option<String> {
        Some(
            self.header(header::LINK)?
                .strip_prefix('<')?
                .split_once('>')?
                .0
                .to_owned(),
        )
    }
}

impl From<Answer> for Reply {
    fn from(answer: Answer) -> Self {
        Self {
            headers: answer.headers().clone(),
            body: answer.into_reader(),
        }
    }
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self {
            headers: response.headers().clone(),
            body: Box::new(response),
        }
    }
}
