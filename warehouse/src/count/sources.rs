//! Finds the segments for a query: stored ones where it can, and otherwise ones built from `events`.
//!
//! The index knows times to the minute. So if the range ends inside a minute, that minute's events are read
//! from their file, into a small segment of their own.

use std::collections::{HashMap, HashSet};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use esm_lake::{DataFile, ParquetFile};

use esm_tasks::{catch_panic, parallel};
use esm_time::calendar::Calendar;
use esm_time::micros::MINUTE;
use parking_lot::Mutex;

use super::AggregateError;
use super::merge_choice::Merge;
use super::plan::Plan;
use crate::Warehouse;
use crate::index::{Budget, Contents, Packed, Section, Segment};

/// Building from a smaller file takes so little memory that it may be done on many threads.
const SMALL_FILE_ROWS: u64 = 10_000;

pub(super) struct Source {
    pub(super) segment: Segment,
    pub(super) times: Times,
    /// Whether it is from before [`Method::since`](super::Method::since).
    pub(super) is_baseline: bool,
    /// If its ids are merged: the place of the [`Merge`], and its own place in that.
    pub(super) merged: Option<(usize, usize)>,
}

#[derive(Clone)]
pub(super) enum Times {
    /// All of its events count, in this bucket.
    Bucket(i64),
    /// The events of these minutes count.
    Minutes(Range<i64>),
}

pub(super) struct Finder<'a> {
    warehouse: &'a Warehouse,
    plan: &'a Plan<'a>,
    contents: Contents,
    budget: Budget,
    merges: Vec<Merge<'a>>,
    /// [`Source::merged`] by the file's name.
    merged: HashMap<&'a str, (usize, usize)>,
    found: Mutex<Vec<Source>>,
}

