//! A cube's columns to and from Arrow, as rollups store them. Lists are bytes of LEB128 numbers; a
//! set's are the gaps between its members.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use arrow::array::{Array, ArrayRef, AsArray, BinaryBuilder, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use esm_schemas::{Dimension, Kinds, Set, Sum};

use super::cube::{Column, Cube, Lists, Part};
use super::histogram::BINS;
use super::interner::Strings;
use super::scan::{coded_text, label};

/// The name of a part's column. It spells out the definition, so a changed metric cannot be read as
/// the old one. These names are stored, and hashed into file names: a change discards every rollup.
pub(super) fn name(part: Part) -> String {
    let kinds = |kinds: Kinds| format!("Kinds({})", kinds.bits());
    let set = |set: Set| {
        format!(
            "Set {{ field: {}, kinds: {} }}",
            set.field.name(),
            kinds(set.kinds)
        )
    };
    match part {
        Part::Bucket => "Bucket".to_owned(),
        Part::Label(Dimension::Event) => "Label(Event)".to_owned(),
        Part::Label(Dimension::Field(field)) => format!("Label(Field({}))", field.name()),
        Part::Sum(Sum::Events(of)) => format!("Sum(Events({}))", kinds(of)),
        Part::Sum(Sum::EventsWith(of, field)) => {
            format!("Sum(EventsWith({}, {}))", kinds(of), field.name())
        }
        Part::Sum(Sum::Timed(of)) => format!("Sum(Timed({}))", kinds(of)),
        Part::Sum(Sum::Latency(of)) => format!("Sum(Latency({}))", kinds(of)),
        Part::Set(of) => format!("Set({})", set(of)),
        Part::Sketch(of) => format!("Sketch({})", set(of)),
        Part::Histogram(of) => format!("Histogram({})", kinds(of)),
    }
}

pub(super) fn schema(parts: &[Part]) -> SchemaRef {
    let columns = parts.iter().map(|&part| {
        let data_type = match part {
            Part::Bucket | Part::Label(_) => coded_text(),
            Part::Sum(_) => DataType::Int64,
            Part::Set(_) | Part::Sketch(_) | Part::Histogram(_) => DataType::Binary,
        };
        Field::new(name(part), data_type, false)
    });
    Arc::new(Schema::new(columns.collect::<Vec<_>>()))
}

pub(super) fn texts<'a>(strings: impl Iterator<Item = &'a [u8]>) -> Result<ArrayRef> {
    let mut texts = BinaryBuilder::new();
    strings.for_each(|string| texts.append_value(string));
    Ok(Arc::new(StringArray::try_from_binary(texts.finish())?))
}

pub(super) fn to_batch(cube: &Cube) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for (part, column) in &cube.0 {
        let array: ArrayRef = match &**column {
            Column::Labels(labels) => {
                texts(labels.codes.iter().map(|&code| labels.strings.get(code)))?
            }
            Column::Sums(sums) => Arc::new(Int64Array::from(sums.clone())),
            Column::Numbers(lists) => pack(lists, matches!(part, Part::Set(_))),
            Column::Hashes(_) => bail!("sketches are not stored"),
        };
        columns.push((name(*part), array, false));
    }
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

/// Reads a batch that has the [`schema`] of these parts.
pub(super) fn from_batch(batch: &RecordBatch, parts: &[Part]) -> Result<Cube> {
    let mut columns = Vec::new();
    for (&part, array) in parts.iter().zip(batch.columns()) {
        let column = match part {
            Part::Bucket | Part::Label(_) => Column::Labels(label(&[array], "")),
            Part::Sum(_) => Column::Sums(array.as_primitive::<Int64Type>().values().to_vec()),
            Part::Set(_) | Part::Sketch(_) => Column::Numbers(unpack(array, true)?),
            Part::Histogram(_) => {
                let lists = unpack(array, false)?;
                let is_sound = lists.starts.iter().all(|start| start % 2 == 0)
                    && lists
                        .items
                        .iter()
                        .step_by(2)
                        .all(|&bin| (bin as usize) < BINS);
                ensure!(is_sound, "a histogram is damaged");
                Column::Numbers(lists)
            }
        };
        columns.push((part, Arc::new(column)));
    }
    Ok(Cube(columns))
}

pub(super) fn strings(array: &ArrayRef) -> Strings {
    array
        .as_string::<i32>()
        .iter()
        .map(|text| text.unwrap_or_default().as_bytes())
        .collect()
}

fn pack(lists: &Lists<u32>, as_gaps: bool) -> ArrayRef {
    let mut packed = BinaryBuilder::new();
    let mut bytes = Vec::new();
    for cell in 0..lists.starts.len() - 1 {
        let mut base = 0;
        for &item in lists.of(cell) {
            let mut number = item - base;
            while number >= 0x80 {
                bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            bytes.push(number as u8);
            base = if as_gaps { item } else { 0 };
        }
        packed.append_value(&bytes);
        bytes.clear();
    }
    Arc::new(packed.finish())
}

fn unpack(array: &ArrayRef, as_gaps: bool) -> Result<Lists<u32>> {
    let array = array
        .as_binary_opt::<i32>()
        .context("a list is not bytes")?;
    let mut lists = Lists {
        starts: vec![0],
        items: Vec::new(),
    };
    for cell in 0..array.len() {
        let (mut base, mut number, mut shift) = (0_u32, 0, 0);
        for &byte in array.value(cell) {
            number |= u32::from(byte & 0x7f).wrapping_shl(shift);
            shift += 7;
            if byte < 0x80 {
                let item = base.wrapping_add(number);
                lists.items.push(item);
                (base, number, shift) = (if as_gaps { item } else { 0 }, 0, 0);
            }
        }
        lists.starts.push(lists.items.len() as u32);
    }
    lists.items.shrink_to_fit();
    Ok(lists)
}
