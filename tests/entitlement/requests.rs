//! The REST routes as an app without our client sees them: bodies, second screens and bad input.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Method;
use serde_json::json;

use super::browser::Browser;
use super::flows::LOGIN;
use super::rig::{RETURN, Rig, column, refusal};
use super::temp_pass::{client_entry, token};
use crate::support::{Ask, http};

#[test]
fn a_second_screen_logs_a_tv_in_with_its_code() {
    let rig = Rig::start();
    let info =
        json!({"primaryHardwareType": "TV", "model": "X1", "osName": "Tizen", "osVersion": "7.1"});
    let create = || {
        let request = rig.call(Method::POST, "NEWS/sessions", "tv");
        request
            .header("X-Device-Info", BASE64_STANDARD.encode(info.to_string()))
            .reply()
            .expect(200)
            .json()
    };
    let (voided, session) = (create(), create());
    let code = session["code"].as_str().unwrap();
    assert_eq!(session["actionName"], "resume");
    assert_eq!(
        session["missingParameters"],
        json!(["mvpd", "domainName", "redirectUrl"])
    );
    assert_eq!(session["url"], format!("/api/v2/NEWS/sessions/{code}"));
    let time = |name: &str| session[name].as_str().unwrap().parse::<i64>().unwrap();
    assert_eq!(time("notAfter") - time("notBefore"), 1_800_000);

    let phone = |method, path: &str| rig.server.request(method, &format!("/api/v2/{path}"));
    let unknown = (400, "invalid_parameter_code".to_owned());
    assert_eq!(
        refusal(phone(
            Method::GET,
            &format!("NEWS/sessions/{}", voided["code"].as_str().unwrap())
        )),
        unknown
    );
    assert_eq!(
        refusal(phone(Method::GET, &format!("SPORT/sessions/{code}"))),
        unknown
    );
    let path = format!("NEWS/sessions/{}", code.to_lowercase());
    let seen = phone(Method::GET, &path).reply().expect(200).json();
    assert_eq!(
        seen["existingParameters"],
        json!({"serviceProvider": "NEWS"})
    );
    assert_eq!(
        seen["device"]["operatingSystem"]["version"],
        json!({"major": 7, "minor": 1, "patch": null, "profile": null})
    );

    let resume = |form: &[(&str, &str)]| {
        phone(Method::POST, &path)
            .form(form)
            .reply()
            .expect(200)
            .json()
    };
    assert_eq!(resume(&[("mvpd", "Northlink")])["actionName"], "retry");
    let next = resume(&[("domainName", "news.example"), ("redirectUrl", RETURN)]);
    assert_eq!(
        json!([next["actionName"], next["actionType"]]),
        json!(["authenticate", "interactive"])
    );
    let poll = || {
        phone(Method::GET, &format!("NEWS/profiles/code/{code}"))
            .reply()
            .expect(200)
            .json()
    };
    assert_eq!(poll(), json!({"profiles": {}}));

    let url = format!("{}{}", rig.url, next["url"].as_str().unwrap());
    Browser::default().complete(&url, "basic");
    let profile = poll()["profiles"]["Northlink"].clone();
    assert_eq!(
        json!([
            profile["type"],
            profile["issuer"],
            profile["attributes"]["userID"]["state"]
        ]),
        json!(["regular", "Northlink", "plain"])
    );

    // Whoever else saw the code cannot put their own account on the TV.
    let mut stranger = Browser::default();
    assert_eq!(stranger.complete(&url, "premium"), RETURN);
    assert_eq!(
        (stranger.login_pages, &poll()["profiles"]["Northlink"]),
        (0, &profile)
    );
    assert_eq!(column(&rig.fired(&LOGIN), "cdt"), ["tv"; 3]);

    let reply = rig
        .authorize("NEWS/Northlink", "tv", "NEWS")
        .reply()
        .expect(200);
    let decision = &reply.json()["decisions"][0];
    assert_eq!(
        json!([
            decision["authorized"],
            decision["source"],
            decision["serviceProvider"]
        ]),
        json!([true, "mvpd", "NEWS"])
    );
    assert_eq!(reply.header("cache-control"), Some("no-store"));
}

#[test]
fn a_return_address_outside_the_requestors_domains_is_refused() {
    let rig = Rig::start();
    let at_login = |address: &str| {
        rig.call(Method::POST, "NEWS/sessions", "tv")
            .form(&[("redirectUrl", address)])
    };
    let at_logout = |address: &str| {
        rig.call(Method::GET, "NEWS/logout/Northlink", "phone")
            .query(&[("redirectUrl", address)])
    };
    for address in [
        "https://evil.example/",
        "https://news.example.evil.example/",
        "https://evilnews.example/",
        "https://news.example@evil.example/",
        "https://evil.example\\@news.example/",
        "https://evil.example/?news.example",
        "//evil.example/",
        "/relative",
        "javascript://news.example/%0aalert(1)",
        "otherapp://news.example/",
        &format!("https://news.example/{}", "a".repeat(5000)),
    ] {
        for request in [at_login(address), at_logout(address)] {
            assert_eq!(
                refusal(request),
                (400, "invalid_parameter_redirect_url".into()),
                "{address}"
            );
        }
    }
    for address in [
        "https://news.example",
        "https://WWW.News.Example:8443/é?a=b#c",
        "newsapp://done",
    ] {
        at_login(address).reply().expect(200);
        let logout = at_logout(address).reply().expect(200).json();
        assert_eq!(
            logout,
            json!({"logouts": {"Northlink": {"actionName": "invalid", "actionType": "none", "mvpd": "Northlink"}}})
        );
    }
}

