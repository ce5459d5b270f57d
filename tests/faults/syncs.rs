//! What a power cut would show and `kill -9` cannot: that each sync comes before what depends on it.

use std::collections::HashMap;

use crate::stream::rig::{play, wrapped};
use crate::support::{Server, eventually, eventually_eq};

/// A system call, with the lines of the trace on which it began and ended.
#[derive(Debug)]
struct Call {
    text: String,
    began: usize,
    ended: usize,
}

/// Joins the calls that strace has split because another thread's came between.
fn calls(trace: &str) -> Vec<Call> {
    let (mut calls, mut open) = (Vec::<Call>::new(), HashMap::new());
    for (number, line) in trace.lines().enumerate() {
        let (thread, text) = line.split_once(' ').unwrap_or_default();
        if !text.contains(" resumed>") {
            open.insert(thread, calls.len());
            calls.push(Call {
                text: text.trim().to_owned(),
                began: number,
                ended: number,
            });
        } else if let Some(&index) = open.get(thread) {
            calls[index].text += text;
            calls[index].ended = number;
        }
    }
    calls
}

/// The first call that begins after `earlier` has ended and holds all of `parts`.
#[track_caller]
fn next<'a>(calls: &'a [Call], earlier: &Call, parts: &[&str]) -> &'a Call {
    let is_next = |call: &&Call| {
        call.began > earlier.ended && parts.iter().all(|part| call.text.contains(part))
    };
    calls
        .iter()
        .find(is_next)
        .unwrap_or_else(|| panic!("no {parts:?} after {earlier:?}"))
}

/// Follows a file into `folder`: its bytes synced, then named, then the name synced.
#[track_caller]
fn stored<'a>(calls: &'a [Call], earlier: &Call, folder: &str, ending: &str) -> &'a Call {
    let named = next(
        calls,
        earlier,
        &[&format!("{folder}/."), &format!("{ending}\""), "= 0"],
    );
    let temporary = named.text.split('"').nth(1).unwrap();
    let synced = next(calls, earlier, &["sync(", temporary, "= 0"]);
    assert!(synced.ended < named.began, "{named:?} before {synced:?}");
    next(calls, named, &["sync(", &format!("{folder}>"), "= 0"])
}

#[test]
fn the_journal_is_synced_before_the_202_and_the_table_before_the_trim() {
    const JOURNAL: &str = "journal.sqlite-wal>";
    let (serve, trace) = (
        Server::with().roles("ingest,aggregate"),
        tempfile::NamedTempFile::new().unwrap(),
    );
    let traced = "trace=/^(f(data)?sync|pwrite64|writev?|sendto|sendmsg|rename(at2?)?|link(at)?)$";
    // With -D the server stays our child, and strace ends when it does.
    let strace = [
        "strace",
        "-D",
        "-f",
        "-y",
        "-s",
        "4200",
        "-e",
        traced,
        "-o",
        trace.path().to_str().unwrap(),
    ];
    let mut server = Server::spawn(&mut wrapped(&strace, &serve.command()));
    server.wait_ready();

    server.post_events(&[play("the-traced-event")]);
    eventually_eq("the commit", Some(1.0), || {
        server.metric("esm_events_accepted_total")
    });
    eventually_eq("the trim", Some(0.0), || server.metric("esm_lag_records"));
    server.terminate();
    let read = || String::from_utf8_lossy(&std::fs::read(&trace).unwrap()).into_owned();
    eventually("the end of the trace", || read().contains("+++ exited"));

    let calls = calls(&read());
    let written = next(
        &calls,
        &calls[0],
        &["pwrite64(", JOURNAL, "the-traced-event"],
    );
    let journal_synced = next(&calls, written, &["sync(", JOURNAL, "= 0"]);
    let answered = next(&calls, &calls[0], &["HTTP/1.1 202"]);
    assert!(journal_synced.ended < answered.began);

    let data_synced = stored(&calls, written, "/events", ".parquet");
    let entry_synced = stored(&calls, data_synced, "/events/_delta_log", ".json");
    let trimmed = next(&calls, journal_synced, &["pwrite64(", JOURNAL]);
    assert!(entry_synced.ended < trimmed.began);
}
