//! Runs one query in the worker: from its text to its result's file.

use std::fs::OpenOptions;
use std::sync::Arc;

use anyhow::{Context, Result};
use arrow::array::{RecordBatch, RecordBatchOptions, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::DataFrame;
use esm_dialect::{Code, Error, Session, Table, Type};
use futures::StreamExt;
use tokio::runtime::Runtime;

use super::index::Rewriter;
use super::job::{Job, Message, Outcome, Output, Shape, say};
use super::parent::Parent;
use super::reader::DAMAGE;
use super::sandbox::READ_FAILURE;
use super::{check, distinct, released, session, spool};

type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;

struct Execution<'a> {
    job: &'a Job,
    parent: &'a Parent,
    runtime: &'a Runtime,
    state: SessionState,
    tables: Vec<Table>,
}

pub(super) fn run(job: &Job, parent: &Arc<Parent>, runtime: &Runtime) -> Result<Outcome> {
    let tables = session::tables(job, parent)?;
    let state = session::open(job, &tables)?.state();
    let (execution, session) = (
        Execution {
            job,
            parent,
            runtime,
            state,
            tables,
        },
        &job.statement.session,
    );
    let outcome = execution.outcome(execution.as_postgres(session));

    // What PostgreSQL refuses still works over HTTP, if it does in DataFusion's dialect. That knows no other zone.
    let (Outcome::Refused(refusal), Output::File { .. }) = (&outcome, job.statement.output) else {
        return Ok(outcome);
    };
    let again = match refusal.code {
        Code::OutOfMemory | Code::ProgramLimit => return Ok(outcome),
        // PostgreSQL answers it, so DataFusion must not answer otherwise.
        Code::FeatureNotSupported if released::may_differ(&job.statement.sql) => {
            return Ok(outcome);
        }
        // There, all that differs is that fractions are floats. So the rest of the query keeps its meaning.
        Code::DivisionByZero | Code::NumericOutOfRange => execution.as_postgres(&Session {
            has_float_fractions: true,
            ..session.clone()
        }),
        _ if session.settings.arrow_zone() != "UTC" => return Ok(outcome),
        _ => execution.as_released(),
    };
    Ok(match execution.outcome(again) {
        Outcome::Refused(second)
            if ![Code::OutOfMemory, Code::ProgramLimit].contains(&second.code) =>
        {
            outcome
        }
        second => second,
    })
}

