//! Merges the cells of many cubes into the rows of one answer.

use std::hash::{BuildHasherDefault, Hasher};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use hyperloglogplus::{HyperLogLog, HyperLogLogPlus};

use super::cube::{Column, Cube, Labels, Part};
use super::group::group;
use super::interner::{Interner, Words};
use super::{Filter, Question};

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

/// Items of one of [`Merged::Lists`]' columns that belong to a row.
pub(super) struct Slice {
    pub(super) row: u32,
    pub(super) column: u32,
    pub(super) items: Range<u32>,
}

/// One part, for every row.
pub(super) enum Merged {
    Sums(Vec<i64>),
    /// Sets and histograms stay where they are until the end, when each row's are walked once.
    Lists {
        columns: Vec<Arc<Column>>,
        slices: Vec<Slice>,
    },
    /// Each with the memory that it has been charged.
    Sketches(Vec<(Sketch, usize)>),
}

/// Leaves the rows or cells whose labels pass the filter.
pub(super) fn retain(rows: &mut Vec<u32>, labels: &Labels, filter: &Filter) {
    let kept: Vec<_> = labels.words.iter().map(|word| filter.keeps(word)).collect();
    let mut count = 0;
    for index in 0..rows.len() {
        rows[count] = rows[index];
        count += usize::from(kept[labels.codes[rows[index] as usize] as usize]);
    }
    rows.truncate(count);
}

/// The cells of a cube that count, sorted into rows of its own. This much needs no lock.
pub(super) struct Share {
    cube: Cube,
    cells: Vec<u32>,
    row_of_cell: Vec<u32>,
    /// Each row's bucket (8 bytes), then for each dimension a length (4 bytes) and the word.
    keys: Words,
}

impl Share {
    /// `bucket` serves if the cube has none of its own.
    pub(super) fn new(
        cube: Cube,
        bucket: i64,
        question: &Question,
        filters: &[Filter],
    ) -> Result<Self> {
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
        let labels = question
            .group_by
            .iter()
            .map(|&dimension| cube.labels(Part::Label(dimension)))
            .collect::<Result<Vec<_>>>()?;
        let groups = group(
            &cells,
            buckets
                .iter()
                .chain(&labels)
                .map(|labels| (&*labels.codes, labels.words.len())),
        );

        let (mut keys, mut key) = (Words::default(), Vec::new());
        for &example in &groups.examples {
            let cell = cells[example as usize] as usize;
            key.extend_from_slice(buckets.map_or(&bucket.to_le_bytes(), |buckets| {
                buckets.words.get(buckets.codes[cell])
            }));
            for labels in &labels {
                let word = labels.words.get(labels.codes[cell]);
                key.extend_from_slice(&(word.len() as u32).to_le_bytes());
                key.extend_from_slice(word);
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
    held: usize,
}

impl Merger {
    pub(super) fn new(parts: &[Part]) -> Self {
        let empty = |part| match part {
            Part::Set(_) | Part::Histogram(_) => Merged::Lists {
                columns: Vec::new(),
                slices: Vec::new(),
            },
            Part::Sketch(_) => Merged::Sketches(Vec::new()),
            _ => Merged::Sums(Vec::new()),
        };
        Self {
            rows: Interner::default(),
            parts: parts.iter().map(|&part| (part, empty(part))).collect(),
            held: 0,
        }
    }

    /// About the memory that it holds, and that its answer will take.
    pub(super) fn size(&self) -> usize {
        self.held
            + 2 * (self.rows.size() + self.rows.words.len() * self.parts.len() * size_of::<i64>())
    }

    pub(super) fn add(&mut self, share: &Share) -> Result<()> {
        if share.cells.is_empty() {
            return Ok(());
        }
        let rows: Vec<_> = share.keys.iter().map(|key| self.rows.intern(key)).collect();
        let count = self.rows.words.len();
        let cells: Vec<_> = share
            .cells
            .iter()
            .zip(&share.row_of_cell)
            .map(|(&cell, &own)| (cell, rows[own as usize]))
            .collect();
        for (part, merged) in &mut self.parts {
            let column = share.cube.column(*part)?;
            match (merged, &**column) {
                (Merged::Sums(totals), Column::Sums(sums)) => {
                    totals.resize(count, 0);
                    cells
                        .iter()
                        .for_each(|&(cell, row)| totals[row as usize] += sums[cell as usize]);
                }
                (Merged::Lists { columns, slices }, Column::Numbers(lists)) => {
                    let (index, before) = (columns.len() as u32, slices.len());
                    columns.push(column.clone());
                    for &(cell, row) in &cells {
                        let items = lists.starts[cell as usize]..lists.starts[cell as usize + 1];
                        match slices.last_mut() {
                            _ if items.is_empty() => {}
                            Some(last)
                                if (last.row, last.column, last.items.end)
                                    == (row, index, items.start) =>
                            {
                                last.items.end = items.end
                            }
                            _ => slices.push(Slice {
                                row,
                                column: index,
                                items,
                            }),
                        }
                    }
                    self.held += column.size() + 2 * size_of_val(&slices[before..]);
                }
                (Merged::Sketches(sketches), Column::Hashes(lists)) => {
                    while sketches.len() < count {
                        let sketch = Sketch::new(SKETCH_PRECISION, BuildHasherDefault::new())
                            .map_err(|error| anyhow!("{error}"))?;
                        sketches.push((sketch, 0));
                        self.held += size_of::<Sketch>();
                    }
                    for &(cell, row) in &cells {
                        let (sketch, charged) = &mut sketches[row as usize];
                        let hashes = lists.of(cell as usize);
                        hashes.iter().for_each(|hash| sketch.insert(hash));
                        let more = size_of_val(hashes).min(SKETCH_BYTES - *charged);
                        *charged += more;
                        self.held += more;
                    }
                }
                _ => bail!("{part:?} has the wrong kind of column"),
            }
        }
        Ok(())
    }
}
