//! Media tokens from a real server, checked by `esm token verify`, by the library and by OpenSSL.

use std::fs;
use std::process::Command;
use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};
use esm_client::media_token::Verifier;
use esm_time::Clock;

use super::rig::{MARCH_FIRST, Rig};
use crate::support::{Ask, Ran, Run, esm, http};

fn save_key(rig: &Rig) -> String {
    let key = http()
        .get(format!("{}/sp/media-token-key.pem", rig.url))
        .reply()
        .expect(200)
        .text;
    fs::write(rig.folder.path().join("key.pem"), &key).unwrap();
    key
}

fn verify(rig: &Rig, token: &str, requestor: &str, resource: &str) -> Ran {
    let mut command = esm();
    command.current_dir(rig.folder.path()).args([
        "token",
        "verify",
        "--key",
        "key.pem",
        "--seen",
        "seen.sqlite",
    ]);
    command
        .args(["--requestor", requestor, "--resource", resource])
        .input(format!("{token}\n"))
        .run()
}

/// The result, which the exit status must agree with.
fn result(ran: Ran) -> String {
    let result = ran.json()["result"].as_str().unwrap().to_owned();
    assert_eq!(
        ran.code,
        Some(i32::from(result != "VALID_TOKEN")),
        "{ran:?}"
    );
    result
}

fn text_of(token: &str) -> String {
    String::from_utf8(BASE64_STANDARD.decode(token).unwrap()).unwrap()
}

#[test]
fn a_token_is_good_once_and_only_unaltered_for_its_own_resource() {
    let mut rig = Rig::start();
    save_key(&rig);
    let app = rig.viewer("tv", "Northlink", "basic");
    let user = app.metadata("userID");
    let [token, second] = [(); 2].map(|()| app.play("A&E").unwrap().serialized_token);
    let altered = BASE64_STANDARD.encode(text_of(&token).replace("A&amp;E", "Premium"));

    assert_eq!(
        result(verify(&rig, &altered, "NEWS", "Premium")),
        "INVALID_SIGNATURE"
    );
    assert_eq!(
        result(verify(&rig, &token, "NEWS", "Premium")),
        "INVALID_RESOURCE_ID"
    );
    assert_eq!(
        result(verify(&rig, &token, "SPORT", "A&E")),
        "INVALID_REQUESTOR_ID"
    );
    assert_eq!(
        result(verify(&rig, "not a token", "NEWS", "A&E")),
        "INVALID_TOKEN_FORMAT"
    );
    let first_use = verify(&rig, &token, "NEWS", "A&E");
    assert_eq!(first_use.json()["claims"]["session_guid"], user);
    assert_eq!(first_use.json()["claims"]["ttl_ms"], 300_000);
    assert_eq!(result(first_use), "VALID_TOKEN");
    assert_eq!(
        result(verify(&rig, &token, "NEWS", "A&E")),
        "TOKEN_ALREADY_USED"
    );

    rig.restart();
    save_key(&rig);
    let mut at_once: Vec<String> = thread::scope(|scope| {
        let uses = [(); 6].map(|()| scope.spawn(|| result(verify(&rig, &second, "NEWS", "A&E"))));
        uses.map(|each| each.join().unwrap()).into()
    });
    at_once.sort();
    assert_eq!(
        at_once,
        [vec!["TOKEN_ALREADY_USED"; 5], vec!["VALID_TOKEN"]].concat()
    );
}

#[test]
fn an_old_token_and_another_services_token_are_refused() {
    let rig = Rig::on_clock();
    let key = save_key(&rig);
    let token = rig
        .viewer("tv", "Northlink", "basic")
        .play("NEWS")
        .unwrap()
        .serialized_token;
    let then = Verifier::new(&key, "NEWS", Clock::new(|| MARCH_FIRST)).unwrap();
    assert_eq!(
        then.inspect(&token, Some("NEWS")).unwrap().mvpd_id,
        "Northlink"
    );
    assert_eq!(
        result(verify(&rig, &token, "NEWS", "NEWS")),
        "TOKEN_EXPIRED"
    );

    let foreign = Rig::start()
        .viewer("tv", "Northlink", "basic")
        .play("NEWS")
        .unwrap()
        .serialized_token;
    assert_eq!(
        result(verify(&rig, &foreign, "NEWS", "NEWS")),
        "INVALID_SIGNATURE"
    );
}

#[test]
fn openssl_verifies_a_token_from_the_documented_format_alone() {
    let rig = Rig::start();
    save_key(&rig);
    let text = text_of(
        &rig.viewer("tv", "Northlink", "basic")
            .play("NEWS")
            .unwrap()
            .serialized_token,
    );
    let (signature, body) = text
        .strip_prefix("<signatureInfo>")
        .unwrap()
        .split_once("</signatureInfo>")
        .unwrap();
    fs::write(
        rig.folder.path().join("signature"),
        BASE64_STANDARD.decode(signature).unwrap(),
    )
    .unwrap();
    fs::write(rig.folder.path().join("body"), body).unwrap();
    let arguments = "pkeyutl -verify -pubin -inkey key.pem -rawin -in body -sigfile signature";
    Command::new("openssl")
        .current_dir(rig.folder.path())
        .args(arguments.split(' '))
        .succeeds();
}
