//! The alerts that the store has numbered, as messages, and the job that puts them on their topic.

use anyhow::Result;
use serde_json::json;

use super::episodes::{Alert, Episode, NEVER};
use super::store::{Incident, Incidents, Ledger, Subject};
use crate::job::{Job, Progress};
use crate::minutes::rfc3339;
use crate::term::Term;
use crate::topic::Topic;

pub(super) struct Message {
    pub(super) alert: Alert,
    /// The same whenever this alert is sent again.
    pub(super) id: String,
    incident: String,
    pub(super) body: String,
}

impl Message {
    fn new(subject: &Subject, episode: &Episode, what: &str, alert: Alert) -> Self {
        let incident = Incident::new(subject, episode);
        let id = format!("{}-{what}", incident.id);
        let kind = format!("incident.{what}");
        let body =
            json!({"id": id, "type": kind, "raised": rfc3339(alert.raised), "incident": incident});
        Self {
            alert,
            id,
            incident: incident.id,
            body: body.to_string(),
        }
    }
}

/// The alerts after the one numbered `cursor`, in order.
pub(super) fn after(ledger: &Ledger, cursor: i64) -> Vec<Message> {
    let mut messages = Vec::new();
    for (subject, episode) in ledger.all() {
        let Some(alerted) = episode.alerted else {
            continue;
        };
        if alerted.opening.number > cursor {
            let as_it_opened = Episode {
                closed: NEVER,
                ..*episode
            };
            messages.push(Message::new(
                subject,
                &as_it_opened,
                "opened",
                alerted.opening,
            ));
        }
        if let Some(closing) = alerted.closing.filter(|closing| closing.number > cursor) {
            messages.push(Message::new(subject, episode, "closed", closing));
        }
    }
    messages.sort_by_key(|message| message.alert.number);
    messages
}

pub(crate) struct AlertTopic {
    incidents: Incidents,
    topic: Topic,
}

impl AlertTopic {
    pub(crate) fn new(incidents: Incidents, topic: Topic) -> Self {
        Self { incidents, topic }
    }
}

impl Job for AlertTopic {
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress> {
        let ledger = self.incidents.ledger()?;
        let messages = after(&ledger, cursor)
            .into_iter()
            .map(|message| (message.incident, message.body));
        self.topic.send(term, &messages.collect::<Vec<_>>())?;
        Ok(Progress::Reached(ledger.last_alert()))
    }
}
