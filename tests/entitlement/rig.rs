//! A server, the stand-in MVPD, a decision point that follows a script, and apps that use them.

use std::collections::HashSet;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::routing::post;
use base64::prelude::{BASE64_STANDARD, Engine};
use esm_access::{Access, AccessConfig, ClientConfig, Keys};
use esm_client::{Authentication, Client, Error, Login, MediaToken, Options, Profile};
use esm_entitlement::demo::StandIn;
use esm_entitlement::{MvpdConfig, RequestorConfig, Service, ServiceConfig, Setup};
use esm_producer::Journal;
use esm_time::{Clock, micros};
use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::browser::Browser;
use crate::support::{Ask, Serve, Server, eventually, http};

pub const RETURN: &str = "https://news.example/back?to=home";
// In milliseconds, the unit of the service.
pub const HOUR: i64 = micros::HOUR / micros::MILLISECOND;
pub const DAY: i64 = micros::DAY / micros::MILLISECOND;
/// 2026-03-01, 09:00 in the report zone: where an injected clock starts.
pub const MARCH_FIRST: i64 = 1_772_384_400_000;

const INTEGRATIONS: &str = r#"
requestors = [
  { id = "NEWS", media_company = "Acme", domains = ["news.example"], app_schemes = ["newsapp"], mvpds = [
    "Northlink", "Solo", "Sibling", "Club", "Kiosk", "Open", "Scripted", "Hasty", "Down", "Preview", "Promo"] },
  { id = "SPORT", media_company = "Acme", domains = ["news.example"], mvpds = [
    "Northlink", "Solo", "Sibling", "Club", "Promo"] },
  { id = "FILM", media_company = "Other", domains = ["news.example"], mvpds = ["Northlink", "Sibling", "Club"] },
]
mvpds = [
  { id = "Northlink", saml = { IDP }, STAND_IN, requestors.FILM.authn_ttl = "6h" },
  { id = "Solo", saml = { IDP, per_requestor = true, passive = true }, STAND_IN },
  { id = "Sibling", saml = { IDP }, STAND_IN, sso = "media_company" },
  { id = "Club", saml = { IDP }, STAND_IN, sso = ["NEWS", "FILM"] },
  { id = "Kiosk", saml = { IDP, per_browser_session = true }, STAND_IN },
  { id = "Open", saml = { IDP }, authorize_by = "login", authz_ttl = "24h" },
  { id = "Scripted", saml = { IDP }, xacml = { url = "URL/script", timeout = "25s" }, authorize_by = "asset", authz_ttl = "24h" },
  { id = "Hasty", saml = { IDP }, xacml = { url = "URL/script", timeout = "300ms" }, authz_ttl = "24h" },
  { id = "Down", saml = { IDP }, xacml = { url = "URL/nothing-here" }, authz_ttl = "24h" },
  { id = "Preview", temp_pass = { ttl = "10m" } },
  { id = "Promo", temp_pass = { ttl = "7d", resources = 3, identity_key = "email" } },
]
"#;

pub fn wait<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(future)
}

/// What the scripted decision point answers, and what it has been asked.
#[derive(Default)]
pub struct Script {
    /// While it is None, calls wait.
    answer: watch::Sender<Option<(u16, String)>>,
    pub requests: watch::Sender<Vec<String>>,
}

impl Script {
    pub fn answer(&self, status: u16, body: &str) {
        self.answer.send_replace(Some((status, body.into())));
    }

    /// Answers with this inside an XACML `Result`.
    pub fn decide(&self, result: &str) {
        let namespace = "urn:oasis:names:tc:xacml:2.0:context:schema:os";
        self.answer(
            200,
            &format!("<Response xmlns='{namespace}'><Result>{result}</Result></Response>"),
        );
    }

    pub fn permit(&self) {
        self.decide("<Decision>Permit</Decision>");
    }

    pub fn asked(&self) -> usize {
        self.requests.borrow().len()
    }

