//! The files of results that clients have yet to read, as from a cursor.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Weak};

use bytes::{Buf, BytesMut};
use esm_dialect::{Code, Error};
use parking_lot::Mutex;

use crate::config::MIB;

const CHUNK_BYTES: usize = 64 * 1024;

/// Each file with its client, for as long as it is open.
#[derive(Default)]
pub(super) struct OpenResults(Mutex<Vec<(String, Weak<File>)>>);

impl OpenResults {
    pub(super) fn add(&self, client: &str, file: &Arc<File>) {
        self.0
            .lock()
            .push((client.to_owned(), Arc::downgrade(file)));
    }

    /// Whether the client may start another query.
    pub(super) fn check(&self, client: &str, limit_mib: usize) -> Result<(), Error> {
        let mut open = self.0.lock();
        open.retain(|(_, file)| file.strong_count() > 0);
        let own = open.iter().filter(|(owner, _)| owner == client);
        let bytes: u64 = own
            .filter_map(|(_, file)| Some(file.upgrade()?.metadata().ok()?.len()))
            .sum();
        if bytes <= (limit_mib as u64).saturating_mul(MIB as u64) {
            return Ok(());
        }
        Err(Code::ConfigurationLimit.because(format!(
            "The client's open results are over the limit of {limit_mib} MiB (postgres.open_results_mib). Close a cursor."
        )))
    }
}

/// Reads the rows that the worker has written, each of which follows its length.
pub(super) struct RowReader {
    file: Arc<File>,
    offset: u64,
    buffer: BytesMut,
}

impl RowReader {
    pub(super) fn new(file: Arc<File>) -> Self {
        Self {
            file,
            offset: 0,
            buffer: BytesMut::new(),
        }
    }

    pub(super) async fn next(&mut self) -> io::Result<BytesMut> {
        loop {
            let length = self
                .buffer
                .first_chunk()
                .map(|length| u32::from_be_bytes(*length) as usize);
            if let Some(length) = length.filter(|length| self.buffer.len() >= 4 + length) {
                self.buffer.advance(4);
                return Ok(self.buffer.split_to(length));
            }
            let (file, offset) = (self.file.clone(), self.offset);
            let read = move || {
                let mut chunk = vec![0; CHUNK_BYTES];
                match file.read_at(&mut chunk, offset)? {
                    0 => return Err(io::Error::from(io::ErrorKind::UnexpectedEof)),
                    count => chunk.truncate(count),
                }
                Ok(chunk)
            };
            let chunk = tokio::task::spawn_blocking(read).await??;
            self.offset += chunk.len() as u64;
            self.buffer.extend_from_slice(&chunk);
        }
    }
}

/// Each cursor holds a file, and the usual soft limit of 1,024 is too few for those of a hundred connections.
#[expect(unsafe_code, reason = "the standard library cannot set a limit")]
pub(super) fn raise_limit_on_open_files() {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: both are given a pointer to a live `rlimit`, and keep none.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) == 0 {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit);
        }
    }
}
