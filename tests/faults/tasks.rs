//! A background task that panics or hangs is restarted and counted, and its work still gets done.

use serde_json::Value;

use crate::stream::rig::{Rig, await_exactly, await_unready, generator};
use crate::support::kafka::Kafka;
use crate::support::{Server, eventually, eventually_eq, json_lines};

const CONFIG: &str = r#"
tasks.hang_timeout = "3s"
publish.interval = "100ms"
publish.lease = "3s"
requestors = [{ id = "NEWS", media_company = "Acme", domains = ["news.example"], mvpds = ["Promo"] }]
mvpds = [{ id = "Promo", temp_pass = { ttl = "7d" } }]
"#;
/// Each cause of a restart, with the failpoint's action that brings it about.
const FAULTS: [(&str, &str); 2] = [("panic", "1*panic"), ("hang", "1*sleep(3600000)")];

fn failpoints(tasks: &[&str], action: &str) -> String {
    let each = tasks.iter().map(|task| format!("task-{task}={action}"));
    each.collect::<Vec<_>>().join(";")
}

fn await_caught_up(server: &mut Server, events: &[Value]) {
    await_exactly(server, events);
    eventually_eq("the publisher's work", (Some(1.0), Some(0.0)), || {
        (
            server.metric("esm_publisher_active"),
            server.metric("esm_publisher_behind"),
        )
    });
    eventually("upkeep's summary", || {
        server.sql(r#"SELECT sum("count") AS n FROM monthly"#)[0]["n"] == events.len()
    });
    server.wait_ready();
}

#[test]
fn each_task_of_a_lone_server_is_restarted_after_a_panic_and_after_a_hang() {
    let tasks = [
        "journal",
        "stream",
        "upkeep",
        "publisher",
        "sweeper",
        "clean-up",
        "incidents",
    ];
    for (cause, action) in FAULTS {
        let serve = Server::with().config(CONFIG);
        let mut server = serve.survivable(&failpoints(&tasks, action)).start();
        let events = generator(71).events(50);
        server.post_events(&events);

        tasks
            .iter()
            .for_each(|task| server.await_restart(task, cause));
        await_caught_up(&mut server, &events);
        assert!(server.terminate().success());
    }
}

#[test]
fn a_commit_from_kafka_that_panics_or_hangs_is_made_by_the_next_consumer() {
    let kafka = Kafka::shared();
    for (cause, action) in FAULTS {
        let mut rig = Rig::with_partitions(kafka, 2);
        rig.config = "tasks.hang_timeout = '3s'".into();
        // So that the first commit of the faulty server is one of events.
        assert!(rig.serve("aggregate").start().terminate().success());
        let serve = rig.serve("aggregate,query");
        let server = serve
            .survivable(&format!("append-before-commit={action}"))
            .start();
        let events = generator(72).events(50);
        kafka.produce(&rig.topics.events, json_lines(&events));

        server.await_restart("stream", cause);
        await_exactly(&server, &events);
    }
}

#[test]
fn a_forwarder_that_panics_or_hangs_is_replaced_and_empties_the_journal() {
    for (cause, action) in FAULTS {
        let (mut rig, state) = (Rig::new(Kafka::shared()), tempfile::tempdir().unwrap());
        rig.config = "tasks.hang_timeout = '3s'".into();
        let serve = || {
            Server::with()
                .env("ESM_STATE", state.path())
                .roles("ingest")
        };
        serve().start().post_events(&generator(73).events(50));

        let forwarder = serve().config(&rig.toml());
        let forwarder = forwarder
            .survivable(&format!("forward-before-trim={action}"))
            .start();

        forwarder.await_restart("forwarder", cause);
        eventually_eq("the journal's end", Some(0.0), || {
            forwarder.metric("esm_forwarder_lag_records")
        });
    }
}

#[test]
fn a_task_that_keeps_failing_shows_in_readyz_and_holds_up_no_other() {
    let server = Server::with()
        .survivable("task-upkeep=panic")
        .start_unready();

    await_unready(&server, "tasks: the task upkeep has failed");
    assert_eq!(server.metric(r#"esm_ready{probe="tasks"}"#), Some(0.0));
    let events = generator(74).events(50);
    server.post_events(&events);
    await_exactly(&server, &events);
}

#[test]
fn a_server_whose_journal_nothing_reads_says_so() {
    for (roles, is_said) in [
        ("ingest", true),
        ("entitlement", true),
        ("ingest,aggregate", false),
        ("query", false),
    ] {
        let log = Server::with().config(CONFIG).roles(roles).start().log();
        let warning =
            "nothing will count this server's events unless an aggregator opens the same state";
        assert_eq!(log.contains(warning), is_said, "{roles}: {log}");
    }
}
