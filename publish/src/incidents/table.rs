//! A caller's incidents as the rows of a table, for SQL.

use anyhow::Result;
use arrow::array::RecordBatch;
use arrow::json::ReaderBuilder;
use esm_access::Caller;
use esm_schemas::tables;
use serde_json::Value;

use super::store::{Incident, Incidents};

impl Incidents {
    /// What `GET /v1/incidents` gives this caller, with the columns of [`tables::incidents`].
    pub fn table_for(&self, caller: &Caller) -> Result<RecordBatch> {
        let (ledger, is_for_mvpd) = (self.ledger()?, caller.tenancy().is_mvpd());
        let mut decoder = ReaderBuilder::new(tables::incidents()).build_decoder()?;
        for (subject, episode) in ledger.shown_to(caller) {
            let incident = Incident::new(&ledger, subject, episode, is_for_mvpd);
            let mut row = serde_json::to_value(&incident)?;
            row["affected_start"] = row["affected"]["start"].take();
            row["affected_end"] = row["affected"]["end"].take();
            row["cause"] = incident.cause.as_ref().map(Value::to_string).into();
            decoder.serialize(&[row])?;
        }
        let rows = decoder.flush()?;
        Ok(rows.unwrap_or_else(|| RecordBatch::new_empty(tables::incidents())))
    }
}
