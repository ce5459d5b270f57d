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
use super::column::Column;
use super::plan::{Method, Plan};
use super::sources::Finder;
use super::{AggregateError, Query, keys};
use crate::Warehouse;
use crate::codes::Interner;
use crate::index::{Segment, is_detail};

/// The files that are open at a time.
const FILES_AT_ONCE: usize = if cfg!(test) { 3 } else { 16 };

/// Two sums over the events of a query, by each of some dimensions.
pub struct Cube {
    fields: Vec<Field>,
    /// For each field.
    values: Vec<Interner>,
    /// Profiles, and then details.
    sides: [Side; 2],
    cells: Vec<Vec<Cell>>,
}

/// The profiles of all segments, or their details.
#[derive(Default)]
struct Side {
    /// By their codes, end to end.
    numbers: Interner,
    /// The place of each of its fields, with the code of the value in each profile or detail.
    columns: Vec<(usize, Vec<u32>)>,
}

/// The sums of some events.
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
        let plans = [
            &Plan::new(&opened, &measures, Method::default())?,
            &Plan::new(&filtered, &measures, Method::default())?,
        ];
        let files = query.files(snapshot);
        self.despite_damage(&files, |unusable| {
            let cube = Mutex::new(Cube::new(fields));
            for files in files.chunks(FILES_AT_ONCE) {
                self.fill(&cube, plans, (files, unusable), (sums, rate))?;
            }
            Ok(cube.into_inner())
        })
    }

    fn fill(
        &self,
        cube: &Mutex<Cube>,
        [opened, filtered]: [&Plan<'_>; 2],
        (files, unusable): (&[&DataFile], &HashSet<Arc<str>>),
        (sums, rate): ([Sum; 2], f64),
    ) -> Result<(), AggregateError> {
        let (sources, _) = Finder::find(self, opened, files, unusable)?;
        let (_, tables) = keys::number(filtered, sources)?;
        parallel::for_each(usize::MAX, tables.into_iter(), |mut tables| {
            let cells = cells::read(filtered, &mut tables, sums, rate)?;
            let mut cube = cube.lock();
            cube.add(&tables.source.segment, cells)?;
            filtered.check(cube.size())
        })
    }
}

impl Cube {
    fn new(fields: &[Field]) -> Self {
        let mut sides = <[Side; 2]>::default();
        for (place, field) in fields.iter().enumerate() {
            sides[usize::from(is_detail(*field))]
                .columns
                .push((place, Vec::new()));
        }
        Self {
            fields: fields.to_vec(),
            values: fields.iter().map(|_| Interner::default()).collect(),
            sides,
            cells: Vec::new(),
        }
    }

    /// The memory that it holds, with that of a breakdown.
    pub fn size(&self) -> usize {
        let of_side = |side: &Side| {
            side.numbers.size() + side.numbers.strings.len() * (4 * side.columns.len() + 17)
        };
        let of_values = |values: &Interner| 2 * values.size();
        self.cells
            .iter()
            .map(|cells| size_of_val(&**cells))
            .sum::<usize>()
            + self.sides.iter().map(of_side).sum::<usize>()
            + self.values.iter().map(of_values).sum::<usize>()
    }