impl Execution<'_> {
    fn as_postgres(&self, session: &Session) -> Result<()> {
        let (job, statement) = (self.job, &self.job.statement);
        let checked = check::parse(&statement.sql, &job.limits)?;
        let plan = esm_dialect::plan(&checked.query, session, &self.tables, &self.state)?;
        let columns = if checked.is_explained {
            vec![("QUERY PLAN".to_owned(), Type::Text)]
        } else {
            plan.columns
        };
        if statement.output == Output::Rows {
            say(&Message::Planned(Shape {
                columns: columns.clone(),
                parameters: plan.parameters,
            }))?;
        }
        if session.is_unbound {
            return Ok(());
        }
        for shared in plan.shared.into_iter().filter(|_| !checked.is_explained) {
            let (_, batches) = self.start(shared.logical, false)?;
            let batches = batches
                .map(|batch| converted(&batch?, &shared.table.schema()))
                .collect::<Result<_>>()?;
            *shared.table.batches[0].blocking_write() = batches;
        }
        let (schema, batches) = self.start(plan.logical.clone(), checked.is_explained)?;
        match statement.output {
            Output::Rows => {
                let types = Vec::from_iter(columns.into_iter().map(|(_, ty)| ty));
                spool::write_rows(job, self.result()?, &types, self.limited(batches))
            }
            _ if checked.is_explained => spool::write_file(job, self.result()?, &schema, batches),
            _ => {
                let zone = session.settings.arrow_zone();
                let released = self.released_plan().map(|(plan, _)| plan);
                let mut schema = released::schema(&columns, released, &zone, &self.state);
                let mut written = self.write_as(schema.clone(), batches);
                while let Err(error) = &written
                    && let Some(&released::DoesNotFit(at)) = error.downcast_ref()
                    && let Some(wider) = released::widened(&schema, at, &columns[at].1, &zone)
                {
                    schema = wider;
                    written =
                        self.write_as(schema.clone(), self.start(plan.logical.clone(), false)?.1);
                }
                written
            }
        }
    }

    fn write_as(&self, schema: Schema, batches: Batches) -> Result<()> {
        let schema = Arc::new(schema);
        let batches = self
            .limited(batches)
            .map(|batch| converted(&batch?, &schema));
        spool::write_file(self.job, self.result()?, &schema, batches)
    }

    fn released_plan(&self) -> Option<(LogicalPlan, bool)> {
        self.runtime.block_on(released::plan(
            &self.job.statement.sql,
            &self.job.limits,
            &self.state,
        ))
    }

    fn as_released(&self) -> Result<()> {
        let (plan, is_explained) = self.released_plan().ok_or_else(esm_dialect::cannot_run)?;
        let (schema, batches) = self.start(plan, is_explained)?;
        spool::write_file(self.job, self.result()?, &schema, self.limited(batches))
    }

    fn result(&self) -> Result<std::fs::File> {
        let file = OpenOptions::new()
            .write(true)
            .truncate(true)
            .open(self.job.result());
        file.context("cannot spool the result of a SQL query")
    }

    fn start(&self, plan: LogicalPlan, is_explained: bool) -> Result<(SchemaRef, Batches<'_>)> {
        let rewriter = Rewriter::new(
            &self.state,
            self.parent,
            self.job.statement.session.report_zone,
        )?;
        let plan = distinct::make_spillable(rewriter.rewrite(plan)?)?;
        if is_explained {
            // The logical plan alone: a physical one tells of files and of other tenants' rows.
            let text = self.state.optimize(&plan)?.display_indent().to_string();
            let schema = Arc::new(Schema::new(vec![Field::new("plan", DataType::Utf8, false)]));
            let lines = RecordBatch::try_new(
                schema.clone(),
                vec![Arc::new(StringArray::from(Vec::from_iter(text.lines())))],
            )?;
            return Ok((schema, Box::new([Ok(lines)].into_iter())));
        }
        let mut stream = self
            .runtime
            .block_on(DataFrame::new(self.state.clone(), plan).execute_stream())?;
        let schema = stream.schema();
        Ok((
            schema,
            Box::new(std::iter::from_fn(move || {
                Some(self.runtime.block_on(stream.next())?.map_err(Into::into))
            })),
        ))
    }

    fn limited<'b>(&self, batches: Batches<'b>) -> impl Iterator<Item = Result<RecordBatch>> + 'b {
        let (limit, mut rows) = (self.job.limits.sql_rows, 0);
        batches.map(move |batch| {
            rows += batch.as_ref().map_or(0, RecordBatch::num_rows);
            if rows > limit {
                let cause = format!("The result has more rows than the limit of {limit} (query.sql_rows). Add a filter or a LIMIT.");
                return Err(Code::ProgramLimit.because(cause).into());
            }
            batch
        })
    }

    fn outcome(&self, ended: Result<()>) -> Outcome {
        let (Err(error), limits) = (ended, &self.job.limits) else {
            return Outcome::Done;
        };
        if let Some(damage) = DAMAGE.get() {
            return Outcome::Damaged(damage.clone());
        }
        if let Some(failure) = READ_FAILURE.get() {
            return Outcome::Failed(failure.clone());
        }
        if error.is::<std::io::Error>() {
            return Outcome::Failed(format!("{error:#}"));
        }
        let Some(cause) = error.downcast_ref().map(DataFusionError::find_root) else {
            let refusal = error.downcast::<Error>().or_else(|error| {
                error
                    .downcast::<arrow::error::ArrowError>()
                    .map(Error::from)
            });
            return Outcome::Refused(refusal.unwrap_or_else(|_| esm_dialect::cannot_run()));
        };
        match cause {
            _ if cause.message().contains("used disk space during the spilling") => Outcome::Refused(Code::ProgramLimit.because(format!(
                "The query needs more temporary files than the limit of {} MiB (query.sql_spill_mib). Filter on `day`.",
                limits.sql_spill_mib
            ))),
            DataFusionError::ResourcesExhausted(_) => Outcome::out_of_memory(limits),
            DataFusionError::IoError(_) => Outcome::Failed(format!("cannot spill a SQL query: {cause}")),
            _ => Outcome::Refused(cause.into()),
        }
    }
}

fn converted(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns =
        batch
            .columns()
            .iter()
            .zip(schema.fields())
            .enumerate()
            .map(|(at, (column, field))| {
                released::convert(column, field.data_type()).ok_or(released::DoesNotFit(at))
            });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns.collect::<Result<_, _>>()?,
        &options,
    )?)
}
