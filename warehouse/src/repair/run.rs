//! The steps of a repair, in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use chrono::NaiveDate;
use esm_lake::{Change, Damage, DataFile, ENTRY_LOST, Folder, Lake, REPAIR_POSITION, Table};
use esm_schemas::{Chunk, Event, Grain, MAX_TIME_AHEAD, Reject, Sink, tables};
use esm_time::calendar::{self, Calendar};
use esm_time::moment::first_at_or_after;

use super::Finding;
use super::intake::Intake;
use super::marks::{LOST_POSITION, RELEASED_POSITION, is_held};
use super::salvage::{decode_events, for_each_row_group};
use crate::load::Arrival;
use crate::rejects::{GAP_SOURCE, rejects_in};
use crate::upkeep::EVENTS_VERSION;
use crate::{Options, Warehouse};

const REPAIR_BEGUN: i64 = 1;
/// Where damaged files of records are kept. Most of their bytes are sound, and may have no other copy.
const DAMAGED: &str = "damaged";

/// Reads a log again, from the records that arrived at this time.
pub type Replay<'a> =
    &'a dyn Fn(&Warehouse, i64) -> Result<Box<dyn Iterator<Item = Result<Box<dyn Chunk>>>>>;

/// Where lost records may still be.
#[derive(Clone, Copy, Default)]
pub struct Sources<'a> {
    /// An earlier copy of the same data directory. It is only read.
    pub backup: Option<&'a Lake>,
    pub log: Option<Replay<'a>>,
}

/// The versions that `events` and `rejects` are known to have had. An entry that is lost from the end of a
/// log leaves no hole, but `daily` may tell of it, and a table that is made later tells of the one before.
fn versions_reached(lake: &Lake) -> Result<[Option<u64>; 2]> {
    let has_daily = lake.has_table("daily")?;
    let daily = has_daily
        .then(|| {
            lake.derived_table("daily", tables::summary(Grain::Day))?
                .snapshot()
        })
        .transpose()?;
    let summarized = daily
        .and_then(|daily| daily.position(EVENTS_VERSION))
        .map(i64::unsigned_abs);
    Ok([
        summarized.or((has_daily || lake.has_table("rejects")?).then_some(0)),
        has_daily.then_some(0),
    ])
}

fn damaged_summary_logs(lake: &Lake) -> Result<Vec<Damage>> {
    Ok([
        lake.log_damage("daily", None)?,
        lake.log_damage("monthly", None)?,
    ]
    .into_iter()
    .flatten()
    .collect())
}

/// Reads everything, and changes nothing.
pub fn find_damage(lake: Lake, options: Options, report: &mut dyn FnMut(Finding)) -> Result<()> {
    let mut logs = damaged_summary_logs(&lake)?;
    let [events, rejects] = if logs.is_empty() {
        versions_reached(&lake)?
    } else {
        [None; 2]
    };
    logs.extend(
        [
            lake.log_damage("events", events)?,
            lake.log_damage("rejects", rejects)?,
        ]
        .into_iter()
        .flatten(),
    );
    if !logs.is_empty() {
        // The files cannot be listed without the log.
        logs.into_iter().map(Finding::Found).for_each(report);
        return Ok(());
    }
    let warehouse = Warehouse::open(lake, options)?;
    let mut found = warehouse.damaged_summaries()?;
    for table in [warehouse.events(), warehouse.rejects()] {
        found.extend(damaged_files(table)?.into_iter().map(|(_, damage)| damage));
    }
    for file in warehouse.events().snapshot()?.files() {
        found.extend(warehouse.index().check(file)?);
    }
    let unfinished = Damage::ignore(warehouse.unfinished_repairs())?.unwrap_or_default();
    found
        .into_iter()
        .map(Finding::Found)
        .chain(unfinished)
        .for_each(report);
    Ok(())
}

