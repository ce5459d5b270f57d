//! Lists the events of one user or device, newest first and a page at a time.
//!
//! The index says in which minutes of which files the id occurs. Only those rows are decoded, newest row group first,
//! until no older one can have a place on the page.

use std::cmp::Reverse;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result};
use arrow::array::{Array, AsArray, RecordBatch, StringArray, UInt32Array};
use arrow::compute::{concat_batches, take_record_batch};
use arrow::datatypes::{Schema, TimestampMicrosecondType};
use esm_lake::{DataFile, ParquetFile, Snapshot};
use esm_schemas::{Dimension, EventKind, Field, tables};
use esm_tasks::parallel;
use parking_lot::Mutex;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::{AggregateError, Query, Warehouse};

/// The files that are searched before it is checked whether the page is full.
const FILES_AT_ONCE: usize = if cfg!(test) { 3 } else { 64 };

/// A page that may be short ends once row groups with so many rows have been read. Those take nearly all of its time.
const SHORT_PAGE_ROWS: u64 = if cfg!(test) { 300 } else { 750_000 };

/// An event's place in the order of a timeline: by time, by kind, and by a hash of the rest of its key. As text it is a
/// cursor, which stays good while events arrive and files are merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    time: i64,
    kind: u8,
    hash: u128,
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{}.{:x}", self.time, self.kind, self.hash)
    }
}

impl FromStr for Position {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.splitn(3, '.');
        let mut next = || parts.next().context("a cursor has three parts");
        Ok(Self {
            time: next()?.parse()?,
            kind: next()?.parse()?,
            hash: u128::from_str_radix(next()?, 16)?,
        })
    }
}

/// Where a page starts and ends.
#[derive(Clone, Copy, Debug)]
pub struct Paging {
    /// The `next` of the page before.
    pub before: Option<Position>,
    /// The most events.
    pub limit: usize,
    /// Whether it may have fewer, though at least one, so as to take a bounded time.
    pub may_be_short: bool,
}

/// One page.
#[derive(Debug)]
#[non_exhaustive]
pub struct Timeline {
    /// Rows of `events`, newest first.
    pub events: RecordBatch,
    /// That of the last, if there are older ones.
    pub next: Option<Position>,
}

/// Rows of one row group that may have the id. `None` where the index cannot tell.
struct Candidate {
    file: Arc<ParquetFile>,
    group: usize,
    newest: i64,
    rows: Option<Vec<Range<usize>>>,
}

struct Search<'a> {
    query: &'a Query,
    fields: &'a [Field],
    id: &'a str,
    paging: Paging,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// Newest first, and one past the limit at most.
    found: Vec<(Position, RecordBatch)>,
    rows_read: u64,
    /// The newest time in a row group that was left for the next page.
    horizon: Option<i64>,
}

impl Warehouse {
    /// A page of the events that have `id` in any of `fields`, and pass the query's range and filters.
    pub fn timeline(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        (fields, id): (&[Field], &str),
        paging: Paging,
    ) -> Result<Timeline, AggregateError> {
        let Paging { before, limit, .. } = paging;
        let mut query = query.clone();
        query.range.end = query
            .range
            .end
            .min(before.map_or(i64::MAX, |before| before.time.saturating_add(1)));
        let mut files = query.files(snapshot);
        files.sort_unstable_by_key(|file| Reverse(*file.times().end()));
        let search = Search {
            query: &query,
            fields,
            id,
            paging,
            progress: Mutex::default(),
        };
        for files in files.chunks(FILES_AT_ONCE) {
            if !search.may_gain(*files[0].times().end())? {
                break;
            }
            let mut candidates = self.candidates(&search, files)?;
            candidates.sort_unstable_by_key(|candidate| Reverse(candidate.newest));
            parallel::for_each(usize::MAX, candidates.into_iter(), |candidate| {
                if search.may_gain(candidate.newest)? && search.admit(&candidate) {
                    search.read(&candidate)?;
                }
                Ok::<_, AggregateError>(())
            })?;
        }

        let Progress {
            mut found, horizon, ..
        } = search.progress.into_inner();
        found.retain(|(position, _)| Some(position.time) > horizon);
        let has_more = found.len() > limit || horizon.is_some();
        found.truncate(limit);
        let events = concat_batches(&tables::events(), found.iter().map(|(_, event)| event));
        Ok(Timeline {
            events: events.map_err(anyhow::Error::from)?,
            next: found
                .last()
                .filter(|_| has_more)
                .map(|(position, _)| *position),
        })
    }

    fn candidates(&self, search: &Search<'_>, files: &[&DataFile]) -> Result<Vec<Candidate>> {
        let mut located = vec![Some(Vec::new()); files.len()];
        for field in search.fields {
            let more = self.locate(
                files,
                *field,
                &[search.id.to_owned()],
                search.query.filters.clone(),
            )?;
            for (rows, more) in located.iter_mut().zip(more) {
                *rows = rows
                    .take()
                    .zip(more)
                    .map(|(rows, more)| [rows, more].concat());
            }
        }
        let located = files.iter().zip(located);
        let located = located.filter(|(_, rows)| rows.as_ref().is_none_or(|rows| !rows.is_empty()));
        let candidates = Mutex::new(Vec::new());
        self.lake().for_each_request(located, |(file, mut rows)| {
            rows.iter_mut()
                .for_each(|rows| rows.sort_unstable_by_key(|range| range.start));
            let (file, mut first) = (Arc::new(self.events().open_file(file)?), 0);
            for group in 0..file.groups() {
                let end = first + u64::try_from(file.metadata().row_group(group).num_rows())?;
                let rows = rows.as_ref().map(|rows| within(rows, first..end));
                let times = file.times(group, "time");
                if search.query.overlaps(&times)
                    && rows.as_ref().is_none_or(|rows| !rows.is_empty())
                {
                    let (file, newest) = (file.clone(), *times.end());
                    candidates.lock().push(Candidate {
                        file,
                        group,
                        newest,
                        rows,
                    });
                }
                first = end;
            }
            anyhow::Ok(())
        })?;
        Ok(candidates.into_inner())
    }
}

