//! One period's events in memory, to be broken down by every dimension at once, under many conditions in turn.
//!
//! A breakdown is one pass over the [cells](super::cells), which adds them up by profile and by detail, and then one
//! over those for each dimension.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use esm_lake::{DataFile, Snapshot};
use esm_schemas::{Dimension, Field, Measure, Sum};
use esm_tasks::parallel;
use parking_lot::Mutex;

use super::cells::{self, Cell};
use super::combinations::{Combinations, Values};
use super::plan::{Method, Plan};
use super::sources::Finder;
use super::{AggregateError, Query, keys};
use crate::Warehouse;
use crate::index::{Segment, is_detail};

/// The files that are open at a time.
const FILES_AT_ONCE: usize = if cfg!(test) { 3 } else { 16 };

/// Two sums over the events of a query, by each of some dimensions.
pub struct Cube {
    fields: Vec<Field>,
    /// Profiles, and then details.
    sides: [Combinations; 2],
    cells: Vec<Vec<Cell>>,
}

/// The sums of some events.
#[derive(Default)]
pub struct Breakdown {
    pub total: [u64; 2],
    /// For each field, the values that have events, as reports show them.
    pub fields: Vec<Vec<(String, [u64; 2])>>,
}

impl Warehouse {
    /// Reads the events that pass the query's range and filters.
    ///
    /// The first of `sums` counts events. If the second adds up latencies, the first must count those. With a
    /// `rate` under 1 the cube holds a sample: all sums are that share of the true ones, on average.
    pub fn cube(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        fields: &[Field],
        sums: [Sum; 2],
        rate: f64,
    ) -> Result<Cube, AggregateError> {
        let measures = sums.map(|sum| (String::new(), Measure::Total(sum)));
        // With a field of each side, segments are opened with their events and not their totals.
        let needed = fields.iter().chain(&[Field::REQUESTOR_ID, Field::REASON]);
        let [opened, filtered] =
            [needed.copied().map(Dimension::from).collect(), Vec::new()].map(|group_by| Query {
                group_by,
                grain: None,
                ..query.clone()
            });
        let reader = Reader {
            warehouse: self,
            opened: Plan::new(&opened, &measures, Method::default())?,
            filtered: Plan::new(&filtered, &measures, Method::default())?,
            fields,
            sums,
            rate,
        };
        let files = query.files(snapshot);
        self.despite_damage(&files, |unusable| reader.read(&files, unusable))
    }
}

struct Reader<'a> {
    warehouse: &'a Warehouse,
    /// Names the sections to open.
    opened: Plan<'a>,
    /// Has only the filters.
    filtered: Plan<'a>,
    fields: &'a [Field],
    sums: [Sum; 2],
    rate: f64,
}

impl Reader<'_> {
    fn read(
        &self,
        files: &[&DataFile],
        unusable: &HashSet<Arc<str>>,
    ) -> Result<Cube, AggregateError> {
        let of_side = |side| {
            self.fields
                .iter()
                .copied()
                .filter(move |field| is_detail(*field) == side)
        };
        let sides = [false, true].map(|side| Mutex::new(Combinations::new(of_side(side))));
        let all = Mutex::new(Vec::new());
        for files in files.chunks(FILES_AT_ONCE) {
            let (sources, _) = Finder::find(self.warehouse, &self.opened, files, unusable)?;
            let (_, tables) = keys::number(&self.filtered, sources)?;
            parallel::for_each(usize::MAX, tables.into_iter(), |mut tables| {
                let mut cells = cells::read(&self.filtered, &mut tables, self.sums, self.rate)?;
                renumber(&mut cells, &tables.source.segment, &sides)?;
                let held: usize = sides.iter().map(|side| size_of_side(&side.lock())).sum();
                let mut all = all.lock();
                all.push(cells);
                self.filtered.check(held + size_of_cells(&all))
            })?;
        }
        Ok(Cube {
            fields: self.fields.to_vec(),
            sides: sides.map(|side| side.into_inner().finish()),
            cells: all.into_inner(),
        })
    }
}

