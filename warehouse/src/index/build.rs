//! Builds a segment from rows of `events`. The same rows give the same bytes, however they are batched.

use std::sync::Arc;

use anyhow::{Context, Result};
use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{
    DataType, Field as Column, Int64Type, Schema, SchemaRef, TimestampMicrosecondType,
};
use esm_schemas::{EventKind, Field, tables};
use esm_time::micros::MINUTE;

use super::layout::{
    self, CLASSES, Contents, Facts, ID_FIELDS, IdList, Origin, Record, SECTIONS, Section, Shape,
    is_detail, tested_fields,
};
use super::{ids, packed, totals};
use crate::codes::{Labels, coded_text, group, label};

/// So many rows always fit into the 64 bits of a record.
pub(super) const SAFE_ROWS: usize = 1 << 18;
/// A dimension may always have this many values in one file, of this many bytes in all.
const USUAL_VALUES: usize = if cfg!(test) { 40 } else { 4096 };
const USUAL_BYTES: usize = 64 * USUAL_VALUES;

/// The columns of `events` that a segment with these contents is built from.
pub(super) fn columns_for(contents: &Contents) -> SchemaRef {
    let mut columns = vec![
        Column::new("time", tables::timestamp(), true),
        Column::new("event", coded_text(), true),
    ];
    columns.extend(
        contents
            .has_latencies
            .then(|| Column::new("latency_ms", DataType::Int64, true)),
    );
    let is_tested = |field: &Field| CLASSES.iter().any(|class| class.has.contains(field));
    for field in Field::all().filter(|field| contents.fields.contains(field) || is_tested(field)) {
        let data_type = if field.is_dimension() {
            coded_text()
        } else {
            DataType::Utf8
        };
        columns.push(Column::new(field.name(), data_type, true));
    }
    Arc::new(Schema::new(columns))
}

pub(super) struct Builder<'a> {
    pub(super) origin: Origin<'a>,
    pub(super) batches: &'a [RecordBatch],
}

/// A number of each sort for every event.
struct Coded {
    classes: Vec<u8>,
    profiles: Vec<u32>,
    details: Vec<u32>,
    minutes: Vec<u32>,
}

