//! The steps of a repair, in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, ensure};
use chrono::NaiveDate;
use esm_lake::{Change, Damage, DataFile, ENTRY_LOST, Folder, Lake, REPAIR_POSITION, Table};
use esm_schemas::{Chunk, Event, MAX_TIME_AHEAD, Reject, Sink, tables};
use esm_time::calendar::{self, Calendar};
use esm_time::moment::first_at_or_after;

use super::Finding;
use super::intake::Intake;
use super::salvage::{decode_events, for_each_row_group};
use crate::load::{Arrival, HELD_SOURCE};
use crate::rejects::{GAP_SOURCE, rejects_in};
use crate::{Options, Warehouse};

/// With a date after it, the position in `events` that holds how many events that day has lost.
const LOST_POSITION: &str = "esm.lost:";
const REPAIR_BEGUN: i64 = 1;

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

/// Reads everything, and changes no record.
pub fn find_damage(lake: Lake, options: Options, report: &mut dyn FnMut(Finding)) -> Result<()> {
    let logs: Vec<_> = [lake.log_damage("events")?, lake.log_damage("rejects")?]
        .into_iter()
        .flatten()
        .collect();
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
    found.into_iter().map(Finding::Found).for_each(report);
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
    let mut lost_entries = Vec::new();
    for (name, schema) in [("events", tables::events()), ("rejects", tables::rejects())] {
        for (damage, is_restored) in lake.repair_log(name, schema, sources.backup)? {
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
    repair.derived_data()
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
    match table.snapshot()?.position(REPAIR_POSITION) {
        None | Some(0) => Ok(()),
        Some(_) => commit(table, &[], &[(REPAIR_POSITION, &|_| 0)]),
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
                    (self.report)(Finding::Restored(damage))
                }
                _ => left.push((file, damage)),
            }
        }
        Ok(left)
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
        if snapshot.position(REPAIR_POSITION) > Some(0) {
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
                &[file],
                &[
                    (REPAIR_POSITION, &|old| old.max(REPAIR_BEGUN)),
                    (&lost, &|old| old + rows),
                ],
            )?;
            (self.report)(Finding::Removed(damage));
        }
        if table.snapshot()?.position(REPAIR_POSITION) == Some(ENTRY_LOST) {
            self.refill_all_days()?;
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

    /// The lost entry may have added files, which the log now lacks. Or it may have merged some, whose
    /// rows the log now has twice.
    fn refill_all_days(&mut self) -> Result<()> {
        let table = self.warehouse.events();
        for files in self.warehouse.days(&*table.snapshot()?).into_values() {
            if files.len() > 1 && self.warehouse.count_repeats(&files)? > 0 {
                commit(table, &files, &[])?;
            }
        }
        let snapshot = table.snapshot()?;
        let folder = self.warehouse.lake().folder("events");
        // Days that lack events are left to `recover_day`, which counts what it finds.
        let lacks_events = |name: &str| {
            snapshot.position(&format!(
                "{LOST_POSITION}{}",
                name.get(..10).unwrap_or(name)
            )) > Some(0)
        };
        let mut intake = Intake::new(self.warehouse, None);
        for_each_row_group(
            &folder,
            &table.schema(),
            |name| !snapshot.has_file(name) && !lacks_events(name),
            |rows| {
                decode_events(&rows, &mut intake)?;
                intake.store_if_full()
            },
        )?;
        intake.finish().map(drop)
    }

    fn release_held_events(&mut self) -> Result<()> {
        let mut intake = Intake::new(self.warehouse, None);
        crate::for_each_reject(self.warehouse, |reject| {
            if reject.source == HELD_SOURCE && reject.id.starts_with(HELD_SOURCE) {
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
        Ok(())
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
        if save(intake)? > 0
            && let Some(replay) = self.sources.log
        {
            let start = first_at_or_after(day.into(), warehouse.lake().zone()).timestamp_micros();
            let mut intake = Intake::new(warehouse, Some(day));
            for chunk in replay(warehouse, start - MAX_TIME_AHEAD)? {
                chunk?.decode(&mut intake);
                intake.store_if_full()?;
            }
            save(intake)?;
        }

        if missing < lost {
            (self.report)(Finding::Recovered {
                day,
                events: (lost - missing).unsigned_abs(),
            });
            if missing == 0 && self.has_gap(day)? {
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
        Ok(())
    }

    fn has_gap(&self, day: NaiveDate) -> Result<bool> {
        let (prefix, mut has_gap) = (format!("{GAP_SOURCE}:{day}:"), false);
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
