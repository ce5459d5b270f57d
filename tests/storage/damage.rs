//! A damaged or missing file gives the right figure or an error that names it, and stops nothing else.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{
    assert_matches_recount, assert_report_is_right, compacted, file, files, flip_bit_in, name_of,
    one_day, run,
};
use crate::stream::rig::{await_exactly, await_unready};
use crate::support::{Generator, Query, Run, Server, esm, eventually, eventually_eq, json_lines};

#[test]
fn a_flipped_bit_in_a_record_never_changes_a_figure_without_an_error_that_names_the_file() {
    let dir = compacted(&one_day(30, 2000));
    let report = Query::by(&["hour", "mvpd"]).path();
    let questions = [
        ["report", &report, "--format", "csv"],
        ["sql", "SELECT * FROM events ORDER BY id", "--format", "csv"],
    ];
    let right = questions.map(|args| esm().current_dir(&dir).args(args).succeeds().stdout);
    let mut random = StdRng::seed_from_u64(30);
    let records = [
        file(&dir, "events", ".parquet"),
        file(&dir, "events/_delta_log", "01.json"),
        file(&dir, "", "esm.json"),
    ];

    for path in records {
        let mut noticed = 0;
        for _ in 0..8 {
            let bit = random.random::<u32>() as usize;
            flip_bit_in(&path, bit);
            for (args, right) in questions.iter().zip(&right) {
                let ran = run(&dir, args);
                let is_named = ran.code == Some(1)
                    && ran.stderr.contains(name_of(&path))
                    && !ran.stderr.contains("panicked");
                assert!(
                    is_named || ran.code == Some(0) && ran.stdout == *right,
                    "bit {bit} of {path:?}: {}",
                    ran.stderr
                );
                noticed += usize::from(is_named);
            }
            flip_bit_in(&path, bit);
        }
        assert!(noticed > 0, "no flip in {path:?} was in what is read");
    }
}

#[test]
fn damaged_derived_files_are_made_again_by_whoever_reads_them() {
    let events = one_day(31, 500);
    let dir = compacted(&events);
    let sum = |table: &str| {
        let sql = format!("SELECT sum(\"count\") AS n FROM {table}");
        esm()
            .current_dir(&dir)
            .args(["sql", &sql, "--format", "json"])
            .succeeds()
            .json()[0]["n"]
            .clone()
    };
    let damage_footer = |path: &std::path::PathBuf| {
        flip_bit_in(path, 8 * (path.metadata().unwrap().len() as usize - 20))
    };

    flip_bit_in(&file(&dir, "index", ".segment"), 100);
    damage_footer(&file(&dir, "daily", ".parquet"));
    flip_bit_in(&file(&dir, "monthly/_delta_log", "01.json"), 4000);
    assert_ne!(run(&dir, &["repair", "--dry-run"]).code, Some(0));

    let query = Query::by(&["day", "mvpd"]).metrics(&["media-tokens", "unique-accounts"]);
    assert_matches_recount(&dir, &query, &events);
    assert_eq!([sum("daily"), sum("monthly")], [500, 500]);
    esm()
        .current_dir(&dir)
        .args(["repair", "--dry-run"])
        .succeeds();
    esm().current_dir(&dir).arg("verify").succeeds();
    assert_report_is_right(&dir, &events);
}