    async fn serve(self: Arc<Self>, request: String) -> (StatusCode, String) {
        self.requests.send_modify(|requests| requests.push(request));
        let mut answers = self.answer.subscribe();
        let answer = answers.wait_for(Option::is_some).await.unwrap().clone();
        let (status, body) = answer.unwrap();
        (StatusCode::from_u16(status).unwrap(), body)
    }
}

pub struct Rig {
    pub server: Server,
    pub script: Arc<Script>,
    /// Where apps call.
    pub url: String,
    now: Arc<AtomicI64>,
    service: Option<Service>,
    /// The status and path of each call that a service on an injected clock has answered.
    calls: Arc<Mutex<Vec<String>>>,
    /// The ids of the events that `new_events` has returned.
    seen: Mutex<HashSet<String>>,
    /// Runs the MVPD, and a service on an injected clock.
    runtime: Runtime,
    pub folder: TempDir,
}

impl Rig {
    pub fn start() -> Self {
        Self::with("", |serve| serve)
    }

    /// `more` is top-level keys and then sections, for `esm.toml`.
    pub fn with(more: &str, adjust: impl FnOnce(Serve) -> Serve) -> Self {
        let (runtime, folder, script) = (
            Runtime::new().unwrap(),
            TempDir::new().unwrap(),
            Arc::default(),
        );
        let config = start_mvpd(&runtime, &folder, &script, Clock::system());
        let server = adjust(Server::with().config(&(config + more))).start();
        Self {
            url: server.url.clone(),
            server,
            script,
            now: Arc::default(),
            service: None,
            calls: Arc::default(),
            seen: Mutex::default(),
            runtime,
            folder,
        }
    }

    /// The service runs in this process, on a clock that only [`Rig::advance`] moves. It writes to
    /// the journal of a real server, which aggregates and reports.
    pub fn on_clock() -> Self {
        Self::on_clock_with("")
    }

    /// `more` is `access` keys and then `[[clients]]`. Access tokens expire by the same clock.
    pub fn on_clock_with(more: &str) -> Self {
        #[derive(serde::Deserialize)]
        struct Config {
            requestors: Vec<RequestorConfig>,
            mvpds: Vec<MvpdConfig>,
            #[serde(default)]
            access: AccessConfig,
            #[serde(default)]
            clients: Vec<ClientConfig>,
        }
        let (runtime, folder, script) = (
            Runtime::new().unwrap(),
            TempDir::new().unwrap(),
            Arc::default(),
        );
        let now = Arc::new(AtomicI64::new(MARCH_FIRST));
        let hand = now.clone();
        let clock = Clock::new(move || hand.load(Ordering::SeqCst));
        let config: Config =
            toml::from_str(&(start_mvpd(&runtime, &folder, &script, clock.clone()) + more))
                .unwrap();

        let server = Server::start();
        let state = server.data().join("state");
        let keys = Keys::load(&state, None).unwrap();
        let access = Access::new(&config.clients, &keys, &config.access)
            .unwrap()
            .with_clock(clock.clone());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let service = Service::start(Setup {
            config: &ServiceConfig::default(),
            requestors: &config.requestors,
            mvpds: &config.mvpds,
            folder: folder.path(),
            address,
            journal: Journal::open(&state, &Default::default()).unwrap(),
            access: access.clone(),
            keys: &keys,
            clock,
        })
        .unwrap();
        let calls = Arc::<Mutex<Vec<String>>>::default();
        let log = calls.clone();
        let record = from_fn(move |request: Request, next: Next| {
            let (log, path) = (log.clone(), request.uri().path().to_owned());
            async move {
                let response = next.run(request).await;
                let status = response.status().as_u16();
                log.lock().unwrap().push(format!("{status} {path}"));
                response
            }
        });
        serve(
            &runtime,
            listener,
            service
                .api_routes()
                .merge(service.browser_routes())
                .merge(esm_access::router(access))
                .layer(record),
        );
        let url = format!("http://{address}");
        Self {
            url,
            server,
            script,
            now,
            service: Some(service),
            calls,
            seen: Mutex::default(),
            runtime,
            folder,
        }
    }

