//! Analysts' own tools list the tables, and run a query with parameters.

use std::process::Command;

use super::{check, clients, events, loaded, scenario, with_port};
use crate::support::{Run, Server, esm, eventually_eq, eventually_ok, jdbc_driver};

#[test]
fn psql_describes_the_tables_and_runs_a_query_with_variables() {
    check("drivers.psql", "");
}

#[test]
fn copy_gives_the_bytes_of_postgresql_and_only_a_tenants_own_rows() {
    check("copying.formats", "");
}

#[test]
fn psycopg_3_gets_the_same_rows_in_text_in_binary_prepared_and_from_a_cursor() {
    check("drivers.psycopg_3", "");
}

#[test]
fn psycopg_2_lists_the_tables_and_runs_a_query_with_parameters() {
    check("drivers.psycopg_2", "");
}

#[test]
fn asyncpg_is_told_the_types_of_its_parameters() {
    check("drivers.async_pg", "");
}

#[test]
fn sqlalchemy_reflects_the_tables_and_pandas_reads_them() {
    check("drivers.sqlalchemy_with_pandas", "");
}

#[test]
fn jdbc_browses_the_tables_and_gets_the_same_rows_once_it_turns_to_binary() {
    let server = loaded(with_port(&clients()));
    scenario("drivers.jdbc", &server, &events())
        .env("JDBC_DRIVER", jdbc_driver())
        .succeeds();
}

#[test]
fn the_psql_line_of_the_demo_connects() {
    let data = tempfile::tempdir().unwrap();
    let demo = Server::spawn(
        esm()
            .args(["demo", "--listen", "127.0.0.1:0", "--users", "50", "--data"])
            .arg(data.path()),
    );
    let url = eventually_ok("the psql line", || {
        let log = demo.log();
        let (_, rest) = log.split_once("psql postgresql://").ok_or("none yet")?;
        let (rest, _) = rest.split_once(char::is_whitespace).ok_or("half of it")?;
        Ok::<_, &str>(format!("postgresql://{rest}"))
    });
    eventually_eq("the first events", "t\n".to_owned(), || {
        Command::new("psql")
            .args(["-XAtw", "-c", "SELECT count(*) > 0 FROM events", &url])
            .succeeds()
            .stdout
    });
}
