//! Adds up numbers by key, on every core.

use std::ops::Range;

use anyhow::Result;
use esm_tasks::parallel;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::AggregateError;
use super::histogram::{self, BINS};
use super::keys::{DROPPED, Keys, Tables};
use super::plan::{LaneOfClass, NO_LANE, Plan};
use super::scan::{Block, Hit, Scanner};
use crate::index::totals::{self, COLUMNS};
use crate::index::{Facts, Packed, Section};

/// The most that one thread holds before it hands its sums over.
const THREAD_BYTES: usize = if cfg!(test) { 4 << 10 } else { 16 << 20 };

/// `width` numbers for each key.
pub(super) struct Sums {
    width: usize,
    /// Where each key's numbers are. Without it, there are numbers for every possible key.
    slots: Option<HashMap<u64, u32>>,
    numbers: Vec<u64>,
}

impl Sums {
    fn new(width: usize, dense_keys: Option<usize>) -> Self {
        Self {
            width,
            slots: dense_keys.is_none().then(HashMap::new),
            numbers: vec![0; width * dense_keys.unwrap_or(0)],
        }
    }

    pub(super) fn size(&self) -> usize {
        size_of_val(&*self.numbers) + self.slots.as_ref().map_or(0, HashMap::allocation_size)
    }

    #[inline(always)]
    fn place(&mut self, key: u64) -> usize {
        let Some(slots) = &mut self.slots else {
            return key as usize * self.width;
        };
        let next = slots.len() as u32;
        let slot = *slots.entry(key).or_insert(next);
        if slot == next {
            self.numbers.resize(self.numbers.len() + self.width, 0);
        }
        slot as usize * self.width
    }

    #[inline(always)]
    fn add(&mut self, key: u64, lane: u8, amount: u64) {
        let place = self.place(key);
        self.numbers[place + usize::from(lane)] += amount;
    }

    /// `amounts` gives a hit's key, and what to add to that key's numbers from which of them on.
    #[inline(always)]
    fn add_all<const N: usize>(
        &mut self,
        block: &Block,
        amounts: impl Fn(Hit) -> Option<(u64, usize, [u64; N])>,
    ) {
        let add = |numbers: &mut [u64], place: usize, amounts: [u64; N]| {
            numbers[place..place + N]
                .iter_mut()
                .zip(amounts)
                .for_each(|(number, amount)| *number += amount);
        };
        if self.slots.is_some() {
            for (key, first, amounts) in block.hits().filter_map(amounts) {
                let place = self.place(key) + first;
                add(&mut self.numbers, place, amounts);
            }
            return;
        }
        let (numbers, width) = (&mut self.numbers[..], self.width);
        block.for_each(
            |hit| {
                amounts(hit).map_or((0, [0; N]), |(key, first, amounts)| {
                    (key as usize * width + first, amounts)
                })
            },
            |(place, amounts)| add(numbers, place, amounts),
        );
    }

