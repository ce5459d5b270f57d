//! The real `esm serve` on a free port, and a plain HTTP client for it.

use std::ffi::{OsStr, OsString};
use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::HeaderMap;
use serde_json::Value;
use tempfile::TempDir;

use super::command::esm;
use super::generate::json_lines;
use super::process::Process;
use super::recount::Query;
use super::s3::S3;
use super::wait::{PATIENCE, eventually, eventually_ok};

/// A client that follows no redirect, uses no proxy and keeps no connection.
pub fn http() -> &'static Client {
    static CLIENT: LazyLock<Client> = LazyLock::new(|| {
        let client = Client::builder()
            .no_proxy()
            .timeout(PATIENCE)
            .pool_max_idle_per_host(0);
        client
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .unwrap()
    });
    &CLIENT
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// The body as text; `bytes` has it as it came.
    pub text: String,
    pub bytes: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// Asserts this status.
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }
}

/// Sends a request and reads all of its reply.
pub trait Ask {
    fn try_reply(self) -> reqwest::Result<Reply>;

    #[track_caller]
    fn reply(self) -> Reply
    where
        Self: Sized,
    {
        self.try_reply().unwrap()
    }
}

impl Ask for RequestBuilder {
    fn try_reply(self) -> reqwest::Result<Reply> {
        let response = self.send()?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let bytes = response.bytes()?.to_vec();
        Ok(Reply {
            status,
            headers,
            text: String::from_utf8_lossy(&bytes).into_owned(),
            bytes,
        })
    }
}

/// How to start a server. Each has a folder of its own, which holds its data unless told otherwise.
pub struct Serve {
    folder: TempDir,
    data: OsString,
    args: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
}

impl Serve {
    pub fn args<S: AsRef<OsStr>>(mut self, args: impl IntoIterator<Item = S>) -> Self {
        self.args
            .extend(args.into_iter().map(|arg| arg.as_ref().to_owned()));
        self
    }

    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        self.env
            .push((name.as_ref().to_owned(), value.as_ref().to_owned()));
        self
    }

    /// The text of its `esm.toml`.
    pub fn config(self, toml: &str) -> Self {
        let path = self.folder.path().join("esm.toml");
        std::fs::write(&path, toml).unwrap();
        self.args([OsStr::new("--config"), path.as_os_str()])
    }

    /// Arms failpoints whose panics are ordinary ones, and do not crash the process.
    pub fn survivable(self, failpoints: &str) -> Self {
        self.env("FAILPOINTS", failpoints)
            .env("FAILPOINTS_UNWIND", "1")
    }

    pub fn data(mut self, location: impl AsRef<OsStr>) -> Self {
        self.data = location.as_ref().to_owned();
        self
    }

    /// Keeps its state in its own folder, as servers that share their data must.
    pub fn own_state(self) -> Self {
        let state = self.folder.path().join("state");
        self.args([OsStr::new("--state"), state.as_os_str()])
    }

    /// Keeps its tables in this store, and its state in its own folder.
    pub fn s3(self, s3: &S3) -> Self {
        let serve = self.data(s3.location()).own_state();
        s3.env()
            .into_iter()
            .fold(serve, |serve, (name, value)| serve.env(name, value))
    }

    pub fn kafka(self, brokers: impl AsRef<OsStr>) -> Self {
        self.args([OsStr::new("--kafka"), brokers.as_ref()])
    }

    pub fn roles(self, roles: &str) -> Self {
        self.args(["--roles", roles])
    }

    /// Where it runs, and where its `esm.toml` lies.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The command itself, for a start that must fail.
    pub fn command(&self) -> Command {
        let mut command = esm();
        command
            .current_dir(self.folder.path())
            .args(["serve", "--listen", "127.0.0.1:0"]);
        command
            .arg("--data")
            .arg(&self.data)
            .args(&self.args)
            .envs(self.env.iter().cloned());
        command
    }

    /// Starts it and waits until `/readyz` says that it is ready.
    #[track_caller]
    pub fn start(self) -> Server {
        let mut server = self.start_unready();
        server.wait_ready();
        server
    }

    /// Starts it and waits only until it listens.
    #[track_caller]
    pub fn start_unready(self) -> Server {
        let mut server = Server::spawn(&mut self.command());
        server.serve = Some(self);
        server
    }
}

/// A running server. It is also its [`Process`]: `kill`, `signal`, `terminate`, `log`.
pub struct Server {
    /// Such as `http://127.0.0.1:41234`.
    pub url: String,
    /// Sent as the bearer token with every request, if set.
    pub token: Option<String>,
    // Before `serve`, so that the process is gone when its folder is removed.
    process: Process,
    serve: Option<Serve>,
}

