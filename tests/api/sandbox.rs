//! Each known way out of SQL is refused, touches no file, and leaves the server answering.

use std::io::Write;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use super::{ask_sql, assert_refused, client, event, import, lines, serve, sign_in};
use crate::support::{Run, Server, eventually, eventually_eq};

/// A query that needs almost no memory and never finishes.
const ENDLESS: &str = "SELECT sum(a.latency_ms * b.latency_ms + c.latency_ms * d.latency_ms + e.latency_ms) \
                       FROM events a, events b, events c, events d, events e";

/// A server with 2,000 events under a cap of 2 GiB, which its workers inherit.
fn capped(roles: &str, limits: &str) -> Server {
    let server = Server::with()
        .roles(roles)
        .config(&format!("[query]\n{limits}"))
        .start();
    let events = (0..2000).map(|n| {
        event(
            "2026-03-14T12:00:00Z",
            json!({"user_id": format!("user-{n}"), "latency_ms": n}),
        )
    });
    import(server.data(), &events.collect::<Vec<_>>());
    Command::new("prlimit")
        .args([
            format!("--pid={}", server.pid()),
            format!("--data={}", 2_u64 << 30),
        ])
        .succeeds();
    server
}

fn files_under(folder: &Path) -> Vec<(String, u64, std::time::SystemTime)> {
    let entries = walkdir::WalkDir::new(folder)
        .sort_by_file_name()
        .into_iter()
        .map(Result::unwrap);
    let describe = |entry: walkdir::DirEntry| {
        let metadata = entry.metadata().unwrap();
        (
            entry.path().display().to_string(),
            metadata.len(),
            metadata.modified().unwrap(),
        )
    };
    entries.map(describe).collect()
}

fn children(server: &Server) -> Vec<String> {
    let stats = std::fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| std::fs::read_to_string(entry.ok()?.path().join("stat")).ok());
    let own = |stat: String| {
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        (fields[0] != "Z" && fields[1] == server.pid().to_string())
            .then(|| stat.split(' ').next().unwrap().to_owned())
    };
    stats.filter_map(own).collect()
}

/// The server's child processes that are running a query. Others wait for the next.
fn workers(server: &Server) -> Vec<String> {
    let has_query = |pid: &String| {
        let mut threads = std::fs::read_dir(format!("/proc/{pid}/task"))
            .into_iter()
            .flatten()
            .flatten();
        threads.any(|thread| {
            std::fs::read_to_string(thread.path().join("comm"))
                .is_ok_and(|name| name == "memory-watch\n")
        })
    };
    children(server).into_iter().filter(has_query).collect()
}

