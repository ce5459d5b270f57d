//! The sets, or histograms, of every row of an answer.
//!
//! They are left in the columns that they came in, and each row's are walked once at the end. Only
//! when that holds too much memory are they folded into one list a row.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use esm_tasks::parallel;

use super::cube::{Column, Lists};
use super::histogram;

/// Fewer items than this are not worth another thread.
const ITEMS_PER_THREAD: usize = 100_000;

/// Items of one column that belong to a row.
struct Slice {
    row: u32,
    column: u32,
    items: Range<u32>,
}

#[derive(Default)]
pub(super) struct RowLists {
    columns: Vec<Arc<Column>>,
    slices: Vec<Slice>,
    column_bytes: usize,
}

impl RowLists {
    pub(super) fn size(&self) -> usize {
        self.column_bytes + 2 * size_of_val(&*self.slices)
    }

    /// Adds the list of each of these cells to its row.
    pub(super) fn add(&mut self, column: &Arc<Column>, cells: impl Iterator<Item = (u32, u32)>) {
        let Column::Numbers(lists) = &**column else {
            return;
        };
        let index = self.columns.len() as u32;
        self.columns.push(column.clone());
        self.column_bytes += column.size();
        for (cell, row) in cells {
            let items = lists.starts[cell as usize]..lists.starts[cell as usize + 1];
            match self.slices.last_mut() {
                _ if items.is_empty() => {}
                Some(last)
                    if (last.row, last.column, last.items.end) == (row, index, items.start) =>
                {
                    last.items.end = items.end
                }
                _ => self.slices.push(Slice {
                    row,
                    column: index,
                    items,
                }),
            }
        }
    }

    pub(super) fn by_row(&self, rows: usize) -> ByRow<'_> {
        let mut starts = vec![0; rows + 1];
        self.slices
            .iter()
            .for_each(|slice| starts[slice.row as usize + 1] += 1);
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let (mut next, mut lists) = (starts.clone(), vec![&[][..]; self.slices.len()]);
        for slice in &self.slices {
            if let Column::Numbers(column) = &*self.columns[slice.column as usize] {
                lists[next[slice.row as usize]] =
                    &column.items[slice.items.start as usize..slice.items.end as usize];
                next[slice.row as usize] += 1;
            }
        }
        ByRow { starts, lists }
    }

    /// Replaces each row's lists by the one that `merge` writes for them.
    pub(super) fn fold(&mut self, rows: usize, mut merge: impl FnMut(&[&[u32]], &mut Vec<u32>)) {
        let by_row = self.by_row(rows);
        let mut folded = Lists {
            starts: vec![0],
            items: Vec::new(),
        };
        for row in 0..rows {
            merge(by_row.of(row), &mut folded.items);
            folded.starts.push(folded.items.len() as u32);
        }
        folded.items.shrink_to_fit();
        *self = Self::default();
        self.add(
            &Arc::new(Column::Numbers(folded)),
            (0..rows as u32).map(|row| (row, row)),
        );
    }
}

pub(super) struct ByRow<'a> {
    starts: Vec<usize>,
    lists: Vec<&'a [u32]>,
}

impl ByRow<'_> {
    pub(super) fn of(&self, row: usize) -> &[&[u32]] {
        &self.lists[self.starts[row]..self.starts[row + 1]]
    }

    /// A figure for each row, on every core. Each chunk of rows has scratch space of its own.
    pub(super) fn map_rows<S, T: Clone + Default + Send>(
        &self,
        scratch: impl Fn() -> S + Sync,
        figure: impl Fn(&mut S, usize) -> T + Sync,
    ) -> Vec<T> {
        let rows = self.starts.len() - 1;
        let threads =
            1 + self.lists.iter().map(|list| list.len()).sum::<usize>() / ITEMS_PER_THREAD;
        let chunk = rows.div_ceil(8 * threads.min(parallel::cores())).max(1);
        let mut figures = vec![T::default(); rows];
        let Ok(()) = parallel::for_each(
            threads,
            figures.chunks_mut(chunk).enumerate(),
            |(index, figures)| {
                let mut scratch = scratch();
                figures
                    .iter_mut()
                    .zip(index * chunk..)
                    .for_each(|(slot, row)| *slot = figure(&mut scratch, row));
                Ok::<(), Infallible>(())
            },
        );
        figures
    }
}

/// A bit for each member, all clear between uses. For a million users it fits a core's cache.
pub(super) struct Bitmap(Vec<u64>);

impl Bitmap {
    pub(super) fn new(members: usize) -> Self {
        Self(vec![0; members.div_ceil(64)])
    }

    /// The size of the union.
    pub(super) fn count(&mut self, sets: &[&[&[u32]]]) -> i64 {
        let lists = || sets.iter().copied().flatten().copied();
        let words = self.0.as_mut_slice();
        let mut items = 0;
        for list in lists() {
            items += list.len();
            list.iter()
                .for_each(|&member| words[member as usize / 64] |= 1 << (member % 64));
        }
        let drain = |word: &mut u64| i64::from(std::mem::take(word).count_ones());
        if items > words.len() / 2 {
            return words.iter_mut().map(drain).sum();
        }
        lists()
            .map(|list| {
                list.iter()
                    .map(|&member| drain(&mut words[member as usize / 64]))
                    .sum::<i64>()
            })
            .sum()
    }

    /// Appends the union.
    pub(super) fn unite(&mut self, sets: &[&[u32]], union: &mut Vec<u32>) {
        let start = union.len();
        for &member in sets.iter().copied().flatten() {
            let (word, bit) = (&mut self.0[member as usize / 64], 1 << (member % 64));
            if *word & bit == 0 {
                *word |= bit;
                union.push(member);
            }
        }
        union[start..]
            .iter()
            .for_each(|&member| self.0[member as usize / 64] = 0);
    }
}

/// A count for each bin of latencies, all zero between uses.
pub(super) struct Bins(Vec<u64>);

impl Bins {
    pub(super) fn new() -> Self {
        Self(vec![0; histogram::BINS])
    }

    /// Adds the histograms up. Returns their total, and the bins that are now in use.
    fn fill(&mut self, histograms: &[&[u32]]) -> (u64, Range<usize>) {
        let (mut total, mut least, mut end) = (0, self.0.len(), 0);
        for pair in histograms.iter().flat_map(|pairs| pairs.chunks_exact(2)) {
            let bin = pair[0] as usize;
            self.0[bin] += u64::from(pair[1]);
            total += u64::from(pair[1]);
            (least, end) = (least.min(bin), end.max(bin + 1));
        }
        (total, least.min(end)..end)
    }

    /// By the nearest rank.
    pub(super) fn percentile(&mut self, histograms: &[&[u32]], percent: u8) -> Option<f64> {
        let (total, used) = self.fill(histograms);
        let rank = (total * u64::from(percent)).div_ceil(100);
        let mut below = 0;
        let found = used.clone().find(|&bin| {
            below += self.0[bin];
            below >= rank
        });
        self.0[used].fill(0);
        found.map(histogram::middle)
    }

    /// Appends the sum of the histograms.
    pub(super) fn unite(&mut self, histograms: &[&[u32]], sum: &mut Vec<u32>) {
        for bin in self.fill(histograms).1 {
            while self.0[bin] > 0 {
                let count = u32::try_from(self.0[bin]).unwrap_or(u32::MAX);
                self.0[bin] -= u64::from(count);
                sum.extend([bin as u32, count]);
            }
        }
    }
}
