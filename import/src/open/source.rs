//! Where an input's bytes come from.
//!
//! Every source can be read from its start any number of times while it is sniffed, and once more
//! to be imported. For a pipe, the bytes that sniffing consumed are buffered and replayed.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tempfile::SpooledTempFile;

/// A pipe's buffer spills to a temporary file beyond this size.
const PIPE_MEMORY_BYTES: usize = 32 << 20;

pub(crate) type Stream = Box<dyn Read + Send>;

pub(crate) enum Source {
    /// Reopened for each pass, so a folder of any size holds one file open at a time.
    Path(PathBuf),
    Memory(Bytes),
    Temporary(File),
    Pipe(Arc<Mutex<PipeBuffer>>),
}

impl Source {
    pub(crate) fn at(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(Self::Path(path.to_owned()));
        }
        Ok(Self::pipe(Box::new(file)))
    }

    pub(crate) fn pipe(pipe: Stream) -> Self {
        Self::Pipe(Arc::new(Mutex::new(PipeBuffer {
            pipe,
            buffered: SpooledTempFile::new(PIPE_MEMORY_BYTES),
            is_buffering: true,
        })))
    }

    /// Unknown for a pipe.
    pub(crate) fn size(&self) -> Option<u64> {
        match self {
            Self::Path(path) => path.metadata().ok().map(|found| found.len()),
            Self::Memory(bytes) => Some(bytes.len() as u64),
            Self::Temporary(file) => file.metadata().ok().map(|found| found.len()),
            Self::Pipe(_) => None,
        }
    }

    /// The source as a file to seek in, if it is one.
    pub(crate) fn file(&self) -> io::Result<Option<File>> {
        match self {
            Self::Path(path) => File::open(path).map(Some),
            Self::Temporary(file) => rewound(file).map(Some),
            Self::Memory(_) | Self::Pipe(_) => Ok(None),
        }
    }

    /// Starts a pass. Passes share a position, so the previous one must have been dropped.
    pub(crate) fn pass(&self) -> io::Result<Stream> {
        Ok(match self {
            Self::Path(path) => Box::new(File::open(path)?),
            Self::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
            Self::Temporary(file) => Box::new(rewound(file)?),
            Self::Pipe(shared) => {
                shared.lock().buffered.seek(SeekFrom::Start(0))?;
                Box::new(Replay(Arc::clone(shared)))
            }
        })
    }

    /// Starts the final pass, in which a pipe is no longer buffered.
    pub(crate) fn last_pass(&self) -> io::Result<Stream> {
        if let Self::Pipe(shared) = self {
            shared.lock().is_buffering = false;
        }
        self.pass()
    }
}

/// An unnamed file, which the system removes however the process ends.
pub(crate) fn temporary_file() -> io::Result<File> {
    tempfile::tempfile().map_err(temporary_file_error)
}

fn temporary_file_error(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    io::Error::other(format!(
        "cannot write a temporary file in {}: {error}; set TMPDIR to a folder with room",
        folder.display()
    ))
}

fn rewound(file: &File) -> io::Result<File> {
    let mut file = file.try_clone()?;
    file.rewind()?;
    Ok(file)
}

/// A pipe, and the bytes read from it so far.
pub(crate) struct PipeBuffer {
    pipe: Stream,
    buffered: SpooledTempFile,
    is_buffering: bool,
}

/// Reads the buffered bytes, then the rest of the pipe.
struct Replay(Arc<Mutex<PipeBuffer>>);

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut shared = self.0.lock();
        let replayed = shared.buffered.read(buffer)?;
        if replayed > 0 {
            return Ok(replayed);
        }
        let fresh = shared.pipe.read(buffer)?;
        if shared.is_buffering {
            shared
                .buffered
                .write_all(&buffer[..fresh])
                .map_err(temporary_file_error)?;
        }
        Ok(fresh)
    }
}
