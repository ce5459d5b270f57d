//! Rows of `events` as coded columns, which is what cubes are built from.

use std::sync::Arc;

use anyhow::{Context, Result};
use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field as Column, Int32Type, Int64Type, Schema, SchemaRef};
use esm_schemas::{Dimension, EventKind, Field, Sum, tables};
use hashbrown::HashMap;

use super::cube::{Labels, Part, distinct};
use super::interner::{Interner, Strings};

/// In place of a latency, or of the code of an identifier, that a row lacks.
pub(super) const ABSENT: u32 = u32::MAX;

/// Text that is decoded once for each distinct value.
pub(super) fn coded_text() -> DataType {
    DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8))
}

fn fields_of(parts: &[Part]) -> impl Iterator<Item = Field> {
    let field = |part: &Part| match *part {
        Part::Label(Dimension::Field(field)) | Part::Sum(Sum::EventsWith(_, field)) => Some(field),
        other => other.member_field(),
    };
    distinct(parts.iter().filter_map(field)).into_iter()
}

fn needs_latency(part: &Part) -> bool {
    matches!(
        part,
        Part::Histogram(_) | Part::Sum(Sum::Timed(_) | Sum::Latency(_))
    )
}

/// The columns of `events` that these parts are made from.
pub(super) fn columns_for(parts: &[Part], with_time: bool) -> SchemaRef {
    let mut columns = vec![Column::new("event", coded_text(), true)];
    columns.extend(with_time.then(|| Column::new("time", tables::timestamp(), true)));
    columns.extend(
        parts
            .iter()
            .any(needs_latency)
            .then(|| Column::new("latency_ms", DataType::Int64, true)),
    );
    for field in fields_of(parts) {
        columns.push(Column::new(
            field.name(),
            if field.is_dimension() {
                coded_text()
            } else {
                DataType::Utf8
            },
            true,
        ));
    }
    Arc::new(Schema::new(columns))
}

pub(super) struct Scan {
    pub(super) kinds: Vec<EventKind>,
    pub(super) latencies: Vec<u32>,
    /// For a dimension, code 0 is reserved for null, and its string is the placeholder.
    pub(super) labels: HashMap<Part, Labels>,
    pub(super) members: HashMap<Field, Labels>,
}

impl Scan {
    /// The scan, and all of its rows. The result does not depend on how rows are batched or encoded.
    pub(super) fn whole(batches: &[RecordBatch], parts: &[Part]) -> Result<(Self, Vec<u32>)> {
        let mut scan = Self::labels(batches, parts)?;
        let rows: Vec<_> = (0..scan.kinds.len() as u32).collect();
        scan.number_members(batches, parts, &rows)?;
        Ok((scan, rows))
    }

    /// Scans everything except the members of sets, which cost the most and can wait until rows have
    /// been filtered.
    pub(super) fn labels(batches: &[RecordBatch], parts: &[Part]) -> Result<Self> {
        let column = |name| column(batches, name);
        let events = label(&column("event")?, "");
        let kind_of = |string: &[u8]| str::from_utf8(string).ok().and_then(EventKind::parse);
        let kinds: Vec<_> = events.strings.iter().map(kind_of).collect();
        let kinds = events
            .codes
            .iter()
            .map(|&code| kinds[code as usize])
            .collect::<Option<Vec<_>>>();
        let kinds = kinds
            .context("the table holds a kind of event that this esm does not know; upgrade esm")?;

        let mut scan = Self {
            latencies: Vec::new(),
            labels: HashMap::new(),
            members: HashMap::new(),
            kinds,
        };
        if parts.iter().any(needs_latency) {
            for array in column("latency_ms")? {
                scan.latencies.extend(
                    array
                        .as_primitive::<Int64Type>()
                        .iter()
                        .map(|ms| ms.map_or(ABSENT, |ms| ms as u32)),
                );
            }
        }
        if parts.contains(&Part::Label(Dimension::Event)) {
            let strings = Arc::new(
                EventKind::ALL
                    .iter()
                    .map(|kind| kind.code().as_bytes())
                    .collect(),
            );
            scan.labels.insert(
                Part::Label(Dimension::Event),
                Labels {
                    codes: scan.kinds.iter().map(|&kind| kind as u32).collect(),
                    strings,
                },
            );
        }
        for field in fields_of(parts).filter(|field| field.is_dimension()) {
            scan.labels.insert(
                Part::Label(field.into()),
                label(&column(field.name())?, field.missing()),
            );
        }
        Ok(scan)
    }

    /// Numbers the identifiers of these rows, which must ascend.
    pub(super) fn number_members(
        &mut self,
        batches: &[RecordBatch],
        parts: &[Part],
        rows: &[u32],
    ) -> Result<()> {
        for field in fields_of(parts).filter(|field| !field.is_dimension()) {
            let mut interner = Interner::with_capacity(rows.len() / 8);
            let mut codes = vec![ABSENT; self.kinds.len()];
            let (mut rows, mut first) = (rows, 0);
            for array in column(batches, field.name())? {
                let texts = array.as_string::<i32>();
                let within;
                (within, rows) = rows
                    .split_at(rows.partition_point(|&row| (row as usize) < first + texts.len()));
                for row in within
                    .iter()
                    .map(|&row| row as usize)
                    .filter(|row| texts.is_valid(row - first))
                {
                    codes[row] = interner.intern(texts.value(row - first).as_bytes());
                }
                first += texts.len();
            }
            self.members.insert(
                field,
                Labels {
                    codes,
                    strings: Arc::new(interner.strings),
                },
            );
        }
        Ok(())
    }
}

fn column<'a>(batches: &'a [RecordBatch], name: &str) -> Result<Vec<&'a ArrayRef>> {
    batches
        .iter()
        .map(|batch| {
            batch
                .column_by_name(name)
                .with_context(|| format!("no column {name}"))
        })
        .collect()
}

/// Numbers the values in the order of their first rows, after `missing` for null.
pub(super) fn label(arrays: &[&ArrayRef], missing: &str) -> Labels {
    // No value is empty, so the empty string keeps code 0 for null.
    let mut interner = Interner::default();
    interner.intern(b"");
    let mut codes = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        if array.null_count() == array.len() {
            codes.resize(codes.len() + array.len(), 0);
        } else if let Some(coded) = array.as_dictionary_opt::<Int32Type>() {
            let values = coded.values().as_string::<i32>();
            let mut known = vec![ABSENT; values.len()];
            let mut code_of = |key: i32| {
                let code = &mut known[key as usize];
                if *code == ABSENT {
                    *code = interner.intern(values.value(key as usize).as_bytes());
                }
                *code
            };
            match coded.nulls() {
                None => codes.extend(coded.keys().values().iter().map(|&key| code_of(key))),
                Some(_) => codes.extend(coded.keys().iter().map(|key| key.map_or(0, &mut code_of))),
            }
        } else {
            let (texts, first) = (array.as_string::<i32>(), codes.len());
            codes.resize(first + texts.len(), 0);
            let number =
                |row: usize| codes[first + row] = interner.intern(texts.value(row).as_bytes());
            match texts.nulls() {
                None => (0..texts.len()).for_each(number),
                Some(nulls) => nulls.valid_indices().for_each(number),
            }
        }
    }
    let strings: Strings = [missing.as_bytes()]
        .into_iter()
        .chain(interner.strings.iter().skip(1))
        .collect();
    Labels {
        codes,
        strings: Arc::new(strings),
    }
}
