//! Whom a server trusts, and each way in which it can log in to Kafka.

use std::sync::atomic::Ordering;

use super::secured::{PASSWORD, Secured, acl, documented_rights, properties, scram};
use super::token_endpoint::{CLIENT, SCOPE, SECRET, TokenEndpoint};
use crate::stream::rig::{Rig, await_exactly, await_unready, generator, play};
use crate::support::{Run, eventually, eventually_eq, json_lines};

#[test]
fn tls_trusts_the_certificates_of_the_environment_unless_the_configuration_names_others() {
    let broker = Secured::shared();
    let mut rig = broker.rig();
    broker.add_user("trusting");
    broker.grant("trusting", &documented_rights(&["ingest"], &rig));
    let (ours, other) = (broker.file("trusted/ca.crt"), broker.file("other.crt"));
    let serve = |rig: &Rig, file: &str, folder: &str| {
        rig.serve("ingest")
            .env("SSL_CERT_FILE", file)
            .env("SSL_CERT_DIR", folder)
    };

    rig.config = scram("trusting", PASSWORD);
    serve(&rig, &ours, "").start().post_events(&[play("file")]);
    serve(&rig, "", &broker.file("trusted"))
        .start()
        .post_events(&[play("folder")]);
    await_unready(
        &serve(&rig, "", "").start_unready(),
        "certificate verify failed",
    );
    let refused = serve(&rig, &broker.file("absent"), "").command().fails();
    assert!(refused.stderr.contains("SSL_CERT_FILE"), "{refused:?}");

    rig.config += &properties(&[("ssl.ca.location", &other)]);
    await_unready(
        &serve(&rig, &ours, "").start_unready(),
        "certificate verify failed",
    );
}

#[test]
fn a_wrong_scram_password_shows_in_readyz_and_is_not_repeated() {
    let broker = Secured::shared();
    let mut rig = Rig::new(&broker.kafka);
    rig.brokers.clone_from(&broker.sasl);
    broker.add_user("forgetful");
    rig.config = broker.login("forgetful").replace(PASSWORD, "hunter2");
    let server = rig.serve("ingest").start_unready();
    await_unready(&server, "invalid credentials");
    assert!(!server.log().contains("hunter2"));
}

#[test]
fn mutual_tls_logs_every_role_in_as_the_subject_of_its_certificate() {
    let broker = Secured::shared();
    let mut rig = broker.rig();
    rig.brokers.clone_from(&broker.mutual);
    broker.grant(
        "CN=client",
        &documented_rights(&["ingest", "aggregate"], &rig),
    );
    rig.config = properties(&[
        ("security.protocol", "ssl"),
        ("ssl.ca.location", &broker.file("trusted/ca.crt")),
        ("ssl.certificate.location", &broker.file("client.crt")),
        ("ssl.key.location", &broker.file("client.key")),
    ]);
    let server = rig.serve("ingest,aggregate,query").start();
    let events = generator(71).events(50);
    server.post_events(&events);
    await_exactly(&server, &events);
    eventually("metrics", || {
        !broker.kafka.consume(&rig.topics.metrics).is_empty()
    });
}

#[test]
fn oauthbearer_serves_every_kind_of_client_beyond_the_life_of_a_token() {
    let (broker, endpoint) = (Secured::shared(), TokenEndpoint::start());
    // No topics yet, so that the admin client has to log in too.
    let mut rig = Rig::new(&broker.kafka);
    rig.brokers.clone_from(&broker.sasl);
    let mut rights = documented_rights(&["ingest", "aggregate"], &rig);
    rights.push(acl(
        "Create",
        "topic",
        &rig.topics.events.replace("events", "*"),
    ));
    broker.grant(CLIENT, &rights);
    rig.config = properties(&[
        ("security.protocol", "sasl_ssl"),
        ("ssl.ca.location", &broker.file("trusted/ca.crt")),
        ("sasl.mechanism", "OAUTHBEARER"),
        ("sasl.oauthbearer.method", "oidc"),
        ("sasl.oauthbearer.token.endpoint.url", &endpoint.url),
        ("sasl.oauthbearer.client.id", CLIENT),
        ("sasl.oauthbearer.client.secret", SECRET),
        ("sasl.oauthbearer.scope", SCOPE),
        (
            "sasl.oauthbearer.extensions",
            "logicalCluster=lkc-1,identityPoolId=pool-1",
        ),
    ]) + "kafka.partitions = 1\npublish.interval = '100ms'\n";
    let mut server = rig.serve("ingest,aggregate,query").start_unready();
    await_unready(&server, "401 Unauthorized (invalid_client)");
    endpoint.issuer.knows_client.store(true, Ordering::Relaxed);
    server.wait_ready();

    let (mut generator, mut events) = (generator(72), Vec::new());
    let mut expiry = 0;
    for _ in 0..2 {
        // The broker ends a session when its token expires.
        eventually("the tokens so far to expire", || {
            chrono::Utc::now().timestamp() > expiry
        });
        let published = broker.kafka.consume(&rig.topics.metrics).len();
        let more = generator.events(20);
        let post = || {
            server
                .post("/v1/events", "application/x-ndjson", json_lines(&more))
                .status
        };
        eventually_eq("the events to be taken", 202, post);
        events.extend(more);
        await_exactly(&server, &events);
        eventually("metrics", || {
            broker.kafka.consume(&rig.topics.metrics).len() > published
        });
        expiry = endpoint.issuer.last_expiry.load(Ordering::Relaxed);
    }
    assert!(!server.log().contains(SECRET));
}
