//! Has DataFusion read Parquet through the lake, so that SQL checks the same checksums as reports.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use esm_lake::{Damage, Folder, ParquetFile};
use futures::FutureExt;
use futures::future::BoxFuture;
use parquet::arrow::arrow_reader::ArrowReaderOptions;
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ParquetMetaData;

use super::job::SourceFile;

/// The first damaged file that this process has met. It then ends.
pub(super) static DAMAGE: OnceLock<Damage> = OnceLock::new();

pub(super) struct Readers {
    folder: Folder,
    files: HashMap<String, SourceFile>,
}

impl Readers {
    pub(super) fn new(folder: Folder, files: &[SourceFile]) -> Self {
        Self {
            folder,
            files: files
                .iter()
                .map(|file| (file.path.clone(), file.clone()))
                .collect(),
        }
    }
}

impl fmt::Debug for Readers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Readers")
    }
}

impl ParquetFileReaderFactory for Readers {
    fn create_reader(
        &self,
        _: usize,
        file: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> datafusion::error::Result<Box<dyn AsyncFileReader + Send>> {
        let path = file.object_meta.location.as_ref();
        let file = self
            .files
            .get(path)
            .ok_or_else(|| ParquetError::General(format!("{path} is not in the table")))?;
        Ok(Box::new(Reader {
            folder: self.folder.clone(),
            file: file.clone(),
            open: None,
        }))
    }
}

struct Reader {
    folder: Folder,
    file: SourceFile,
    open: Option<Arc<ParquetFile>>,
}

impl Reader {
    async fn open(&mut self) -> Result<Arc<ParquetFile>> {
        if let Some(open) = &self.open {
            return Ok(open.clone());
        }
        let (folder, file) = (self.folder.clone(), self.file.clone());
        let open = blocking(move || {
            ParquetFile::open_expecting(&folder, &file.name, file.size, file.digest)
        })
        .await?;
        Ok(self.open.insert(Arc::new(open)).clone())
    }
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes>> {
        async move { Ok(self.get_byte_ranges(vec![range]).await?.remove(0)) }.boxed()
    }

    /// Each range is a whole column chunk, since page indexes and bloom filters are turned off.
    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, Result<Vec<Bytes>>> {
        async move {
            let parquet = self.open().await?;
            blocking(move || parquet.read_chunks(&ranges)).await
        }
        .boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, Result<Arc<ParquetMetaData>>> {
        async move { Ok(self.open().await?.metadata().clone()) }.boxed()
    }
}

async fn blocking<T: Send + 'static>(
    read: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(read)
        .await
        .unwrap_or_else(|error| Err(error.into()));
    outcome.map_err(|error| {
        if let Some(damage) = error.downcast_ref::<Damage>() {
            _ = DAMAGE.set(damage.clone());
        }
        ParquetError::General(format!("{error:#}"))
    })
}
