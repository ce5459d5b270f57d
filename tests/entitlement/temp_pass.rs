//! Temp Pass: who gets a trial, what it covers, and what a reset frees.

use std::collections::{BTreeSet, HashMap};
use std::sync::Barrier;
use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};
use esm_access::Credentials;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::Method;
use serde_json::{Value, json};

use super::browser::Browser;
use super::rig::{App, Rig, code, refusal, wait};
use crate::support::Ask;

const USED_UP: &str = "temporary_access_resources_limit_exceeded";
const UNTHROTTLED: &str =
    "[entitlement]\ndevice_throttle = { per_second = 10000, burst = 10000 }\n";

fn guest(rig: &Rig, requestor: &str, device: &str, email: &str) -> App {
    let app = rig.app(requestor, device);
    app.take_pass("Promo", email);
    app
}

fn use_up(app: &App) {
    assert_eq!(
        ["1", "2", "3", "4"].map(|title| code(app.play(title))),
        ["ok", "ok", "ok", USED_UP]
    );
}

/// Plays without the client, and returns `ok` or the code.
fn play(rig: &Rig, device: &str, email: &str, title: &str) -> String {
    let identity = BASE64_STANDARD.encode(json!({"email": email}).to_string());
    let request = rig
        .authorize("NEWS/Promo", device, title)
        .header("AP-TempPass-Identity", identity);
    request.reply().expect(200).json()["decisions"][0]["error"]["code"]
        .as_str()
        .unwrap_or("ok")
        .into()
}

#[test]
fn a_trial_is_new_only_if_both_device_and_identity_are() {
    let rig = Rig::start();
    let after_playing = |device, email, title| {
        let app = guest(&rig, "NEWS", device, email);
        app.play(title).unwrap();
        json!([
            app.metadata("remaining_resources"),
            app.metadata("used_assets")
        ])
    };
    assert_eq!(
        after_playing("tv", "ada", "One"),
        json!([2, ["One"]]),
        "both new"
    );
    assert_eq!(
        after_playing("tv", "ada", "One"),
        json!([2, ["One"]]),
        "both known"
    );
    assert_eq!(
        after_playing("phone", "ada", "Two"),
        json!([1, ["One", "Two"]]),
        "a new device"
    );
    assert_eq!(
        after_playing("tv", "bob", "Two"),
        json!([1, ["One", "Two"]]),
        "a new identity"
    );
    assert_eq!(
        after_playing("phone", "bob", "One"),
        json!([1, ["One", "Two"]]),
        "both taken in"
    );
    assert_eq!(
        after_playing("laptop", "eve", "Nine"),
        json!([2, ["Nine"]]),
        "both new again"
    );

    let app = guest(&rig, "NEWS", "tv", "ada");
    assert_eq!(
        ["Three", "Four", "One"].map(|title| code(app.play(title))),
        ["ok", USED_UP, "ok"]
    );
    assert_eq!(code(wait(app.0.metadata("remaining_resources"))), USED_UP);
    assert_eq!(wait(app.0.preauthorize(&["One", "Four"])).unwrap(), ["One"]);
    assert_eq!(
        play(&rig, "laptop", "ada", "Ten"),
        USED_UP,
        "the stricter of two trials"
    );
    assert_eq!(play(&rig, "laptop", "eve", "Ten"), "ok");
    assert_eq!(
        play(&rig, "tv", "", "One"),
        "invalid_header_identity_for_temporary_access"
    );
    use_up(&guest(&rig, "SPORT", "tv", "ada"));
}

#[test]
fn random_visits_agree_with_a_plain_model_of_the_rules() {
    let rig = Rig::with(UNTHROTTLED, |serve| serve);
    let mut random = StdRng::seed_from_u64(6);
    let mut trials: Vec<BTreeSet<String>> = Vec::new();
    let mut holders: HashMap<String, usize> = HashMap::new();
    let mut outcomes = BTreeSet::new();
    for _ in 0..300 {
        let [device, email, title] = [("d", 40), ("e", 40), ("t", 6)]
            .map(|(kind, count)| format!("{kind}{}", random.random_range(0..count)));
        let mut matched: Vec<usize> = [&device, &email]
            .iter()
            .filter_map(|id| holders.get(*id).copied())
            .collect();
        if matched.is_empty() {
            matched.push(trials.len());
            trials.push(BTreeSet::new());
        }
        for id in [&device, &email] {
            holders.entry(id.clone()).or_insert(matched[0]);
        }
        let allowed = matched
            .iter()
            .all(|&trial| trials[trial].len() < 3 || trials[trial].contains(&title));
        for &trial in matched.iter().filter(|_| allowed) {
            trials[trial].insert(title.clone());
        }
        assert_eq!(
            play(&rig, &device, &email, &title),
            if allowed { "ok" } else { USED_UP }
        );
        outcomes.insert(allowed);
    }
    assert_eq!(outcomes.len(), 2);
}

