//! `esm report`, `esm sql` and `esm client new`, on a directory and against a server.

use std::process::Command;

use serde_json::json;

use super::{client, event, import, lines, secret, serve, token};
use crate::support::{Run, Server, esm, eventually_eq, free_port, write_events};

#[test]
fn a_directory_and_its_server_print_the_same() {
    let time = "2026-03-14T12:00:00Z";
    let events = [
        event(time, json!({"mvpd": "Télé \u{1b}[2J"})),
        event(time, json!({"mvpd": "AT&T"})),
        event(time, json!({"mvpd": "AT&T"})),
    ];
    let server = serve(
        &client("all", &["reports", "sql"], "requestors = [\"*\"]"),
        &events,
    );
    let both = |args: &[&str]| {
        let local = esm().args(args).arg("--data").arg(server.data()).succeeds();
        let remote = esm()
            .args(args)
            .args(["--url", &server.url, "--client-id", "all"])
            .env("ESM_CLIENT_SECRET", secret("all"))
            .succeeds();
        assert_eq!(
            (&local.stdout, &local.stderr),
            (&remote.stdout, &remote.stderr)
        );
        local
    };
    let table = "| mvpd           | count |\n|----------------|-------|\n| AT&T           |     2 |\n| Télé \\u{1b}[2J |     1 |\n";
    assert_eq!(both(&["report", "/mvpd?metrics=count"]).stdout, table);
    assert_eq!(
        both(&[
            "sql",
            "SELECT mvpd, count(*) AS count FROM events GROUP BY 1 ORDER BY 1"
        ])
        .stdout,
        table
    );

    let cut = both(&[
        "report",
        "/esm/v3/mvpd?metrics=count&limit=1",
        "--format",
        "csv",
    ]);
    assert_eq!(cut.stdout, "mvpd,count\nAT&T,2\n");
    assert!(cut.stderr.contains("more rows") && !cut.stderr.contains("start="));
    assert!(
        both(&["report", "/month?day"])
            .stderr
            .contains("goes back 30 days")
    );
    assert_eq!(
        both(&["report", "mvpd.csv?metrics=count&limit=1"]).stdout,
        cut.stdout
    );
    let body = both(&["report", "/month?start=2026&end=2026", "--format", "json"]).stdout;
    assert_eq!(
        body,
        server
            .get(&format!(
                "/esm/v3/month?start=2026&end=2026&access_token={}",
                token(&server, "all")
            ))
            .text
    );
    assert_eq!(
        both(&[
            "sql",
            "SELECT count(*) AS n FROM events",
            "--format",
            "json"
        ])
        .json(),
        json!([{"n": 3}])
    );

    let piped = esm()
        .args(["sql", "-", "--format", "csv", "--data"])
        .arg(server.data())
        .env("ESM_URL", &server.url)
        .input("SELECT 7 AS n;\n")
        .succeeds();
    assert_eq!(piped.stdout, "n\n7\n");
    assert!(
        esm()
            .args(["sql", "--tables", "--data"])
            .arg(server.data())
            .succeeds()
            .stdout
            .contains("unique_accounts")
    );
}

#[test]
fn an_import_over_http_renews_a_stale_token() {
    let server = Server::with()
        .config(&client(
            "news",
            &["ingest", "reports"],
            "requestors = [\"NEWS\"]",
        ))
        .start();
    let folder = tempfile::tempdir().unwrap();
    write_events(
        folder.path().join("a.jsonl"),
        &[event("2026-03-14T12:00:00Z", json!({}))],
    );
    let signed_in = |args: &[&str]| {
        let mut command = esm();
        command
            .current_dir(folder.path())
            .args(args)
            .env("ESM_URL", &server.url)
            .env("ESM_TOKEN", "stale");
        command
            .env("ESM_CLIENT_ID", "news")
            .env("ESM_CLIENT_SECRET", secret("news"))
            .succeeds()
    };
    signed_in(&["import", "a.jsonl"]);
    eventually_eq("the event to be counted", vec!["1".to_owned()], || {
        lines(
            signed_in(&["report", "?metrics=count", "--format", "json"]).json()["report"]
                .as_array()
                .unwrap(),
        )
    });
}

