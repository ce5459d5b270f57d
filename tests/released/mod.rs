//! Holds every later version to what the first release (commit d3ef6f5) stored and answered.
//!
//! - `format-1/` is a data directory that the release made, and the script that made it.
//! - `answers/` is what the release answered on it, to each route and command, under a fixed clock.
//!   `script.rs` describes these files. New fields, columns, flags and metrics pass; missing or
//!   changed ones fail. Messages and descriptions may be reworded, so only key words are pinned.
//! - `program/` uses the public items of the release's crates.
//!
//! None of it is ever regenerated. To correct an answer, edit it by hand and write the reason in a
//! `#` comment beside the edit. A new format of the data directory gets a new folder.

mod compare;
mod fixture;
mod forms;
mod program;
mod replay;
mod script;
mod stored;

use fixture::Fixture;

use crate::support::kafka::Kafka;

/// Each test replays one file of `answers/` on its own copy of the data directory.
macro_rules! replays {
    ($($test:ident: $file:literal,)+) => {
        $(#[test]
        fn $test() {
            replay::check(Fixture::unpack(), $file);
        })+
    };
}

replays! {
    reports_give_the_same_figures: "reports",
    reports_keep_their_formats_and_refusals: "report-formats",
    sql_gives_the_same_rows: "sql",
    the_tables_keep_their_columns_and_types: "tables",
    the_catalog_keeps_its_dimensions_and_metrics: "catalog",
    the_openapi_document_keeps_its_operations: "openapi-paths",
    the_openapi_document_keeps_its_schemas: "openapi-schemas",
    tokens_and_secrets_still_work: "access",
    health_metrics_and_the_dashboard_are_served: "server",
    waiting_records_and_posted_events_are_counted: "events",
    the_incident_is_still_open_and_can_close: "incidents",
    the_stored_login_still_plays: "login",
    a_new_viewer_logs_in_and_out: "sessions",
    the_stored_trials_are_still_used_up: "temp-pass",
    commands_that_read_print_the_same: "commands-read",
    commands_that_write_do_the_same: "commands-write",
    the_demo_serves_the_same: "demo",
    every_flag_variable_and_key_is_accepted: "settings",
}

#[test]
fn the_directory_can_be_moved_to_kafka() {
    let (mut fixture, kafka) = (Fixture::unpack(), Kafka::shared());
    let topics = kafka.topics().config() + "kafka.partitions = 1\n";
    std::fs::write(fixture.path("kafka.toml"), topics).unwrap();
    fixture.variables.set("brokers", &kafka.brokers());
    replay::check(fixture, "kafka");
}
