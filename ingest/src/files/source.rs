//! Where an input's bytes come from.
//!
//! Every source can be read from its start any number of times while it is surveyed, and once more
//! to be imported. A pipe manages that by keeping what the survey took from it.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tempfile::SpooledTempFile;

/// What is kept of a pipe moves to a temporary file beyond this size.
const TAPE_MEMORY_BYTES: usize = 32 << 20;

pub(super) type Stream = Box<dyn Read + Send>;

pub(super) enum Source {
    /// Opened anew for each pass, so a folder of any size holds one file open at a time.
    Path(PathBuf),
    Memory(Bytes),
    Temporary(File),
    Pipe(Arc<Mutex<Tape>>),
}

impl Source {
    pub(super) fn at(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(Self::Path(path.to_owned()));
        }
        Ok(Self::pipe(Box::new(file)))
    }

    pub(super) fn pipe(pipe: Stream) -> Self {
        Self::Pipe(Arc::new(Mutex::new(Tape {
            pipe,
            kept: SpooledTempFile::new(TAPE_MEMORY_BYTES),
            recording: true,
        })))
    }

    /// Unknown for a pipe.
    pub(super) fn size(&self) -> Option<u64> {
        match self {
            Self::Path(path) => path.metadata().ok().map(|found| found.len()),
            Self::Memory(bytes) => Some(bytes.len() as u64),
            Self::Temporary(file) => file.metadata().ok().map(|found| found.len()),
            Self::Pipe(_) => None,
        }
    }

    /// The source as a file to seek in, if it is one.
    pub(super) fn file(&self) -> io::Result<Option<File>> {
        match self {
            Self::Path(path) => File::open(path).map(Some),
            Self::Temporary(file) => rewound(file).map(Some),
            Self::Memory(_) | Self::Pipe(_) => Ok(None),
        }
    }

    /// Starts a pass. Passes share a position, so the one before must have been dropped.
    pub(super) fn pass(&self) -> io::Result<Stream> {
        Ok(match self {
            Self::Path(path) => Box::new(File::open(path)?),
            Self::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
            Self::Temporary(file) => Box::new(rewound(file)?),
            Self::Pipe(tape) => {
                tape.lock().kept.seek(SeekFrom::Start(0))?;
                Box::new(Replay(Arc::clone(tape)))
            }
        })
    }

    /// Starts a pass that no other will follow, so that a pipe need keep no more.
    pub(super) fn last_pass(&self) -> io::Result<Stream> {
        if let Self::Pipe(tape) = self {
            tape.lock().recording = false;
        }
        self.pass()
    }
}

/// An unnamed file, which the system removes however the process ends.
pub(super) fn temporary_file() -> io::Result<File> {
    tempfile::tempfile().map_err(no_room)
}

fn no_room(error: io::Error) -> io::Error {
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

pub(super) struct Tape {
    pipe: Stream,
    kept: SpooledTempFile,
    recording: bool,
}

struct Replay(Arc<Mutex<Tape>>);

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut tape = self.0.lock();
        let replayed = tape.kept.read(buffer)?;
        if replayed > 0 {
            return Ok(replayed);
        }
        let fresh = tape.pipe.read(buffer)?;
        if tape.recording {
            tape.kept.write_all(&buffer[..fresh]).map_err(no_room)?;
        }
        Ok(fresh)
    }
}
