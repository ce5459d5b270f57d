//! Merges the cells of many cubes into the rows of one answer.

use std::hash::{BuildHasherDefault, Hasher};

use anyhow::{Context, Result, anyhow, bail};
use hyperloglogplus::{HyperLogLog, HyperLogLogPlus};

use super::cube::{Column, Cube, Labels, Part};
use super::group::group;
use super::interner::{Interner, Strings};
use super::lists::{Bins, Bitmap, RowLists};
use super::{Filter, Query};

/// 65,536 registers, for a standard error of 0.4%.
const SKETCH_PRECISION: u8 = 16;
const SKETCH_BYTES: usize = 64 << 10;

/// Passes on a value that is already a hash. Sketches are never stored.
#[derive(Default)]
pub(super) struct Hashed(u64);

impl Hasher for Hashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes
            .iter()
            .fold(self.0, |hash, &byte| hash << 8 | u64::from(byte));
    }
}

pub(super) type Sketch = HyperLogLogPlus<u64, BuildHasherDefault<Hashed>>;

/// One part, for every row.
pub(super) enum Merged {
    Sums(Vec<i64>),
    Lists(RowLists),
    /// Each with the memory that it has been charged.
    Sketches(Vec<(Sketch, usize)>),
}

/// Keeps the rows or cells whose labels pass the filter.
pub(super) fn retain(rows: &mut Vec<u32>, labels: &Labels, filter: &Filter) {
    let kept: Vec<_> = labels
        .strings
        .iter()
        .map(|string| filter.keeps(string))
        .collect();
    let mut count = 0;
    for index in 0..rows.len() {
        rows[count] = rows[index];
        count += usize::from(kept[labels.codes[rows[index] as usize] as usize]);
    }
    rows.truncate(count);
}

/// The cells of one cube that pass the filters, grouped by the query's keys. Made without a lock.
pub(super) struct PartialAggregate {
    cube: Cube,
    cells: Vec<u32>,
    row_of_cell: Vec<u32>,
    /// Each row's bucket (8 bytes), then for each dimension a length (4 bytes) and the string.
    keys: Strings,
}

impl PartialAggregate {
    /// `bucket` is used if the cube has no bucket column.
    pub(super) fn new(cube: Cube, bucket: i64, query: &Query, filters: &[Filter]) -> Result<Self> {
        let count = cube.0.first().context("a cube has no columns")?.1.cells();
        if cube.0.iter().any(|(_, column)| column.cells() != count) {
            bail!("a rollup changed while it was in use; run `esm rebuild` and restart the server");
        }
        let mut cells: Vec<_> = (0..count as u32).collect();
        for filter in filters {
            retain(
                &mut cells,
                cube.labels(Part::Label(filter.dimension))?,
                filter,
            );
        }
        let buckets = cube.labels(Part::Bucket).ok();
        let labels = query
            .group_by
            .iter()
            .map(|&dimension| cube.labels(Part::Label(dimension)))
            .collect::<Result<Vec<_>>>()?;
        let groups = group(
            &cells,
            buckets
                .iter()
                .chain(&labels)
                .map(|labels| (&*labels.codes, labels.strings.len())),
        );

        let (mut keys, mut key) = (Strings::default(), Vec::new());
        for &example in &groups.examples {
            let cell = cells[example as usize] as usize;
            key.extend_from_slice(buckets.map_or(&bucket.to_le_bytes(), |buckets| {
                buckets.strings.get(buckets.codes[cell])
            }));
            for labels in &labels {
                let string = labels.strings.get(labels.codes[cell]);
                key.extend_from_slice(&(string.len() as u32).to_le_bytes());
                key.extend_from_slice(string);
            }
            keys.push(&key);
            key.clear();
        }
        Ok(Self {
            cube,
            cells,
            row_of_cell: groups.of_row,
            keys,
        })
    }
}

pub(super) struct Merger {
    pub(super) rows: Interner,
    pub(super) parts: Vec<(Part, Merged)>,
    sketch_bytes: usize,
    /// The size of the lists after they were last folded.
    folded_bytes: usize,
}

