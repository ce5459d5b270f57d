//! Reduces scanned rows to a cube.

use std::sync::Arc;

use anyhow::{Context, Result};
use esm_schemas::{EventKind, Kinds, Sum};

use super::cube::{Column, Cube, Labels, Lists, LocalCube, Part, distinct};
use super::group::{Groups, group};
use super::histogram;
use super::scan::{ABSENT, Scan};

const KINDS: usize = EventKind::ALL.len();

/// A cell for each combination of the labels among `parts` that these rows have.
pub(super) fn build(scan: &Scan, rows: &[u32], parts: &[Part]) -> Result<LocalCube> {
    let keys = parts.iter().filter_map(|part| scan.labels.get(part));
    let groups = group(
        rows,
        keys.map(|labels| (&*labels.codes, labels.strings.len())),
    );
    let mut by_kind = vec![[0_u32; KINDS]; groups.examples.len()];
    for (&row, &cell) in rows.iter().zip(&groups.of_row) {
        by_kind[cell as usize][scan.kinds[row as usize] as usize] += 1;
    }
    let builder = Builder {
        scan,
        rows,
        groups,
        by_kind,
    };
    let columns = distinct(parts.iter().map(|part| part.stored()))
        .into_iter()
        .map(|part| Ok((part, Arc::new(builder.column(part)?))));
    let members = scan
        .members
        .iter()
        .map(|(field, members)| (*field, members.strings.clone()))
        .collect();
    Ok(LocalCube {
        columns: Cube(columns.collect::<Result<_>>()?),
        members,
    })
}

struct Builder<'a> {
    scan: &'a Scan,
    rows: &'a [u32],
    groups: Groups,
    /// Each cell's number of events of each kind.
    by_kind: Vec<[u32; KINDS]>,
}

impl Builder<'_> {
    fn column(&self, part: Part) -> Result<Column> {
        let unscanned = || format!("{part:?} was not scanned");
        let latencies = &self.scan.latencies;
        Ok(match part {
            Part::Bucket | Part::Label(_) => {
                let labels = self.scan.labels.get(&part).with_context(unscanned)?;
                let codes = self
                    .groups
                    .examples
                    .iter()
                    .map(|&example| labels.codes[self.rows[example as usize] as usize]);
                Column::Labels(Labels {
                    codes: codes.collect(),
                    strings: labels.strings.clone(),
                })
            }
            Part::Sum(Sum::Events(kinds)) => {
                let wanted = EventKind::ALL.map(|kind| u32::from(kinds.contains(kind)));
                let total = |counts: &[u32; KINDS]| {
                    counts
                        .iter()
                        .zip(wanted)
                        .map(|(count, wanted)| count * wanted)
                        .sum::<u32>()
                        .into()
                };
                Column::Sums(self.by_kind.iter().map(total).collect())
            }
            Part::Sum(Sum::EventsWith(kinds, field)) => match self.scan.members.get(&field) {
                Some(members) => self.sum(kinds, |row| (members.codes[row] != ABSENT).into()),
                None => {
                    let labels = self
                        .scan
                        .labels
                        .get(&Part::Label(field.into()))
                        .with_context(unscanned)?;
                    self.sum(kinds, |row| (labels.codes[row] != 0).into())
                }
            },
            Part::Sum(Sum::Timed(kinds)) => {
                self.sum(kinds, |row| (latencies[row] != ABSENT).into())
            }
            Part::Sum(Sum::Latency(kinds)) => self.sum(kinds, |row| {
                if latencies[row] == ABSENT {
                    0
                } else {
                    latencies[row].into()
                }
            }),
            Part::Set(set) | Part::Sketch(set) => {
                let members = self.scan.members.get(&set.field).with_context(unscanned)?;
                // The cell in which each member was last seen.
                let mut last_cell = vec![usize::MAX; members.strings.len()];
                self.lists(set.kinds, &members.codes, |cell, members, items| {
                    let start = items.len();
                    items.extend(members.iter().filter(|&&member| {
                        std::mem::replace(&mut last_cell[member as usize], cell) != cell
                    }));
                    items[start..].sort_unstable();
                })
            }
            Part::Histogram(kinds) => self.lists(kinds, latencies, |_, latencies, items| {
                latencies
                    .iter_mut()
                    .for_each(|ms| *ms = histogram::bin(*ms));
                latencies.sort_unstable();
                items.extend(
                    latencies
                        .chunk_by(u32::eq)
                        .flat_map(|run| [run[0], run.len() as u32]),
                );
            }),
        })
    }

    fn sum(&self, kinds: Kinds, value: impl Fn(usize) -> i64) -> Column {
        let mut sums = vec![0; self.by_kind.len()];
        for (&row, &cell) in self.rows.iter().zip(&self.groups.of_row) {
            // Multiplied rather than tested: kinds come in no order that a processor can predict.
            sums[cell as usize] +=
                value(row as usize) * i64::from(kinds.contains(self.scan.kinds[row as usize]));
        }
        Column::Sums(sums)
    }

    /// Gathers each cell's values, and calls `write` to append the cell's list.
    fn lists(
        &self,
        kinds: Kinds,
        values: &[u32],
        mut write: impl FnMut(usize, &mut [u32], &mut Vec<u32>),
    ) -> Column {
        let mut pairs = vec![(0, 0); self.rows.len() + 1];
        let mut count = 0;
        for (&row, &cell) in self.rows.iter().zip(&self.groups.of_row) {
            let value = values[row as usize];
            pairs[count] = (cell, value);
            count += usize::from((value != ABSENT) & kinds.contains(self.scan.kinds[row as usize]));
        }
        pairs.truncate(count);

        // A counting sort by cell, after which `next` holds where each cell ends.
        let mut next = vec![0; self.by_kind.len() + 1];
        pairs
            .iter()
            .for_each(|&(cell, _)| next[cell as usize + 1] += 1);
        (1..next.len()).for_each(|cell| next[cell] += next[cell - 1]);
        let mut sorted = vec![0; count];
        for (cell, value) in pairs {
            sorted[next[cell as usize]] = value;
            next[cell as usize] += 1;
        }

        let mut lists = Lists {
            starts: vec![0],
            items: Vec::with_capacity(count),
        };
        let mut start = 0;
        for (cell, &end) in next[..self.by_kind.len()].iter().enumerate() {
            write(cell, &mut sorted[start..end], &mut lists.items);
            lists.starts.push(lists.items.len() as u32);
            start = end;
        }
        lists.items.shrink_to_fit();
        Column::Numbers(lists)
    }
}