#[test]
fn a_failure_is_one_line_that_says_what_to_do() {
    let server = Server::with()
        .config(&client("news", &["reports"], "requestors = [\"NEWS\"]"))
        .start();
    import(server.data(), &[event("2026-03-14T12:00:00Z", json!({}))]);
    let (url, data, token) = (
        &server.url,
        server.data().to_str().unwrap(),
        token(&server, "news"),
    );
    let (nowhere, no_data) = (
        format!("http://127.0.0.1:{}", free_port()),
        format!("{data}-mistyped"),
    );
    for (args, cause) in [
        (
            &["report", "/mpvd", "--data", data][..],
            "The nearest is \"mvpd\"",
        ),
        (&["report", "/", "--data", &no_data], "there is no data"),
        (
            &["sql", "DROP TABLE events", "--data", data],
            "Only one query",
        ),
        (&["report", "/", "--url", url], "--client-id"),
        (&["report", "/", "--url", url, "--data", data], "not both"),
        (
            &["report", "/", "--url", url, "--client-id", "news"],
            "give both",
        ),
        (
            &[
                "report",
                "/",
                "--url",
                url,
                "--client-id",
                "news",
                "--client-secret",
                "wrong",
            ],
            "no client \"news\" with that secret",
        ),
        (
            &[
                "report",
                "/?requestor-id=SPORT",
                "--url",
                url,
                "--token",
                &token,
            ],
            "not this client's",
        ),
        (
            &["sql", "SELECT 1", "--url", url, "--token", &token],
            "lacks the scope \"sql\"",
        ),
        (&["report", "/", "--url", &nowhere], "cannot reach"),
        (&["report", "/", "--url", "localhost:8080"], "http://"),
        (
            &["client", "new", "a b", "--requestors", "*"],
            "letters, digits",
        ),
    ] {
        let ran = Command::fails(esm().args(args));
        assert!(
            ran.stdout.is_empty() && ran.stderr.contains(cause) && ran.stderr.lines().count() == 1,
            "{args:?}: {ran:?}"
        );
    }
}

#[test]
fn the_entry_that_client_new_prints_can_be_pasted() {
    let printed = esm()
        .args([
            "client",
            "new",
            "ohare",
            "--mvpd",
            "O'Hare, Cable",
            "--scopes",
            "reports,sql",
        ])
        .succeeds()
        .stdout;
    let secret = printed
        .lines()
        .find_map(|line| line.strip_prefix("client_secret: "))
        .unwrap();
    let entry = &printed[printed.find("[[clients]]").unwrap()..];
    assert!(!entry.contains(secret));

    let granted = |mvpd| {
        event(
            "2026-03-14T12:00:00Z",
            json!({"event": "authz_granted", "mvpd": mvpd}),
        )
    };
    let server = serve(entry, &[granted("O'Hare, Cable"), granted("O'Hare")]);
    let args = [
        "sql",
        "SELECT mvpd FROM events",
        "--format",
        "json",
        "--client-id",
        "ohare",
        "--client-secret",
        secret,
    ];
    assert_eq!(
        esm()
            .args(args)
            .args(["--url", &server.url])
            .succeeds()
            .json(),
        json!([{"mvpd": "O'Hare, Cable"}])
    );
}

#[test]
fn a_report_without_a_limit_has_every_page_and_says_when_its_range_was_widened() {
    let play = |n| {
        event(
            "2026-03-14T12:00:00Z",
            json!({"mvpd": format!("Télé {n:04}")}),
        )
    };
    let events: Vec<_> = (0..2500).map(play).collect();
    let server = serve("[query]\nreport_rows = 700", &events);
    let rows: String = (0..2500)
        .map(|n| format!("2026,3,Télé {n:04},1\n"))
        .collect();
    let expected = format!("\u{feff}year,month,mvpd,count\n{rows}");
    let report = "/month/mvpd?metrics=count&start=2026-03-14&end=2026-03";
    for source in [
        ["--url", &server.url],
        ["--data", server.data().to_str().unwrap()],
    ] {
        let ran = esm()
            .args(["report", report, "--format", "csv", "--bom"])
            .args(source)
            .succeeds();
        assert_eq!(ran.stdout, expected);
        assert_eq!(
            ran.stderr,
            "esm: the range was widened to whole buckets: 2026-03-01T00:00:00 to 2026-03-31T23:59:59\n"
        );
        let marked = format!("{report}&format=csv&bom=true");
        assert_eq!(
            esm()
                .args(["report", &marked])
                .args(source)
                .succeeds()
                .stdout,
            expected
        );
        assert_eq!(
            esm()
                .args(["report", report])
                .args(source)
                .succeeds()
                .stdout
                .lines()
                .count(),
            2502
        );
        let sql = [
            "sql",
            "SELECT min(mvpd) AS m FROM events",
            "--format",
            "csv",
            "--bom",
        ];
        assert_eq!(
            esm().args(sql).args(source).succeeds().stdout,
            "\u{feff}m\nTélé 0000\n"
        );
    }
}