#[test]
fn bad_input_gets_the_documented_error() {
    let rig = Rig::start();
    let decide = |action: &str, body: String| {
        rig.call(
            Method::POST,
            &format!("NEWS/decisions/{action}/Preview"),
            "tv",
        )
        .body(body)
    };
    let resources = |list: &[&str]| json!({"resources": list}).to_string();
    let profiles = || rig.server.request(Method::GET, "/api/v2/NEWS/profiles");
    let sessions = || rig.call(Method::POST, "NEWS/sessions", "tv");
    let help = rig.server.get("/sp/errors").expect(200).text;
    for (request, status, code) in [
        (
            rig.call(Method::GET, "NOBODY/configuration", "tv"),
            400,
            "invalid_parameter_service_provider",
        ),
        (
            rig.call(Method::GET, "NEWS/profiles/Nowhere", "tv"),
            400,
            "invalid_parameter_mvpd",
        ),
        (
            rig.call(Method::GET, "FILM/profiles/Promo", "tv"),
            400,
            "invalid_integration",
        ),
        (
            rig.call(Method::GET, "NEWS/profiles/Promo", "tv"),
            400,
            "invalid_header_identity_for_temporary_access",
        ),
        (
            rig.call(Method::GET, "NEWS/profiles/%FF", "tv"),
            400,
            "invalid_request",
        ),
        (
            rig.call(Method::PUT, "NEWS/sessions", "tv"),
            405,
            "method_not_allowed",
        ),
        (profiles(), 400, "invalid_header_device_identifier"),
        (
            profiles().header("AP-Device-Identifier", "serial dHY="),
            400,
            "invalid_header_device_identifier",
        ),
        (
            profiles().header("AP-Device-Identifier", "fingerprint !"),
            400,
            "invalid_header_device_identifier",
        ),
        (
            rig.call(Method::GET, "NEWS/profiles", &"x".repeat(7000)),
            400,
            "invalid_header_device_identifier",
        ),
        (
            sessions().header("X-Device-Info", "W10="),
            400,
            "invalid_header_device_info",
        ),
        (
            sessions().body("mvpd=Northlink&mvpd=Solo"),
            400,
            "invalid_request",
        ),
        (
            sessions().json(&json!({"mvpd": "Northlink"})),
            400,
            "invalid_request",
        ),
        (
            decide("authorize", "resources=NEWS".into()),
            400,
            "invalid_parameter_resources",
        ),
        (
            decide("authorize", resources(&[])),
            400,
            "invalid_parameter_resources",
        ),
        (
            decide("authorize", resources(&["<!DOCTYPE rss><rss/>"])),
            400,
            "invalid_parameter_resources",
        ),
        (
            decide("authorize", resources(&["a"]) + &" ".repeat(513 * 1024)),
            400,
            "invalid_parameter_resources",
        ),
        (
            decide("authorize", resources(&["a", "b"])),
            403,
            "too_many_resources",
        ),
        (
            decide("preauthorize", resources(&["a"; 6])),
            403,
            "too_many_resources",
        ),
    ] {
        let error = request.reply().expect(status).json();
        assert_eq!(
            json!([error["code"], error["status"]]),
            json!([code, status])
        );
        assert!(
            ["action", "message", "trace"]
                .iter()
                .all(|key| error[key].is_string()),
            "{error}"
        );
        assert_eq!(error["helpUrl"], format!("{}/sp/errors#{code}", rig.url));
        assert!(help.contains(&format!("id=\"{code}\"")));
    }
    rig.fired(&[]);
}

#[test]
fn an_app_needs_a_token_for_its_own_requestor_but_a_browser_none() {
    let clients = [
        ("app", "entitlement", "NEWS"),
        ("reader", "reports", "NEWS"),
    ];
    let rig = Rig::with(
        &clients
            .map(|(id, scope, own)| client_entry(id, scope, own))
            .concat(),
        |serve| serve,
    );
    let configuration =
        |requestor| rig.call(Method::GET, &format!("{requestor}/configuration/"), "tv");
    let no_token = (401, "invalid_access_token_client_application".to_owned());
    assert_eq!(refusal(configuration("NEWS")), no_token);
    assert_eq!(
        refusal(configuration("NEWS").bearer_auth(token(&rig, "reader"))),
        no_token
    );
    for other in ["SPORT", "NOBODY"] {
        let request = configuration(other).bearer_auth(token(&rig, "app"));
        assert_eq!(
            refusal(request),
            (401, "invalid_access_token_service_provider".into())
        );
    }
    let body = configuration("NEWS")
        .bearer_auth(token(&rig, "app"))
        .reply()
        .expect(200)
        .json();
    assert_eq!(
        body["requestor"]["domains"],
        json!([{"name": "news.example", "mvpdInitiated": false}])
    );
    assert_eq!(body["requestor"]["mvpds"][1]["passiveAuthnEnabled"], true);
    rig.viewer("tv", "Northlink", "basic").play("NEWS").unwrap();
}

#[test]
fn an_address_is_throttled_whatever_device_or_forwarder_it_claims() {
    let rig = Rig::with(
        "[entitlement]\naddress_throttle = { per_second = 1, burst = 5 }",
        |serve| serve,
    );
    let mut replies = (0..200).map(|n| {
        let request = rig.call(Method::GET, "NEWS/profiles", &format!("device-{n}"));
        request
            .header("x-forwarded-for", format!("198.51.100.{n}"))
            .reply()
    });
    assert!(replies.by_ref().take(5).all(|reply| reply.status == 200));
    let throttled = replies
        .find(|reply| reply.status != 200)
        .unwrap()
        .expect(429);
    assert_eq!(throttled.header("retry-after"), Some("1"));
    assert_eq!(throttled.json()["action"], "retry");
    http()
        .get(format!("{}/healthz", rig.url))
        .reply()
        .expect(200);
}