/// Sends a query, and leaves it running for as long as the connection is kept.
fn begin(server: &Server, sql: &str) -> TcpStream {
    let (address, body) = (
        server.url.strip_prefix("http://").unwrap(),
        json!({"sql": sql}).to_string(),
    );
    let mut connection = TcpStream::connect(address).unwrap();
    write!(
        connection,
        "POST /v1/sql HTTP/1.1\r\nHost: {address}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .unwrap();
    connection
}

#[track_caller]
fn assert_all_refused(server: &Server, attempts: &[(String, &str)]) {
    // The folder that holds the data directory is also where the server runs.
    let folder = server.data().parent().unwrap();
    let before = files_under(folder);
    for (sql, cause) in attempts {
        let reply = ask_sql(server, sql);
        assert!(
            reply.status == 400 && reply.text.contains(cause),
            "{sql:.200}: {} {}",
            reply.status,
            reply.text
        );
    }
    assert_eq!(files_under(folder), before);
    assert_eq!(
        server.sql("SELECT count(*) AS n FROM events"),
        [json!({"n": 2000})]
    );
    assert_eq!(lines(&server.report("?metrics=count")), ["2000"]);
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    assert!(
        peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() < 512 << 10,
        "the server itself grew to {peak}"
    );
}

#[test]
fn nothing_but_one_query_that_reads_our_tables_is_run() {
    let server = capped("query", "");
    let folder = server.data().parent().unwrap().display().to_string();
    std::fs::write(format!("{folder}/private.csv"), "word\nswordfish\n").unwrap();
    let only_one = [
        format!("COPY (SELECT * FROM events) TO '{folder}/out.csv'"),
        "COPY events TO 'out.parquet'".into(),
        format!("EXPLAIN ANALYZE COPY (SELECT 1) TO '{folder}/out.csv'"),
        format!("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{folder}/private.csv'"),
        "SET datafusion.execution.batch_size = 1".into(),
        "EXPLAIN VERBOSE SELECT * FROM events".into(),
        "EXPLAIN DELETE FROM events".into(),
        "EXPLAIN ANALYZE SELECT * FROM events".into(),
        "SHOW ALL".into(),
        "SELECT 1; SELECT 2".into(),
        "SELECT 1; COPY events TO 'out.csv'".into(),
        "SELECT * INTO copy FROM events".into(),
        "CREATE VIEW v AS SELECT 1".into(),
        "INSERT INTO events SELECT * FROM events".into(),
        "WITH t AS (SELECT 1) INSERT INTO events SELECT * FROM events".into(),
        "WITH gone AS (DELETE FROM events RETURNING *) SELECT * FROM gone".into(),
        "DELETE FROM events".into(),
        "DROP TABLE events".into(),
        "PREPARE p AS SELECT 1".into(),
    ];
    let others = [
        format!("SELECT * FROM '{folder}/private.csv'"),
        "SELECT * FROM 'events/'".into(),
        "SELECT * FROM read_csv('private.csv')".into(),
        "SELECT pg_read_file('private.csv')".into(),
        "SELECT * FROM information_schema.df_settings".into(),
        "SELECT input_file_name() FROM events".into(),
        "SELECT file_row_index() FROM events".into(),
    ];
    let attempts: Vec<_> = only_one
        .map(|sql| (sql, "Only one query"))
        .into_iter()
        .chain(others.map(|sql| (sql, "does not exist")))
        .collect();
    assert_all_refused(&server, &attempts);
}

#[test]
fn long_chains_are_refused_before_they_are_planned() {
    let server = capped("query", "");
    let chains = |n: usize| {
        [
            format!("SELECT 1{} AS n", "+1".repeat(n)),
            format!(
                "SELECT count(*) FROM events WHERE false{}",
                (0..n)
                    .map(|n| format!(" OR latency_ms={n}"))
                    .collect::<String>()
            ),
            format!("SELECT 1{}", " UNION SELECT 1".repeat(n)),
            format!("SELECT {}1{}", "(".repeat(n), ")".repeat(n)),
            format!("SELECT 1{}", "::INT".repeat(n)),
            format!(
                "SELECT * FROM {}(SELECT 1){}",
                "(SELECT * FROM ".repeat(n),
                ")".repeat(n)
            ),
            format!(
                "WITH t0 AS (SELECT 1){} SELECT * FROM t{n}",
                (0..n)
                    .map(|n| format!(",t{} AS(SELECT*FROM t{n})", n + 1))
                    .collect::<String>()
            ),
        ]
    };
    let joins = format!("SELECT 1 FROM daily{}", ",daily".repeat(2000));
    let longest = format!("SELECT 1{}", "+1".repeat(32_000));
    let too_deep = chains(2000)
        .into_iter()
        .chain([joins, longest])
        .map(|sql| (sql, "200 (query.sql_depth)"));
    let too_long = [70_000, 400_000].map(|length| {
        (
            format!("SELECT '{}'", "x".repeat(length)),
            "65536 bytes (query.sql_length)",
        )
    });
    assert_all_refused(&server, &too_deep.chain(too_long).collect::<Vec<_>>());

    for within_the_limit in chains(190) {
        assert_eq!(
            ask_sql(&server, &within_the_limit).status,
            200,
            "{within_the_limit:.80}"
        );
    }
}

#[test]
fn what_allocates_outside_the_pool_meets_a_limit_all_the_same() {
    let server = capped("query", "sql_memory_mib = 200\nsql_timeout = \"10m\"");
    let doubled = (0..30).fold("SELECT user_id AS s FROM events".to_owned(), |inner, _| {
        format!("SELECT concat(s, s) AS s FROM ({inner}) GROUP BY s")
    });
    let replaced = (0..4).fold("'x'".to_owned(), |inner, _| {
        format!("replace({inner}, 'x', '{}')", "x".repeat(1000))
    });
    let memory = "200 MiB (query.sql_memory_mib)";
    assert_all_refused(
        &server,
        &[
            ("SELECT * FROM generate_series(1, 100000000000)".into(), "limit of 2000000"),
            ("SELECT generate_series(1, 100000000000)".into(), "limit of 2000000"),
            ("SELECT unnest(range(100000000000))".into(), "does not exist"),
            ("SELECT repeat('x', 2000000000)".into(), "limit of 1048576"),
            ("SELECT lpad('x', 2000000000), rpad('x', 2000000000)".into(), "limit of 1048576"),
            ("WITH RECURSIVE t AS (SELECT 1 AS n UNION ALL SELECT n + 1 FROM t) SELECT max(n) FROM t".into(), "RECURSIVE"),
            (format!("SELECT length(s) FROM ({doubled})"), memory),
            (format!("SELECT length({replaced})"), memory),
            (format!("SELECT length(string_agg(a.id, '{}')) FROM events a, events b", "x".repeat(60_000)), memory),
        ],
    );
}

#[test]
fn rows_size_spill_and_time_each_have_a_limit_that_names_itself() {
    let limits = "sql_rows = 2000\nsql_result_mib = 1\nsql_memory_mib = 128\nsql_spill_mib = 1\nsql_timeout = \"10m\"";
    let server = capped("query", limits);
    let wide = format!("a.id || b.id || '{}'", "x".repeat(400));
    assert_all_refused(
        &server,
        &[
            (
                "SELECT 1 FROM events UNION ALL SELECT 1".into(),
                "2000 (query.sql_rows)",
            ),
            (
                format!("SELECT id || '{}' AS long FROM events", "x".repeat(1000)),
                "1 MiB (query.sql_result_mib)",
            ),
            (
                format!("SELECT {wide} AS long FROM events a, events b ORDER BY 1"),
                "1 MiB (query.sql_spill_mib)",
            ),
        ],
    );
    assert_eq!(server.sql("SELECT 1 FROM events").len(), 2000);

    let server = capped("query", "sql_timeout = \"1s\"");
    // Each step doubles the plan, so this one never gets as far as running.
    let doubling = (0..40).map(|n| {
        format!(
            ", t{} AS (SELECT * FROM t{n} UNION ALL SELECT * FROM t{n})",
            n + 1
        )
    });
    let doubling = format!(
        "WITH t0 AS (SELECT 1){} SELECT count(*) FROM t40",
        doubling.collect::<String>()
    );
    assert_refused(&ask_sql(&server, ENDLESS), 400, "1s (query.sql_timeout)");
    assert_refused(&ask_sql(&server, &doubling), 400, "(query.sql_");
    eventually_eq("the workers to end", Vec::new(), || workers(&server));
}

#[test]
fn a_running_query_starves_nothing_and_ends_with_its_caller_or_its_server() {
    let mut server = capped(
        "ingest,aggregate,query",
        "sql_at_once = 1\nsql_timeout = \"5m\"",
    );
    let caller = begin(&server, ENDLESS);
    eventually("the query to start", || workers(&server).len() == 1);

    let busy = ask_sql(&server, "SELECT 1");
    assert_refused(&busy, 503, "query.sql_at_once");
    assert!(busy.header("retry-after").is_some());
    server.post_events(&[event("2026-03-14T12:00:00Z", json!({}))]);
    eventually_eq("the event to be counted", vec!["2001".to_owned()], || {
        lines(&server.report("?metrics=count"))
    });
    assert_eq!(workers(&server).len(), 1);

    drop(caller);
    eventually_eq("the worker to end", Vec::new(), || workers(&server));
    assert_eq!(server.sql("SELECT 1 AS n"), [json!({"n": 1})]);

    let _caller = begin(&server, ENDLESS);
    eventually("the query to start", || workers(&server).len() == 1);
    let stat = format!("/proc/{}/stat", workers(&server)[0]);
    server.kill();
    eventually("the orphan to end", || {
        std::fs::read_to_string(&stat)
            .ok()
            .is_none_or(|stat| stat.contains(") Z "))
    });
}

#[test]
fn a_worker_serves_one_client_again_until_a_query_fails_and_few_are_kept() {
    let ids = ["a", "b", "c", "d", "e", "f"];
    let config = ids.map(|id| client(id, &["sql"], "requestors = [\"*\"]"));
    let mut server = serve(
        &config.concat(),
        &[event("2026-03-14T12:00:00Z", json!({}))],
    );
    let ask = |server: &mut Server, id, number: i64| {
        sign_in(server, id);
        let sql = format!("SELECT count(*) + {number} AS n FROM events");
        assert_eq!(server.sql(&sql), [json!({"n": number + 1})]);
        children(server)
    };

    let first = ask(&mut server, "a", 1_000_000);
    assert_eq!((first.len(), ask(&mut server, "a", 1)), (1, first.clone()));
    // Its own, and from now on a spare.
    assert_eq!(ask(&mut server, "b", 2).len(), 3);

    sign_in(&mut server, "a");
    assert_refused(&ask_sql(&server, "SELECT nothing"), 400, "nothing");
    eventually("the worker to end", || {
        !children(&server).contains(&first[0])
    });

    for id in ids {
        ask(&mut server, id, 3);
    }
    eventually_eq("four and the spare", 5, || children(&server).len());
}
