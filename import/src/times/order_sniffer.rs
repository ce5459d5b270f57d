//! Infers from a file's rows whether its dates have the day or the month first.

use anyhow::{Result, bail};

use super::date_order::DateOrder;
use super::parse::parse_time;
use crate::columns::quoted;

/// Sniffing stops after this many rows unless the order is still ambiguous. If they give no order,
/// a later ambiguous row is rejected.
const SAMPLE_ROWS: u64 = 1_000;

/// A time as it is written, and where: "line 4".
type Example = (String, String);

#[derive(Default)]
pub(crate) struct DateOrderSniffer {
    rows: u64,
    either: Option<Example>,
    day_first: Option<Example>,
    month_first: Option<Example>,
}

impl DateOrderSniffer {
    /// `None` if the order is given, since there is then nothing to infer.
    pub(crate) fn new(given: Option<DateOrder>) -> Option<Self> {
        given.is_none().then(Self::default)
    }

    pub(crate) fn observe(&mut self, time: &str, unit: &str, place: u64) {
        self.rows += 1;
        let example = match order_evidence(time) {
            OrderEvidence::None => return,
            OrderEvidence::Either => &mut self.either,
            OrderEvidence::Only(DateOrder::DayFirst) => &mut self.day_first,
            OrderEvidence::Only(DateOrder::MonthFirst) => &mut self.month_first,
        };
        example.get_or_insert_with(|| (time.trim().to_owned(), format!("{unit} {place}")));
    }

    pub(crate) fn has_seen_enough(&self) -> bool {
        let is_ambiguous =
            self.either.is_some() && self.day_first.is_none() && self.month_first.is_none();
        self.rows >= SAMPLE_ROWS && !is_ambiguous
    }

    /// The inferred order, if any, and a remark that cites the evidence.
    pub(crate) fn conclude(self) -> Result<Option<(DateOrder, String)>> {
        let shown = |first, (time, place): Example| {
            format!(
                "dates are read {first} first, as {} in {place} shows",
                quoted(&time)
            )
        };
        match (self.either, self.day_first, self.month_first) {
            (_, Some(example), None) => Ok(Some((DateOrder::DayFirst, shown("day", example)))),
            (_, None, Some(example)) => Ok(Some((DateOrder::MonthFirst, shown("month", example)))),
            (None, ..) => Ok(None),
            (Some((time, place)), None, None) => {
                let fault = parse_time(&time, None).err().unwrap_or_default();
                bail!("{place}: {} {fault}", quoted(&time))
            }
            (Some((time, place)), Some(day), Some(month)) => bail!(
                "{place}: {} may have its day or its month first, since {} has {} and {} has {}; \
                 fix the file, or pass --date-order dmy or mdy",
                quoted(&time),
                day.1,
                quoted(&day.0),
                month.1,
                quoted(&month.0),
            ),
        }
    }
}

/// What one time implies about the order of day and month in its file.
#[derive(PartialEq, Debug)]
enum OrderEvidence {
    None,
    Either,
    Only(DateOrder),
}

fn order_evidence(text: &str) -> OrderEvidence {
    let day_first = parse_time(text, Some(DateOrder::DayFirst));
    match (day_first, parse_time(text, Some(DateOrder::MonthFirst))) {
        (Ok(one), Ok(other)) if one != other => OrderEvidence::Either,
        (Ok(_), Err(_)) => OrderEvidence::Only(DateOrder::DayFirst),
        (Err(_), Ok(_)) => OrderEvidence::Only(DateOrder::MonthFirst),
        _ => OrderEvidence::None,
    }
}