impl Builder<'_> {
    /// The segment to store. It leaves out a dimension with very many or very long values, which would slow
    /// every report. `None` for a file with more variety than esm ever puts into one.
    pub(super) fn whole(&self) -> Result<Option<Vec<u8>>> {
        self.build(&Contents::all(), |field, labels| {
            let rows = labels.codes.len();
            let most = if is_detail(field) {
                rows / 4
            } else {
                rows / 16
            };
            labels.strings.len() <= most.max(USUAL_VALUES)
                && labels.strings.size() <= (16 * rows).max(USUAL_BYTES)
        })
    }

    /// A segment with just these contents, from at most [`SAFE_ROWS`].
    pub(super) fn part(&self, contents: &Contents) -> Result<Vec<u8>> {
        self.build(contents, |_, _| true)?
            .context("too many rows for one segment")
    }

    fn column(&self, name: &str) -> Result<Vec<&ArrayRef>> {
        let columns = self.batches.iter().map(|batch| batch.column_by_name(name));
        columns
            .collect::<Option<_>>()
            .with_context(|| format!("no column {name}"))
    }

    fn build(
        &self,
        contents: &Contents,
        is_kept: impl Fn(Field, &Labels) -> bool,
    ) -> Result<Option<Vec<u8>>> {
        let mut sections = vec![None; SECTIONS];
        let mut set = |section: Section, bytes| sections[section.index()] = Some(bytes);
        let classes = self.classes()?;
        let all: Vec<_> = (0..classes.len() as u32).collect();

        let mut combine = |of_detail: bool| -> Result<_> {
            let mut columns = Vec::new();
            for &field in contents
                .fields
                .iter()
                .filter(|field| field.is_dimension() && is_detail(**field) == of_detail)
            {
                let arrays = self.column(field.name())?;
                if arrays.iter().all(|array| array.null_count() == array.len()) {
                    set(Section::Dimension(field), Vec::new());
                } else {
                    columns.extend(
                        Some((field, label(&arrays))).filter(|(_, labels)| is_kept(field, labels)),
                    );
                }
            }
            let groups = group(
                &all,
                columns
                    .iter()
                    .map(|(_, labels)| (&*labels.codes, labels.strings.len())),
            );
            for (field, labels) in &columns {
                set(
                    Section::Dimension(*field),
                    dimension(labels, &groups.examples),
                );
            }
            Ok((groups.of_row, groups.examples.len()))
        };
        let ((profiles, profile_count), (details, detail_count)) =
            (combine(false)?, combine(true)?);
        let (minutes, distinct_minutes) = self.minutes()?;
        let shape = Shape {
            events: all.len(),
            profiles: profile_count,
            details: detail_count,
            minutes: distinct_minutes.len(),
        };
        if shape.of_ids(IdList::Steps).bits > u64::BITS {
            return Ok(None);
        }
        let coded = Coded {
            classes,
            profiles,
            details,
            minutes,
        };

        let [firsts, lasts] = coded.rows_of_minutes(shape);
        set(
            Section::Minutes,
            arrays(&[&distinct_minutes, &firsts, &lasts]),
        );
        set(
            Section::DetailTotals,
            totals::encode(&coded.details, &coded.classes, shape.details),
        );
        set(
            Section::ProfileTotals,
            totals::encode(&coded.profiles, &coded.classes, shape.profiles),
        );
        set(
            Section::Facts(Facts::Events),
            coded.by_detail(shape, &all, &[]),
        );
        if contents.has_latencies {
            let (rows, latencies) = self.latencies()?;
            set(
                Section::Facts(Facts::Latencies),
                coded.by_detail(shape, &rows, &latencies),
            );
        }
        let steps = coded.steps(shape.of_ids(IdList::Steps));
        for (index, field) in ID_FIELDS
            .into_iter()
            .enumerate()
            .filter(|(_, field)| contents.fields.contains(field))
        {
            let (pages, lists) =
                ids::encode(&self.column(field.name())?, &steps, shape, self.origin.seed);
            set(Section::Pages(index), pages);
            for (list, bytes) in [IdList::Hashes, IdList::Visits, IdList::Steps]
                .into_iter()
                .zip(lists)
            {
                set(Section::Ids(index, list), bytes);
            }
        }
        Ok(Some(layout::encode(self.origin, shape, &sections)))
    }

    fn classes(&self) -> Result<Vec<u8>> {
        let events = label(&self.column("event")?);
        let first_class = |string: &[u8]| {
            let kind = EventKind::parse(str::from_utf8(string).ok()?)?;
            CLASSES
                .iter()
                .position(|class| class.kind == kind)
                .map(|index| index as u8)
        };
        let firsts: Vec<_> = events.strings.iter().map(first_class).collect();
        let classes: Option<Vec<_>> = events
            .codes
            .iter()
            .map(|&code| firsts[code as usize])
            .collect();
        let mut classes = classes
            .context("the table holds a kind of event that this esm does not know; upgrade esm")?;

        let tested: Vec<_> = CLASSES
            .iter()
            .map(|class| tested_fields(class.kind))
            .collect();
        for field in Field::all().filter(|field| tested.iter().any(|fields| fields.contains(field)))
        {
            let bit_of = |fields: &Vec<Field>| {
                fields
                    .iter()
                    .position(|other| *other == field)
                    .map_or(0, |bit| 1 << bit)
            };
            let bits: Vec<u8> = tested.iter().map(bit_of).collect();
            let mut rest = classes.iter_mut();
            for array in self.column(field.name())? {
                let nulls = array.nulls();
                for (row, class) in (0..array.len()).zip(&mut rest) {
                    *class += bits[usize::from(*class)]
                        * u8::from(nulls.is_none_or(|nulls| nulls.is_valid(row)));
                }
            }
        }
        Ok(classes)
    }

    /// Each row's place among the distinct minutes, and those.
    fn minutes(&self) -> Result<(Vec<u32>, Vec<u64>)> {
        let mut minutes = Vec::new();
        for array in self.column("time")? {
            let times = array.as_primitive::<TimestampMicrosecondType>().values();
            minutes.extend(times.iter().map(|time| time.div_euclid(MINUTE)));
        }
        // Rows are in order of time, so there are few runs.
        let mut distinct: Vec<_> = minutes.chunk_by(i64::eq).map(|run| run[0]).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let mut places = Vec::with_capacity(minutes.len());
        for run in minutes.chunk_by(i64::eq) {
            places.resize(
                places.len() + run.len(),
                distinct.partition_point(|minute| *minute < run[0]) as u32,
            );
        }
        Ok((
            places,
            distinct.into_iter().map(i64::cast_unsigned).collect(),
        ))
    }

    /// The rows that have a latency, and those.
    fn latencies(&self) -> Result<(Vec<u32>, Vec<u64>)> {
        let (mut rows, mut latencies, mut first) = (Vec::new(), Vec::new(), 0);
        for array in self.column("latency_ms")? {
            let values = array.as_primitive::<Int64Type>();
            let mut add = |row: usize| {
                rows.push((first + row) as u32);
                latencies.push(u64::from(values.value(row) as u32));
            };
            match values.nulls() {
                None => (0..values.len()).for_each(&mut add),
                Some(nulls) => nulls.valid_indices().for_each(&mut add),
            }
            first += values.len();
        }
        Ok((rows, latencies))
    }
}

