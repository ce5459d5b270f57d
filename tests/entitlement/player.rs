//! The demo's player page, in Chromium.

use tempfile::TempDir;

use crate::support::{Run, Server, esm, python};

#[test]
fn the_player_goes_from_login_to_a_play_that_shows_in_a_report() {
    let data = TempDir::new().unwrap();
    let demo = Server::spawn(
        esm()
            .args(["demo", "--listen", "127.0.0.1:0", "--users", "20", "--data"])
            .arg(data.path()),
    );
    python()
        .args(["tests/entitlement/player.py", &demo.url])
        .succeeds();

    let rows = demo.report(
        "/mvpd/platform?where.requestor-id=DEMO&metrics=authn-successful,authz-failed,media-tokens",
    );
    let line = |row: &serde_json::Value| {
        [
            "mvpd",
            "platform",
            "authn-successful",
            "authz-failed",
            "media-tokens",
        ]
        .map(|name| row[name].as_str().unwrap())
        .join(" ")
    };
    assert_eq!(
        rows.iter().map(line).collect::<Vec<_>>(),
        ["Promo web 0 1 4", "StandIn web 1 2 2"]
    );
}

#[test]
fn esm_serve_has_no_player_and_no_stand_in() {
    let rig = super::rig::Rig::start();
    for path in ["/demo/player", "/demo/mvpd/login"] {
        rig.server.get(path).expect(404);
    }
}
