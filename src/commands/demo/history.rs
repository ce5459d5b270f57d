//! The demo's past, and the file that marks a directory as holding nothing but simulated events.
//!
//! Simulated events depend on the time and that file alone, outages included. So a second run makes the
//! very same ones, which count once; the list of loaded days only saves it the work.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, Days, NaiveDate, Utc};
use chrono_tz::America::Los_Angeles;
use esm_schemas::Chunk;
use esm_simulator::{Audience, Fault, Outage};
use esm_time::micros::{DAY, HOUR, MINUTE};
use esm_time::moment::first_at_or_after;
use esm_warehouse::Warehouse;
use serde::{Deserialize, Serialize};

const MARKER: &str = "demo.json";
/// Raise it whenever the simulator's output changes, or a rerun would double them.
const FORMAT: u32 = 1;
const DEFAULT_USERS: u64 = 50_000;
const SEED: u64 = 1;
const DAYS: u64 = 90;
const DAYS_AT_ONCE: usize = 4;

#[derive(Deserialize, Serialize)]
struct Marker {
    format: u32,
    users: u64,
    /// When one version of an app begins to fail: shortly before the first run. Early demos had none.
    bad_release: Option<i64>,
    /// The days of the report zone that are loaded whole.
    loaded: BTreeSet<NaiveDate>,
}

pub(super) struct History {
    folder: PathBuf,
    marker: Marker,
    now: DateTime<Utc>,
    has_today: bool,
}

impl History {
    /// Takes an empty directory, or goes on in that of an earlier demo.
    pub(super) fn claim(folder: &Path, users: Option<u64>, now: DateTime<Utc>) -> Result<Self> {
        let shown = folder.display();
        ensure!(
            !shown.to_string().contains("://"),
            "the demo needs a local directory, not {shown}"
        );
        let marker = match std::fs::read(folder.join(MARKER)) {
            Ok(bytes) => serde_json::from_slice(&bytes)
                .ok()
                .filter(|marker: &Marker| marker.format == FORMAT)
                .with_context(|| format!("{shown} is from another version of the demo; delete it, or choose another with --data"))?,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                std::fs::create_dir_all(folder).with_context(|| format!("cannot make {shown}"))?;
                ensure!(
                    folder.read_dir()?.next().is_none(),
                    "{shown} is not empty and is no demo's directory, and simulated events must not mix with real ones; choose another with --data"
                );
                Marker {
                    format: FORMAT,
                    users: users.unwrap_or(DEFAULT_USERS),
                    bad_release: Some((now.timestamp_micros() / HOUR - 2) * HOUR),
                    loaded: BTreeSet::new(),
                }
            }
            Err(error) => bail!("cannot use {shown}: {error}"),
        };
        ensure!(
            users.is_none_or(|users| users == marker.users),
            "{shown} holds a demo of {} users; leave out --users, or choose another directory with --data",
            marker.users
        );
        let history = Self {
            folder: folder.to_owned(),
            marker,
            now,
            has_today: false,
        };
        history.save()?;
        Ok(history)
    }

    pub(super) fn audience(&self) -> Result<Audience> {
        const GAP_DAYS: i64 = 11;
        const FAULTS: [Fault; 3] = [Fault::Logins, Fault::Authorizations, Fault::Slow];
        const MVPDS: [&str; 4] = ["Brightwire", "Skyharbor", "Northlink", "Cablevale"];
        let latest = self.now.timestamp_micros() / DAY / GAP_DAYS;
        // From well before the first day, since a login that failed then shows for weeks.
        let starts = (latest - 14..latest + 34)
            .map(|n| (n, n * GAP_DAYS * DAY + (60 + n % 5 * 35) * MINUTE));
        // The bad release is the newest incident that a new demo lists.
        let release = self.marker.bad_release;
        let follows_release =
            |start: i64| release.is_some_and(|at| (at..at + 3 * HOUR).contains(&start));
        let outages = starts
            .filter(|(_, start)| !follows_release(*start))
            .map(|(n, start)| {
                let during = start..start + (15 + n % 3 * 10) * MINUTE;
                Outage::new(
                    FAULTS[n as usize % FAULTS.len()],
                    MVPDS[n as usize % MVPDS.len()],
                    during,
                )
            });
        let mut outages: Vec<_> = outages.collect::<Result<_>>()?;
        if let Some(start) = release {
            outages.extend(bad_release(start)?);
        }
        Ok(Audience::new(self.marker.users, SEED).with_outages(outages))
    }

    /// Loads the latest few of the days that are missing. Returns false if none is missing.
    pub(super) fn load_more(&mut self, warehouse: &Warehouse) -> Result<bool> {
        let zone = warehouse.lake().zone();
        let today = self.now.with_timezone(&zone).date_naive();
        let days: Vec<NaiveDate> = (u64::from(self.has_today)..DAYS)
            .map(|back| today - Days::new(back))
            .filter(|day| !self.marker.loaded.contains(day))
            .take(DAYS_AT_ONCE)
            .collect();
        let (Some(&last), Some(&first)) = (days.first(), days.last()) else {
            return Ok(false);
        };
        let midnight = |day: NaiveDate| first_at_or_after(day.into(), zone).timestamp_micros();
        let range = midnight(first)..midnight(last + Days::new(1)).min(self.now.timestamp_micros());
        let audience = self.audience()?;
        warehouse.import(
            audience
                .between(range)
                .map(|batch| Ok(Box::new(batch) as Box<dyn Chunk>)),
        )?;
        self.has_today = true;
        self.marker
            .loaded
            .extend(days.into_iter().filter(|day| *day != today));
        self.save()?;
        Ok(true)
    }

    fn save(&self) -> Result<()> {
        let write = || -> Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all(&serde_json::to_vec(&self.marker)?)?;
            file.as_file().sync_all()?;
            file.persist(self.folder.join(MARKER))?;
            Ok(())
        };
        write().with_context(|| format!("cannot write to {}", self.folder.display()))
    }
}

/// An outage of one version of the app on one platform, and the same crowd unharmed a week before.
fn bad_release(start: i64) -> Result<[Outage; 2]> {
    const LENGTH: i64 = 40 * MINUTE;
    let outage = |during| {
        Outage::new(Fault::Logins, "Fiberline", during)?
            .confined_to(&[("platform", "firetv"), ("application-version", "4.2.0")])
    };
    // Across a change of the clocks, a week before is either of two times.
    let by_hours = start - 7 * DAY;
    let by_calendar = DateTime::from_timestamp_micros(start)
        .and_then(|time| {
            time.with_timezone(&Los_Angeles)
                .checked_sub_days(Days::new(7))
        })
        .map_or(by_hours, |time| time.timestamp_micros());
    let before = by_hours.min(by_calendar)..by_hours.max(by_calendar) + LENGTH;
    Ok([outage(start..start + LENGTH)?, outage(before)?.harmless()])
}