fn arrays(arrays: &[&[u64]]) -> Vec<u8> {
    let mut bytes = Vec::new();
    arrays
        .iter()
        .for_each(|values| packed::write(&mut bytes, values));
    bytes
}

/// `examples` has a row of each profile, or of each detail.
fn dimension(labels: &Labels, examples: &[u32]) -> Vec<u8> {
    let codes: Vec<_> = examples
        .iter()
        .map(|&row| labels.codes[row as usize].into())
        .collect();
    let ends = labels.strings.iter().scan(0, |end, string| {
        *end += string.len() as u64;
        Some(*end)
    });
    let mut bytes = arrays(&[&codes, &Vec::from_iter(ends)]);
    labels
        .strings
        .iter()
        .for_each(|string| bytes.extend_from_slice(string));
    bytes
}

impl Coded {
    /// The first row of each minute, and the last.
    fn rows_of_minutes(&self, shape: Shape) -> [Vec<u64>; 2] {
        let (mut firsts, mut lasts) = (vec![u64::MAX; shape.minutes], vec![0; shape.minutes]);
        let mut row = 0;
        for run in self.minutes.chunk_by(u32::eq) {
            let minute = run[0] as usize;
            firsts[minute] = firsts[minute].min(row);
            row += run.len() as u64;
            lasts[minute] = row - 1;
        }
        [firsts, lasts]
    }

    /// A counting sort of these rows, and of their `values` if there are any.
    fn by_detail(&self, shape: Shape, rows: &[u32], values: &[u64]) -> Vec<u8> {
        let record = shape.of_facts();
        let mut starts = vec![0; shape.details + 1];
        rows.iter()
            .for_each(|&row| starts[self.details[row as usize] as usize + 1] += 1);
        (1..starts.len()).for_each(|detail| starts[detail] += starts[detail - 1]);
        let (mut next, mut records, mut sorted) =
            (starts.clone(), vec![0; rows.len()], vec![0; values.len()]);
        for (index, &row) in rows.iter().enumerate() {
            let row = row as usize;
            let place = &mut next[self.details[row] as usize];
            records[*place as usize] = record.tag.put(self.classes[row].into())
                | record.profile.put(self.profiles[row])
                | record.minute.put(self.minutes[row]);
            if let Some(value) = values.get(index) {
                sorted[*place as usize] = *value;
            }
            *place += 1;
        }
        arrays(&[&starts, &records, &sorted])
    }

    /// Each event as a record of [`IdList::Steps`].
    fn steps(&self, record: Record) -> Vec<u64> {
        let kinds: Vec<u32> = CLASSES.iter().map(|class| 1 << class.kind as u32).collect();
        let step = |row: usize| {
            record.tag.put(kinds[usize::from(self.classes[row])])
                | record.profile.put(self.profiles[row])
                | record.detail.put(self.details[row])
                | record.minute.put(self.minutes[row])
        };
        (0..self.classes.len()).map(step).collect()
    }
}
