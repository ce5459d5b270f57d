//! Which flow fires which events: one test for each row of the table in docs/entitlement.md.

use esm_client::{Authentication, Error};
use serde_json::json;

use super::browser::{Browser, Stop};
use super::rig::{App, DAY, HOUR, RETURN, Rig, code, column, wait};

pub const LOGIN: [&str; 3] = ["authn_attempt", "authn_pending", "authn_granted"];
pub const PERMIT: [&str; 3] = ["authz_attempt", "authz_granted", "play_request"];
pub const DENIAL: [&str; 2] = ["authz_attempt", "authz_denied"];
const ONE_LOGIN: [(&str, u32); 4] = [
    ("authn-attempts", 1),
    ("authn-pending", 1),
    ("authn-successful", 1),
    ("unique-accounts", 1),
];

fn with_plays(permits: u32, plays: u32) -> Vec<(&'static str, u32)> {
    let more = [
        ("authz-attempts", permits),
        ("authz-successful", permits),
        ("media-tokens", plays),
        ("unique-viewers", 1),
    ];
    [ONE_LOGIN, more].concat()
}

/// A viewer who has logged in and played NEWS once.
fn returning_viewer(rig: &Rig) -> App {
    let app = rig.viewer("tv", "Northlink", "basic");
    app.play("NEWS").unwrap();
    rig.fired(&[LOGIN, PERMIT].concat());
    app
}

#[test]
fn a_new_viewer_fires_the_whole_funnel() {
    let rig = Rig::with("[entitlement]\ndc = 'west'", |serve| serve);
    let options = rig
        .options()
        .device_info("osName", "Roku OS")
        .device_info("primaryHardwareType", "SetTopBox");
    let app = App::new(options, "NEWS");
    assert!(matches!(
        app.authentication(),
        Authentication::ChooseProvider(_)
    ));
    let profile = app.log_in("Northlink", "basic", &mut Browser::default());
    app.play(
        "<rss><channel><title>News 24</title><item><title>Bulletin</title></item></channel></rss>",
    )
    .unwrap();

    for event in rig.fired(&[LOGIN, PERMIT].concat()) {
        let is = |kind: &str| event["event"].as_str().unwrap().starts_with(kind);
        let dimensions = [
            "media_company",
            "requestor_id",
            "mvpd",
            "dc",
            "platform",
            "cdt",
            "sso_type",
        ];
        assert_eq!(
            json!(dimensions.map(|name| &event[name])),
            json!(["Acme", "NEWS", "Northlink", "west", "roku", "settop", null])
        );
        let content = if is("authn") {
            json!([null, null])
        } else {
            json!(["News 24", "Bulletin"])
        };
        assert_eq!(json!([event["channel"], event["resource_id"]]), content);
        assert_eq!(
            event["user_id"] == profile.attributes["userID"].value,
            !is("authn_attempt")
        );
        assert_eq!(event["latency_ms"].is_number(), is("authz_granted"));
    }
    rig.reports("", &with_plays(1, 1));
}

#[test]
fn with_both_tokens_valid_only_a_play_fires() {
    let rig = Rig::start();
    let app = returning_viewer(&rig);
    app.play("NEWS").unwrap();
    rig.fired(&["play_request"]);
    rig.reports("", &with_plays(1, 2));
}

#[test]
fn another_resource_or_an_expired_permit_is_authorized_anew() {
    let rig = Rig::on_clock();
    let app = returning_viewer(&rig);
    app.play("Weather").unwrap();
    rig.fired(&PERMIT);
    rig.advance(DAY - 1);
    app.play("NEWS").unwrap();
    rig.fired(&["play_request"]);
    rig.advance(1);
    app.play("NEWS").unwrap();
    rig.fired(&PERMIT);
    rig.reports("", &with_plays(3, 4));
}

