//! The client library's own promises.

use std::pin::pin;

use esm_client::{Authentication, Client, Error};

use super::browser::Browser;
use super::rig::{App, Rig, code, wait};
use super::temp_pass::client_entry;

#[test]
fn calls_made_before_the_requestor_is_set_wait_their_turn() {
    let rig = Rig::start();
    let client = Client::new(rig.options()).unwrap();
    let set_late = |id| {
        wait(async {
            let mut early = pin!(client.get_authentication());
            assert!(futures::poll!(&mut early).is_pending());
            tokio::join!(early, client.set_requestor(id)).0
        })
    };
    assert_eq!(
        code(set_late("NOBODY")),
        "invalid_parameter_service_provider"
    );

    let client = Client::new(rig.options()).unwrap();
    let (early, set) = wait(async {
        tokio::join!(biased; client.get_authentication(), client.set_requestor("FILM"))
    });
    set.unwrap();
    let Ok(Authentication::ChooseProvider(providers)) = early else {
        panic!("{early:?}")
    };
    assert_eq!(
        providers
            .iter()
            .map(|each| each.id.as_str())
            .collect::<Vec<_>>(),
        ["Northlink", "Sibling", "Club"]
    );
    assert!(matches!(
        wait(client.set_requestor("NEWS")),
        Err(Error::Usage(_))
    ));
    assert!(matches!(
        wait(client.get_authorization("NEWS")),
        Err(Error::NoProvider)
    ));
}

#[test]
fn the_device_and_the_last_provider_outlive_the_app() {
    let rig = Rig::on_clock();
    let file = rig.folder.path().join("app/device.json");
    let launch = || App::new(rig.options().remember_in(&file), "NEWS");
    launch().log_in("Sibling", "basic", &mut Browser::default());
    assert!(
        matches!(launch().authentication(), Authentication::LoggedIn(profile) if profile.issuer == "Sibling")
    );

    // Cancelling a login at another provider removes nothing.
    let app = launch();
    app.begin("Northlink");
    assert!(app.profile().is_none());
    app.0.cancel_provider();
    app.play("NEWS").unwrap();

    rig.advance(31 * super::rig::DAY);
    let app = launch();
    assert!(
        matches!(app.authentication(), Authentication::Login(login) if login.mvpd == "Sibling")
    );
    app.0.cancel_provider();
    assert!(matches!(
        app.authentication(),
        Authentication::ChooseProvider(_)
    ));

    app.log_in("Northlink", "basic", &mut Browser::default());
    wait(app.0.logout()).unwrap();
    assert!(matches!(
        launch().authentication(),
        Authentication::ChooseProvider(_)
    ));

    // The identity is not kept, so after a promotional pass the viewer is asked again.
    assert_eq!(launch().take_pass("Promo", "ada"), "ok");
    assert!(matches!(
        launch().authentication(),
        Authentication::ChooseProvider(_)
    ));

    std::fs::write(&file, "{").unwrap();
    assert!(matches!(
        Client::new(rig.options().remember_in(&file)),
        Err(Error::Memory { .. })
    ));
}

#[test]
fn an_expired_access_token_is_renewed_unseen() {
    let config = format!(
        "access.token_ttl = '3s'\n{}",
        client_entry("app", "entitlement", "NEWS")
    );
    let rig = Rig::on_clock_with(&config);
    let app = rig.viewer("tv", "Northlink", "basic");
    rig.new_calls();
    let calls_of_a_play = || {
        app.play("NEWS").unwrap();
        rig.new_calls()
    };
    let refused = "401 /api/v2/NEWS/decisions/authorize/Northlink";
    let permitted = "200 /api/v2/NEWS/decisions/authorize/Northlink";

    rig.advance(2_999);
    assert_eq!(calls_of_a_play(), [permitted]);
    rig.advance(1);
    assert_eq!(
        calls_of_a_play(),
        [refused, "201 /o/client/token", permitted]
    );
    // The new token is kept.
    assert_eq!(calls_of_a_play(), [permitted]);
}
