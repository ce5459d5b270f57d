//! A cube in memory. It fails the test that asks it too often, or twice for one slice.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::convert::Infallible;

use esm_explain::{Breakdown, Condition, Cube, Explanation, Figures, Measure, explain};

/// Events that agree in every dimension.
#[derive(Clone)]
pub(crate) struct Cell {
    pub(crate) values: Vec<String>,
    pub(crate) figures: Figures,
}

struct Cells<'a> {
    cells: &'a [Cell],
    asked: RefCell<HashSet<Vec<Condition>>>,
}

impl Cube for Cells<'_> {
    type Error = Infallible;

    fn breakdown(&self, slice: &[Condition]) -> Result<Breakdown, Infallible> {
        let mut asked = self.asked.borrow_mut();
        assert!(asked.insert(slice.to_vec()), "asked twice for {slice:?}");
        assert!(asked.len() <= esm_explain::MAX_CALLS, "too many calls");
        assert!(
            slice.is_sorted_by(|a, b| a.dimension < b.dimension),
            "{slice:?}"
        );

        let width = self.cells.first().map_or(0, |cell| cell.values.len());
        let mut dimensions = vec![BTreeMap::<&str, Figures>::new(); width];
        let mut total = Figures::default();
        let is_inside = |cell: &&Cell| slice.iter().all(|c| cell.values[c.dimension] == c.value);
        for cell in self.cells.iter().filter(is_inside) {
            total = total + cell.figures;
            for (sums, value) in dimensions.iter_mut().zip(&cell.values) {
                let sum = sums.entry(value).or_default();
                *sum = *sum + cell.figures;
            }
        }
        let owned = |sums: BTreeMap<&str, _>| {
            sums.into_iter()
                .map(|(value, sum)| (value.into(), sum))
                .collect()
        };
        Ok(Breakdown {
            total,
            dimensions: dimensions.into_iter().map(owned).collect(),
        })
    }
}

pub(crate) fn explain_cells(cells: &[Cell], measure: Measure) -> Explanation {
    let cube = Cells {
        cells,
        asked: RefCell::default(),
    };
    explain(&cube, measure).unwrap_or_else(|never| match never {})
}