#[test]
fn a_viewer_who_is_not_subscribed_is_denied_with_a_reason() {
    let rig = Rig::start();
    let app = rig.viewer("tv", "Northlink", "basic");
    rig.fired(&LOGIN);
    let Err(Error::Refused(error)) = app.play("Premium") else {
        panic!("it played")
    };
    assert_eq!(error.obligation.as_deref(), Some("upgrade"));
    assert_eq!(
        error.details.as_deref(),
        Some("Your package does not include Premium.")
    );
    assert!(column(&rig.fired(&DENIAL), "reason").contains(&"authorization_denied_by_mvpd"));
    rig.reports(
        "",
        &[
            &ONE_LOGIN[..],
            &[("authz-attempts", 1), ("authz-failed", 1)],
        ]
        .concat(),
    );
}

#[test]
fn an_mvpd_that_fails_or_times_out_denies_and_is_not_cached() {
    let rig = Rig::start();
    let (hasty, patient) = (
        rig.viewer("a", "Hasty", "basic"),
        rig.viewer("b", "Scripted", "basic"),
    );
    rig.new_events();
    assert_eq!(code(hasty.play("NEWS")), "network_connection_timeout");
    assert!(column(&rig.fired(&DENIAL), "reason").contains(&"network_connection_timeout"));
    rig.script.answer(500, "");
    assert_eq!(code(patient.play("NEWS")), "network_received_error");
    assert!(column(&rig.fired(&DENIAL), "reason").contains(&"network_received_error"));
    rig.script.permit();
    patient.play("NEWS").unwrap();
    rig.fired(&PERMIT);
    rig.reports(
        "where.mvpd=Scripted",
        &[
            &[("authz-attempts", 2), ("authz-failed", 1)],
            &with_plays(1, 1)[..],
        ]
        .concat(),
    );
}

#[test]
fn single_sign_on_fires_no_authn_event() {
    let rig = Rig::start();
    returning_viewer(&rig);
    let sport = rig.app("SPORT", "tv");
    assert!(
        matches!(sport.authentication(), Authentication::LoggedIn(profile) if profile.kind == "platformSSO")
    );
    sport.play("NEWS").unwrap();
    assert_eq!(column(&rig.fired(&PERMIT), "sso_type"), ["device"; 3]);
    let figures = [
        "authz-attempts",
        "authz-successful",
        "media-tokens",
        "unique-accounts",
        "unique-viewers",
    ];
    rig.reports("where.requestor-id=SPORT", &figures.map(|name| (name, 1)));
}

#[test]
fn a_passive_login_fires_a_login_marked_passive() {
    let rig = Rig::start();
    let mut browser = Browser::default();
    rig.app("NEWS", "tv").log_in("Solo", "basic", &mut browser);
    assert_eq!(column(&rig.fired(&LOGIN), "sso_type"), [""; 3]);
    rig.app("SPORT", "tv")
        .log_in("Solo", "never typed", &mut browser);
    assert_eq!(browser.login_pages, 1);
    assert_eq!(column(&rig.fired(&LOGIN), "sso_type"), ["passive"; 3]);
    rig.reports(
        "where.requestor-id=SPORT&where.sso-type=passive",
        &ONE_LOGIN,
    );
}

#[test]
fn leaving_at_the_login_page_fires_only_the_attempt() {
    let rig = Rig::start();
    let app = rig.app("NEWS", "tv");
    assert!(matches!(
        Browser::default().open(&app.begin("Northlink").url),
        Stop::LoginPage(_)
    ));
    assert!(app.profile().is_none());
    rig.fired(&["authn_attempt"]);
    rig.reports("", &[("authn-attempts", 1)]);
}

#[test]
fn a_throttled_authorization_fires_only_a_rejection() {
    let rig = Rig::with(
        "[entitlement]\ndevice_throttle = { per_second = 1, burst = 5 }",
        |serve| serve,
    );
    let app = returning_viewer(&rig);
    let plays = (0..500).take_while(|_| match app.play("NEWS") {
        Ok(_) => true,
        Err(error) => {
            assert_eq!(error.code(), Some("too_many_requests"));
            false
        }
    });
    let plays = plays.count();
    rig.fired(&[vec!["play_request"; plays], vec!["authz_rejected"]].concat());
    rig.reports(
        "",
        &[with_plays(1, 1 + plays as u32), vec![("authz-rejected", 1)]].concat(),
    );
    // Another device at the same address is not held back.
    assert_eq!(rig.app("NEWS", "phone").take_pass("Preview", ""), "ok");
}

