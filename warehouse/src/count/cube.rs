//! A cube: cells as columns, each column one mergeable part.

use std::sync::Arc;

use anyhow::{Context, Result};
use esm_schemas::{Dimension, Field, Kinds, Measure, Metric, Set, Sum};
use xxhash_rust::xxh3::xxh3_64;

use super::interner::{Dictionary, Strings};

/// What a column of a cube holds: a grouping key, or a partial aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Part {
    /// The interval, as 8 bytes of wall-clock seconds.
    Bucket,
    Label(Dimension),
    Sum(Sum),
    Set(Set),
    /// A set as hashes, for a sketch.
    Sketch(Set),
    Histogram(Kinds),
}

impl Part {
    /// The parts that these metrics follow from.
    pub(super) fn of<'a>(metrics: impl IntoIterator<Item = &'a Metric>, approx: bool) -> Vec<Self> {
        distinct(metrics.into_iter().flat_map(|metric| match metric.measure {
            Measure::Total(sum) => vec![Self::Sum(sum)],
            Measure::Shortfall(a, b) | Measure::Ratio(a, b) => vec![Self::Sum(a), Self::Sum(b)],
            Measure::Distinct(set) if approx => vec![Self::Sketch(set)],
            Measure::Distinct(set) => vec![Self::Set(set)],
            Measure::Overlap(a, b) => vec![Self::Set(a), Self::Set(b)],
            Measure::Percentile(kinds, _) => vec![Self::Histogram(kinds)],
        }))
    }

    /// The stored part that this part is computed from.
    pub(super) fn stored(self) -> Self {
        match self {
            Self::Sketch(set) => Self::Set(set),
            other => other,
        }
    }

    /// The field whose values are the members of a set.
    pub(super) fn member_field(self) -> Option<Field> {
        match self {
            Self::Set(set) | Self::Sketch(set) => Some(set.field),
            _ => None,
        }
    }
}

pub(super) fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

/// A string for each row or cell, by its number.
#[derive(Clone)]
pub(super) struct Labels {
    pub(super) codes: Vec<u32>,
    pub(super) strings: Arc<Strings>,
}

/// A list for each cell, concatenated.
#[derive(Clone)]
pub(super) struct Lists<T> {
    /// The offset of each cell's list in `items`, and then the end of the last.
    pub(super) starts: Vec<u32>,
    pub(super) items: Vec<T>,
}

impl<T> Lists<T> {
    #[inline]
    pub(super) fn of(&self, cell: usize) -> &[T] {
        &self.items[self.starts[cell] as usize..self.starts[cell + 1] as usize]
    }

    fn size(&self) -> usize {
        size_of_val(&*self.starts) + size_of_val(&*self.items)
    }
}

impl Lists<u32> {
    fn map<T: Copy>(&self, to: &[T]) -> Result<Lists<T>> {
        let mut items = Vec::with_capacity(self.items.len());
        for &item in &self.items {
            items.push(
                *to.get(item as usize)
                    .context("a set has an unknown member")?,
            );
        }
        Ok(Lists {
            starts: self.starts.clone(),
            items,
        })
    }
}

#[derive(Clone)]
pub(super) enum Column {
    Labels(Labels),
    Sums(Vec<i64>),
    /// The members of a set, by number; or a histogram's bins, each followed by its count.
    Numbers(Lists<u32>),
    Hashes(Lists<u64>),
}

impl Column {
    pub(super) fn cells(&self) -> usize {
        match self {
            Self::Labels(labels) => labels.codes.len(),
            Self::Sums(sums) => sums.len(),
            Self::Numbers(Lists { starts, .. }) | Self::Hashes(Lists { starts, .. }) => {
                starts.len() - 1
            }
        }
    }

    pub(super) fn size(&self) -> usize {
        match self {
            Self::Labels(labels) => size_of_val(&*labels.codes) + labels.strings.size(),
            Self::Sums(sums) => size_of_val(&**sums),
            Self::Numbers(lists) => lists.size(),
            Self::Hashes(lists) => lists.size(),
        }
    }
}

/// The columns of one cube, ready to be merged with those of other files.
pub(super) struct Cube(pub(super) Vec<(Part, Arc<Column>)>);

impl Cube {
    pub(super) fn column(&self, part: Part) -> Result<&Arc<Column>> {
        self.0
            .iter()
            .find(|(held, _)| *held == part)
            .map(|(_, column)| column)
            .with_context(|| format!("a cube lacks {part:?}"))
    }

    pub(super) fn labels(&self, part: Part) -> Result<&Labels> {
        match &**self.column(part)? {
            Column::Labels(labels) => Ok(labels),
            _ => anyhow::bail!("{part:?} holds no labels"),
        }
    }
}

/// A cube whose sets number their members within its own file.
pub(super) struct LocalCube {
    pub(super) columns: Cube,
    pub(super) members: Vec<(Field, Arc<Strings>)>,
}

impl LocalCube {
    /// These parts, with their members numbered as in `dictionaries`, which are indexed by field.
    pub(super) fn renumber(
        &self,
        parts: &[Part],
        dictionaries: &[Arc<Dictionary>],
    ) -> Result<Cube> {
        let mut numbers = vec![None; self.members.len()];
        let mut columns = Vec::new();
        for &part in parts {
            let column = self.columns.column(part.stored())?;
            let members = self
                .members
                .iter()
                .zip(&mut numbers)
                .find(|((field, _), _)| Some(*field) == part.member_field());
            columns.push((
                part,
                match (part, &**column, members) {
                    (Part::Set(_), Column::Numbers(lists), Some(((field, strings), numbers))) => {
                        let numbers: &Vec<u32> = numbers
                            .get_or_insert_with(|| dictionaries[field.index()].translate(strings));
                        Arc::new(Column::Numbers(lists.map(numbers)?))
                    }
                    (Part::Sketch(_), Column::Numbers(lists), Some(((_, strings), _))) => {
                        Arc::new(Column::Hashes(
                            lists.map(&strings.iter().map(xxh3_64).collect::<Vec<_>>())?,
                        ))
                    }
                    _ => column.clone(),
                },
            ));
        }
        Ok(Cube(columns))
    }
}
