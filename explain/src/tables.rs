//! Asks the cube, within a budget and never twice, and keeps the answers as tables that can be
//! added and subtracted.

use std::collections::HashMap;

use crate::cube::{Breakdown, Condition, Cube, Figures};

/// The most calls that one explanation makes to its [`Cube`], as it searches twice at most.
pub const MAX_CALLS: usize = 2 * CALLS_PER_SEARCH;
const CALLS_PER_SEARCH: usize = 40;

/// The values of a dimension that are kept, largest first. The others are each about a thousandth
/// of the events at most, and count only towards totals.
const MAX_VALUES: usize = 1000;

/// A condition, by its place in a [`Table`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Key {
    pub(crate) dimension: usize,
    pub(crate) value: usize,
}

/// Conditions in order of dimension.
pub(crate) type Slice = Vec<Key>;

pub(crate) fn narrowed(slice: &[Key], key: Key) -> Slice {
    let mut keys = [slice, &[key]].concat();
    keys.sort_unstable();
    keys
}

/// `slice` without each of its conditions in turn, unless that is the only one.
pub(crate) fn widenings(slice: &[Key]) -> impl Iterator<Item = Slice> {
    let without = |place: usize| [&slice[..place], &slice[place + 1..]].concat();
    (0..slice.len())
        .map(without)
        .filter(|wider| !wider.is_empty())
}

/// The figures of some events. All tables of an explanation have the same values in the same places.
#[derive(Clone)]
pub(crate) struct Table {
    pub(crate) total: Figures,
    pub(crate) dimensions: Vec<Vec<Figures>>,
}

impl Table {
    pub(crate) fn get(&self, key: Key) -> Figures {
        self.dimensions[key.dimension][key.value]
    }

    pub(crate) fn plus(self, other: &Self) -> Self {
        self.zip(other, |a, b| a + b)
    }

    pub(crate) fn minus(self, other: &Self) -> Self {
        self.zip(other, |a, b| a - b)
    }

    fn zip(mut self, other: &Self, operation: impl Fn(Figures, Figures) -> Figures) -> Self {
        self.total = operation(self.total, other.total);
        let others = other.dimensions.iter().flatten();
        for (figures, &other) in self.dimensions.iter_mut().flatten().zip(others) {
            *figures = operation(*figures, other);
        }
        self
    }
}

pub(crate) struct Tables<'a, C> {
    cube: &'a C,
    names: Vec<Vec<String>>,
    places: Vec<HashMap<String, usize>>,
    known: HashMap<Slice, Table>,
    most_calls: usize,
}

impl<'a, C: Cube> Tables<'a, C> {
    /// Also returns the table of all events.
    pub(crate) fn open(cube: &'a C) -> Result<(Self, Table), C::Error> {
        let all = cube.breakdown(&[])?;
        let largest = |values: &Vec<_>| largest_values(values, all.total);
        let names: Vec<_> = all.dimensions.iter().map(largest).collect();
        let places = |names: &Vec<String>| names.iter().cloned().zip(0..).collect();
        let mut tables = Self {
            cube,
            places: names.iter().map(places).collect(),
            names,
            known: HashMap::new(),
            most_calls: CALLS_PER_SEARCH,
        };
        let all = tables.arrange(&all);
        tables.known.insert(Slice::new(), all.clone());
        Ok((tables, all))
    }

    pub(crate) fn calls_left(&self) -> usize {
        self.most_calls - self.known.len()
    }

    pub(crate) fn allow_another_search(&mut self) {
        self.most_calls = self.known.len() + CALLS_PER_SEARCH;
    }

    pub(crate) fn conditions(&self, slice: &[Key]) -> Vec<Condition> {
        let condition = |key: &Key| Condition {
            dimension: key.dimension,
            value: self.names[key.dimension][key.value].clone(),
        };
        slice.iter().map(condition).collect()
    }

    /// The figures of a slice that has been asked for.
    pub(crate) fn figures(&self, slice: &[Key]) -> Option<Figures> {
        self.known.get(slice).map(|table| table.total)
    }

    /// The events of `slice` that are in none of `excluded`, or `None` if finding them would leave
    /// fewer than `reserve` calls.
    pub(crate) fn outside(
        &mut self,
        slice: &[Key],
        excluded: &[Slice],
        reserve: usize,
    ) -> Result<Option<Table>, C::Error> {
        let Some((last, earlier)) = excluded.split_last() else {
            return self.fetch(slice, reserve);
        };
        let Some(table) = self.outside(slice, earlier, reserve)? else {
            return Ok(None);
        };
        if last.iter().any(|&key| table.get(key).is_empty()) {
            return Ok(Some(table));
        }
        let mut both = [slice, last].concat();
        both.sort_unstable();
        both.dedup();
        let shared = self.outside(&both, earlier, reserve)?;
        Ok(shared.map(|shared| table.minus(&shared)))
    }

    fn fetch(&mut self, slice: &[Key], reserve: usize) -> Result<Option<Table>, C::Error> {
        if !self.known.contains_key(slice) && self.calls_left() > reserve {
            let breakdown = self.cube.breakdown(&self.conditions(slice))?;
            self.known.insert(slice.to_vec(), self.arrange(&breakdown));
        }
        Ok(self.known.get(slice).cloned())
    }

    fn arrange(&self, breakdown: &Breakdown) -> Table {
        let empty = |names: &Vec<String>| vec![Figures::default(); names.len()];
        let mut dimensions: Vec<_> = self.names.iter().map(empty).collect();
        let given = breakdown.dimensions.iter().zip(&self.places);
        for (row, (values, places)) in dimensions.iter_mut().zip(given) {
            for (name, figures) in values {
                if let Some(&place) = places.get(name) {
                    row[place] = row[place] + *figures;
                }
            }
        }
        Table {
            total: breakdown.total,
            dimensions,
        }
    }
}

/// In order of name, so that nothing depends on the order in which the cube lists them.
fn largest_values(values: &[(String, Figures)], total: Figures) -> Vec<String> {
    let size = |figures: Figures| {
        let [before, now] = figures.weights(total);
        let sum_before = figures.baseline.sum as f64 / total.baseline.sum.max(1) as f64;
        let sum_now = figures.current.sum as f64 / total.current.sum.max(1) as f64;
        before.max(now).max(sum_before).max(sum_now)
    };
    let present = values.iter().filter(|(_, figures)| !figures.is_empty());
    let mut sized: Vec<_> = present
        .map(|(name, figures)| (size(*figures), name))
        .collect();
    if sized.len() > MAX_VALUES {
        sized.select_nth_unstable_by(MAX_VALUES, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
        sized.truncate(MAX_VALUES);
    }
    let mut names: Vec<_> = sized.into_iter().map(|(_, name)| name.clone()).collect();
    names.sort_unstable();
    names.dedup();
    names
}