    /// Takes a segment's cells, and renumbers their profiles and details.
    fn add(&mut self, segment: &Segment, mut cells: Vec<Cell>) -> Result<()> {
        const UNKNOWN: u32 = u32::MAX;
        let counts = [segment.shape.profiles, segment.shape.details];
        for (index, side) in self.sides.iter_mut().enumerate() {
            let mut numbers = vec![UNKNOWN; counts[index]];
            cells
                .iter()
                .for_each(|cell| numbers[cell.sides[index] as usize] = 0);
            let used: Vec<_> = (0..numbers.len())
                .filter(|&own| numbers[own] == 0)
                .collect();

            let width = side.columns.len();
            let mut rows = vec![0; used.len() * width];
            for (offset, (place, _)) in side.columns.iter().enumerate() {
                let field = self.fields[*place];
                let column = Column::read(segment, field, counts[index], field.missing())?;
                let mut codes = vec![UNKNOWN; column.ends.len()];
                for (row, &own) in rows.chunks_mut(width).zip(&used) {
                    let code = &mut codes[column.codes[own] as usize];
                    if *code == UNKNOWN {
                        *code = self.values[*place].intern(column.string(column.codes[own]));
                    }
                    row[offset] = *code;
                }
            }
            let mut key = Vec::new();
            for (at, &own) in used.iter().enumerate() {
                numbers[own] = side.number(&rows[at * width..][..width], &mut key);
            }
            for cell in &mut cells {
                cell.sides[index] = numbers[cell.sides[index] as usize];
            }
        }
        self.cells.push(cells);
        Ok(())
    }

    /// Of the events in which each field, named by its place, has the value beside it.
    pub fn breakdown(&self, conditions: &[(usize, &str)]) -> Breakdown {
        let code =
            |&(place, value): &(usize, &str)| (place, self.values[place].find(value.as_bytes()));
        let conditions: Vec<_> = conditions.iter().map(code).collect();
        let [profiles, details] = self.sides.each_ref().map(|side| side.passes(&conditions));
        let mut by_side = [&profiles, &details].map(|passes| vec![[0; 2]; passes.len()]);
        for cell in self.cells.iter().flatten() {
            let [profile, detail] = cell.sides.map(|number| number as usize);
            if details[detail] && profiles[profile] {
                add(&mut by_side[0][profile], cell.sums());
                add(&mut by_side[1][detail], cell.sums());
            }
        }

        let mut fields = vec![Vec::new(); self.fields.len()];
        for (side, sums) in self.sides.iter().zip(&by_side) {
            let present: Vec<_> = (0..sums.len()).filter(|&at| sums[at] != [0, 0]).collect();
            for (place, codes) in &side.columns {
                let values = &self.values[*place].strings;
                let mut by_value = vec![[0; 2]; values.len()];
                for &number in &present {
                    add(&mut by_value[codes[number] as usize], sums[number]);
                }
                fields[*place] = (values.iter().zip(by_value))
                    .filter(|(_, sums)| *sums != [0, 0])
                    .map(|(value, sums)| (String::from_utf8_lossy(value).into_owned(), sums))
                    .collect();
            }
        }
        let mut total = [0; 2];
        by_side[1].iter().for_each(|sums| add(&mut total, *sums));
        Breakdown { total, fields }
    }
}

impl Side {
    /// The number of the profile or detail with these codes. `key` is scratch space.
    fn number(&mut self, codes: &[u32], key: &mut Vec<u8>) -> u32 {
        key.clear();
        for &code in codes {
            match u8::try_from(code) {
                Ok(small) if small < u8::MAX => key.push(small),
                _ => key.extend([u8::MAX].into_iter().chain(code.to_le_bytes())),
            }
        }
        let known = self.numbers.strings.len();
        let number = self.numbers.intern(key);
        if number as usize == known {
            let columns = self.columns.iter_mut().zip(codes);
            columns.for_each(|((_, column), code)| column.push(*code));
        }
        number
    }

    /// For each profile or detail, whether it meets the conditions. A value that no event has, has no code.
    fn passes(&self, conditions: &[(usize, Option<u32>)]) -> Vec<bool> {
        let mut passes = vec![true; self.numbers.strings.len()];
        for (place, codes) in &self.columns {
            for (_, wanted) in conditions.iter().filter(|(other, _)| other == place) {
                let pairs = passes.iter_mut().zip(codes);
                pairs.for_each(|(passes, code)| *passes &= Some(*code) == *wanted);
            }
        }
        passes
    }
}

fn add(sums: &mut [u64; 2], more: [u64; 2]) {
    *sums = [sums[0] + more[0], sums[1] + more[1]];
}
