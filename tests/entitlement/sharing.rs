//! Who may use a login: one device, and the requestors that its MVPD allows.

use reqwest::Method;

use super::browser::Browser;
use super::flows::{LOGIN, PERMIT};
use super::rig::{App, RETURN, Rig, code, refusal, wait};
use crate::support::Ask;

fn logins(rig: &Rig, requestor: &str) -> Vec<String> {
    let body = rig
        .call(Method::GET, &format!("{requestor}/profiles"), "tv")
        .reply()
        .expect(200)
        .json();
    body["profiles"]
        .as_object()
        .unwrap()
        .keys()
        .cloned()
        .collect()
}

#[test]
fn a_login_is_no_good_on_another_device() {
    let rig = Rig::start();
    rig.viewer("tv", "Northlink", "basic").play("NEWS").unwrap();
    let missing = (403, "authenticated_profile_missing".into());
    assert_eq!(
        refusal(rig.authorize("NEWS/Northlink", "phone", "NEWS")),
        missing
    );
    assert!(rig.app("NEWS", "phone").profile().is_none());
    rig.fired(&[LOGIN, PERMIT].concat());
}

#[test]
fn each_sharing_rule_reaches_only_its_requestors_and_logout_only_its_mvpd() {
    let rig = Rig::start();
    let news = rig.app("NEWS", "tv");
    let mut browser = Browser::default();
    for mvpd in ["Solo", "Sibling", "Club", "Northlink"] {
        news.log_in(mvpd, "basic", &mut browser);
    }
    assert_eq!(
        logins(&rig, "NEWS"),
        ["Club", "Northlink", "Sibling", "Solo"]
    );
    assert_eq!(logins(&rig, "SPORT"), ["Northlink", "Sibling"]);
    assert_eq!(logins(&rig, "FILM"), ["Club", "Northlink"]);
    assert_eq!(
        refusal(rig.authorize("SPORT/Solo", "tv", "NEWS")).1,
        "authenticated_profile_missing"
    );

    news.play("NEWS").unwrap();
    // SPORT has the newest login only by single sign-on, yet its logout ends it for all.
    let at_mvpd = wait(rig.app("SPORT", "tv").0.logout()).unwrap().unwrap();
    assert_eq!(browser.complete(&at_mvpd, ""), RETURN);
    assert_eq!(logins(&rig, "NEWS"), ["Club", "Sibling", "Solo"]);
    assert_eq!(logins(&rig, "FILM"), ["Club"]);
    assert_eq!(code(news.play("NEWS")), "authenticated_profile_missing");

    // The old permit does not pass to whoever logs in next.
    news.log_in("Northlink", "basic-2", &mut browser);
    rig.new_events();
    news.play("NEWS").unwrap();
    rig.fired(&PERMIT);
}

#[test]
fn a_login_ends_with_the_integration_that_it_was_made_for() {
    let mut rig = Rig::start();
    rig.viewer("tv", "Northlink", "basic");
    rig.restart();
    assert_eq!(logins(&rig, "SPORT"), ["Northlink"]);

    let path = rig.server.data().with_file_name("esm.toml");
    let config = std::fs::read_to_string(&path).unwrap();
    std::fs::write(&path, config.replacen(r#""Northlink", "#, "", 1)).unwrap();
    rig.restart();
    assert_eq!(
        refusal(rig.authorize("NEWS/Northlink", "tv", "NEWS")),
        (400, "invalid_integration".into())
    );
    assert!(logins(&rig, "SPORT").is_empty());
}

#[test]
fn an_mvpd_can_end_web_logins_with_the_browser_session() {
    let rig = Rig::start();
    let page = || {
        App::new(
            rig.options()
                .device_id("laptop")
                .device_info("browserName", "Firefox"),
            "NEWS",
        )
    };
    let first = page();
    first.log_in("Kiosk", "basic", &mut Browser::default());
    first.play("NEWS").unwrap();
    assert!(page().profile().is_none());
    assert_eq!(
        refusal(rig.authorize("NEWS/Kiosk", "laptop", "NEWS")).1,
        "authenticated_profile_expired"
    );

    let without = rig
        .call(Method::POST, "NEWS/sessions", "laptop")
        .form(&[("mvpd", "Kiosk")]);
    let without = without.header(
        "user-agent",
        "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0",
    );
    assert_eq!(refusal(without).1, "invalid_header_browser_session");

    rig.viewer("phone", "Kiosk", "basic");
    assert!(
        rig.app("NEWS", "phone").profile().is_some(),
        "a native app keeps its login"
    );
}