#[test]
fn fifty_requests_at_once_never_pass_the_limit() {
    let rig = Rig::with(UNTHROTTLED, |serve| serve);
    // On one device, and then on fifty that have only the identity in common.
    for devices in [1, 50] {
        let (rig, start) = (&rig, &Barrier::new(50));
        let outcomes: Vec<String> = thread::scope(|scope| {
            let ask = |n| {
                scope.spawn(move || {
                    start.wait();
                    play(
                        rig,
                        &format!("{devices}-{}", n % devices),
                        &format!("ada-{devices}"),
                        &format!("Title {n}"),
                    )
                })
            };
            let calls: Vec<_> = (0..50).map(ask).collect();
            calls.into_iter().map(|call| call.join().unwrap()).collect()
        });
        let count = |outcome| outcomes.iter().filter(|each| *each == outcome).count();
        assert_eq!((count("ok"), count(USED_UP)), (3, 47));
    }
    rig.new_events();
    let figures = [
        ("authz-attempts", 100),
        ("authz-successful", 6),
        ("authz-failed", 94),
        ("media-tokens", 6),
    ];
    rig.reports(
        "",
        &[
            &figures[..],
            &[("unique-accounts", 2), ("unique-viewers", 2)],
        ]
        .concat(),
    );
}

#[test]
fn trials_and_their_events_survive_kill_9() {
    let mut rig = Rig::start();
    assert_eq!(
        ["1", "2"].map(|title| play(&rig, "tv", "ada", title)),
        ["ok"; 2]
    );
    rig.restart();
    assert_eq!(
        guest(&rig, "NEWS", "phone", "ada").metadata("used_assets"),
        json!(["1", "2"])
    );
    assert_eq!(
        ["3", "4"].map(|title| play(&rig, "tv", "bob", title)),
        ["ok", USED_UP]
    );
    rig.restart();
    rig.fired(
        &[
            super::flows::PERMIT.repeat(3),
            super::flows::DENIAL.to_vec(),
        ]
        .concat(),
    );
}

#[test]
fn resets_free_only_what_they_name() {
    let rig = Rig::start();
    let reset = |query: &str| {
        rig.server
            .request(Method::DELETE, &format!("/reset-tempass/{query}"))
            .reply()
            .status
    };
    for (requestor, device, email) in [
        ("NEWS", "tv", "ada"),
        ("NEWS", "phone", "bob"),
        ("NEWS", "laptop", "eve"),
        ("SPORT", "tv", "ada"),
    ] {
        use_up(&guest(&rig, requestor, device, email));
    }
    let preview_end = || {
        let decisions = rig.authorize("NEWS/Preview", "tv", "1").reply().json();
        decisions["decisions"][0]["notAfter"].as_i64().unwrap()
    };
    let first_preview = preview_end();

    for mistake in [
        "v3/reset?requestor_id=NEWS",
        "v3/reset?requestor_id=NEWS&mvpd_id=Promo&device_id=",
        "v3/reset?requestor_id=NEWS&mvpd_id=Promo&deviceid=tv",
        "v3/reset?requestor_id=NEWS&mvpd_id=Promo&key=ada",
        "v3/reset?requestor_id=NEWS&mvpd_id=Northlink&device_id=tv",
        "v3/reset/generic?requestor_id=NEWS&mvpd_id=Preview&key=all",
        "v4/reset?requestor_id=NEWS&mvpd_id=Promo",
    ] {
        assert_eq!(reset(mistake), 400, "{mistake}");
    }

    assert_eq!(
        reset("v2/reset?requestor_id=NEWS&mvpd_id=Promo&device_id=tv"),
        204
    );
    assert_eq!(play(&rig, "tv", "new", "5"), "ok");
    assert_eq!(play(&rig, "other", "ada", "5"), USED_UP);
    assert_eq!(
        reset("v2.1/reset/generic?requestor_id=NEWS&mvpd_id=Promo&key=bob"),
        204
    );
    assert_eq!(play(&rig, "fresh", "bob", "5"), "ok");
    assert_eq!(play(&rig, "phone", "another", "5"), USED_UP);
    assert_eq!(play(&rig, "laptop", "eve", "5"), USED_UP);

    assert_eq!(
        reset("v3/reset?requestor_id=NEWS&mvpd_id=Promo&device_id=all"),
        204
    );
    assert_eq!(play(&rig, "laptop", "eve", "5"), "ok");
    assert_eq!(code(guest(&rig, "SPORT", "tv", "ada").play("5")), USED_UP);
    assert_eq!(preview_end(), first_preview);
    assert_eq!(
        reset("v3/reset?requestor_id=NEWS&mvpd_id=Preview&device_id=tv"),
        204
    );
    assert!(preview_end() > first_preview);
}

