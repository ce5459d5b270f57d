//! Starting the port, logging in, sessions, and each limit.

use std::process::Command;

use super::{check, clients, events, loaded, scenario, with_port};
use crate::support::{Run, Server};

/// So long that only a cancellation ends an endless query.
pub(super) const NO_TIMEOUT: &str = "query.sql_timeout = \"1h\"";

#[test]
fn the_port_is_named_by_a_flag_a_variable_or_a_setting() {
    for serve in [
        with_port(""),
        Server::with().env("ESM_POSTGRES_LISTEN", "127.0.0.1:0"),
        Server::with().config("postgres.listen = \"127.0.0.1:0\""),
    ] {
        let server = serve.start();
        let url = server.postgres_url();
        assert!(
            url.starts_with("postgresql://127.0.0.1:") && url.ends_with("/esm"),
            "{url}"
        );
        scenario("protocol.open_server", &server, &[]).succeeds();
    }
    assert!(!Server::start().stdout().contains("postgresql://"));
}

#[test]
fn a_port_that_would_be_useless_or_unsafe_stops_start_up() {
    let everywhere = |config: &str| {
        Server::with()
            .args(["--postgres-listen", "0.0.0.0:0"])
            .config(config)
    };
    let no_files = "postgres = { certificate = \"absent.pem\", key = \"absent.pem\" }";
    for (serve, causes) in [
        (with_port("").roles("ingest"), vec!["query"]),
        (everywhere(""), vec!["--no-auth"]),
        (
            everywhere(&clients()),
            vec!["certificate", "allow_plain_passwords"],
        ),
        (with_port(no_files), vec!["absent.pem"]),
    ] {
        let said = serve.command().fails().stderr;
        assert!(causes.iter().all(|cause| said.contains(cause)), "{said}");
    }
}

#[test]
fn a_login_needs_the_secret_the_scope_and_the_database_and_reveals_no_client() {
    check("protocol.logins", "");
}

#[test]
fn tls_uses_the_certificate_beside_the_configuration() {
    let tls = "postgres = { certificate = \"certificate.pem\", key = \"key.pem\" }";
    let serve = with_port(&format!("{NO_TIMEOUT}\n{tls}\n{}", clients()));
    Command::new("openssl")
        .current_dir(serve.folder())
        .args(["req", "-x509", "-newkey", "rsa:2048", "-nodes"])
        .args(["-subj", "/CN=esm", "-addext", "subjectAltName=IP:127.0.0.1"])
        .args(["-keyout", "key.pem", "-out", "certificate.pem"])
        .succeeds();
    scenario("protocol.tls", &loaded(serve), &events()).succeeds();
}

#[test]
fn a_setting_holds_for_its_session_or_its_transaction() {
    check("protocol.settings", "");
}

#[test]
fn report_date_is_today_in_the_report_zone_whatever_the_sessions_zone() {
    check("protocol.report_date", "");
}

#[test]
fn a_transaction_keeps_its_cursors_and_after_an_error_takes_only_a_rollback() {
    check("protocol.transactions", "");
}

#[test]
fn simple_and_extended_queries_get_the_messages_that_postgresql_sends() {
    check("protocol.message_flow", "");
}

#[test]
fn an_error_has_its_sqlstate_and_its_place_in_the_query() {
    check("protocol.errors", "");
}

#[test]
fn a_query_ends_on_request_or_at_the_sessions_timeout_and_the_session_goes_on() {
    check("protocol.cancel", NO_TIMEOUT);
}

#[test]
fn rows_arrive_before_the_query_ends_and_a_query_ends_with_its_connection() {
    check("protocol.streaming", NO_TIMEOUT);
}

#[test]
fn the_limits_on_rows_length_and_memory_hold_and_name_themselves() {
    let limits = "sql_rows = 1000\nsql_length = 8000\nsql_memory_mib = 200\nsql_timeout = \"10m\"";
    check("protocol.query_limits", &format!("[query]\n{limits}"));
}

#[test]
fn a_session_cannot_lift_the_limit_on_time() {
    check("protocol.time_limit", "query.sql_timeout = \"1s\"");
}

#[test]
fn each_query_counts_towards_its_clients_rate_limit() {
    check("protocol.rate_limit", "");
}

#[test]
fn a_connection_beyond_the_limit_is_refused_until_another_closes() {
    check("protocol.connection_limit", "postgres.max_connections = 2");
}

#[test]
fn one_client_cannot_take_the_connections_disk_or_memory_of_the_others() {
    let limits = "postgres = { client_connections = 2, open_results_mib = 3 }";
    check("protocol.client_limits", limits);
}

#[test]
fn an_idle_connection_is_closed_and_a_waiting_one_is_not() {
    check("protocol.idle_limit", "postgres.idle_timeout = \"2s\"");
}

#[test]
fn a_message_beyond_the_limit_ends_its_connection() {
    check("protocol.message_limit", "postgres.message_bytes = 4096");
}

#[test]
fn malformed_messages_get_no_rows_and_leave_the_server_answering() {
    check("protocol.malformed_messages", "");
}
