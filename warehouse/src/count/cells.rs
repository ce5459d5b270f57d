//! A segment's events as *cells*: two sums for each profile and detail that occur together.
//!
//! Cells can be thinned. Both sums of a cell are rounded by the same random number, so an attempt and its success
//! are kept or dropped together, and a ratio has no more noise than that of so many events.

use anyhow::Result;
use esm_schemas::Sum;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::keys::{DROPPED, Tables};
use super::plan::{Lanes, Plan, includes};
use super::scan::Scanner;
use crate::index::Facts;

#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
pub(super) struct Cell {
    /// Its profile, and its detail.
    pub(super) sides: [u32; 2],
    /// A file has too few events to overflow the first, which counts them.
    count: u32,
    sum: u64,
}

impl Cell {
    pub(super) fn sums(self) -> [u64; 2] {
        [self.count.into(), self.sum]
    }

    /// Each sum becomes `rate` times itself, on average. `random` is from 0 to 1.
    fn thin(&mut self, rate: f64, random: f64, is_latency: bool) {
        let round = |number: f64| (number * rate + random).floor();
        let count = round(self.count.into());
        self.sum = match is_latency {
            true => self.sum as f64 * count / f64::from(self.count),
            false => round(self.sum as f64),
        } as u64;
        self.count = count as u32;
    }
}

/// The cells of the events that pass `tables`, in order of detail, thinned to `rate`.
pub(super) fn read(
    plan: &Plan<'_>,
    tables: &mut Tables,
    sums: [Sum; 2],
    rate: f64,
) -> Result<Vec<Cell>> {
    let shape = tables.source.segment.shape;
    tables.profiles = own_numbers(&tables.profiles, shape.profiles);
    tables.details = own_numbers(&tables.details, shape.details);
    let is_latency = matches!(sums[1], Sum::Latency(_));
    let facts = match is_latency {
        true => Facts::Latencies,
        false => Facts::Events,
    };
    let lanes = Lanes::new(|class| {
        let signature = sums.map(|sum| includes(sum, class));
        (plan.kinds >> class.kind as u16 & 1 == 1 && signature.contains(&true)).then_some(signature)
    });
    let of_lane = |class| sums.map(|sum| u32::from(includes(sum, class)));
    let of_lane: Vec<_> = lanes.examples.iter().copied().map(of_lane).collect();

    let (mut cells, mut newest) = (Vec::<Cell>::new(), vec![u32::MAX; shape.profiles]);
    // Where the cells of the present detail start.
    let (mut detail, mut first) = (0, 0);
    Scanner::with_strides([1 << 32, 0]).facts(tables, facts, &lanes, &mut |block, latencies| {
        for hit in block.hits() {
            let sides = [hit.key as u32, (hit.key >> 32) as u32];
            if sides[1] != detail {
                (detail, first) = (sides[1], cells.len());
            }
            let place = &mut newest[sides[0] as usize];
            if !(first..cells.len()).contains(&(*place as usize)) {
                *place = cells.len() as u32;
                cells.push(Cell {
                    sides,
                    count: 0,
                    sum: 0,
                });
            }
            let (cell, [counts, adds]) =
                (&mut cells[*place as usize], of_lane[usize::from(hit.tag)]);
            cell.count += counts;
            cell.sum += match is_latency {
                true => latencies.get(hit.index as usize),
                false => adds.into(),
            };
        }
    })?;

    if rate < 1.0 {
        for (cell, place) in cells.iter_mut().zip(0_u32..) {
            let hash = xxh3_64_with_seed(&place.to_le_bytes(), shape.events as u64);
            cell.thin(rate, f64::from(hash as u32) / 2_f64.powi(32), is_latency);
        }
        cells.retain(|cell| cell.sums() != [0, 0]);
    }
    cells.shrink_to_fit();
    Ok(cells)
}

/// A table in which each profile or detail that is not dropped stands for itself.
fn own_numbers(table: &[u32], count: usize) -> Vec<u32> {
    let numbers = table.iter().cycle().zip(0..count as u32);
    numbers
        .map(|(&number, own)| if number == DROPPED { DROPPED } else { own })
        .collect()
}
