//! A table that holds only its caller's rows and columns, as far as the planner can tell.
//!
//! A view with a `WHERE` would not do. The optimizer may run the caller's own conditions first,
//! and `CAST(user_id AS INT) > 0` then fails with another tenant's user in its message. So the scan
//! and the tenancy filter sit inside one plan node with no children, which no rule can enter.

use std::fmt;

use std::sync::{Arc, OnceLock};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use chrono_tz::Tz;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::ParquetRowSelection;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, Operator, TableProviderFilterPushDown, TableType, ident, lit,
};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::filter::FilterExecBuilder;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    StatisticsArgs,
};

use esm_lake::Folder;
use esm_schemas::Field;
use futures::TryStreamExt;
use parquet::arrow::arrow_reader::RowSelection;

use super::conditions::{ALL_TIME, exact_values, intersection, time_bounds};
use super::job::{FileRequest, SourceFile};
use super::parent::Parent;
use super::reader::Readers;
use super::tables::{Restriction, Source, TableName};

/// The first error from inside a sandboxed scan, after which this process ends. It is not the query's fault,
/// and may mention files and rows that are not the caller's.
pub(super) static READ_FAILURE: OnceLock<String> = OnceLock::new();

/// With more ids than this, reading every file is no slower than looking each of them up.
const MAX_IDS: usize = 200;

pub(super) struct SandboxedTable {
    source: Source,
    stored: SchemaRef,
    shown: SchemaRef,
    folder: Folder,
    zone: Tz,
    parent: Arc<Parent>,
}

impl fmt::Debug for SandboxedTable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.source.table.name())
    }
}

impl SandboxedTable {
    pub(super) fn new(
        source: Source,
        folder: Folder,
        zone: Tz,
        parent: Arc<Parent>,
    ) -> Result<Self> {
        let stored = source.table.schema();
        let shown = Arc::new(stored.project(&column_indices(&stored, source.columns.iter())?)?);
        Ok(Self {
            source,
            stored,
            shown,
            folder,
            zone,
            parent,
        })
    }

    pub(super) fn name(&self) -> TableName {
        self.source.table
    }

    /// For just the files that can have a row which passes the conditions.
    fn file_request(&self, conditions: &[Expr]) -> FileRequest {
        let conditions = if self.name() == TableName::Events {
            conditions
        } else {
            &[]
        };
        let is_of_ids = |list: &Restriction| {
            let is_id = [Field::USER_ID, Field::DEVICE_ID, Field::SESSION_ID]
                .iter()
                .any(|field| field.name() == list.column);
            is_id
                && !list.negated
                && list.values.len() <= MAX_IDS
                && !list.values.contains(&String::new())
        };
        FileRequest {
            table: self.name(),
            range: conditions
                .iter()
                .map(|condition| time_bounds(condition, self.zone))
                .fold(ALL_TIME, intersection),
            ids: conditions
                .iter()
                .filter_map(exact_values)
                .find(is_of_ids)
                .map(|list| (list.column, list.values)),
        }
    }
}

fn file_groups(files: &[SourceFile], partitions: usize) -> Vec<FileGroup> {
    let mut groups = vec![FileGroup::default(); partitions.min(files.len()).max(1)];
    // Round-robin, so that any range of days is spread over every core.
    for (at, file) in (0..groups.len()).cycle().zip(files) {
        groups[at].push(to_scan(file));
    }
    groups
}

fn to_scan(file: &SourceFile) -> PartitionedFile {
    let whole = PartitionedFile::new(&file.path, file.size);
    let Some(ranges) = &file.selection else {
        return whole;
    };
    let ranges = ranges
        .iter()
        .map(|range| range.start as usize..range.end as usize);
    let rows = RowSelection::from_consecutive_ranges(ranges, file.rows as usize);
    whole.with_extension(ParquetRowSelection::new(rows))
}

fn column_indices<'a>(
    schema: &SchemaRef,
    names: impl Iterator<Item = &'a String>,
) -> Result<Vec<usize>> {
    names.map(|name| Ok(schema.index_of(name)?)).collect()
}

