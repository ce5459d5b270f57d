//! The table `incidents`. It is small, so the server hands the worker all of the caller's rows.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::parent::Parent;

#[derive(Debug)]
pub(super) struct IncidentsTable(pub(super) Arc<Parent>);

#[async_trait]
impl TableProvider for IncidentsTable {
    fn schema(&self) -> SchemaRef {
        esm_schemas::tables::incidents()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _conditions: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rows = self.0.incidents().ok_or_else(esm_dialect::cannot_run)?;
        let table = MemTable::try_new(self.schema(), vec![vec![rows]])?;
        table.scan(session, projection, &[], None).await
    }
}
