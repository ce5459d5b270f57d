//! The simulator keeps no state, so these tests keep it, and check the events against the real
//! flows.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use esm_schemas::EventKind::*;
use esm_schemas::{Event, EventKind, Field};
use esm_time::micros::{DAY, HOUR, MINUTE};

use crate::market::MARKET;
use crate::{Audience, EventBatch, Fault, Outage};

/// 2026-03-01T00:00:00Z.
const MARCH: i64 = 1_772_323_200_000_000;

fn days(count: i64) -> Range<i64> {
    MARCH..MARCH + count * DAY
}

fn events(batches: impl Iterator<Item = EventBatch>) -> Vec<Event<'static>> {
    let mut events = Vec::new();
    for batch in batches {
        batch.for_each(|event| events.push(event.clone().into_owned()));
    }
    events
}

fn text(event: &Event<'_>, field: Field) -> String {
    event.get(field).unwrap().to_owned()
}

fn count<'a>(events: impl IntoIterator<Item = &'a Event<'static>>, kind: EventKind) -> f64 {
    events
        .into_iter()
        .filter(|event| event.kind == kind)
        .count() as f64
}

#[test]
fn events_are_valid_in_order_and_each_has_its_own_id() {
    let events = events(Audience::new(2_000, 1).between(days(10)));
    assert!(events.len() > 3_000, "only {} events", events.len());
    assert!(events.is_sorted_by_key(|event| event.time));
    let ids: HashSet<String> = events.iter().map(|event| text(event, Field::ID)).collect();
    assert_eq!(ids.len(), events.len());
    for event in &events {
        let mut line = Vec::new();
        event.write_json(&mut line);
        assert_eq!(&Event::decode(&line, event.time).unwrap(), event);
    }
}

#[test]
fn history_is_the_same_however_it_is_cut() {
    // The outage spans the change of simulated days, and the cut falls within it.
    let during = MARCH + 9 * HOUR + 50 * MINUTE..MARCH + 10 * HOUR + 10 * MINUTE;
    let cut = during.end - MINUTE;
    let outage = Outage::new(Fault::Logins, "Northlink", during).unwrap();
    let audience = Audience::new(1_000, 2).with_outages(vec![outage]);
    let later = events(audience.between(cut..days(3).end));
    let earlier = events(audience.between(MARCH..cut));
    let whole = events(audience.between(days(3)));
    assert_eq!([earlier, later].concat(), whole);
    assert!(whole.is_sorted_by_key(|event| event.time));
    assert_ne!(
        events(Audience::new(1_000, 3).between(days(3)))[0],
        whole[0]
    );
}

#[test]
fn a_feed_gives_each_event_once_and_none_before_its_time() {
    let audience = Audience::new(1_000, 2);
    let mut feed = audience.clone().live(MARCH);
    let mut fed = Vec::new();
    for now in [
        MARCH + MINUTE,
        MARCH + 11 * HOUR,
        MARCH + 11 * HOUR,
        MARCH + 3 * DAY,
    ] {
        fed.extend(events(std::iter::from_fn(|| feed.take_until(now))));
        assert_eq!(fed, events(audience.between(MARCH..now)));
    }
}

#[test]
fn shuffling_and_repeating_add_and_lose_nothing() {
    let audience = Audience::new(2_000, 4);
    let ordered = events(audience.between(days(10)));
    let mut shuffled = events(audience.with_repeats(0.1).shuffled(days(10)));
    let first_days: HashSet<i64> = shuffled[..200]
        .iter()
        .map(|event| event.time / DAY)
        .collect();
    assert_eq!(first_days.len(), 10);
    let repeats = shuffled.len() as f64 / ordered.len() as f64 - 1.0;
    assert!((0.08..0.12).contains(&repeats), "{repeats}");
    shuffled.sort_by_key(|event| event.time);
    shuffled.dedup();
    assert_eq!(shuffled, ordered);
}

#[test]
fn logins_last_30_days_and_authorizations_24_hours() {
    for seed in 0..3 {
        let (mut logins, mut grants) = (HashMap::new(), HashMap::new());
        let (mut renewed, mut held_over) = (0, 0);
        for event in events(Audience::new(400, seed).between(days(90))) {
            let device = text(&event, Field::DEVICE_ID);
            let resource = (
                device.clone(),
                event.get(Field::RESOURCE_ID).map(String::from),
            );
            let login_age = logins.get(&device).map(|since| event.time - since);
            let grant_age = grants.get(&resource).map(|since| event.time - since);
            let by_sso = event.get(Field::SSO_TYPE).is_some();
            match event.kind {
                AuthnAttempt => {
                    assert!(
                        !by_sso && login_age.is_none_or(|age| age > 30 * DAY),
                        "{event:?}"
                    );
                    renewed += usize::from(login_age.is_some());
                }
                AuthnGranted => drop(logins.insert(device, event.time)),
                // A grant is timed from its response here, and from its request in the simulator.
                AuthzAttempt => {
                    assert!(grant_age.is_none_or(|age| age > DAY - MINUTE), "{event:?}")
                }
                AuthzGranted => drop(grants.insert(resource, event.time)),
                // Earlier plays may depend on what happened before the first day.
                PlayRequest if event.time > MARCH + 31 * DAY => {
                    assert!(by_sso || login_age.unwrap() < 30 * DAY, "{event:?}");
                    assert!(grant_age.unwrap() < DAY + 4 * HOUR, "{event:?}");
                    held_over += usize::from(grant_age.unwrap() > 6 * HOUR);
                }
                _ => {}
            }
        }
        assert!(
            renewed > 100 && held_over > 5,
            "{renewed} renewed, {held_over} held over"
        );
    }
}