/// Whether the condition only compares columns with constants, so that it can fail on no value.
fn is_harmless(condition: &Expr) -> bool {
    use Operator::{And, Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq, Or};
    let is_other = |part: &Expr| {
        Ok(match part {
            // Not a pattern, which can be too large to compile.
            Expr::BinaryExpr(binary) => !matches!(
                binary.op,
                Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom | And | Or
            ),
            Expr::Column(_)
            | Expr::Literal(..)
            | Expr::InList(_)
            | Expr::IsNull(_)
            | Expr::IsNotNull(_) => false,
            _ => true,
        })
    };
    condition.exists(is_other).is_ok_and(|found| !found)
}

fn keeps(restriction: &Restriction) -> Expr {
    ident(&restriction.column).in_list(
        restriction.values.iter().map(lit).collect(),
        restriction.negated,
    )
}

#[async_trait]
impl TableProvider for SandboxedTable {
    fn schema(&self) -> SchemaRef {
        self.shown.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Pushed-down conditions only skip files and rows, and are checked again outside.
    fn supports_filters_pushdown(
        &self,
        conditions: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |condition: &&Expr| match is_harmless(condition) {
            true => TableProviderFilterPushDown::Inexact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(conditions.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        conditions: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let asked: Vec<&String> = match projection {
            Some(projection) => projection
                .iter()
                .map(|at| self.shown.field(*at).name())
                .collect(),
            None => self.source.columns.iter().collect(),
        };
        let restrictions = &self.source.restrictions;
        let needed = restrictions
            .iter()
            .map(|restriction| &restriction.column)
            .filter(|column| !asked.contains(column));
        let read = column_indices(&self.stored, asked.iter().copied().chain(needed))?;

        let list = self.parent.files(self.file_request(conditions));
        let mut parquet = ParquetSource::new(self.stored.clone())
            .with_parquet_file_reader_factory(Arc::new(Readers::new(
                self.folder.clone(),
                &list.files,
            )))
            .with_enable_page_index(false)
            .with_bloom_filter_on_read(false);
        if let Some(condition) = conjunction(conditions.iter().cloned()) {
            let schema =
                DFSchema::try_from_qualified_schema(self.source.table.name(), &self.stored)?;
            parquet = parquet.with_predicate(session.create_physical_expr(condition, &schema)?);
        }
        let scan =
            FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(parquet))
                .with_file_groups(file_groups(
                    &list.files,
                    session.config().target_partitions(),
                ))
                .with_projection_indices(Some(read))?;
        let mut inner: Arc<dyn ExecutionPlan> = DataSourceExec::from_data_source(scan.build());
        if let Some(own) = conjunction(restrictions.iter().map(keeps)) {
            let own = session.create_physical_expr(own, &DFSchema::try_from(inner.schema())?)?;
            let filter = FilterExecBuilder::new(own, inner)
                .apply_projection(Some((0..asked.len()).collect()))?;
            inner = Arc::new(filter.build()?);
        }

        let properties = PlanProperties::new(
            EquivalenceProperties::new(inner.schema()),
            Partitioning::UnknownPartitioning(inner.output_partitioning().partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Arc::new(SandboxExec {
            inner,
            properties: Arc::new(properties),
            estimated_rows: list.table_rows.next_power_of_two() as usize,
        }))
    }
}

struct SandboxExec {
    inner: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    /// Roughly the table's rows, so that a join holds its smaller side in memory. No answer
    /// comes from an inexact statistic, and no caller sees a physical plan.
    estimated_rows: usize,
}

impl fmt::Debug for SandboxExec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl DisplayAs for SandboxExec {
    fn fmt_as(&self, _: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl ExecutionPlan for SandboxExec {
    fn name(&self) -> &str {
        "SandboxExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let unknown = Statistics::new_unknown(&self.schema());
        Ok(Arc::new(
            unknown.with_num_rows(Precision::Inexact(self.estimated_rows)),
        ))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let note =
            |error: &_| drop(READ_FAILURE.set(format!("cannot read a table for SQL: {error}")));
        let batches = self.inner.execute(partition, context).inspect_err(note)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.inspect_err(note),
        )))
    }
}
