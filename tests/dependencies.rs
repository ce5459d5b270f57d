//! A program that uses one of our crates does not compile the libraries of the others.

use std::process::Command;

use crate::support::{Run, repository};

/// Asserts that building `package` compiles `needed`, and no crate whose name starts with one of `banned`.
#[track_caller]
fn assert_tree(package: &str, needed: &str, banned: &[&str]) {
    // `--package` resolves features as an outside user would get them, not as the workspace does.
    let tree = Command::new(env!("CARGO"))
        .current_dir(repository())
        .args(["tree", "--frozen", "--package", package])
        .args(["--edges", "normal,build", "--prefix", "none"])
        .succeeds()
        .stdout;
    let compiles = |name: &str| tree.lines().any(|line| line.starts_with(name));

    assert!(compiles(needed), "{package} lacks {needed}:\n{tree}");
    for name in banned {
        assert!(
            !compiles(name),
            "{package} compiles {name}; `cargo tree --package {package} --invert {name}` shows why"
        );
    }
}

#[test]
fn the_producer_compiles_no_server_file_format_or_query_engine() {
    let banned = [
        "axum",
        "parquet",
        "arrow",
        "calamine",
        "datafusion",
        "deltalake",
    ];
    assert_tree("esm-producer", "rdkafka", &banned);
}

#[test]
fn the_client_compiles_no_server_saml_parquet_or_query_engine() {
    let banned = ["axum", "gamlastan", "parquet", "datafusion"];
    assert_tree("esm-client", "reqwest", &banned);
}

#[test]
fn the_query_api_compiles_no_kafka_client() {
    assert_tree("esm-query-api", "datafusion", &["rdkafka"]);
}

#[test]
fn ingest_compiles_neither_datafusion_nor_delta_lake() {
    assert_tree("esm-ingest", "rdkafka", &["datafusion", "deltalake"]);
}