#[test]
fn a_missing_file_holds_up_only_late_events_of_its_own_times() {
    let mut events = one_day(32, 200);
    let dir = compacted(&events);
    let lost = file(&dir, "events", ".parquet");
    let bytes = fs::read(&lost).unwrap();
    fs::remove_file(&lost).unwrap();
    let server = Server::with().data(dir.path().join("data")).start();
    let late = Generator::new(33)
        .between("2026-03-14T14:00:00Z", "2026-03-14T15:00:00Z")
        .events(7);
    let of_april = Generator::new(34)
        .between("2026-04-02T10:00:00Z", "2026-04-03T20:00:00Z")
        .events(50);

    server.post_events(&[&late[..], &events[..5], &of_april].concat());

    eventually_eq("April", Some(50.0), || {
        server.metric("esm_events_accepted_total")
    });
    assert_eq!(server.metric("esm_events_held_total"), Some(12.0));
    assert!(server.metric(r#"esm_damaged_files_total{table="events"}"#) >= Some(1.0));
    assert_eq!(
        server.report("/year/month?start=2026-04&end=2026-05&metrics=count")[0]["count"],
        "50"
    );
    // The file's segment still answers reports. Its rows are gone.
    assert_eq!(
        server.report("/year/month?start=2026-03&end=2026-03&metrics=count")[0]["count"],
        "200"
    );
    let march = server.post(
        "/v1/sql",
        "application/json",
        r#"{"sql": "SELECT id FROM events"}"#,
    );
    assert!(
        march.status >= 500 && march.text.contains(name_of(&lost)),
        "{march:?}"
    );
    eventually("April's summary", || {
        server.sql("SELECT sum(\"count\") AS n FROM monthly WHERE month = '2026-04-01'")[0]["n"]
            == 50
    });

    fs::write(&lost, bytes).unwrap();
    assert!(run(&dir, &["verify"]).stdout.contains("12 events are held"));
    let repaired = esm().current_dir(&dir).arg("repair").succeeds();
    assert!(
        repaired.stdout.contains("7 held events are now counted"),
        "{repaired:?}"
    );
    events.extend([late, of_april].concat());
    await_exactly(&server, &events);
    esm().current_dir(&dir).arg("verify").succeeds();
}

#[test]
fn a_file_that_cannot_be_read_holds_up_no_other_day_and_is_never_given_up_unasked() {
    let dir = compacted(&one_day(36, 200));
    let unreadable = file(&dir, "events", ".parquet");
    let bytes = fs::read(&unreadable).unwrap();
    // Root may read any file, but not a folder in its place.
    fs::remove_file(&unreadable).unwrap();
    fs::create_dir(&unreadable).unwrap();
    let of_april = Generator::new(37)
        .between("2026-04-02T10:00:00Z", "2026-04-02T20:00:00Z")
        .events(50);

    let events = json_lines(&[one_day(38, 1), of_april].concat());
    esm()
        .current_dir(&dir)
        .args(["import", "-"])
        .input(events)
        .run();

    assert!(
        esm()
            .current_dir(&dir)
            .arg("repair")
            .fails()
            .stderr
            .contains("is left as it is")
    );
    fs::remove_dir(&unreadable).unwrap();
    fs::write(&unreadable, bytes).unwrap();
    esm().current_dir(&dir).arg("repair").succeeds();
    assert!(
        run(&dir, &["verify"])
            .stdout
            .contains("verified 251 events")
    );
}

#[test]
fn a_lost_entry_of_a_summary_never_shows_a_month_twice() {
    let dir = compacted(&one_day(39, 100));
    for seed in [60, 61] {
        esm()
            .current_dir(&dir)
            .args(["import", "-"])
            .input(json_lines(&one_day(seed, 10)))
            .succeeds();
        esm().current_dir(&dir).arg("compact").succeeds();
    }
    flip_bit_in(&file(&dir, "daily/_delta_log", "02.json"), 4000);
    fs::remove_file(file(&dir, "monthly/_delta_log", "02.json")).unwrap();

    let sql = r#"SELECT (SELECT sum("count") FROM daily) AS days, (SELECT sum("count") FROM monthly) AS months"#;
    assert_eq!(
        run(&dir, &["sql", sql, "--format", "csv"]).stdout,
        "days,months\n120,120\n"
    );
}

#[test]
fn a_server_notices_that_the_newest_entry_of_the_log_is_gone_and_goes_on_after_a_repair() {
    let events = one_day(62, 90);
    let server = Server::start();
    server.post_events(&events[..60]);
    await_exactly(&server, &events[..60]);
    let entry = files(&server.data().join("events/_delta_log"), ".json")
        .into_iter()
        .max()
        .unwrap();
    fs::remove_file(&entry).unwrap();

    server.post_events(&events[60..]);
    await_unready(&server, name_of(&entry));
    esm()
        .args(["repair", "--data"])
        .arg(server.data())
        .succeeds();

    await_exactly(&server, &events);
}

#[test]
fn a_damaged_log_of_rejects_stops_no_report() {
    let events = one_day(63, 50);
    let dir = compacted(&events);
    flip_bit_in(&file(&dir, "rejects/_delta_log", "00.json"), 4000);

    assert_report_is_right(&dir, &events);
    assert!(
        esm()
            .current_dir(&dir)
            .args(["rejects", "list"])
            .fails()
            .stderr
            .contains("rejects/_delta_log")
    );
}

#[test]
fn a_damaged_entry_of_the_journal_is_a_reject_and_the_others_count() {
    let dir = tempfile::tempdir().unwrap();
    let mut events = one_day(35, 30);
    events[10]["mvpd"] = "Unmistakable".into();
    let mut intake = Server::with().data(dir.path()).roles("ingest").start();
    events
        .chunks(10)
        .for_each(|events| intake.post_events(events));
    intake.terminate();
    // SQLite takes damage in its write-ahead log for the end of that log.
    let journal = rusqlite::Connection::open(dir.path().join("state/journal.sqlite")).unwrap();
    journal
        .execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
        .unwrap();
    drop(journal);
    let mut flipped = 0;
    for path in files(&dir.path().join("state"), "journal.sqlite") {
        let bytes = fs::read(&path).unwrap();
        for (at, _) in bytes
            .windows(12)
            .enumerate()
            .filter(|(_, word)| word == b"Unmistakable")
        {
            flip_bit_in(&path, 8 * at);
            flipped += 1;
        }
    }
    assert!(flipped > 0);

    let server = Server::with().data(dir.path()).start();

    await_exactly(&server, &[&events[..10], &events[11..]].concat());
    let rejects = server.sql("SELECT reason FROM rejects");
    assert!(
        rejects.len() == 1 && rejects[0]["reason"].as_str().unwrap().contains("checksum"),
        "{rejects:?}"
    );
}

#[test]
fn verify_beside_a_server_that_deletes_files_at_once_finds_no_difference() {
    let server = Server::with()
        .config("stream.commit_interval = '10ms'\nstorage.grace = '0s'")
        .start();
    let is_done = AtomicBool::new(false);
    let runs = std::thread::scope(|scope| {
        scope.spawn(|| {
            for seed in (1000..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                server.post_events(&one_day(seed, 20));
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
        });
        let verify = || {
            // Each file takes so long that others are deleted meanwhile.
            esm()
                .args(["verify", "--data"])
                .arg(server.data())
                .env("FAILPOINTS", "verify-file=20*sleep(300)")
                .run()
        };
        let runs = [(); 4].map(|()| verify());
        is_done.store(true, Ordering::Relaxed);
        runs
    });
    assert!(runs.iter().all(|ran| ran.code == Some(0)), "{runs:#?}");
}

#[test]
fn a_directory_that_has_lost_its_record_is_not_given_a_new_one() {
    let dir = compacted(&one_day(64, 5));
    fs::remove_file(file(&dir, "", "esm.json")).unwrap();

    let ran = esm()
        .current_dir(&dir)
        .args(["import", "events.jsonl"])
        .fails();

    assert!(ran.stderr.contains("esm.json is missing"), "{ran:?}");
}
