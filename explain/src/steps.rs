//! The three steps of an explanation, in order.

use crate::cube::Cube;
use crate::explanation::{Explanation, Verdict};
use crate::measure::Measure;
use crate::tables::Tables;
use crate::{judge, search};

/// Why the metric differs between the two periods of `cube`. Fails only if the cube does.
pub fn explain<C: Cube>(cube: &C, measure: Measure) -> Result<Explanation, C::Error> {
    let (mut tables, all) = Tables::open(cube)?;
    let total = all.total;
    if total.baseline.count == 0 || measure.values(total).contains(&None) {
        return Ok(Explanation::without_causes(
            Verdict::NothingToCompare,
            measure,
            total,
        ));
    }
    let mut suspects = search::find_suspects(&mut tables, measure, all.clone(), &[])?;
    let mut findings = judge::judge(&mut tables, measure, total, &mut suspects)?;
    // Titles that come and go can fill the list of suspects, only to be cleared.
    let crowding = suspects.crowding();
    if findings.is_empty() && !crowding.is_empty() {
        tables.allow_another_search();
        suspects = search::find_suspects(&mut tables, measure, all, &crowding)?;
        findings = judge::judge(&mut tables, measure, total, &mut suspects)?;
    }
    if findings.is_empty() {
        let verdict = judge::verdict_without_causes(measure, &suspects.calm);
        return Ok(Explanation::without_causes(verdict, measure, total));
    }
    Ok(Explanation::of(
        &findings,
        measure,
        total,
        suspects.calm.total.baseline.rate().unwrap_or(0.0),
    ))
}