    /// Adds the [`totals`] of a segment whose events have one bucket, and differ only by profile or only by detail.
    fn add_totals(&mut self, tables: &Tables, keys: &Keys, lanes: &LaneOfClass) -> Result<()> {
        let segment = &tables.source.segment;
        let [detail_stride, bucket_stride] = keys.strides();
        let (section, table, count, stride, numbers) = match segment.has(Section::DetailTotals) {
            false => (
                Section::ProfileTotals,
                &tables.profiles,
                segment.shape.profiles,
                1,
                detail_stride,
            ),
            true => (
                Section::DetailTotals,
                &tables.details,
                segment.shape.details,
                detail_stride,
                bucket_stride / detail_stride,
            ),
        };
        let bytes = segment.section(section)?;
        let base = u64::from(tables.minutes[0]) * bucket_stride;
        let widen = |row: &totals::Row| row.map(|bits| u32::from(u16::from_le_bytes(bits)));
        for (columns, rows) in totals::blocks(&bytes, count)? {
            let mut add = |number: u32, counts: [u32; COLUMNS]| {
                if number == DROPPED || counts == [0; COLUMNS] {
                    return;
                }
                for (column, count) in columns.iter().zip(counts) {
                    let lane = lanes[usize::from(column.class)];
                    if lane != NO_LANE {
                        self.add(
                            base + u64::from(number) * stride,
                            lane,
                            u64::from(count) << column.shift,
                        );
                    }
                }
            };
            let numbered = table.iter().cycle().zip(rows);
            if numbers > rows.len() as u64 {
                numbered.for_each(|(&number, row)| add(number, widen(row)));
                continue;
            }
            // Whole rows first, which is one vector addition each. The dropped ones go to a spare sum.
            let mut sums = vec![[0; COLUMNS]; numbers as usize + 1];
            for (&number, row) in numbered {
                let (sum, row) = (
                    &mut sums[(number as usize).min(numbers as usize)],
                    widen(row),
                );
                *sum = std::array::from_fn(|column| sum[column] + row[column]);
            }
            (0..numbers as u32)
                .zip(sums)
                .for_each(|(number, sum)| add(number, sum));
        }
        Ok(())
    }

    fn range(&self, slot: usize) -> Range<usize> {
        slot * self.width..(slot + 1) * self.width
    }

    /// Empty if nothing was added for the key.
    pub(super) fn get(&self, key: u64) -> &[u64] {
        let slot = self.slots.as_ref().map_or(Some(key as usize), |slots| {
            slots.get(&key).map(|slot| *slot as usize)
        });
        slot.and_then(|slot| self.numbers.get(self.range(slot)))
            .unwrap_or_default()
    }

    /// The keys that have a number other than 0, in order.
    pub(super) fn keys(&self) -> Vec<u64> {
        let mut keys: Vec<_> = match &self.slots {
            Some(slots) => slots.keys().copied().collect(),
            None => (0..(self.numbers.len() / self.width.max(1)) as u64).collect(),
        };
        keys.retain(|key| self.get(*key).iter().any(|number| *number != 0));
        keys.sort_unstable();
        keys
    }

    /// Both must be dense, or neither.
    fn merge(&mut self, other: Self) {
        if self.numbers.is_empty() {
            *self = other;
            return;
        }
        let add = |own: &mut [u64], more: &[u64]| {
            own.iter_mut()
                .zip(more)
                .for_each(|(own, more)| *own += more)
        };
        match &other.slots {
            None => add(&mut self.numbers, &other.numbers),
            Some(slots) => {
                for (&key, &slot) in slots {
                    let place = self.place(key);
                    add(
                        &mut self.numbers[place..],
                        &other.numbers[other.range(slot as usize)],
                    );
                }
            }
        }
    }
}

pub(super) struct Adder<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) keys: &'a Keys,
    pub(super) tables: &'a [Tables],
    /// The memory that the query holds already.
    pub(super) held: usize,
}