impl<'a> Finder<'a> {
    /// The stored segments of the files named in `unusable` are passed over.
    pub(super) fn find(
        warehouse: &'a Warehouse,
        plan: &'a Plan<'a>,
        files: &[&'a DataFile],
        unusable: &HashSet<Arc<str>>,
    ) -> Result<(Vec<Source>, Vec<Merge<'a>>), AggregateError> {
        let mut finder = Self {
            warehouse,
            plan,
            contents: plan.contents(),
            budget: warehouse.index().budget(),
            merges: Vec::new(),
            merged: HashMap::new(),
            found: Mutex::default(),
        };
        if unusable.is_empty() {
            finder.merges = warehouse
                .caches()
                .merges
                .find(warehouse, plan, files, |file| {
                    finder.sole_bucket(&file.times())
                })?;
        }
        for (index, merge) in finder.merges.iter().enumerate() {
            let places = merge.files.iter().enumerate();
            finder
                .merged
                .extend(places.map(|(place, file)| (file.name(), (index, place))));
        }
        let large = Mutex::new(Vec::new());
        // Newest first, since the first are those that stay in the cache.
        warehouse
            .lake()
            .for_each_request(files.iter().rev(), |&file| {
                plan.check(0)?;
                let has_stored = !finder.merged.contains_key(file.name())
                    && finder.add_cached(file)
                    || !plan.method.is_recount
                        && !unusable.contains(file.name())
                        && finder.add_stored(file)?;
                match has_stored {
                    true => {}
                    false if file.rows() <= SMALL_FILE_ROWS => finder.add_built(file)?,
                    false => large.lock().push(file),
                }
                Ok::<_, AggregateError>(())
            })?;
        parallel::for_each(usize::MAX, large.into_inner().into_iter(), |file| {
            plan.check(0)?;
            Ok::<_, AggregateError>(finder.add_built(file)?)
        })?;
        let mut sources = finder.found.into_inner();
        // A merge knows the profiles of stored segments only. If one could not answer, each counts its own ids.
        if sources
            .iter()
            .filter(|source| source.merged.is_some())
            .count()
            < finder.merged.len()
        {
            sources.iter_mut().for_each(|source| source.merged = None);
            finder.merges.clear();
        }
        Ok((sources, finder.merges))
    }

    fn add(&self, file: &DataFile, segment: Segment, times: Times, merged: Option<(usize, usize)>) {
        self.found.lock().push(Source {
            segment,
            times,
            is_baseline: self.is_baseline(file),
            merged,
        });
    }

    fn is_baseline(&self, file: &DataFile) -> bool {
        self.plan
            .method
            .since
            .is_some_and(|version| file.version() <= version)
    }

    /// How to treat events with these times, and the sections that this takes.
    fn treatment(&self, file: &DataFile, times: &RangeInclusive<i64>) -> (Times, Vec<Section>) {
        let range = &self.plan.query.range;
        let start = if range.start <= *times.start() {
            i64::MIN
        } else {
            (range.start - 1).div_euclid(MINUTE) + 1
        };
        let end = if *times.end() < range.end {
            i64::MAX
        } else {
            range.end.div_euclid(MINUTE)
        };
        let bucket = self.sole_bucket(times);
        (
            bucket.map_or(Times::Minutes(start..end), Times::Bucket),
            self.plan.sections(bucket.is_none(), self.is_baseline(file)),
        )
    }

    /// The bucket of events with these times, if all are within the query's range and in one bucket.
    fn sole_bucket(&self, times: &RangeInclusive<i64>) -> Option<i64> {
        let (query, first, last) = (self.plan.query, *times.start(), *times.end());
        if !query.range.contains(&first) || !query.range.contains(&last) {
            return None;
        }
        let Some(interval) = self.plan.interval() else {
            return Some(0);
        };
        let mut calendar = Calendar::new(query.zone);
        let bucket = calendar.bucket(first, interval);
        // When clocks go back, the first and last event can share a bucket that those between them do not.
        let is_monotonic = calendar.offset(first) <= calendar.offset(last)
            || interval.is_whole_days() && query.zone == self.warehouse.lake().zone();
        (is_monotonic && bucket == calendar.bucket(last, interval)).then_some(bucket)
    }

    /// Spares a small file that is not in the index yet a request to the store.
    fn add_cached(&self, file: &DataFile) -> bool {
        let (times, sections) = self.treatment(file, &file.times());
        let is_whole = self.plan.query.range.contains(file.times().start())
            && self.plan.query.range.contains(file.times().end());
        let cached = (is_whole && !self.plan.method.is_recount).then(|| {
            self.warehouse
                .index()
                .built_group(file, 0, &self.contents, &sections, &self.budget)
        });
        let Some(Ok(Some(segment))) = cached else {
            return false;
        };
        let is_all = segment.shape.events as u64 == file.rows();
        if is_all {
            self.add(file, segment, times, None);
        }
        is_all
    }

    /// False if the stored index cannot answer for this file.
    fn add_stored(&self, file: &DataFile) -> Result<bool> {
        let (times, sections) = self.treatment(file, &file.times());
        let index = self.warehouse.index();
        let merged = self.merged.get(file.name()).copied();
        let opened = match merged.map(|(merge, _)| &self.merges[merge]) {
            Some(merge) if !merge.keeps_ids(self.warehouse.options()) => {
                // Without a tail nothing reads its ids, so they are not even fetched.
                let for_ids = match merge.has_tail {
                    true => index.budget_on_disk(&self.budget),
                    false => index.budget_for_pages(),
                };
                index.open_with(file, &sections, &self.budget, &for_ids)
            }
            _ => index.open(file, &sections, &self.budget),
        };
        let opened = opened.unwrap_or_else(|error| {
            index.recover(self.warehouse.events(), file, &error);
            None
        });
        let Some(segment) = opened else {
            return Ok(false);
        };
        for edge in self.edges(&segment, &times)? {
            let parquet = self.warehouse.events().open_file(file)?;
            for group in 0..parquet.groups() {
                let times = parquet.times(group, "time");
                if *times.start() < edge.end && edge.start <= *times.end() {
                    self.add_edge((file, &parquet, group), &edge)?;
                }
            }
        }
        self.add(file, segment, times, merged);
        Ok(true)
    }

    fn add_built(&self, file: &DataFile) -> Result<()> {
        let (index, parquet) = (
            self.warehouse.index(),
            self.warehouse.events().open_file(file)?,
        );
        for group in (0..parquet.groups())
            .filter(|&group| self.plan.query.overlaps(&parquet.times(group, "time")))
        {
            let (times, sections) = self.treatment(file, &parquet.times(group, "time"));
            let cached = match self.plan.method.is_recount {
                true => None,
                false => index.built_group(file, group, &self.contents, &sections, &self.budget)?,
            };
            let segments = match cached {
                Some(segment) => vec![segment],
                None => self.build((file, &parquet, group), None, &sections)?,
            };
            let mut edges = Vec::new();
            for segment in segments {
                edges.extend(self.edges(&segment, &times)?);
                self.add(file, segment, times.clone(), None);
            }
            edges.sort_unstable_by_key(|edge| edge.start);
            edges.dedup();
            edges
                .iter()
                .try_for_each(|edge| self.add_edge((file, &parquet, group), edge))?;
        }
        Ok(())
    }

    /// The parts of the range that lie in a minute of the segment, and do not fill it.
    fn edges(&self, segment: &Segment, times: &Times) -> Result<Vec<Range<i64>>> {
        let Times::Minutes(whole) = times else {
            return Ok(Vec::new());
        };
        let (range, bytes) = (&self.plan.query.range, segment.section(Section::Minutes)?);
        let partial = Packed::take(&mut &*bytes)?
            .iter()
            .map(u64::cast_signed)
            .filter(|minute| !whole.contains(minute));
        let edges = partial
            .map(|minute| range.start.max(minute * MINUTE)..range.end.min((minute + 1) * MINUTE));
        Ok(edges.filter(|edge| !edge.is_empty()).collect())
    }

    fn add_edge(&self, place: (&DataFile, &ParquetFile, usize), edge: &Range<i64>) -> Result<()> {
        let (times, sections) = self.treatment(place.0, &(edge.start..=edge.end - 1));
        for segment in self.build(place, Some(edge), &sections)? {
            self.add(place.0, segment, times.clone(), None);
        }
        Ok(())
    }

    fn build(
        &self,
        place: (&DataFile, &ParquetFile, usize),
        times: Option<&Range<i64>>,
        sections: &[Section],
    ) -> Result<Vec<Segment>> {
        // A file without checksums can be damaged in ways that only show while it is counted.
        catch_panic(|| {
            self.warehouse
                .index()
                .build_group(place, times, &self.contents, sections, &self.budget)
        })
        .unwrap_or_else(|cause| {
            Err(anyhow!(
                "cannot count {}: {cause}; run `esm verify`",
                place.0.name()
            ))
        })
    }
}
