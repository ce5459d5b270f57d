//! Adds up numbers by key, on every core.

use std::ops::Range;

use anyhow::Result;
use esm_tasks::parallel;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::AggregateError;
use super::caches::FilteredTotals;
use super::filtered_totals;
use super::histogram::{self, BINS};
use super::keys::{DROPPED, Keys, Tables};
use super::plan::{Lanes, NO_LANE, Plan};
use super::scan::{Block, Hit, Scanner};
use crate::index::totals::{self, COLUMNS};
use crate::index::{Facts, Packed, Section};

/// The most that one thread holds before it hands its sums over.
const THREAD_BYTES: usize = if cfg!(test) { 4 << 10 } else { 16 << 20 };

/// So many histograms with sums fit into that.
const FEW_HISTOGRAMS: u64 = if cfg!(test) { 8 } else { 512 };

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
        amounts: impl Fn(Hit) -> (u64, usize, [u64; N]),
    ) {
        let add = |numbers: &mut [u64], place: usize, amounts: [u64; N]| {
            numbers[place..place + N]
                .iter_mut()
                .zip(amounts)
                .for_each(|(number, amount)| *number += amount);
        };
        if self.slots.is_some() {
            for (key, first, amounts) in block.hits().map(amounts) {
                let place = self.place(key) + first;
                add(&mut self.numbers, place, amounts);
            }
            return;
        }
        let (numbers, width) = (&mut self.numbers[..], self.width);
        block.for_each(
            |hit| {
                let (key, first, amounts) = amounts(hit);
                (key as usize * width + first, amounts)
            },
            |(place, amounts)| add(numbers, place, amounts),
        );
    }

    /// Adds the [`totals`] of a segment whose events have one bucket, and differ only by profile or only by detail.
    fn add_totals(
        &mut self,
        (section, bytes): (Section, &[u8]),
        tables: &Tables,
        keys: &Keys,
        lanes: &Lanes,
    ) -> Result<()> {
        let segment = &tables.source.segment;
        let [detail_stride, bucket_stride] = keys.strides();
        let (table, count, stride, numbers) = match section {
            Section::DetailTotals => (
                &tables.details,
                segment.shape.details,
                detail_stride,
                bucket_stride / detail_stride,
            ),
            _ => (&tables.profiles, segment.shape.profiles, 1, detail_stride),
        };
        let base = u64::from(tables.minutes[0]) * bucket_stride;
        let widen = |row: &totals::Row| row.map(|bits| u32::from(u16::from_le_bytes(bits)));
        for (columns, rows) in totals::blocks(bytes, count)? {
            let mut add = |number: u32, counts: [u32; COLUMNS]| {
                if number == DROPPED || counts == [0; COLUMNS] {
                    return;
                }
                for (column, count) in columns.iter().zip(counts) {
                    let lane = lanes.of_class[usize::from(column.class)];
                    if lane != NO_LANE {
                        self.add(
                            base + u64::from(number) * stride,
                            lane,
                            u64::from(count) << column.shift,
                        );
                    }
                }
            };
            let plus = |sum: [u32; COLUMNS], row| {
                let row: [u32; COLUMNS] = widen(row);
                std::array::from_fn(|column| sum[column] + row[column])
            };
            if let [sole] = table[..] {
                add(sole, rows.iter().fold([0; COLUMNS], plus));
                continue;
            }
            let numbered = table.iter().zip(rows);
            if numbers > rows.len() as u64 {
                numbered.for_each(|(&number, row)| add(number, widen(row)));
                continue;
            }
            // Whole rows first, which is one vector addition each. The dropped ones go to a spare sum. Neighbours
            // often have one number, and take turns between copies of its sum so as not to wait for each other.
            let copies = if numbers * 64 <= rows.len() as u64 {
                4
            } else {
                1
            };
            let mut sums = vec![[0; COLUMNS]; (numbers as usize + 1) * copies];
            for (turn, (&number, row)) in numbered.enumerate() {
                let sum = &mut sums
                    [(number as usize).min(numbers as usize) * copies + (turn & (copies - 1))];
                *sum = plus(*sum, row);
            }
            (0..numbers as u32)
                .flat_map(|number| std::iter::repeat_n(number, copies))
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
    pub(super) totals: &'a FilteredTotals,
    /// The memory that the query holds already.
    pub(super) held: usize,
}

impl Adder<'_> {
    /// Events, by lane of [`Plan::counts`].
    pub(super) fn counts(&mut self) -> Result<Sums, AggregateError> {
        let lanes = &self.plan.counts;
        self.add_up(Facts::Events, lanes, [1, lanes.len()], |sums, block, _| {
            sums.add_all(block, |hit| (hit.key, hit.tag.into(), [1]));
        })
    }

    /// First, for each lane of [`Plan::latencies`], the events that have a latency and then the sum of those.
    /// Second, events by a key that is widened by the lane of [`Plan::histograms`], and then by the bin.
    pub(super) fn latencies(&mut self) -> Result<[Sums; 2], AggregateError> {
        let (means, lanes) = (&self.plan.latencies, &self.plan.histograms);
        let per_key = lanes.len() * BINS;
        let bin = |hit: Hit, latency: u64| {
            hit.key * per_key as u64
                + u64::from(hit.tag) * BINS as u64
                + u64::from(histogram::bin(latency as u32))
        };
        // If a mean and a percentile are of the same events, and there are few rows, each bin keeps its sum too.
        if means.of_class == lanes.of_class
            && self
                .keys
                .space()
                .is_some_and(|rows| rows <= FEW_HISTOGRAMS / lanes.len().max(1) as u64)
        {
            let bins = self.add_up(
                Facts::Latencies,
                lanes,
                [per_key, 2],
                |bins, block, latencies| {
                    bins.add_all(block, |hit| {
                        let latency = latencies.get(hit.index as usize);
                        (bin(hit, latency), 0, [1, latency])
                    });
                },
            )?;
            let mut sums = Sums::new(2 * lanes.len(), None);
            for bin in bins.keys() {
                let lane = (bin as usize % per_key / BINS) as u8;
                for (place, &amount) in (2 * lane..).zip(bins.get(bin)) {
                    sums.add(bin / per_key as u64, place, amount);
                }
            }
            return Ok([sums, bins]);
        }
        let sums = self.add_up(
            Facts::Latencies,
            means,
            [1, 2 * means.len()],
            |sums, block, latencies| {
                sums.add_all(block, |hit| {
                    (
                        hit.key,
                        2 * usize::from(hit.tag),
                        [1, latencies.get(hit.index as usize)],
                    )
                });
            },
        )?;
        let bins = self.add_up(
            Facts::Latencies,
            lanes,
            [per_key, 1],
            |bins, block, latencies| {
                bins.add_all(block, |hit| {
                    (bin(hit, latencies.get(hit.index as usize)), 0, [1])
                });
            },
        )?;
        Ok([sums, bins])
    }

    /// `add` widens the keys by `factor`, and keeps `width` numbers for each.
    fn add_up(
        &mut self,
        facts: Facts,
        lanes: &Lanes,
        [factor, width]: [usize; 2],
        add: impl Fn(&mut Sums, &Block, Packed<'_>) + Sync,
    ) -> Result<Sums, AggregateError> {
        let total = Mutex::new(Sums::new(width, None));
        if lanes.len() == 0 {
            return Ok(total.into_inner());
        }
        let space = self
            .keys
            .space()
            .and_then(|space| space.checked_mul(factor as u64))
            .ok_or(AggregateError::TooWide)?;
        let tables = self
            .tables
            .iter()
            .filter(|tables| !tables.source.is_baseline);
        let events: usize = tables
            .clone()
            .map(|tables| tables.source.segment.shape.events)
            .sum();
        let thread_bytes = THREAD_BYTES.min(self.plan.query.max_bytes / 4 / parallel::cores());
        let dense_keys = Some(space as usize)
            .filter(|keys| keys.saturating_mul(8 * width) <= thread_bytes.min(8 * events + 4096));
        let hand_over = |sums: Sums| {
            let mut total = total.lock();
            total.merge(sums);
            self.plan.check(self.held + total.size())
        };

        let idle = Mutex::new(Vec::new());
        parallel::for_each(usize::MAX, tables, |tables| {
            let popped = idle.lock().pop();
            let (mut sums, mut scanner) =
                popped.unwrap_or_else(|| (Sums::new(width, dense_keys), Scanner::new(self.keys)));
            let segment = &tables.source.segment;
            if facts == Facts::Events && filtered_totals::suit(tables, self.keys) {
                let totals = filtered_totals::get(tables, self.totals)?;
                sums.add_totals((Section::DetailTotals, &totals), tables, self.keys, lanes)?;
            } else if segment.has(Section::Facts(facts)) {
                scanner.facts(tables, facts, lanes, &mut |block, values| {
                    add(&mut sums, block, values)
                })?;
            } else {
                let section = if segment.has(Section::DetailTotals) {
                    Section::DetailTotals
                } else {
                    Section::ProfileTotals
                };
                sums.add_totals(
                    (section, &segment.section(section)?),
                    tables,
                    self.keys,
                    lanes,
                )?;
            }
            if sums.size() > thread_bytes {
                return hand_over(sums);
            }
            idle.lock().push((sums, scanner));
            self.plan.check(0)
        })?;
        idle.into_inner()
            .into_iter()
            .try_for_each(|(sums, _)| hand_over(sums))?;
        let total = total.into_inner();
        self.held += total.size();
        Ok(total)
    }
}
