//! The alerts that the store has numbered, as messages, and the job that puts them on their topic.

use anyhow::Result;
use chrono::DateTime;
use chrono_tz::Tz;
use esm_time::micros::MINUTE;
use serde_json::json;

use super::episodes::{Alert, Episode, NEVER};
use super::store::{Incident, Incidents, Ledger};
use crate::job::{Job, Progress};
use crate::minutes::rfc3339;
use crate::term::Term;
use crate::topic::Topic;

pub(super) struct Message {
    pub(super) alert: Alert,
    /// The same whenever this alert is sent again.
    pub(super) id: String,
    kind: String,
    pub(super) incident: Incident,
    pub(super) link: Option<String>,
}

impl Message {
    pub(super) fn body(&self) -> String {
        let raised = rfc3339(self.alert.raised);
        json!({"id": self.id, "type": self.kind, "raised": raised, "incident": self.incident, "link": self.link})
            .to_string()
    }
}

/// The alerts after the one numbered `cursor`, in order. `dashboard` is where they link to.
pub(super) fn after(
    ledger: &Ledger,
    cursor: i64,
    dashboard: Option<&str>,
    zone: Tz,
) -> Vec<Message> {
    let mut messages = Vec::new();
    for (subject, episode) in ledger.all() {
        let Some(alerted) = episode.alerted else {
            continue;
        };
        let alerts = [
            ("opened", Some(alerted.opening), NEVER),
            ("closed", alerted.closing, episode.closed),
        ];
        for (what, alert, closed) in alerts {
            let Some(alert) = alert.filter(|alert| alert.number > cursor) else {
                continue;
            };
            let as_it_was = Episode {
                closed,
                ..episode.clone()
            };
            let incident = Incident::new(ledger, subject, &as_it_was, false);
            let opened =
                DateTime::from_timestamp_micros(episode.opened * MINUTE).unwrap_or_default();
            let day = opened.with_timezone(&zone).date_naive();
            messages.push(Message {
                alert,
                id: format!("{}-{what}", incident.id),
                kind: format!("incident.{what}"),
                link: dashboard.map(|base| format!("{base}/?incident={}&from={day}", incident.id)),
                incident,
            });
        }
    }
    messages.sort_by_key(|message| message.alert.number);
    messages
}

pub(crate) struct AlertTopic {
    incidents: Incidents,
    topic: Topic,
    dashboard: Option<String>,
}

impl AlertTopic {
    pub(crate) fn new(incidents: Incidents, topic: Topic, dashboard: Option<String>) -> Self {
        Self {
            incidents,
            topic,
            dashboard,
        }
    }
}

impl Job for AlertTopic {
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress> {
        let ledger = self.incidents.ledger()?;
        let messages = after(
            &ledger,
            cursor,
            self.dashboard.as_deref(),
            self.incidents.zone,
        )
        .into_iter()
        .map(|message| (message.incident.id.clone(), message.body()));
        self.topic.send(term, &messages.collect::<Vec<_>>())?;
        Ok(Progress::Reached(ledger.last_alert()))
    }
}