    pub fn start_sweeping(&self) {
        let service = self.service.clone().expect("a rig on a clock");
        self.runtime
            .spawn(async move { service.keep_sweeping().await });
    }

    /// The calls answered since this was last asked, each as `status path`. Needs a rig on a clock.
    pub fn new_calls(&self) -> Vec<String> {
        std::mem::take(&mut self.calls.lock().unwrap())
    }

    pub fn advance(&self, milliseconds: i64) {
        self.now.fetch_add(milliseconds, Ordering::SeqCst);
    }

    /// `kill -9`, and a new start on the same state.
    pub fn restart(&mut self) {
        self.server.restart();
        self.url = self.server.url.clone();
    }

    pub fn options(&self) -> Options {
        Options::new(&self.url, "app", "app-secret", RETURN)
    }

    pub fn app(&self, requestor: &str, device: &str) -> App {
        App::new(self.options().device_id(device), requestor)
    }

    /// An app of NEWS whose viewer has logged in as `account`.
    pub fn viewer(&self, device: &str, mvpd: &str, account: &str) -> App {
        let app = self.app("NEWS", device);
        app.log_in(mvpd, account, &mut Browser::default());
        app
    }

    /// A call as `device` makes it. `path` follows `/api/v2/`.
    pub fn call(&self, method: Method, path: &str, device: &str) -> RequestBuilder {
        let request = http().request(method, format!("{}/api/v2/{path}", self.url));
        request.header(
            "AP-Device-Identifier",
            format!("fingerprint {}", BASE64_STANDARD.encode(device)),
        )
    }

    pub fn authorize(&self, path: &str, device: &str, resource: &str) -> RequestBuilder {
        let (requestor, mvpd) = path.split_once('/').unwrap();
        self.call(
            Method::POST,
            &format!("{requestor}/decisions/authorize/{mvpd}"),
            device,
        )
        .json(&json!({"resources": [resource]}))
    }

    /// The events since the last call.
    pub fn new_events(&self) -> Vec<Value> {
        settle(&self.server);
        let rows = self
            .server
            .sql("SELECT * FROM events WHERE requestor_id <> 'MARK' ORDER BY time");
        let mut seen = self.seen.lock().unwrap();
        rows.into_iter()
            .filter(|row| seen.insert(row["id"].to_string()))
            .collect()
    }

    /// Asserts that exactly these events have fired since the last call, and returns them.
    #[track_caller]
    pub fn fired(&self, expected: &[&str]) -> Vec<Value> {
        let events = self.new_events();
        let (mut found, mut expected) = (column(&events, "event"), expected.to_vec());
        found.sort_unstable();
        expected.sort_unstable();
        assert_eq!(found, expected);
        events
    }

    /// Asserts that the report for `query` has these figures, and that its other counters are 0.
    #[track_caller]
    pub fn reports(&self, query: &str, figures: &[(&str, u32)]) {
        let counters = [
            "authn-attempts",
            "authn-pending",
            "authn-successful",
            "authn-failed",
            "authz-attempts",
            "authz-successful",
            "authz-failed",
            "authz-rejected",
            "media-tokens",
            "unique-accounts",
            "unique-viewers",
        ];
        assert!(figures.iter().all(|(name, _)| counters.contains(name)));
        let figure = |name| {
            figures
                .iter()
                .find(|(each, _)| *each == name)
                .map_or(0, |(_, count)| *count)
        };
        let expected = Value::from_iter(counters.map(|name| (name, figure(name).to_string())));
        assert_eq!(
            self.server.report(&format!(
                "?metrics={}&where.requestor-id!=MARK&{query}",
                counters.join(",")
            )),
            [expected]
        );
    }
}