pub fn repair(
    lake: Lake,
    options: Options,
    sources: Sources<'_>,
    report: &mut dyn FnMut(Finding),
) -> Result<()> {
    if let Some(backup) = sources.backup {
        ensure!(
            backup.id() == lake.id(),
            "{} is no backup of {}: their esm.json have different ids",
            backup.location(),
            lake.location()
        );
    }
    let (mut lost_entries, summary_logs) = (Vec::new(), damaged_summary_logs(&lake)?);
    let tables = [("events", tables::events()), ("rejects", tables::rejects())];
    for ((name, schema), reached) in tables.into_iter().zip(versions_reached(&lake)?) {
        for (damage, is_restored) in lake.repair_log(name, schema, reached, sources.backup)? {
            match is_restored {
                true => report(Finding::Restored(damage)),
                false => lost_entries.push(damage),
            }
        }
    }
    let warehouse = Warehouse::open(lake, options)?;
    let mut repair = Repair {
        warehouse: &warehouse,
        sources,
        report,
    };
    for damage in lost_entries {
        let reason = format!(
            "{} was {}; the rows of that commit were looked for in the table's files",
            damage.path(),
            damage.state()
        );
        repair.record_gap(damage.path(), 0, reason)?;
        (repair.report)(Finding::Removed(damage));
    }
    repair.rejects()?;
    repair.events()?;
    repair.derived_data()?;
    summary_logs
        .into_iter()
        .map(Finding::Rebuilt)
        .for_each(report);
    Ok(())
}

fn damaged_files(table: &Table) -> Result<Vec<(Arc<DataFile>, Damage)>> {
    let mut found = Vec::new();
    for file in table.snapshot()?.files() {
        found.extend(table.check_file(file)?.map(|damage| (file.clone(), damage)));
    }
    Ok(found)
}

/// Removes those of `files` that are still in the table, and sets positions from their old values.
fn commit(
    table: &Table,
    files: &[Arc<DataFile>],
    positions: &[(&str, &dyn Fn(i64) -> i64)],
) -> Result<()> {
    loop {
        let snapshot = table.snapshot()?;
        let change = Change {
            remove: files
                .iter()
                .filter(|file| snapshot.has_file(file.name()))
                .cloned()
                .collect(),
            positions: positions
                .iter()
                .map(|(name, update)| {
                    (
                        (*name).to_owned(),
                        update(snapshot.position(name).unwrap_or(0)),
                    )
                })
                .collect(),
            ..Change::default()
        };
        // Another repair has removed them, and has counted their rows as lost.
        if change.remove.len() < files.len() || table.commit(&snapshot, &change)?.is_some() {
            return Ok(());
        }
    }
}

fn finish(table: &Table) -> Result<()> {
    match table.snapshot()?.needs_repair() {
        false => Ok(()),
        true => commit(table, &[], &[(REPAIR_POSITION, &|_| 0)]),
    }
}

struct Repair<'a> {
    warehouse: &'a Warehouse,
    sources: Sources<'a>,
    report: &'a mut dyn FnMut(Finding),
}

