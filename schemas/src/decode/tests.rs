use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::{EventKind, Field};

/// 2026-03-15T00:00:00Z.
const NOW: i64 = 1_773_532_800_000_000;
const SAMPLE: &str = r#"{"id":"a1","time":"2026-03-14T19:13:45.120Z","event":"authz_granted", "requestor_id":"NEWS","mvpd":"Télé Nord","user_id":"007","proxy":null,"latency_ms":182,"mine":"x"}"#;

fn refusal(members: &str) -> String {
    Event::decode(format!("{{{members}}}").as_bytes(), NOW)
        .unwrap_err()
        .to_string()
}

#[test]
fn an_event_is_read_field_by_field() {
    let mut expected = Event::new(1_773_515_625_120_000, EventKind::AuthzGranted, "NEWS")
        .with(Field::ID, "a1")
        .with(Field::MVPD, "Télé Nord")
        .with(Field::USER_ID, "007");
    expected.latency_ms = Some(182);
    expected.extra = Some(r#"{"mine":"x"}"#.to_owned());
    assert_eq!(Event::decode(SAMPLE.as_bytes(), NOW).unwrap(), expected);
}

#[test]
fn numbers_in_text_fields_keep_every_digit() {
    let json = br#"{"time":1773515625120,"event":"authzf","requestor_id":"N","user_id":123456789012345678901234567890,"nsdk_version":1.10}"#;
    let event = Event::decode(json, NOW).unwrap();
    assert_eq!(
        (event.time, event.kind),
        (1_773_515_625_120_000, EventKind::AuthzDenied)
    );
    assert_eq!(
        event.get(Field::USER_ID),
        Some("123456789012345678901234567890")
    );
    assert_eq!(event.get(Field::declared("nsdk_version")), Some("1.10"));
}

#[test]
fn escapes_and_unknown_fields_survive_a_round_trip() {
    let json = "{\"time\":1773515625120.5,\"event\":\"play_request\",\"requestor_id\":\"a\\\"\\n\\u00e9\",\"a\":{\"b\":[1,\n2]},\"c\\\"\":true}";
    let event = Event::decode(json.as_bytes(), NOW).unwrap();
    let mut line = Vec::new();
    event.write_json(&mut line);
    assert!(!line.contains(&b'\n'));
    let expected = serde_json::json!({"time": "2026-03-14T19:13:45.120500Z", "event": "play_request", "requestor_id": "a\"\né", "a": {"b": [1, 2]}, "c\"": true});
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&line).unwrap(),
        expected
    );
}

#[test]
fn each_refusal_names_its_cause() {
    let rest = r#""event":"play_request","requestor_id":"N""#;
    let timed = format!(r#""time":1773515625120,{rest}"#);
    for (members, cause) in [
        (rest.to_owned(), "\"time\" is missing"),
        (format!(r#""time":1773515625,{rest}"#), "before 2000"),
        (
            format!(r#""time":1773515625120000,{rest}"#),
            "over a day after",
        ),
        (format!(r#""time":1e400,{rest}"#), "over a day after"),
        (format!(r#""time":"2026-03-14 19:13",{rest}"#), "RFC 3339"),
        (
            r#""time":1773515625120,"event":"play","requestor_id":"N""#.to_owned(),
            "unknown event \"play\"",
        ),
        (
            r#""time":1773515625120,"event":"authnr","requestor_id":"""#.to_owned(),
            "\"requestor_id\" is missing",
        ),
        (format!(r#"{timed},"requestor_id":"M""#), "stands twice"),
        (format!(r#"{timed},"user_id":1.23E+15"#), "must be text"),
        (
            format!(r#"{timed},"latency_ms":-5"#),
            "\"latency_ms\" is -5",
        ),
        (
            format!(r#"{timed},"mvpd":"{}""#, "x".repeat(MAX_EVENT_BYTES)),
            "the limit is 65536",
        ),
        (
            format!(r#"{timed},"deep":{}"#, "[".repeat(60_000)),
            "not a JSON object",
        ),
    ] {
        assert!(
            refusal(&members).contains(cause),
            "{cause}: {}",
            refusal(&members)
        );
    }
}

#[test]
fn the_flat_reader_agrees_with_serde_json_on_damaged_events() {
    let mut random = StdRng::seed_from_u64(1);
    let mut read_flat = 0;
    for _ in 0..20_000 {
        let mut chars: Vec<char> = SAMPLE.chars().collect();
        for _ in 0..random.random_range(1..3) {
            let noise = [
                '"', '\\', '{', '}', ',', ':', ' ', '\n', '\u{1}', '0', '-', '.', 'e', 'n', 'é',
            ][random.random_range(0..15)];
            let at = random.random_range(0..chars.len());
            match random.random_range(0..3) {
                0 => chars[at] = noise,
                1 => chars.insert(at + 1, noise),
                _ => drop(chars.remove(at)),
            }
        }
        let json: String = chars.into_iter().collect();
        let mut builder = EventBuilder::new();
        if flat::read(&json, &mut builder).is_some() {
            read_flat += 1;
            assert_eq!(
                builder.finish(NOW),
                read_any(&json).and_then(|builder| builder.finish(NOW)),
                "{json}"
            );
        }
    }
    assert!(read_flat > 1000);
}