/// Waits until everything in the journal has reached the tables, by sending a marker event after
/// it.
pub fn settle(server: &Server) {
    let id = uuid::Uuid::new_v4();
    server.post_events(&[
        json!({"id": id, "time": MARCH_FIRST, "event": "authn_attempt", "requestor_id": "MARK"}),
    ]);
    eventually("the mark", || {
        !server
            .sql(&format!("SELECT id FROM events WHERE id = '{id}'"))
            .is_empty()
    });
}

/// One field of each event; empty where it has none.
pub fn column<'a>(events: &'a [Value], name: &str) -> Vec<&'a str> {
    events
        .iter()
        .map(|event| event[name].as_str().unwrap_or_default())
        .collect()
}

/// The code of the service's refusal, or `ok`.
pub fn code<T>(outcome: Result<T, Error>) -> String {
    outcome.map_or_else(
        |error| error.code().map_or_else(|| error.to_string(), Into::into),
        |_| "ok".into(),
    )
}

/// The code of a refusal in an HTTP reply, with its status.
pub fn refusal(request: RequestBuilder) -> (u16, String) {
    let reply = request.reply();
    (
        reply.status,
        reply.json()["code"].as_str().unwrap_or_default().into(),
    )
}

fn start_mvpd(runtime: &Runtime, folder: &TempDir, script: &Arc<Script>, clock: Clock) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let stand_in = StandIn::new(&url, clock).unwrap();
    let metadata = folder.path().join("idp.xml");
    std::fs::write(&metadata, stand_in.metadata()).unwrap();
    let script = script.clone();
    serve(
        runtime,
        listener,
        stand_in
            .routes()
            .route("/script", post(move |request| script.serve(request))),
    );
    INTEGRATIONS
        .replace(
            "STAND_IN",
            r#"xacml = { url = "URL/decide", timeout = "25s" }, authz_ttl = "24h""#,
        )
        .replace("URL", &url)
        .replace("IDP", &format!("metadata = {metadata:?}"))
}

fn serve(runtime: &Runtime, listener: TcpListener, routes: Router) {
    listener.set_nonblocking(true).unwrap();
    runtime.spawn(async move {
        let listener = tokio::net::TcpListener::from_std(listener).unwrap();
        axum::serve(
            listener,
            routes.into_make_service_with_connect_info::<SocketAddr>(),
        )
        .await
    });
}

/// The client library, for tests that do not await.
pub struct App(pub Client);

impl App {
    pub fn new(options: Options, requestor: &str) -> Self {
        let client = Client::new(options).unwrap();
        wait(client.set_requestor(requestor)).unwrap();
        Self(client)
    }

    pub fn authentication(&self) -> Authentication {
        wait(self.0.get_authentication()).unwrap()
    }

    #[track_caller]
    pub fn begin(&self, mvpd: &str) -> Login {
        match wait(self.0.select_provider(mvpd)).unwrap() {
            Authentication::Login(login) => login,
            other => panic!("no login was needed: {other:?}"),
        }
    }

    #[track_caller]
    pub fn log_in(&self, mvpd: &str, account: &str, browser: &mut Browser) -> Profile {
        assert_eq!(browser.complete(&self.begin(mvpd).url, account), RETURN);
        self.profile().expect("a profile after the login")
    }

    /// Selects a pass. One that is used up is refused, and stays selected.
    pub fn take_pass(&self, pass: &str, email: &str) -> String {
        self.0.set_identity("email", email);
        code(wait(self.0.select_provider(pass)))
    }

    pub fn profile(&self) -> Option<Profile> {
        wait(self.0.check_authentication()).unwrap()
    }

    pub fn metadata(&self, key: &str) -> Value {
        wait(self.0.metadata(key)).unwrap().unwrap_or_default()
    }

    pub fn play(&self, resource: &str) -> Result<MediaToken, Error> {
        wait(self.0.get_authorization(resource))
    }
}