impl Adder<'_> {
    /// Events, by lane of [`Plan::counts`].
    pub(super) fn counts(&mut self) -> Result<Sums, AggregateError> {
        let lanes = &self.plan.counts;
        let shapes = [[1, lanes.len()]];
        let [counts] = self.add_up(
            Facts::Events,
            &lanes.of_class,
            shapes,
            |[sums], block, _| {
                sums.add_all(block, |hit| Some((hit.key, hit.tag.into(), [1])));
            },
        )?;
        Ok(counts)
    }

    /// First, for each lane of [`Plan::latencies`], the events that have a latency and then the sum of those.
    /// Second, events by a key that is widened by the lane of [`Plan::histograms`], and then by the bin.
    pub(super) fn latencies(&mut self) -> Result<[Sums; 2], AggregateError> {
        let (means, histograms) = (&self.plan.latencies, &self.plan.histograms);
        let classes = std::array::from_fn(|class| {
            match [means, histograms].map(|lanes| lanes.of_class[class]) {
                [NO_LANE, NO_LANE] => NO_LANE,
                _ => class as u8,
            }
        });
        let shapes = [[1, 2 * means.len()], [histograms.len() * BINS, 1]];
        self.add_up(
            Facts::Latencies,
            &classes,
            shapes,
            |[sums, bins], block, latencies| {
                let latency = |hit: Hit| latencies.get(hit.index as usize);
                if means.len() > 0 {
                    sums.add_all(block, |hit| {
                        let lane = means.of_class[usize::from(hit.tag)];
                        (lane != NO_LANE)
                            .then(|| (hit.key, 2 * usize::from(lane), [1, latency(hit)]))
                    });
                }
                if histograms.len() > 0 {
                    bins.add_all(block, |hit| {
                        let lane = histograms.of_class[usize::from(hit.tag)];
                        let first_bin =
                            (hit.key * histograms.len() as u64 + u64::from(lane)) * BINS as u64;
                        (lane != NO_LANE).then(|| {
                            (
                                first_bin + u64::from(histogram::bin(latency(hit) as u32)),
                                0,
                                [1],
                            )
                        })
                    });
                }
            },
        )
    }

    /// For each of the sums, `add` widens the keys by the first number of its shape, and keeps as many numbers for each as the second says.
    fn add_up<const N: usize>(
        &mut self,
        facts: Facts,
        lanes: &LaneOfClass,
        shapes: [[usize; 2]; N],
        add: impl Fn(&mut [Sums; N], &Block, Packed<'_>) + Sync,
    ) -> Result<[Sums; N], AggregateError> {
        let total = Mutex::new(shapes.map(|[_, width]| Sums::new(width, None)));
        if lanes.iter().all(|lane| *lane == NO_LANE) {
            return Ok(total.into_inner());
        }
        let space = self
            .keys
            .space()
            .filter(|space| {
                shapes
                    .iter()
                    .all(|[factor, _]| space.checked_mul(*factor as u64).is_some())
            })
            .ok_or(AggregateError::TooWide)? as usize;
        let tables = self
            .tables
            .iter()
            .filter(|tables| !tables.source.is_baseline);
        let events: usize = tables
            .clone()
            .map(|tables| tables.source.segment.shape.events)
            .sum();
        let thread_bytes = THREAD_BYTES.min(self.plan.query.max_bytes / 4 / parallel::cores() / N);
        let new = |[factor, width]: [usize; 2]| {
            let is_small = |keys: &usize| {
                keys.saturating_mul(8 * width) <= thread_bytes.min(8 * events + 4096)
            };
            Sums::new(width, Some(space * factor).filter(is_small))
        };
        let size = |sums: &[Sums; N]| sums.iter().map(Sums::size).sum::<usize>();
        let hand_over = |sums: [Sums; N]| {
            let mut total = total.lock();
            total
                .iter_mut()
                .zip(sums)
                .for_each(|(total, sums)| total.merge(sums));
            self.plan.check(self.held + size(&total))
        };

        let idle = Mutex::new(Vec::new());
        parallel::for_each(usize::MAX, tables, |tables| {
            let popped = idle.lock().pop();
            let (mut sums, mut scanner) =
                popped.unwrap_or_else(|| (shapes.map(new), Scanner::new(self.keys)));
            if tables.source.segment.has(Section::Facts(facts)) {
                scanner.facts(tables, facts, lanes, &mut |block, values| {
                    add(&mut sums, block, values)
                })?;
            } else {
                sums[0].add_totals(tables, self.keys, lanes)?;
            }
            if sums.iter().any(|sums| sums.size() > thread_bytes) {
                return hand_over(sums);
            }
            idle.lock().push((sums, scanner));
            self.plan.check(0)
        })?;
        idle.into_inner()
            .into_iter()
            .try_for_each(|(sums, _)| hand_over(sums))?;
        let total = total.into_inner();
        self.held += size(&total);
        Ok(total)
    }
}