/// From a segment's own numbers of profiles and details to those of `sides`.
fn renumber(cells: &mut [Cell], segment: &Segment, sides: &[Mutex<Combinations>; 2]) -> Result<()> {
    for (side, count) in [segment.shape.profiles, segment.shape.details]
        .into_iter()
        .enumerate()
    {
        let mut numbers = vec![u32::MAX; count];
        cells
            .iter()
            .for_each(|cell| numbers[cell.sides[side] as usize] = 0);
        let used: Vec<_> = (0..count).filter(|&own| numbers[own] == 0).collect();
        for (own, number) in
            used.iter()
                .zip(Combinations::number(&sides[side], segment, count, &used)?)
        {
            numbers[*own] = number;
        }
        cells
            .iter_mut()
            .for_each(|cell| cell.sides[side] = numbers[cell.sides[side] as usize]);
    }
    Ok(())
}

/// With what a breakdown holds for each combination: its sums, whether it passes, and its place in a list.
fn size_of_side(side: &Combinations) -> usize {
    side.size() + side.len * (size_of::<[u64; 2]>() + 1 + size_of::<u32>())
}

fn size_of_cells(cells: &[Vec<Cell>]) -> usize {
    cells.iter().map(|cells| size_of_val(&**cells)).sum()
}

impl Cube {
    /// The memory that it holds, with that of a breakdown.
    pub fn size(&self) -> usize {
        self.sides.iter().map(size_of_side).sum::<usize>() + size_of_cells(&self.cells)
    }

    /// Of the events in which each field, named by its place, has the value beside it.
    pub fn breakdown(&self, conditions: &[(usize, &str)]) -> Breakdown {
        let [profiles, details] = self
            .sides
            .each_ref()
            .map(|side| self.passes(side, conditions));
        let mut by_side = self.sides.each_ref().map(|side| vec![[0; 2]; side.len]);
        for cell in self.cells.iter().flatten() {
            let [profile, detail] = cell.sides.map(|number| number as usize);
            if details[detail] && profiles[profile] {
                add(&mut by_side[0][profile], cell.sums());
                add(&mut by_side[1][detail], cell.sums());
            }
        }
        let mut total = [0; 2];
        by_side[1].iter().for_each(|sums| add(&mut total, *sums));

        let present = [(&by_side[0], profiles), (&by_side[1], details)].map(|(sums, passes)| {
            let numbers = (0..)
                .zip(passes)
                .filter(|&(number, passes)| passes && sums[number as usize] != [0, 0]);
            numbers.map(|(number, _)| number).collect::<Vec<u32>>()
        });
        let of_field = |field: &Field| {
            let side = usize::from(is_detail(*field));
            let values = self.sides[side]
                .dimensions
                .iter()
                .find(|values| values.field == *field);
            values.map_or_else(Vec::new, |values| {
                by_value(values, &present[side], &by_side[side], total)
            })
        };
        Breakdown {
            total,
            fields: self.fields.iter().map(of_field).collect(),
        }
    }

    /// For each profile or detail, whether it meets the conditions.
    fn passes(&self, side: &Combinations, conditions: &[(usize, &str)]) -> Vec<bool> {
        let mut passes = vec![true; side.len];
        for values in &side.dimensions {
            for (_, name) in conditions
                .iter()
                .filter(|(place, _)| self.fields[*place] == values.field)
            {
                let wanted = values
                    .names
                    .find(name.as_bytes())
                    .map_or(usize::MAX, |code| code as usize);
                let numbered = passes.iter_mut().enumerate();
                numbered.for_each(|(number, passes)| *passes &= values.code(number) == wanted);
            }
        }
        passes
    }
}

/// `sums` are by combination, and come to `total`. Only those that are `present` have any.
fn by_value(
    values: &Values,
    present: &[u32],
    sums: &[[u64; 2]],
    total: [u64; 2],
) -> Vec<(String, [u64; 2])> {
    let names = &values.names.strings;
    let mut by_code = vec![[0; 2]; names.len()];
    match &mut by_code[..] {
        [sole] => *sole = total,
        several => present.iter().for_each(|&number| {
            add(
                &mut several[values.code(number as usize)],
                sums[number as usize],
            )
        }),
    }
    (names.iter().zip(by_code))
        .filter(|(_, sums)| *sums != [0, 0])
        .map(|(name, sums)| (String::from_utf8_lossy(name).into_owned(), sums))
        .collect()
}

fn add(sums: &mut [u64; 2], more: [u64; 2]) {
    *sums = [sums[0] + more[0], sums[1] + more[1]];
}
