//! When logins, permits, codes and passes expire, on an injected clock.

use reqwest::Method;
use serde_json::json;

use super::browser::{Browser, Stop};
use super::rig::{DAY, HOUR, MARCH_FIRST, Rig, code, refusal, wait};
use crate::support::{Ask, eventually_eq};

#[test]
fn a_shared_login_lasts_no_longer_than_the_requestors_own_would() {
    let rig = Rig::on_clock();
    let news = rig.viewer("tv", "Northlink", "basic");
    let film = rig.app("FILM", "tv");
    film.play("Film").unwrap();
    assert_eq!(film.profile().unwrap().not_after, MARCH_FIRST + 6 * HOUR);
    rig.advance(6 * HOUR);
    assert_eq!(code(film.play("Film")), "authenticated_profile_expired");

    // A permit ends with its login, even if its own 24 hours are not over.
    rig.advance(30 * DAY - 7 * HOUR);
    let decision = rig.authorize("NEWS/Northlink", "tv", "NEWS").reply().json();
    assert_eq!(decision["decisions"][0]["notAfter"], MARCH_FIRST + 30 * DAY);
    rig.advance(HOUR);
    assert_eq!(code(news.play("NEWS")), "authenticated_profile_expired");
}

#[test]
fn re_authz_sets_how_long_a_permit_is_cached() {
    let rig = Rig::on_clock();
    let app = rig.viewer("tv", "Scripted", "basic");
    rig.script.decide(
        "<Decision>Permit</Decision><Obligations xmlns='urn:oasis:names:tc:xacml:2.0:policy:schema:os'>
         <Obligation ObligationId='urn:cablelabs:olca:1.0:obligations:re-authz' FulfillOn='Permit'>
         <AttributeAssignment AttributeId='seconds'>90</AttributeAssignment></Obligation></Obligations>",
    );
    let asked = [0, 89_999, 1].map(|milliseconds| {
        rig.advance(milliseconds);
        app.play("NEWS").unwrap();
        rig.script.asked()
    });
    assert_eq!(asked, [1, 1, 2]);
}

#[test]
fn a_pass_runs_from_the_first_authorization_whether_or_not_anyone_watches() {
    let rig = Rig::on_clock();
    let app = rig.app("NEWS", "tv");
    assert_eq!(app.take_pass("Preview", ""), "ok");
    assert_eq!(wait(app.0.preauthorize(&["Premium"])).unwrap(), ["Premium"]);
    rig.advance(DAY);
    app.play("NEWS").unwrap();
    assert_eq!(
        app.metadata("expiration_date"),
        json!(MARCH_FIRST + DAY + 600_000)
    );
    rig.advance(599_999);
    app.play("Weather").unwrap();
    rig.advance(1);
    let over = "temporary_access_duration_limit_exceeded";
    assert_eq!(code(app.play("NEWS")), over);
    assert!(wait(app.0.preauthorize(&["NEWS"])).unwrap().is_empty());

    assert_eq!(wait(app.0.logout()).unwrap(), None);
    assert_eq!(app.take_pass("Preview", ""), over);
    assert_eq!(code(app.play("NEWS")), over);
}

#[test]
fn of_two_trials_the_one_that_ends_first_decides() {
    let rig = Rig::on_clock();
    let play = |device, email| {
        let app = rig.app("NEWS", device);
        app.take_pass("Promo", email);
        code(app.play("One"))
    };
    assert_eq!(play("tv", "ada"), "ok");
    rig.advance(6 * DAY);
    assert_eq!(play("phone", "bob"), "ok");
    rig.advance(DAY);
    assert_eq!(
        play("phone", "ada"),
        "temporary_access_duration_limit_exceeded"
    );
    assert_eq!(
        play("tv", "bob"),
        "temporary_access_duration_limit_exceeded"
    );
    assert_eq!(play("phone", "bob"), "ok");
}

#[test]
fn a_code_lasts_half_an_hour_and_what_has_run_out_is_swept_but_for_trials() {
    let rig = Rig::on_clock();
    rig.viewer("tv", "Northlink", "basic").play("NEWS").unwrap();
    wait(rig.viewer("laptop", "Northlink", "basic").0.logout()).unwrap();
    rig.authorize("NEWS/Preview", "tv", "NEWS")
        .reply()
        .expect(200);
    let login = rig.app("NEWS", "phone").begin("Northlink");
    let read = || {
        rig.call(
            Method::GET,
            &format!("NEWS/sessions/{}", login.code),
            "phone",
        )
    };
    rig.advance(HOUR / 2 - 1);
    read().reply().expect(200);
    rig.advance(1);
    assert_eq!(refusal(read()), (400, "invalid_parameter_code".into()));
    assert!(matches!(Browser::default().open(&login.url), Stop::Error(page) if page.status == 400));

    let db = rusqlite::Connection::open(rig.server.data().join("state/journal.sqlite")).unwrap();
    let rows = || {
        let count = |table| {
            db.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| {
                row.get::<_, i64>(0)
            })
        };
        ["sessions", "logins", "logouts", "permits", "trials"].map(|table| count(table).unwrap())
    };
    assert_eq!(rows(), [3, 1, 1, 2, 1]);
    rig.advance(40 * DAY);
    rig.viewer("tablet", "Northlink", "basic")
        .play("NEWS")
        .unwrap();
    rig.start_sweeping();
    eventually_eq("the sweep", [1, 1, 0, 1, 1], rows);
}
