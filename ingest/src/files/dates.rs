//! Settles whether a file's dates have the day or the month first, from the file's own rows.

use anyhow::{Result, bail};

use super::columns::quoted;
use super::time::{self, DateOrder, Evidence};

/// A file whose first rows raise no doubt is not searched for one. A later row that does is refused.
const SAMPLE_ROWS: u64 = 1_000;

/// A time as it is written, and where: "line 4".
type Witness = (String, String);

#[derive(Default)]
pub(super) struct DateSurvey {
    rows: u64,
    either: Option<Witness>,
    day_first: Option<Witness>,
    month_first: Option<Witness>,
}

impl DateSurvey {
    /// With an order given there is nothing to find out.
    pub(super) fn new(given: Option<DateOrder>) -> Option<Self> {
        given.is_none().then(Self::default)
    }

    pub(super) fn look(&mut self, time: &str, unit: &str, place: u64) {
        self.rows += 1;
        let witness = match time::evidence(time) {
            Evidence::None => return,
            Evidence::Either => &mut self.either,
            Evidence::Only(DateOrder::DayFirst) => &mut self.day_first,
            Evidence::Only(DateOrder::MonthFirst) => &mut self.month_first,
        };
        witness.get_or_insert_with(|| (time.trim().to_owned(), format!("{unit} {place}")));
    }

    pub(super) fn has_seen_enough(&self) -> bool {
        let in_doubt =
            self.either.is_some() && self.day_first.is_none() && self.month_first.is_none();
        self.rows >= SAMPLE_ROWS && !in_doubt
    }

    /// The order that the file has shown, if any, and a remark that says how.
    pub(super) fn conclude(self) -> Result<Option<(DateOrder, String)>> {
        let shown = |first, (time, place): Witness| {
            format!(
                "dates are read {first} first, as {} in {place} shows",
                quoted(&time)
            )
        };
        match (self.either, self.day_first, self.month_first) {
            (_, Some(witness), None) => Ok(Some((DateOrder::DayFirst, shown("day", witness)))),
            (_, None, Some(witness)) => Ok(Some((DateOrder::MonthFirst, shown("month", witness)))),
            (None, ..) => Ok(None),
            (Some((time, place)), None, None) => {
                let fault = time::parse(&time, None).err().unwrap_or_default();
                bail!("{place}: {} {fault}", quoted(&time))
            }
            (Some((time, place)), Some(day), Some(month)) => bail!(
                "{place}: {} may have its day or its month first, since {} has {} and {} has {}; \
                 mend the file, or pass --date-order dmy or mdy",
                quoted(&time),
                day.1,
                quoted(&day.0),
                month.1,
                quoted(&month.0),
            ),
        }
    }
}