pub fn client_entry(id: &str, scope: &str, requestor: &str) -> String {
    let hash = Credentials {
        id: id.into(),
        secret: format!("{id}-secret").into(),
    }
    .secret_sha256();
    format!(
        "[[clients]]\nid = '{id}'\nsecret_sha256 = '{hash}'\nscopes = ['{scope}']\nrequestors = ['{requestor}']\n"
    )
}

pub fn token(rig: &Rig, id: &str) -> String {
    let form = format!("grant_type=client_credentials&client_id={id}&client_secret={id}-secret");
    let grant = rig
        .server
        .post("/o/client/token", "application/x-www-form-urlencoded", form)
        .expect(201);
    grant.json()["access_token"].as_str().unwrap().into()
}

#[test]
fn only_an_admin_of_the_requestor_may_reset() {
    let clients = [
        ("app", "entitlement", "NEWS"),
        ("boss", "admin", "NEWS"),
        ("rival", "admin", "SPORT"),
    ];
    let rig = Rig::with(
        &clients
            .map(|(id, scope, own)| client_entry(id, scope, own))
            .concat(),
        |serve| serve,
    );
    let app = guest(&rig, "NEWS", "tv", "ada");
    use_up(&app);
    let reset = || {
        rig.server.request(
            Method::DELETE,
            "/reset-tempass/v3/reset?requestor_id=NEWS&mvpd_id=Promo",
        )
    };
    assert_eq!(refusal(reset()).0, 401);
    for wrong in [
        reset().bearer_auth("nonsense"),
        reset().bearer_auth(token(&rig, "app")),
        reset().bearer_auth(token(&rig, "rival")),
        reset().header("ApiKey", "nonsense"),
        reset().header("ApiKey", "app-secret"),
        reset().header("ApiKey", "rival-secret"),
    ] {
        assert_eq!(refusal(wrong).0, 403);
    }
    assert_eq!(code(app.play("4")), USED_UP);
    for right in [
        reset().bearer_auth(token(&rig, "boss")),
        reset().header("ApiKey", "boss-secret"),
    ] {
        right.reply().expect(204);
        use_up(&app);
    }
}

#[test]
fn no_raw_id_appears_in_events_or_logs() {
    let (device, identity, account) = (
        "raw-device-7f3a",
        "rawidentityhash91c2",
        "basic-raw-subscriber-55",
    );
    let rig = Rig::with("[entitlement]\ntrusted_proxies = ['127.0.0.1']", |serve| {
        serve.env("ESM_LOG", "debug")
    });
    use_up(&guest(&rig, "NEWS", device, identity));
    let app = App::new(
        rig.options()
            .device_id(device)
            .device_info("connectionIp", "198.51.100.7"),
        "NEWS",
    );
    let mut browser = Browser::default();
    let profile = app.log_in("Northlink", account, &mut browser);
    let token = BASE64_STANDARD
        .decode(app.play("NEWS").unwrap().serialized_token)
        .unwrap();
    rig.authorize("NEWS/Northlink", device, "Premium")
        .header("x-forwarded-for", "198.51.100.7")
        .reply()
        .expect(200);
    browser.complete(&wait(app.0.logout()).unwrap().unwrap(), "");
    for query in [
        format!("reset?device_id={device}"),
        format!("reset/generic?key={identity}"),
    ] {
        let path = format!("/reset-tempass/v3/{query}&requestor_id=NEWS&mvpd_id=Promo");
        rig.server
            .request(Method::DELETE, &path)
            .reply()
            .expect(204);
    }

    let events = rig.new_events();
    assert_eq!(events.len(), 11 + 3 + 3 + 2);
    let log = rig.server.log();
    assert!(
        log.contains("refused an entitlement call") && log.contains("reset a Temp Pass"),
        "{log}"
    );
    let all = format!(
        "{}{log}{profile:?}{}",
        Value::from(events),
        String::from_utf8(token).unwrap()
    );
    for raw in [device, identity, account, "198.51.100.7"] {
        assert!(
            !all.contains(raw) && !all.contains(&BASE64_STANDARD.encode(raw)),
            "{raw}"
        );
    }
}