impl Merger {
    pub(super) fn new(parts: &[Part]) -> Self {
        let empty = |part| match part {
            Part::Set(_) | Part::Histogram(_) => Merged::Lists(RowLists::default()),
            Part::Sketch(_) => Merged::Sketches(Vec::new()),
            _ => Merged::Sums(Vec::new()),
        };
        Self {
            rows: Interner::default(),
            parts: parts.iter().map(|&part| (part, empty(part))).collect(),
            sketch_bytes: 0,
            folded_bytes: 0,
        }
    }

    /// The approximate memory of the merger and of its result, in bytes.
    pub(super) fn size(&self) -> usize {
        self.sketch_bytes
            + self.list_bytes()
            + 2 * (self.rows.size() + self.rows.strings.len() * self.parts.len() * size_of::<i64>())
    }

    fn list_bytes(&self) -> usize {
        self.parts
            .iter()
            .map(|(_, merged)| {
                if let Merged::Lists(lists) = merged {
                    lists.size()
                } else {
                    0
                }
            })
            .sum()
    }

    /// Folds the lists if they have grown by more than `slack`. `members` bounds the numbers in any set.
    pub(super) fn fold_beyond(&mut self, slack: usize, members: usize) {
        if self.list_bytes() <= self.folded_bytes + slack {
            return;
        }
        let (rows, mut bitmap, mut bins) =
            (self.rows.strings.len(), Bitmap::new(members), Bins::new());
        for (part, merged) in &mut self.parts {
            match (part, merged) {
                (Part::Set(_), Merged::Lists(lists)) => {
                    lists.fold(rows, |sets, union| bitmap.unite(sets, union))
                }
                (_, Merged::Lists(lists)) => {
                    lists.fold(rows, |histograms, sum| bins.unite(histograms, sum))
                }
                _ => {}
            }
        }
        self.folded_bytes = self.list_bytes();
    }

    pub(super) fn add(&mut self, partial: &PartialAggregate) -> Result<()> {
        if partial.cells.is_empty() {
            return Ok(());
        }
        let rows: Vec<_> = partial
            .keys
            .iter()
            .map(|key| self.rows.intern(key))
            .collect();
        let count = self.rows.strings.len();
        let cells: Vec<_> = partial
            .cells
            .iter()
            .zip(&partial.row_of_cell)
            .map(|(&cell, &own)| (cell, rows[own as usize]))
            .collect();
        for (part, merged) in &mut self.parts {
            let column = partial.cube.column(*part)?;
            match (merged, &**column) {
                (Merged::Sums(totals), Column::Sums(sums)) => {
                    totals.resize(count, 0);
                    cells
                        .iter()
                        .for_each(|&(cell, row)| totals[row as usize] += sums[cell as usize]);
                }
                (Merged::Lists(lists), Column::Numbers(_)) => {
                    lists.add(column, cells.iter().copied())
                }
                (Merged::Sketches(sketches), Column::Hashes(lists)) => {
                    while sketches.len() < count {
                        let sketch = Sketch::new(SKETCH_PRECISION, BuildHasherDefault::new())
                            .map_err(|error| anyhow!("{error}"))?;
                        sketches.push((sketch, 0));
                        self.sketch_bytes += size_of::<Sketch>();
                    }
                    for &(cell, row) in &cells {
                        let (sketch, charged) = &mut sketches[row as usize];
                        let hashes = lists.of(cell as usize);
                        hashes.iter().for_each(|hash| sketch.insert(hash));
                        let more = size_of_val(hashes).min(SKETCH_BYTES - *charged);
                        *charged += more;
                        self.sketch_bytes += more;
                    }
                }
                _ => bail!("{part:?} has the wrong kind of column"),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    #[test]
    fn a_sketch_is_within_two_percent_from_ten_to_ten_million_users() {
        let mut sketch = Sketch::new(SKETCH_PRECISION, BuildHasherDefault::new()).unwrap();
        let mut next_check = 10;
        for users in 1..=10_000_000_u64 {
            sketch.insert(&xxh3_64(&users.to_le_bytes()));
            if users == next_check || users == 10_000_000 {
                let estimate = sketch.count().round();
                assert!(
                    (estimate / users as f64 - 1.0).abs() <= 0.02,
                    "{users} are estimated as {estimate}"
                );
                next_check = next_check * 3 / 2;
            }
        }
    }
}
