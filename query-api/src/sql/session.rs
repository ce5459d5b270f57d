//! A DataFusion session for one query: the caller's tables, the allowed functions, and no way out.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::catalog::{MemorySchemaProvider, TableProvider};
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionStateBuilder, SessionStateDefaults};
use datafusion::prelude::{SessionConfig, SessionContext};
use esm_dialect::Table;
use object_store::memory::InMemory;

use super::incidents::IncidentsTable;
use super::job::{Job, Output};
use super::parent::Parent;
use super::sandbox::SandboxedTable;
use super::tables::{Source, TableName};
use crate::config::MIB;

/// More would split a query's memory too finely, and take too much of a large machine.
const MAX_THREADS: usize = 4;

/// Those of DataFusion's scalar functions that may be called. Left out are those whose result is as large as an
/// argument says, and those that reveal files, types or the engine.
const SCALAR_FUNCTIONS: &str = "
    coalesce greatest least nullif nvl nvl2
    abs acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh cot degrees exp factorial floor
    gcd isnan iszero lcm ln log log10 log2 nanvl pi power radians random round signum sin sinh sqrt
    tan tanh trunc
    ascii bit_length btrim character_length chr concat concat_ws contains ends_with find_in_set
    initcap left levenshtein lower ltrim octet_length overlay replace reverse right rtrim split_part
    starts_with strpos substr substr_index to_hex translate upper
    regexp_count regexp_instr regexp_like regexp_match regexp_replace
    current_date current_time date_bin date_part date_trunc from_unixtime make_date make_time now
    to_char to_date to_local_time to_time to_timestamp to_timestamp_micros to_timestamp_millis
    to_timestamp_nanos to_timestamp_seconds to_unixtime";

pub(super) fn threads() -> usize {
    esm_tasks::parallel::cores().min(MAX_THREADS)
}

/// Makes the functions, which are kept for the life of the process, before there is a query to wait for them.
pub(super) fn prepare() {
    SessionStateDefaults::default_scalar_functions();
    SessionStateDefaults::default_aggregate_functions();
    SessionStateDefaults::default_window_functions();
}

pub(super) fn open(job: &Job, tables: &[Table]) -> anyhow::Result<SessionContext> {
    let spill = DiskManagerBuilder::default()
        .with_mode(DiskManagerMode::Directories(vec![job.spill.clone()]))
        .with_max_temp_directory_size(job.limits.sql_spill_mib as u64 * MIB as u64);
    // The rest is for what the pool does not count: batches in flight, and Parquet's buffers.
    let pool = FairSpillPool::new(job.limits.sql_memory_mib * MIB / 2);
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(pool))
        .with_disk_manager_builder(spill)
        .build_arc()?;
    // In place of the default, which opens the whole file system. Tables bring their own readers.
    runtime.register_object_store(
        ObjectStoreUrl::local_filesystem().as_ref(),
        Arc::new(InMemory::new()),
    );

    let mut config = SessionConfig::new()
        .with_target_partitions(threads())
        .with_default_catalog_and_schema("esm", "public")
        .with_sort_spill_reservation_bytes(job.limits.sql_memory_mib * MIB / 64);
    let options = config.options_mut();
    options.execution.enable_recursive_ctes = false;
    // Many readers of Arrow do not know string views yet.
    options.optimizer.expand_views_at_output = true;
    options.sql_parser.map_string_types_to_utf8view = false;

    let mut scalars = SessionStateDefaults::default_scalar_functions();
    scalars.retain(|function| {
        SCALAR_FUNCTIONS
            .split_whitespace()
            .any(|name| name == function.name())
    });
    let state = esm_dialect::with_safeguards(SessionStateBuilder::new())
        .with_config(config)
        .with_runtime_env(runtime)
        .with_expr_planners(SessionStateDefaults::default_expr_planners())
        .with_scalar_functions(scalars)
        .with_aggregate_functions(SessionStateDefaults::default_aggregate_functions())
        .with_window_functions(SessionStateDefaults::default_window_functions())
        .build();

    let session = SessionContext::new_with_state(state);
    if let Some(catalog) = session.catalog("esm") {
        catalog.register_schema("information_schema", Arc::new(MemorySchemaProvider::new()))?;
    }
    for table in tables {
        session.register_table(
            format!("{}.{}", table.schema, table.name),
            table.provider.clone(),
        )?;
    }
    Ok(session)
}

pub(super) fn tables(job: &Job, parent: &Arc<Parent>) -> anyhow::Result<Vec<Table>> {
    let mut tables = Vec::new();
    for source in &job.sources {
        let name = source.table.name();
        let provider: Arc<dyn TableProvider> = match source.table {
            TableName::Incidents => Arc::new(IncidentsTable(parent.clone())),
            _ => Arc::new(SandboxedTable::new(
                source.clone(),
                esm_lake::folder(&job.location, name)?,
                job.statement.session.report_zone,
                parent.clone(),
            )?),
        };
        let columns = source
            .columns
            .iter()
            .map(|column| source.table.describe(column).description);
        tables.push(Table {
            schema: "public",
            name,
            description: source.table.description(),
            column_descriptions: columns.collect(),
            provider,
        });
    }
    if job.statement.output != Output::Rows {
        tables.extend(information_schema(&job.sources)?);
    }
    Ok(tables)
}

/// Over HTTP these two have fewer columns than PostgreSQL's, and the types of `/v1/sql/tables`.
fn information_schema(sources: &[Source]) -> Result<[Table; 2]> {
    let tables = sources.iter().map(|source| ["public", source.table.name()]);
    let columns = sources.iter().flat_map(|Source { table, columns, .. }| {
        columns.iter().map(|column| {
            let info = table.describe(column);
            [
                "public",
                table.name(),
                column,
                info.data_type,
                info.description,
            ]
        })
    });
    let names = [
        "table_schema",
        "table_name",
        "column_name",
        "data_type",
        "description",
    ];
    Ok([
        text_table("tables", ["table_schema", "table_name"], tables.collect())?,
        text_table("columns", names, columns.collect())?,
    ])
}

fn text_table<const N: usize>(
    name: &'static str,
    names: [&str; N],
    rows: Vec<[&str; N]>,
) -> Result<Table> {
    let column = |at: usize| {
        Arc::new(StringArray::from_iter_values(
            rows.iter().map(|row| row[at]),
        )) as ArrayRef
    };
    let batch = RecordBatch::try_from_iter((0..N).map(|at| (names[at], column(at))))?;
    Ok(Table {
        schema: "information_schema",
        name,
        description: "",
        column_descriptions: vec![""; N],
        provider: Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?),
    })
}