impl Server {
    pub fn with() -> Serve {
        let folder = TempDir::new().unwrap();
        let data = folder.path().join("data").into();
        Serve {
            folder,
            data,
            args: Vec::new(),
            env: Vec::new(),
        }
    }

    /// Every role, no Kafka, no clients, an empty data directory.
    #[track_caller]
    pub fn start() -> Self {
        Self::with().start()
    }

    /// Any command whose first line of output holds the URL that it serves, such as `esm demo`.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let mut process = Process::spawn(command);
        let line = process.first_line();
        let url = line
            .split_whitespace()
            .find(|word| word.starts_with("http://"));
        let url = url
            .unwrap_or_else(|| panic!("no URL in {line:?}"))
            .trim_end_matches('/')
            .into();
        Self {
            url,
            token: None,
            process,
            serve: None,
        }
    }

    /// Such as `postgresql://127.0.0.1:41235/esm`, from the second line of its output.
    #[track_caller]
    pub fn postgres_url(&self) -> String {
        eventually_ok("the URL of the PostgreSQL port", || {
            let stdout = self.stdout();
            let second = stdout.split_inclusive('\n').nth(1);
            let url = second.and_then(|line| line.strip_suffix('\n'));
            url.map(str::to_owned).ok_or("no second line was printed")
        })
    }

    /// Its `--data`.
    pub fn data(&self) -> &Path {
        Path::new(&self.serve.as_ref().expect("started by `Server::with`").data)
    }

    /// `kill -9` if it still runs, then the same command again, without `FAILPOINTS`.
    #[track_caller]
    pub fn restart(&mut self) {
        self.process.kill();
        let mut serve = self.serve.take().expect("started by `Server::with`");
        serve.env.retain(|(name, _)| name != "FAILPOINTS");
        *self = Self {
            token: self.token.take(),
            ..serve.start()
        };
    }

    #[track_caller]
    pub fn wait_ready(&mut self) {
        eventually_ok("the server to be ready", || {
            assert!(
                self.process.is_running(),
                "the server ended before it was ready"
            );
            match self.request(Method::GET, "/readyz").try_reply() {
                Ok(reply) if reply.status == 200 => Ok(()),
                Ok(reply) => Err(reply.text),
                Err(error) => Err(error.to_string()),
            }
        });
    }

    /// A request to fill in and send with [`Ask::reply`].
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = http().request(method, format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).reply()
    }

    #[track_caller]
    pub fn post(&self, path: &str, content_type: &str, body: impl Into<Vec<u8>>) -> Reply {
        self.request(Method::POST, path)
            .header("content-type", content_type)
            .body(body.into())
            .reply()
    }

    /// Posts the events, and asserts that all are accepted.
    #[track_caller]
    pub fn post_events(&self, events: &[Value]) {
        for batch in events.chunks(5_000) {
            let reply = self.post("/v1/events", "application/x-ndjson", json_lines(batch));
            let body = reply.expect(202).json();
            assert_eq!(body["accepted"], batch.len(), "{body}");
        }
    }

    /// The rows of a report, such as `/year/month/mvpd?start=2026`.
    #[track_caller]
    pub fn report(&self, path: &str) -> Vec<Value> {
        let body = self.get(&format!("/esm/v3{path}")).expect(200).json();
        body["report"]
            .as_array()
            .unwrap_or_else(|| panic!("no report in {body}"))
            .clone()
    }

    /// The rows of a SQL query.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> Vec<Value> {
        let body = serde_json::json!({ "sql": sql }).to_string();
        let rows = self
            .post("/v1/sql", "application/json", body)
            .expect(200)
            .json();
        rows.as_array()
            .unwrap_or_else(|| panic!("no rows in {rows}"))
            .clone()
    }

    /// Waits until the report equals the recount of `events`.
    #[track_caller]
    pub fn await_recount(&self, query: &Query, events: &[Value]) {
        let (path, expected) = (query.path(), query.recount(events));
        eventually_ok(&path, || expected.compare(&self.report(&path)));
    }

    /// Waits until a background task has been restarted for this cause.
    #[track_caller]
    pub fn await_restart(&self, task: &str, cause: &str) {
        let series = format!(r#"esm_task_restarts_total{{cause="{cause}",task="{task}"}}"#);
        eventually(&series, || self.metric(&series) >= Some(1.0));
    }

    /// The sum of the Prometheus series that `series` names: `esm_x_total` or `esm_x_total{a="b"}`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> Option<f64> {
        let page = self.get("/metrics").expect(200).text;
        let samples = page.lines().filter_map(|line| line.rsplit_once(' '));
        samples
            .filter(|(name, _)| *name == series || name.split('{').next() == Some(series))
            .map(|(_, value)| value.parse::<f64>().unwrap())
            .reduce(|sum, value| sum + value)
    }
}

impl Deref for Server {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Server {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
