use std::os::unix::fs::PermissionsExt;

use esm_schemas::{EventKind, Field};
use futures::future::join_all;

use super::entry::lines;
use super::*;

fn play(id: usize) -> Event<'static> {
    Event::new(1_700_000_000_000_000, EventKind::PlayRequest, "NEWS")
        .with(Field::ID, id.to_string())
}

fn open(directory: &Path) -> Journal {
    Journal::open(directory, &JournalConfig::default()).unwrap()
}

fn ids_after(journal: &Journal, position: i64) -> Vec<usize> {
    let entries = journal.read(position, usize::MAX).unwrap();
    let id = |line| serde_json::from_slice::<serde_json::Value>(line).unwrap()["id"].clone();
    let lines = entries.iter().flat_map(|entry| lines(&entry.events));
    lines
        .map(|line| id(line).as_str().unwrap().parse().unwrap())
        .collect()
}

fn newest(journal: &Journal) -> i64 {
    journal
        .read(0, usize::MAX)
        .unwrap()
        .last()
        .unwrap()
        .position
}

async fn send(journal: &Journal, id: usize) -> anyhow::Result<()> {
    journal.transact(move |_| Ok(((), vec![play(id)]))).await
}

#[tokio::test]
async fn a_decision_and_its_events_are_stored_together_or_not_at_all() {
    let directory = tempfile::tempdir().unwrap();
    let journal = open(directory.path());
    let create = |tx: &Transaction<'_>| Ok((tx.execute("CREATE TABLE decisions (n)", [])?, vec![]));
    journal.transact(create).await.unwrap();

    let decide = |n: usize| {
        journal.transact(move |tx| {
            tx.execute("INSERT INTO decisions VALUES (?)", [n as i64])?;
            match n % 4 {
                0 => Ok(((), vec![play(n)])),
                1 => anyhow::bail!("changed its mind"),
                2 => Ok((
                    (),
                    vec![play(n), Event::new(5, EventKind::PlayRequest, "NEWS")],
                )),
                _ => std::panic::resume_unwind(Box::new("a bug")),
            }
        })
    };
    let outcomes = join_all((0..400).map(decide)).await;

    let wanted: Vec<usize> = (0..400).step_by(4).collect();
    assert_eq!(
        (0..400)
            .filter(|&n| outcomes[n].is_ok())
            .collect::<Vec<_>>(),
        wanted
    );
    let mut stored = ids_after(&open(directory.path()), 0);
    stored.sort_unstable();
    assert_eq!(stored, wanted);
    let connection = Connection::open(journal.path()).unwrap();
    let sum = connection.query_row("SELECT sum(n) FROM decisions", [], |row| {
        row.get::<_, i64>(0)
    });
    assert_eq!(sum.unwrap() as usize, wanted.iter().sum::<usize>());
}

#[tokio::test]
async fn a_full_journal_refuses_events_until_it_is_trimmed() {
    let directory = tempfile::tempdir().unwrap();
    let journal = Journal::open(directory.path(), &JournalConfig { max_bytes: 10 }).unwrap();
    send(&journal, 1).await.unwrap();
    assert!(send(&journal, 2).await.unwrap_err().is::<SendError>());
    assert!(
        journal
            .check()
            .await
            .unwrap_err()
            .to_string()
            .contains("journal.max_bytes")
    );

    // By another handle, as an aggregator in a process of its own would.
    open(directory.path()).trim(newest(&journal)).unwrap();
    journal.check().await.unwrap();
    send(&journal, 3).await.unwrap();
    assert_eq!(
        (ids_after(&journal, 0), journal.waiting().unwrap()),
        (vec![3], 1)
    );
}

#[tokio::test]
async fn a_journal_restored_from_a_backup_does_not_reuse_positions() {
    let (directory, restored) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let journal = open(directory.path());
    let backup = Journal::path_in(restored.path());
    Connection::open(journal.path())
        .unwrap()
        .execute("VACUUM INTO ?", [backup.to_str()])
        .unwrap();
    for id in 0..5 {
        send(&journal, id).await.unwrap();
    }

    let old = open(restored.path());
    send(&old, 9).await.unwrap();
    assert_eq!(old.id(), journal.id());
    assert_eq!(ids_after(&old, newest(&journal)), [9]);
}

#[tokio::test]
async fn only_the_owner_can_read_it() {
    let directory = tempfile::tempdir().unwrap();
    let state = directory.path().join("state");
    let journal = open(&state);
    send(&journal, 1).await.unwrap();
    let files = std::fs::read_dir(&state)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for path in files.chain([state.clone()]) {
        assert_eq!(
            path.metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{path:?}"
        );
    }
}

#[test]
fn a_newer_format_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let path = open(directory.path()).path().to_owned();
    Connection::open(path)
        .unwrap()
        .pragma_update(None, "user_version", 2)
        .unwrap();
    let error = Journal::open(directory.path(), &JournalConfig::default())
        .err()
        .unwrap();
    assert!(format!("{error:#}").contains("upgrade esm"), "{error:#}");
}