#[test]
fn a_temp_pass_fires_authorizations_and_plays_under_its_own_name() {
    let rig = Rig::start();
    let app = rig.app("NEWS", "tv");
    assert_eq!(app.take_pass("Preview", ""), "ok");
    let user = app.metadata("userID");
    app.play("NEWS").unwrap();
    let events = rig.fired(&PERMIT);
    assert_eq!(column(&events, "mvpd"), ["Preview"; 3]);
    assert_eq!(column(&events, "user_id"), [user.as_str().unwrap(); 3]);
    app.play("NEWS").unwrap();
    rig.fired(&["play_request"]);
    let figures = [
        ("authz-attempts", 1),
        ("authz-successful", 1),
        ("media-tokens", 2),
        ("unique-accounts", 1),
        ("unique-viewers", 1),
    ];
    rig.reports("where.mvpd=Preview", &figures);
}

#[test]
fn preauthorizing_and_reading_a_profile_again_fire_nothing() {
    let rig = Rig::start();
    let app = rig.viewer("tv", "Northlink", "basic");
    rig.fired(&LOGIN);
    assert_eq!(
        wait(app.0.preauthorize(&["NEWS", "Premium", "Weather"])).unwrap(),
        ["NEWS", "Weather"]
    );
    assert!(app.profile().is_some());
    assert!(matches!(
        wait(app.0.select_provider("Northlink")),
        Ok(Authentication::LoggedIn(_))
    ));
    rig.fired(&[]);
    rig.reports("", &ONE_LOGIN);
    // Preauthorization caches no permit: the first play still counts as an authorization.
    app.play("NEWS").unwrap();
    rig.fired(&PERMIT);
}

#[test]
fn a_login_that_the_mvpd_refuses_fires_a_failure_and_can_be_tried_again() {
    let rig = Rig::start();
    let app = rig.app("NEWS", "tv");
    let login = app.begin("Northlink");
    assert_eq!(Browser::default().complete(&login.url, "nobody"), RETURN);
    assert!(app.profile().is_none());
    assert!(
        column(&rig.fired(&["authn_attempt", "authn_failed"]), "reason")
            .contains(&"authentication_denied_by_mvpd")
    );
    Browser::default().complete(&login.url, "basic");
    rig.fired(&LOGIN[..2]);
    // Playing fires `authn_granted`, as reading the profile would have.
    app.play("NEWS").unwrap();
    rig.fired(&[&LOGIN[2..], &PERMIT].concat());
}

/// The first known answer of the event reference, and the row for an expired login.
#[test]
fn one_viewer_over_a_month_gives_the_known_answer() {
    let rig = Rig::on_clock();
    let app = returning_viewer(&rig);
    rig.advance(6 * HOUR);
    app.play("NEWS").unwrap();
    rig.fired(&["play_request"]);
    rig.advance(2 * DAY);
    app.play("NEWS").unwrap();
    rig.fired(&PERMIT);

    rig.advance(28 * DAY);
    assert_eq!(code(app.play("NEWS")), "authenticated_profile_expired");
    let Authentication::Login(login) = app.authentication() else {
        panic!("no login at the last MVPD")
    };
    Browser::default().complete(&login.url, "basic");
    assert!(app.profile().is_some());
    app.play("NEWS").unwrap();
    rig.fired(&[LOGIN, PERMIT].concat());

    let metrics = [
        "authn-attempts",
        "authn-successful",
        "authz-attempts",
        "authz-successful",
        "media-tokens",
        "unique-accounts",
    ];
    let rows = |grain: &str| {
        let path = format!(
            "/{grain}?start=2026-03&end=2026-03&requestor-id=NEWS&metrics={}",
            metrics.join(",")
        );
        let cells = |row: &serde_json::Value| {
            format!(
                "{}: {}",
                row[grain].as_str().unwrap(),
                metrics.map(|name| row[name].as_str().unwrap()).join(" ")
            )
        };
        rig.server
            .report(&path)
            .iter()
            .map(cells)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        rows("day"),
        ["1: 1 1 1 1 2 1", "3: 0 0 1 1 1 1", "31: 1 1 1 1 1 1"]
    );
    assert_eq!(rows("month"), ["3: 2 2 3 3 4 1"]);
}