#[test]
fn the_audience_is_lopsided_as_real_ones_are() {
    let events = events(Audience::new(3_000, 5).between(days(31)));
    let share = |test: &dyn Fn(&Event<'_>) -> bool| {
        events.iter().filter(|event| test(event)).count() as f64 / events.len() as f64
    };
    let authn = count(&events, AuthnGranted) / count(&events, AuthnAttempt);
    let authz = count(&events, AuthzGranted) / count(&events, AuthzAttempt);
    assert!(
        (0.55..0.8).contains(&authn) && (0.85..0.97).contains(&authz),
        "{authn} {authz}"
    );
    assert!(share(&|event| event.get(Field::MVPD) == Some("Northlink")) > 0.15);
    let at_hour = |hour| share(&move |event| event.time % DAY / HOUR == hour);
    assert!(at_hour(2) > 3.0 * at_hour(10), "evenings are the peak");
    assert!(
        EventKind::ALL
            .into_iter()
            .all(|kind| count(&events, kind) > 0.0)
    );

    let distinct = |field| {
        let known = events.iter().filter(|event| event.kind == PlayRequest);
        known
            .map(|event| text(event, field))
            .collect::<HashSet<_>>()
            .len()
    };
    assert!(distinct(Field::DEVICE_ID) > distinct(Field::USER_ID));
    assert_eq!(
        MARKET
            .mvpds
            .iter()
            .map(|mvpd| &mvpd.name)
            .collect::<HashSet<_>>()
            .len(),
        200
    );
    assert_eq!(
        MARKET
            .resources
            .iter()
            .flatten()
            .collect::<HashSet<_>>()
            .len(),
        5_000
    );
}

#[test]
fn each_outage_crosses_its_incident_threshold_and_then_recovers() {
    for fault in [Fault::Logins, Fault::Authorizations, Fault::Slow] {
        let start = MARCH + 3 * HOUR;
        let outage = Outage::new(fault, "Skyharbor", start..start + 20 * MINUTE).unwrap();
        let audience = Audience::new(100, 6).with_outages(vec![outage]);
        let is_broken = |minute: i64| {
            let from = start + minute * MINUTE;
            let mut window = events(audience.between(from..from + 5 * MINUTE));
            window.retain(|event| event.get(Field::MVPD) == Some("Skyharbor"));
            let logins = fault == Fault::Logins;
            let attempts = count(&window, if logins { AuthnAttempt } else { AuthzAttempt });
            assert!(attempts >= 100.0);
            let latency: i64 = window.iter().filter_map(|event| event.latency_ms).sum();
            match fault {
                Fault::Logins => count(&window, AuthnGranted) / attempts < 0.4,
                Fault::Authorizations => count(&window, AuthzGranted) / attempts < 0.1,
                Fault::Slow => latency as f64 / attempts > 10_000.0,
            }
        };
        assert!(is_broken(5) && !is_broken(25), "{fault:?}");
    }
}

#[test]
fn an_outage_of_an_unknown_mvpd_names_known_ones() {
    let error = Outage::new(Fault::Slow, "Nowhere", days(1)).unwrap_err();
    assert!(error.to_string().contains("Northlink"), "{error}");
}

#[test]
fn a_device_keeps_its_versions_and_only_the_web_has_browsers() {
    let [version, browser, app] =
        ["application_version", "browser_family", "application_name"].map(Field::declared);
    let audience = Audience::new(2_000, 7);
    let (mut by_device, mut releases) = (HashMap::new(), HashSet::new());
    let plain = events((audience.between(days(20))).map(|batch| batch.with_versions(false)));
    for (event, plain) in events(audience.between(days(20))).iter().zip(plain) {
        let platform = text(event, Field::PLATFORM);
        assert_eq!(event.get(browser).is_some(), platform == "web");
        let software = [text(event, version), text(event, app)];
        let first = by_device.entry(text(event, Field::DEVICE_ID));
        assert_eq!(*first.or_insert(software.clone()), software);
        releases.insert((platform, text(event, version)));

        assert_eq!([plain.get(version), plain.get(app)], [None; 2]);
        let is_kept = |field| {
            plain
                .get(field)
                .is_none_or(|had| event.get(field) == Some(had))
        };
        assert!(Field::all().all(is_kept), "{event:?}");
    }
    assert!(releases.len() >= 30, "{releases:?}");
}

#[test]
fn a_confined_outage_spares_whoever_misses_a_condition() {
    let during = MARCH..MARCH + 40 * MINUTE;
    let outage = Outage::new(Fault::Authorizations, "Northlink", during.clone()).unwrap();
    let outage = outage
        .confined_to(&[("platform", "roku"), ("application-version", "4.2.0")])
        .unwrap();
    for (outage, is_harmless) in [(outage.clone(), false), (outage.harmless(), true)] {
        let audience = Audience::new(100, 8).with_outages(vec![outage]);
        let events = events(audience.between(during.clone()));
        for group in [(true, true), (true, false), (false, true), (false, false)] {
            let members = events.iter().filter(|event| {
                let version = text(event, Field::declared("application_version"));
                (text(event, Field::PLATFORM) == "roku", version == "4.2.0") == group
            });
            let attempts = count(members.clone(), AuthzAttempt);
            let conversion = count(members, AuthzGranted) / attempts;
            let is_struck = group == (true, true) && !is_harmless;
            let expected = if is_struck { 0.0..0.05 } else { 0.75..1.0 };
            assert!(
                attempts > 50.0 && expected.contains(&conversion),
                "{group:?}: {conversion} of {attempts}"
            );
        }
    }
}
