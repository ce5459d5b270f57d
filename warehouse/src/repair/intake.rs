//! Stores recovered events, in batches of bounded size, and counts those that the table lacked.

use anyhow::Result;
use chrono::NaiveDate;
use esm_schemas::{Event, Reject, Sink};
use esm_time::calendar::{self, Calendar};

use crate::{Batch, Warehouse};

const BATCH_BYTES: usize = 64 << 20;

pub(super) struct Intake<'a> {
    warehouse: &'a Warehouse,
    calendar: Calendar,
    /// Events of other days are left out.
    day: Option<NaiveDate>,
    batch: Batch,
    accepted: u64,
}

impl<'a> Intake<'a> {
    pub(super) fn new(warehouse: &'a Warehouse, day: Option<NaiveDate>) -> Self {
        Self {
            warehouse,
            calendar: Calendar::new(warehouse.lake().zone()),
            day,
            batch: warehouse.batch(),
            accepted: 0,
        }
    }

    pub(super) fn store_if_full(&mut self) -> Result<()> {
        if self.batch.bytes() >= BATCH_BYTES {
            self.store()?;
        }
        Ok(())
    }

    /// Returns how many events were new.
    pub(super) fn finish(mut self) -> Result<u64> {
        self.store()?;
        Ok(self.accepted)
    }

    fn store(&mut self) -> Result<()> {
        let batch = std::mem::replace(&mut self.batch, self.warehouse.batch());
        if !batch.is_empty() {
            self.accepted += self.warehouse.append(batch, &[])?.accepted;
        }
        Ok(())
    }
}

impl Sink for Intake<'_> {
    fn event(&mut self, event: &Event<'_>) {
        if self
            .day
            .is_none_or(|day| day == calendar::date(self.calendar.day(event.time)))
        {
            self.batch.event(event);
        }
    }

    /// It was stored when it was first read.
    fn reject(&mut self, _: Reject) {}
}