/// The parts of `ranges` that lie in `group`, counted from its start and apart. They come in order of their starts.
fn within(ranges: &[Range<u64>], group: Range<u64>) -> Vec<Range<usize>> {
    let mut taken = group.start;
    let part = |range: &Range<u64>| {
        let part = range.start.max(taken)..range.end.min(group.end);
        taken = taken.max(part.end);
        (!part.is_empty())
            .then(|| (part.start - group.start) as usize..(part.end - group.start) as usize)
    };
    ranges.iter().filter_map(part).collect()
}

impl Search<'_> {
    /// Whether an event of this time could be on the page, or show that there is another.
    fn may_gain(&self, time: i64) -> Result<bool, AggregateError> {
        if self.query.cancel.load(Ordering::Relaxed) {
            return Err(AggregateError::Cancelled);
        }
        let progress = self.progress.lock();
        let past_limit = progress.found.get(self.paging.limit);
        Ok(Some(time) > progress.horizon && past_limit.is_none_or(|(last, _)| last.time <= time))
    }

    /// False if the page has taken long enough, and has an event that is newer than all of these.
    fn admit(&self, candidate: &Candidate) -> bool {
        let mut progress = self.progress.lock();
        let is_left = self.paging.may_be_short
            && progress.rows_read >= SHORT_PAGE_ROWS
            && progress
                .found
                .first()
                .is_some_and(|(first, _)| first.time > candidate.newest);
        match is_left {
            true => progress.horizon = progress.horizon.max(Some(candidate.newest)),
            false => {
                progress.rows_read += candidate
                    .file
                    .metadata()
                    .row_group(candidate.group)
                    .num_rows()
                    .unsigned_abs()
            }
        }
        !is_left
    }

    fn read(
        &self,
        Candidate {
            file, group, rows, ..
        }: &Candidate,
    ) -> Result<()> {
        let schema = tables::events();
        let rows = match rows {
            Some(rows) => rows.clone(),
            None => {
                let ids = self
                    .fields
                    .iter()
                    .map(|field| schema.field_with_name(field.name()).cloned());
                let ids = Arc::new(Schema::new(ids.collect::<Result<Vec<_>, _>>()?));
                let rows = self.rows_with_id(&file.read(*group, &ids)?)?;
                rows.into_iter().map(|row| row..row + 1).collect()
            }
        };
        if rows.is_empty() {
            return Ok(());
        }
        let batch = file.read_rows(*group, &schema, Some(&rows))?;
        let mut wanted = Vec::new();
        for row in self.rows_with_id(&batch)? {
            wanted.extend(
                self.position(&batch, row)?
                    .map(|position| (position, row as u32)),
            );
        }
        wanted.sort_unstable_by_key(|(position, _)| Reverse(*position));
        wanted.truncate(self.paging.limit + 1);

        // Copied, so that the other viewers' rows are freed.
        let events = take_record_batch(
            &batch,
            &UInt32Array::from_iter_values(wanted.iter().map(|(_, row)| *row)),
        )?;
        let found = &mut self.progress.lock().found;
        found.extend(
            (0..)
                .zip(wanted)
                .map(|(row, (position, _))| (position, events.slice(row, 1))),
        );
        found.sort_by_key(|(position, _)| Reverse(*position));
        found.truncate(self.paging.limit + 1);
        Ok(())
    }

    fn rows_with_id(&self, batch: &RecordBatch) -> Result<Vec<usize>> {
        let columns = self.fields.iter().map(|field| text(batch, field.name()));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let has_id = |&row: &usize| {
            columns
                .iter()
                .any(|ids| ids.is_valid(row) && ids.value(row) == self.id)
        };
        Ok((0..batch.num_rows()).filter(has_id).collect())
    }

    /// `None` if the event is not wanted.
    fn position(&self, batch: &RecordBatch, row: usize) -> Result<Option<Position>> {
        let value = |column: &str| {
            text(batch, column).map(|values| values.is_valid(row).then(|| values.value(row)))
        };
        let kind = value("event")?
            .and_then(EventKind::parse)
            .context("an event is of no known kind")?;
        for filter in &self.query.filters {
            let shown = match filter.dimension {
                Dimension::Event => kind.code(),
                Dimension::Field(field) => value(field.name())?.unwrap_or(field.missing()),
            };
            if !filter.keeps(shown.as_bytes()) {
                return Ok(None);
            }
        }
        let bytes =
            |field: Field| value(field.name()).map(|text| text.unwrap_or_default().as_bytes());
        let position = Position {
            time: batch
                .column(0)
                .as_primitive::<TimestampMicrosecondType>()
                .value(row),
            kind: kind as u8,
            hash: xxh3_128_with_seed(bytes(Field::ID)?, xxh3_64(bytes(Field::REQUESTOR_ID)?)),
        };
        let is_wanted = self.query.range.contains(&position.time)
            && self.paging.before.is_none_or(|before| position < before);
        Ok(is_wanted.then_some(position))
    }
}

fn text<'a>(batch: &'a RecordBatch, column: &str) -> Result<&'a StringArray> {
    let values = batch
        .column_by_name(column)
        .and_then(|values| values.as_string_opt());
    values.with_context(|| format!("{column} was not read as text"))
}
