//! The store on S3, with its endpoint and credentials from the usual `AWS_*` variables.

use std::future::Future;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures::{StreamExt, stream};
use object_store::aws::AmazonS3Builder;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{Error, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};
use tokio::runtime::{Builder, Runtime};

use crate::credentials;
use crate::store::{Entry, Store};

/// Waits for a future from any thread. It runs on threads of the lake's own, which no query can starve.
pub(crate) fn wait_for<T: Send + 'static>(
    future: impl Future<Output = T> + Send + 'static,
) -> Result<T> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let runtime = RUNTIME.get_or_init(|| {
        Builder::new_multi_thread()
            .worker_threads(2)
            .thread_name("lake")
            .enable_all()
            .build()
    });
    let runtime = runtime
        .as_ref()
        .map_err(|error| anyhow::anyhow!("cannot start threads: {error}"))?;
    let (sender, receiver) = std::sync::mpsc::channel();
    runtime.spawn(async move { sender.send(future.await) });
    Ok(receiver.recv()?)
}

pub(crate) struct S3 {
    url: String,
    objects: Arc<dyn ObjectStore>,
}

impl S3 {
    /// `place` is what follows `s3://`.
    pub(crate) fn new(place: &str) -> Result<Self> {
        let place = place.trim_end_matches('/');
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        ensure!(
            !bucket.is_empty(),
            "s3://{place} names no bucket; write s3://BUCKET/PREFIX"
        );
        // Few retries: callers retry too, and must report promptly that the store is down.
        let retry = RetryConfig {
            max_retries: 5,
            retry_timeout: Duration::from_secs(15),
            ..RetryConfig::default()
        };
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(bucket)
            .with_retry(retry);
        let is_plain = |name| std::env::var(name).is_ok_and(|url| url.starts_with("http://"));
        if ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]
            .into_iter()
            .any(is_plain)
        {
            builder = builder.with_allow_http(true);
        }
        let objects = Arc::new(PrefixStore::new(
            credentials::explained(builder)?.build()?,
            Path::parse(prefix)?,
        ));
        Ok(Self {
            url: format!("s3://{place}"),
            objects,
        })
    }

    fn call<T, F>(
        &self,
        path: &str,
        call: impl FnOnce(Arc<dyn ObjectStore>, Path) -> F,
    ) -> Result<Result<T, Error>>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        wait_for(call(self.objects.clone(), Path::parse(path)?))
    }
}

fn unless_missing<T>(result: Result<T, Error>) -> Result<Option<T>> {
    match result {
        Err(Error::NotFound { .. }) => Ok(None),
        other => Ok(Some(other?)),
    }
}

impl Store for S3 {
    fn get(&self, path: &str) -> Result<Option<Bytes>> {
        unless_missing(self.call(path, |objects, path| async move {
            objects.get(&path).await?.bytes().await
        })?)
    }

    fn get_ranges(&self, path: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let ranges = ranges.to_vec();
        Ok(self.call(path, |objects, path| async move {
            objects.get_ranges(&path, &ranges).await
        })??)
    }

    fn size(&self, path: &str) -> Result<Option<u64>> {
        unless_missing(self.call(path, |objects, path| async move {
            Ok(objects.head(&path).await?.size)
        })?)
    }

    fn put(&self, path: &str, bytes: Bytes, replace: bool) -> Result<bool> {
        let mode = if replace {
            PutMode::Overwrite
        } else {
            PutMode::Create
        };
        match self.call(path, |objects, path| async move {
            objects.put_opts(&path, bytes.into(), mode.into()).await
        })? {
            Err(Error::AlreadyExists { .. }) => Ok(false),
            other => Ok(other.map(|_| true)?),
        }
    }

    fn delete(&self, path: &str) -> Result<()> {
        unless_missing(self.call(
            path,
            |objects, path| async move { objects.delete(&path).await },
        )?)
        .map(drop)
    }

    fn delete_all(&self, paths: &[String]) -> Result<()> {
        let paths: Vec<_> = paths.iter().map(|path| Ok(Path::parse(path)?)).collect();
        let outcomes = wait_for(
            self.objects
                .delete_stream(stream::iter(paths).boxed())
                .collect::<Vec<_>>(),
        )?;
        outcomes
            .into_iter()
            .try_for_each(|outcome| unless_missing(outcome).map(drop))
    }

    fn list(&self, folder: &str) -> Result<Vec<Entry>> {
        let listing = self.call(folder, |objects, path| async move {
            objects.list_with_delimiter(Some(&path)).await
        })??;
        let entries = listing.objects.into_iter().filter_map(|object| {
            Some(Entry {
                name: object.location.filename()?.to_owned(),
                size: object.size,
                modified: object.last_modified.into(),
            })
        });
        Ok(entries.collect())
    }

    fn sync(&self, _folder: &str) -> Result<()> {
        Ok(())
    }

    fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.objects.clone()
    }

    fn shown(&self, path: &str) -> String {
        format!("{}/{path}", self.url)
    }
}