impl Repair<'_> {
    /// Restores what the backup has, and returns the other damaged files.
    fn restore(&mut self, table: &Table, name: &str) -> Result<Vec<(Arc<DataFile>, Damage)>> {
        let mut left = Vec::new();
        for (file, damage) in damaged_files(table)? {
            match self.sources.backup {
                Some(backup) if table.restore(&file, &backup.folder(name))? => {
                    if name == "events" {
                        self.warehouse.mark_as_repaired(&file)?;
                    }
                    (self.report)(Finding::Restored(damage))
                }
                _ => left.push((file, damage)),
            }
        }
        left.iter()
            .try_for_each(|(_, damage)| self.set_aside(name, damage))?;
        Ok(left)
    }

    /// One that cannot be read is never given up, since a wrong owner is all that it takes.
    fn set_aside(&mut self, table: &str, damage: &Damage) -> Result<()> {
        let lake = self.warehouse.lake();
        let hint = "make it readable, give a --backup that has it, or move it away to give it up";
        if let Some(bytes) = lake
            .folder(table)
            .get(damage.name())
            .with_context(|| format!("{} is left as it is; {hint}", damage.path()))?
        {
            lake.folder(DAMAGED).put(damage.name(), bytes)?;
            (self.report)(Finding::SetAside(format!("{DAMAGED}/{}", damage.name())));
        }
        Ok(())
    }

    /// A table's own folder, and the backup's.
    fn folders(&self, name: &str) -> impl Iterator<Item = Folder> {
        let lakes = [Some(self.warehouse.lake()), self.sources.backup];
        lakes
            .map(|lake| lake.map(|lake| lake.folder(name)))
            .into_iter()
            .flatten()
    }

    fn record_gap(&self, id: &str, events: i64, reason: String) -> Result<()> {
        let gap = Reject {
            id: format!("{GAP_SOURCE}:{id}"),
            arrived: self.warehouse.clock().micros(),
            source: GAP_SOURCE.to_owned(),
            position: events,
            reason,
            raw: Vec::new(),
        };
        self.warehouse
            .store_rejects(vec![gap], Arrival::Since(i64::MIN))
    }

    fn rejects(&mut self) -> Result<()> {
        let table = self.warehouse.rejects();
        for (file, damage) in self.restore(table, "rejects")? {
            let reason = format!(
                "{} was {}, with {} rejects; up to that many are lost",
                damage.path(),
                damage.state(),
                file.rows()
            );
            self.record_gap(damage.path(), file.rows().cast_signed(), reason)?;
            commit(
                table,
                &[file],
                &[(REPAIR_POSITION, &|old| old.max(REPAIR_BEGUN))],
            )?;
            (self.report)(Finding::Removed(damage));
        }
        let snapshot = table.snapshot()?;
        if snapshot.needs_repair() {
            for folder in self.folders("rejects") {
                for_each_row_group(
                    &folder,
                    &table.schema(),
                    |name| !snapshot.has_file(name),
                    |rows| {
                        self.warehouse
                            .store_rejects(rejects_in(&rows)?, Arrival::Since(i64::MIN))
                    },
                )?;
            }
        }
        finish(table)
    }

    fn events(&mut self) -> Result<()> {
        let (warehouse, table) = (self.warehouse, self.warehouse.events());
        let mut calendar = Calendar::new(warehouse.lake().zone());
        for (file, damage) in self.restore(table, "events")? {
            let lost = format!(
                "{LOST_POSITION}{}",
                calendar::date(calendar.day(*file.times().start()))
            );
            let rows = file.rows().cast_signed();
            commit(
                table,
                std::slice::from_ref(&file),
                &[
                    (REPAIR_POSITION, &|old| old.max(REPAIR_BEGUN)),
                    (&lost, &|old| old + rows),
                ],
            )?;
            warehouse.mark_as_repaired(&file)?;
            (self.report)(Finding::Removed(damage));
        }
        let has_just_lost_entry = table.snapshot()?.position(REPAIR_POSITION) == Some(ENTRY_LOST);
        if has_just_lost_entry {
            self.remove_days_with_repeats()?;
            self.refill_from(&warehouse.lake().folder("events"), |_| true)?;
        }
        if let Some(backup) = self.sources.backup
            && (has_just_lost_entry || self.has_gap("events/_delta_log/")?)
        {
            // Days that lack events are left to `recover_day`, which counts what it finds.
            let snapshot = table.snapshot()?;
            let lost = |name: &str| {
                snapshot.position(&format!(
                    "{LOST_POSITION}{}",
                    name.get(..10).unwrap_or(name)
                ))
            };
            self.refill_from(&backup.folder("events"), |name| {
                lost(name).unwrap_or(0) == 0
            })?;
        }
        // First, since Kafka has them too, and they would pass for recovered ones.
        self.release_held_events()?;

        let snapshot = table.snapshot()?;
        let lost_days = snapshot.positions().filter(|(_, events)| *events > 0);
        let lost_days = lost_days.filter_map(|(name, events)| {
            Some((name.strip_prefix(LOST_POSITION)?.parse().ok()?, events))
        });
        for (day, lost) in lost_days.collect::<BTreeMap<NaiveDate, i64>>() {
            self.recover_day(day, lost)?;
        }
        finish(table)
    }

    /// A lost entry may have merged files, whose rows the log now has twice.
    fn remove_days_with_repeats(&self) -> Result<()> {
        let table = self.warehouse.events();
        for files in self.warehouse.days(&*table.snapshot()?).into_values() {
            if files.len() > 1 && self.warehouse.count_repeats(&files)? > 0 {
                commit(table, &files, &[])?;
            }
        }
        Ok(())
    }

    /// Stores the events of the files that the log does not name, since a lost entry may have added them.
    fn refill_from(&mut self, folder: &Folder, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
        let table = self.warehouse.events();
        let (snapshot, mut intake) = (table.snapshot()?, Intake::new(self.warehouse, None));
        for_each_row_group(
            folder,
            &table.schema(),
            |name| !snapshot.has_file(name) && is_wanted(name),
            |rows| {
                decode_events(&rows, &mut intake)?;
                intake.store_if_full()
            },
        )?;
        match intake.finish()? {
            0 => {}
            events => (self.report)(Finding::Refilled(events)),
        }
        Ok(())
    }

    fn release_held_events(&mut self) -> Result<()> {
        let (mut intake, mut latest) = (Intake::new(self.warehouse, None), None);
        crate::for_each_reject(self.warehouse, |reject| {
            if is_held(&reject) {
                latest = latest.max(Some(reject.arrived));
                match Event::decode(&reject.raw, reject.arrived) {
                    Ok(event) => intake.event(&event),
                    Err(why) => tracing::warn!("the reject {} stays held: {why}", reject.id),
                }
            }
            intake.store_if_full()
        })?;
        match intake.finish()? {
            0 => {}
            events => (self.report)(Finding::Released(events)),
        }
        let (table, released) = (
            self.warehouse.events(),
            self.warehouse
                .events()
                .snapshot()?
                .position(RELEASED_POSITION),
        );
        latest
            .filter(|_| latest > released)
            .map_or(Ok(()), |latest| {
                commit(table, &[], &[(RELEASED_POSITION, &|old| old.max(latest))])
            })
    }

    fn recover_day(&mut self, day: NaiveDate, lost: i64) -> Result<()> {
        let (warehouse, table) = (self.warehouse, self.warehouse.events());
        let (snapshot, label) = (table.snapshot()?, day.to_string());
        let position = format!("{LOST_POSITION}{day}");
        let mut missing = lost;
        // Saved after each source, in case the next one fails.
        let mut save = |intake: Intake<'_>| -> Result<i64> {
            let recovered = intake.finish()?.cast_signed();
            if recovered > 0 {
                commit(table, &[], &[(&position, &|old| (old - recovered).max(0))])?;
                missing = (missing - recovered).max(0);
            }
            Ok(missing)
        };

        let mut intake = Intake::new(warehouse, Some(day));
        for folder in self.folders("events") {
            for_each_row_group(
                &folder,
                &table.schema(),
                |name| name.starts_with(&label) && !snapshot.has_file(name),
                |rows| {
                    decode_events(&rows, &mut intake)?;
                    intake.store_if_full()
                },
            )?;
        }
        let is_short = save(intake)? > 0;
        // Whether or not this fails, what is missing is recorded first.
        let replayed = self.sources.log.filter(|_| is_short).map(|replay| {
            let start = first_at_or_after(day.into(), warehouse.lake().zone()).timestamp_micros();
            let mut intake = Intake::new(warehouse, Some(day));
            for chunk in replay(warehouse, start - MAX_TIME_AHEAD)? {
                chunk?.decode(&mut intake);
                intake.store_if_full()?;
            }
            save(intake).map(drop)
        });

        if missing < lost {
            (self.report)(Finding::Recovered {
                day,
                events: (lost - missing).unsigned_abs(),
            });
            if missing == 0 && self.has_gap(&format!("{day}:"))? {
                self.record_gap(
                    &format!("{day}:0"),
                    0,
                    format!("events of {day}: all that were lost have been recovered"),
                )?;
            }
        }
        if missing > 0 {
            let reason = format!(
                "events of {day}: up to {missing} were lost with a damaged or missing file"
            );
            self.record_gap(&format!("{day}:{missing}"), missing, reason)?;
            (self.report)(Finding::Lost {
                day,
                events: missing.unsigned_abs(),
            });
        }
        replayed.unwrap_or(Ok(()))
    }

    fn has_gap(&self, start_of_id: &str) -> Result<bool> {
        let (prefix, mut has_gap) = (format!("{GAP_SOURCE}:{start_of_id}"), false);
        crate::for_each_reject(self.warehouse, |reject| {
            has_gap |= reject.id.starts_with(&prefix);
            Ok(())
        })?;
        Ok(has_gap)
    }

    fn derived_data(&mut self) -> Result<()> {
        let warehouse = self.warehouse;
        for file in warehouse.events().snapshot()?.files() {
            if let Some(damage) = warehouse.index().check(file)? {
                warehouse.index().rebuild(warehouse.events(), file)?;
                (self.report)(Finding::Rebuilt(damage));
            }
        }
        warehouse
            .repair_summaries()?
            .into_iter()
            .map(Finding::Rebuilt)
            .for_each(&mut self.report);
        warehouse.summarize()
    }
}
