//! The server against its own `/openapi.json`.

use super::tenancy::ENTITLEMENT_CONFIG;
use super::{client, serve, token};
use crate::support::{Generator, PATIENCE, Run, venv_tool};

#[test]
fn schemathesis_finds_no_5xx_and_no_reply_outside_the_schema() {
    let scopes = ["reports", "sql", "ingest", "entitlement", "admin"];
    let config =
        client("all", &scopes, "requestors = [\"*\"]\nrate_limit = 100000") + ENTITLEMENT_CONFIG;
    let server = serve(
        &config,
        &Generator::new(6)
            .between("2026-03-01T00:00:00Z", "2026-03-03T00:00:00Z")
            .events(200),
    );
    let folder = tempfile::tempdir().unwrap();
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,response_schema_conformance";
    let ran = venv_tool("schemathesis")
        .current_dir(folder.path())
        .args([
            "run",
            &format!("{}/openapi.json", server.url),
            "--url",
            &server.url,
            "--checks",
            checks,
        ])
        .args([
            "--header",
            &format!("Authorization: Bearer {}", token(&server, "all")),
        ])
        .args([
            "--phases",
            "examples,coverage,fuzzing",
            "--max-examples",
            "15",
            "--seed",
            "1",
            "--max-redirects",
            "0",
        ])
        .args([
            "--request-timeout",
            "120",
            "--suppress-health-check",
            "all",
            "--no-color",
        ])
        .run_within(PATIENCE * 10);
    assert_eq!(ran.code, Some(0), "{}\n{}", ran.stdout, ran.stderr);
    assert!(!server.log().contains("panicked"), "{}", server.log());
}
