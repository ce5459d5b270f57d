//! Answers a worker's requests, in the server: which files to read, and what the index says.
//!
//! One query sees one snapshot of each table, taken when it first needs that table.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, bail};
use arrow::array::RecordBatch;
use arrow::ipc::writer::StreamWriter;
use esm_access::Caller;
use esm_lake::{Snapshot, Table};
use esm_schemas::{Dimension, EventKind, Field, Grain, Kinds, Measure, Set, Sum};

use esm_warehouse::{AggregateError, Filter, Query, Substring, Warehouse};
use parking_lot::Mutex;

use super::job::{Figure, FileList, FileRequest, IndexRequest, Reply, SourceFile};
use super::tables::TableName;
use crate::visibility;

/// A caller's rows of the table `incidents`. It may block.
pub(crate) type IncidentRows = Arc<dyn Fn(&Caller) -> Result<RecordBatch> + Send + Sync>;

pub(super) struct Service {
    pub(super) warehouse: Warehouse,
    pub(super) incidents: Option<IncidentRows>,
    pub(super) caller: Caller,
    pub(super) max_bytes: usize,
    pub(super) cancel: Arc<AtomicBool>,
    pub(super) snapshots: Mutex<Vec<(TableName, Arc<Snapshot>)>>,
}

impl Service {
    fn table(&self, name: TableName) -> Result<&Table> {
        Ok(match name {
            TableName::Events => self.warehouse.events(),
            TableName::Daily => self.warehouse.daily(),
            TableName::Monthly => self.warehouse.monthly(),
            TableName::Rejects => self.warehouse.rejects(),
            TableName::Incidents => bail!("the incidents are not read by their files"),
        })
    }

    fn snapshot(&self, name: TableName) -> Result<Arc<Snapshot>> {
        let mut snapshots = self.snapshots.lock();
        if let Some((_, snapshot)) = snapshots.iter().find(|(table, _)| *table == name) {
            return Ok(snapshot.clone());
        }
        let mut snapshot = self.table(name)?.snapshot()?;
        if snapshot.needs_repair() && matches!(name, TableName::Daily | TableName::Monthly) {
            self.warehouse.summarize()?;
            snapshot = self.table(name)?.snapshot()?;
        }
        snapshots.push((name, snapshot.clone()));
        Ok(snapshot)
    }

    pub(super) fn files(&self, request: &FileRequest) -> Result<Reply> {
        let (snapshot, range) = (self.snapshot(request.table)?, &request.range);
        let mut files: Vec<_> = snapshot.files().map(|file| &**file).collect();
        files
            .retain(|file| *file.times().start() < range.end && range.start <= *file.times().end());
        files.sort_by_key(|file| *file.times().start());

        let mut selections = vec![None; files.len()];
        if let Some((column, ids)) = &request.ids {
            let (field, own) = (
                Field::named(column).context("no such field")?,
                visibility::own_events(self.caller.tenancy()),
            );
            selections = self.warehouse.locate(&files, field, ids, own)?;
        }
        let files = files
            .into_iter()
            .zip(selections)
            .filter(|(_, selection)| selection.as_ref().is_none_or(|rows| !rows.is_empty()));
        let table = self.table(request.table)?;
        let files = files.map(|(file, selection)| SourceFile {
            name: file.name().to_owned(),
            path: table.object_path(file).to_string(),
            size: file.size(),
            digest: file.digest(),
            rows: file.rows(),
            selection,
        });
        Ok(Reply::Files(FileList {
            files: files.collect(),
            table_rows: snapshot.files().map(|file| file.rows()).sum(),
        }))
    }

    /// The reply, and the rows as an Arrow stream.
    pub(super) fn aggregate(&self, request: IndexRequest) -> Result<(Reply, Vec<u8>)> {
        let dimension = |column: &str| {
            Dimension::all()
                .find(|dimension| dimension.column() == column)
                .context("no such dimension")
        };
        let mut filters = visibility::own_events(self.caller.tenancy());
        for filter in request.filters {
            filters.push(Filter {
                dimension: dimension(&filter.column)?,
                negated: filter.negated,
                values: filter.values,
            });
        }
        let zone = if request.is_in_utc {
            chrono_tz::UTC
        } else {
            self.warehouse.lake().zone()
        };
        let query = Query {
            grain: request.grain.as_deref().and_then(Grain::named),
            range: request.range,
            group_by: request
                .group_by
                .iter()
                .map(|column| dimension(column))
                .collect::<Result<_>>()?,
            filters,
            max_bytes: self.max_bytes,
            cancel: self.cancel.clone(),
            ..Query::new(zone, Vec::new())
        };
        let measures = (0..)
            .zip(&request.figures)
            .map(|(place, figure)| Ok((Figure::column(place), measure(figure)?)));
        let measures: Vec<_> = measures.collect::<Result<_>>()?;
        let substrings = request.substrings.into_iter().map(|like| {
            Ok(Substring {
                field: Field::named(&like.column).context("no such field")?,
                text: like.text,
                ignores_case: like.ignores_case,
            })
        });
        let substrings: Vec<_> = substrings.collect::<Result<_>>()?;

        let rows = match self.warehouse.aggregate_measures(
            &*self.snapshot(TableName::Events)?,
            &query,
            &measures,
            &substrings,
        ) {
            Err(AggregateError::TooWide) => return Ok((Reply::TooWide, Vec::new())),
            rows => rows.map_err(AggregateError::into_cause)?,
        };
        reply_with(&rows)
    }

    pub(super) fn incidents(&self) -> Result<(Reply, Vec<u8>)> {
        let rows = self
            .incidents
            .as_ref()
            .context("this engine was given no incidents")?;
        reply_with(&rows(&self.caller)?)
    }
}

fn reply_with(rows: &RecordBatch) -> Result<(Reply, Vec<u8>)> {
    let mut writer = StreamWriter::try_new(Vec::new(), &rows.schema())?;
    writer.write(rows)?;
    let bytes = writer.into_inner()?;
    Ok((Reply::Rows { bytes: bytes.len() }, bytes))
}

fn measure(figure: &Figure) -> Result<Measure> {
    let kinds = |bits: &u16| {
        Kinds::of(&Vec::from_iter(
            EventKind::ALL
                .into_iter()
                .filter(|kind| bits >> *kind as u16 & 1 == 1),
        ))
    };
    Ok(match figure {
        Figure::Events(bits) => Measure::Total(Sum::Events(kinds(bits))),
        Figure::Timed(bits) => Measure::Total(Sum::Timed(kinds(bits))),
        Figure::Latency(bits) => Measure::Total(Sum::Latency(kinds(bits))),
        Figure::Distinct(column, bits) => Measure::Distinct(Set {
            field: Field::named(column).context("no such field")?,
            kinds: kinds(bits),
        }),
    })
}
