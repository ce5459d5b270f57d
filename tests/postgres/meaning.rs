//! A query means what it means in PostgreSQL. `compare.py` asks both, and prints each difference.

use std::time::Duration;

use crate::support::{Run, binary, python};

fn compare(arguments: &str) {
    let ran = python()
        .args(["-m", "tests.postgres.compare"])
        .arg(binary())
        .args(arguments.split(' '))
        .run_within(Duration::from_secs(900));
    assert_eq!(ran.code, Some(0), "{}\n{}", ran.stdout, ran.stderr);
}

#[test]
fn analysts_queries_get_the_answers_of_postgresql() {
    compare("queries");
}

#[test]
fn random_expressions_get_the_answers_of_postgresql() {
    compare("expressions");
}

#[test]
fn random_joins_groups_and_subqueries_get_the_answers_of_postgresql() {
    compare("plans --cases 150 --ways port");
}

#[test]
fn queries_that_the_release_accepted_keep_their_answers() {
    compare("released");
}
