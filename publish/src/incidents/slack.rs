//! An alert as a message for one of Slack's incoming webhooks.
//!
//! Names and causes come from events, which anyone's app may fill. They go only where Slack reads no
//! markup, and are escaped too, so that none can mention a channel or pose as a link.

use serde_json::json;

use super::alerts::Message;
use super::rules::Rule;
use super::store::{ALL, Incident};

/// Slack refuses a section of more than 3,000 characters.
const MAX_BYTES: usize = 2_900;

pub(super) fn body(message: &Message) -> String {
    let incident = &message.incident;
    let cause = (incident.cause.as_ref()).and_then(|cause| cause["summary"].as_str());
    let headline = escape(&headline(incident));
    let sections = [Some(headline.clone()), cause.map(escape)]
        .into_iter()
        .flatten();
    let texts = sections.map(|text| json!({"type": "plain_text", "text": text, "emoji": false}));
    let link = message.link.iter().map(|link| {
        let text = format!("<{}|Open the dashboard>", escape(link));
        json!({"type": "mrkdwn", "text": text, "verbatim": true})
    });
    let blocks = texts
        .chain(link)
        .map(|text| json!({"type": "section", "text": text}));
    // With blocks, `text` is what a notification shows.
    json!({"text": headline, "mrkdwn": false, "blocks": Vec::from_iter(blocks)}).to_string()
}

fn headline(incident: &Incident) -> String {
    let Incident {
        rule,
        opened,
        attempts,
        value,
        threshold,
        ..
    } = incident;
    let whose = match (&*incident.requestor_id, &*incident.mvpd) {
        (ALL, ALL) => "all requestors and MVPDs".to_owned(),
        (requestor, mvpd) => format!("{requestor} through {mvpd}"),
    };
    let name = rule.name();
    if let Some(closed) = &incident.closed {
        return format!("Closed at {closed}: {name} for {whose}, open since {opened}.");
    }
    let figures = match (rule, incident.usual) {
        (Rule::TrafficStop, usual) => {
            format!(
                "{attempts} attempts, where {:.0} are usual",
                usual.unwrap_or_default()
            )
        }
        (Rule::AuthzLatency, _) => format!("{value:.0} ms on average, over {threshold:.0} ms"),
        (_, usual) => {
            let bar = match usual {
                Some(usual) => format!("where {:.1}% is usual", 100.0 * usual),
                None => format!("under {:.1}%", 100.0 * threshold),
            };
            format!(
                "{:.1}% of {attempts} attempts succeeded, {bar}",
                100.0 * value
            )
        }
    };
    format!("Opened at {opened}: {name} for {whose}. {figures}.")
}

/// On one line, and cut to fit.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            _ if escaped.len() >= MAX_BYTES => return escaped + "…",
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            _ if character.is_control() => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}
