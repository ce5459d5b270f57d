//! A webhook receiver on loopback that keeps what it is sent.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::Value;
use tokio::runtime::{Builder, Runtime};

use super::parse;

pub(super) const SECRET: &str = "a secret for this test alone";

#[derive(Clone, Serialize)]
pub(super) struct Delivery {
    pub(super) headers: BTreeMap<String, String>,
    pub(super) body: String,
    /// What the receiver answered.
    pub(super) status: u16,
}

#[derive(Default)]
struct Inbox {
    answers: VecDeque<u16>,
    deliveries: Vec<Delivery>,
}

pub(super) struct Receiver {
    pub(super) url: String,
    inbox: Arc<Mutex<Inbox>>,
    _runtime: Runtime,
}

impl Receiver {
    /// It gives these answers first, and 204 from then on.
    pub(super) fn start(answers: &[u16]) -> Self {
        let inbox = Arc::new(Mutex::new(Inbox {
            answers: answers.to_vec().into(),
            ..Inbox::default()
        }));
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let url = format!(
            "http://{}/hook?token=hunter2",
            listener.local_addr().unwrap()
        );
        let routes = axum::Router::new().route("/hook", axum::routing::post(receive));
        runtime.spawn(axum::serve(listener, routes.with_state(inbox.clone())).into_future());
        Self {
            url,
            inbox,
            _runtime: runtime,
        }
    }

    /// The line of `esm.toml` that points a server here.
    pub(super) fn config(&self) -> String {
        format!(
            "incidents.webhook = {{ url = {:?}, secret = {SECRET:?} }}\n",
            self.url
        )
    }

    pub(super) fn deliveries(&self) -> Vec<Delivery> {
        self.inbox.lock().deliveries.clone()
    }

    /// The alerts that it accepted, without repeats.
    pub(super) fn alerts(&self) -> Vec<Value> {
        let taken = self
            .deliveries()
            .into_iter()
            .filter(|delivery| delivery.status == 204);
        once_each(taken.map(|delivery| delivery.body))
    }
}

/// Drops repeats by `id`, as the manual tells consumers to.
pub(super) fn once_each(bodies: impl Iterator<Item = String>) -> Vec<Value> {
    let mut alerts: Vec<Value> = Vec::new();
    for alert in bodies.map(|body| parse(&body)) {
        if !alerts.iter().any(|seen| seen["id"] == alert["id"]) {
            alerts.push(alert);
        }
    }
    alerts
}

async fn receive(
    State(inbox): State<Arc<Mutex<Inbox>>>,
    headers: HeaderMap,
    body: String,
) -> StatusCode {
    let mut inbox = inbox.lock();
    let status = inbox.answers.pop_front().unwrap_or(204);
    let headers = headers
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned()));
    inbox.deliveries.push(Delivery {
        headers: headers.collect(),
        body,
        status,
    });
    StatusCode::from_u16(status).unwrap()
}
