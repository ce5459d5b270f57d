//! Seeded random events that are hard to count: shuffled, repeated, with values missing, and
//! crowded around midnights, clock changes and the ends of months.

use std::path::Path;

use chrono::{DateTime, FixedOffset, SecondsFormat};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::recount::KINDS;

/// The values that each dimension takes. All but `requestor_id` are sometimes missing.
pub const VALUES: &[(&str, &[&str])] = &[
    ("requestor_id", &["NEWS", "SPORT", "KIDS"]),
    ("media_company", &["Acme", "Globex"]),
    (
        "mvpd",
        &["Northlink", "Télé Nord", "O'Hare, Cable", "AT&T", "007"],
    ),
    ("proxy", &["Coop"]),
    ("dc", &["east", "west"]),
    ("channel", &["one", "two"]),
    ("resource_id", &["live", "film", "match", "<b>"]),
    ("content_category", &["news", "drama"]),
    ("platform", &["roku", "ios", "web"]),
    ("platform_version", &["1", "1.0"]),
    ("device", &["tv", "phone"]),
    ("os_family", &["Linux", "iOS"]),
    ("os_type", &["mobile", "desktop"]),
    ("browser_family", &["Firefox", "Safari"]),
    ("browser_version", &["9", "10"]),
    ("cdt", &["Roku", "Xbox"]),
    ("nsdk", &["tvOS", "Android"]),
    ("nsdk_version", &["3.1", "3.10"]),
    ("sdk_type", &["js", "rest"]),
    ("sso_type", &["platform", "none"]),
    ("eap", &["Apple"]),
    ("api", &["v1", "v2"]),
    ("application_name", &["Watch", "Go"]),
    ("application_version", &["4.2", "5"]),
    ("customer_app", &["main"]),
    ("reason", &["not subscribed", "timeout"]),
];

/// In Los Angeles: a new year, both clock changes of 2026, and the ends of two months.
const HARD_MOMENTS: &[&str] = &[
    "2026-01-01T00:00:00-08:00",
    "2026-03-01T00:00:00-08:00",
    "2026-03-08T03:00:00-07:00",
    "2026-11-01T00:00:00-07:00",
    "2026-11-01T01:00:00-08:00",
];

const HOUR: i64 = 3_600_000;

pub struct Generator {
    /// Free for the test's own choices, so that one seed decides everything.
    pub rng: StdRng,
    seed: u64,
    made: u64,
    users: u32,
    span: Option<std::ops::Range<i64>>,
}

impl Generator {
    /// Ids differ from those of every other seed.
    pub fn new(seed: u64) -> Self {
        Self {
            rng: StdRng::seed_from_u64(seed),
            seed,
            made: 0,
            users: 60,
            span: None,
        }
    }

    /// Spreads times evenly from `start` up to `end` (RFC 3339), not around the hard moments.
    pub fn between(mut self, start: &str, end: &str) -> Self {
        self.span = Some(millis(start)..millis(end));
        self
    }

    pub fn users(mut self, users: u32) -> Self {
        self.users = users;
        self
    }

    /// `count` distinct events, in no order of time.
    pub fn events(&mut self, count: usize) -> Vec<Value> {
        (0..count).map(|_| self.event()).collect()
    }

    /// The same events shuffled, with one in ten of them sent again.
    pub fn with_repeats(&mut self, events: &[Value]) -> Vec<Value> {
        let mut all = events.to_vec();
        all.extend((0..events.len() / 10).filter_map(|_| events.choose(&mut self.rng).cloned()));
        all.shuffle(&mut self.rng);
        all
    }

    pub fn event(&mut self) -> Value {
        self.made += 1;
        let time = self.time();
        let rng = &mut self.rng;
        let (kind, ..) = KINDS.choose(rng).unwrap();
        let mut event =
            json!({"id": format!("{}-{}", self.seed, self.made), "time": time, "event": kind});
        for (name, values) in VALUES {
            let share = match *name {
                "requestor_id" => 1.0,
                "mvpd" | "platform" | "media_company" => 0.9,
                _ => 0.4,
            };
            if rng.random_bool(share) {
                event[*name] = json!(values.choose(rng));
            }
        }
        let user = rng.random_range(0..self.users);
        // `07` and `7` are two people.
        let user_id = if user % 2 == 0 {
            format!("0{}", user / 2)
        } else {
            format!("{}", user / 2)
        };
        let device_id = format!("d{user}-{}", rng.random_range(0..2));
        let session_id = format!("s{user}-{}", rng.random_range(0..4));
        for (name, id) in [
            ("user_id", user_id),
            ("device_id", device_id),
            ("session_id", session_id),
        ] {
            match rng.random_range(0..30) {
                0 => event[name] = Value::Null,
                1 => event[name] = json!(""),
                2 => {}
                _ => event[name] = json!(id),
            }
        }
        if rng.random_bool(0.7) {
            let scale = 10_u32.pow(rng.random_range(1..5));
            event["latency_ms"] = json!(rng.random_range(0..scale));
        }
        event
    }

    fn time(&mut self) -> Value {
        let rng = &mut self.rng;
        let time = match &self.span {
            Some(span) => rng.random_range(span.clone()),
            None => {
                let reach = *[1, 120_000, 2 * HOUR, 30 * HOUR, 100 * HOUR]
                    .choose(rng)
                    .unwrap();
                millis(HARD_MOMENTS.choose(rng).unwrap()) + rng.random_range(-reach..=reach)
            }
        };
        let Some(minutes) = [Some(0), Some(0), Some(330), Some(-480), None]
            .choose(rng)
            .unwrap()
        else {
            return json!(time);
        };
        let zone = FixedOffset::east_opt(minutes * 60).unwrap();
        let time = DateTime::from_timestamp_millis(time)
            .unwrap()
            .with_timezone(&zone);
        json!(time.to_rfc3339_opts(SecondsFormat::Millis, true))
    }
}

/// Epoch milliseconds of an RFC 3339 time.
pub fn millis(time: &str) -> i64 {
    DateTime::parse_from_rfc3339(time)
        .unwrap()
        .timestamp_millis()
}

pub fn json_lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

pub fn write_events(path: impl AsRef<Path>, events: &[Value]) {
    std::fs::write(path, json_lines(events)).unwrap();
}
