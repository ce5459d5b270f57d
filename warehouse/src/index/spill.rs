//! Bytes set aside in temporary files. The files have no names, so they go with the process.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

/// The oldest bytes are let go a file at a time.
const FILES: u64 = 16;

pub(super) struct Spill {
    folder: PathBuf,
    file_bytes: u64,
    /// The files, oldest first, and the size of the last.
    state: Mutex<(VecDeque<Arc<File>>, u64)>,
}

/// Where some bytes are. It keeps their file, even if the [`Spill`] has let that go.
#[derive(Clone)]
pub(super) struct Place<F = Arc<File>> {
    file: F,
    offset: u64,
}

pub(super) type WeakPlace = Place<Weak<File>>;

impl Spill {
    /// It keeps about `bytes`, in `folder` or else in `TMPDIR`.
    pub(super) fn new(folder: PathBuf, bytes: u64) -> Self {
        Self {
            folder,
            file_bytes: bytes / FILES,
            state: Mutex::default(),
        }
    }

    pub(super) fn put(&self, bytes: &[u8]) -> io::Result<Place> {
        let place = {
            let (files, end) = &mut *self.state.lock();
            if files.is_empty() || *end + bytes.len() as u64 > self.file_bytes {
                files.push_back(Arc::new(
                    tempfile::tempfile_in(&self.folder).or_else(|_| tempfile::tempfile())?,
                ));
                files.drain(..files.len().saturating_sub(FILES as usize));
                *end = 0;
            }
            let offset = std::mem::replace(end, *end + bytes.len() as u64);
            Place {
                file: files[files.len() - 1].clone(),
                offset,
            }
        };
        place.file.write_all_at(bytes, place.offset)?;
        Ok(place)
    }
}

impl Place {
    pub(super) fn after(&self, bytes: u64) -> Self {
        Self {
            file: self.file.clone(),
            offset: self.offset + bytes,
        }
    }

    pub(super) fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.file
            .read_exact_at(&mut bytes, self.offset + range.start)?;
        Ok(bytes)
    }

    pub(super) fn downgrade(&self) -> WeakPlace {
        Place {
            file: Arc::downgrade(&self.file),
            offset: self.offset,
        }
    }
}

impl WeakPlace {
    pub(super) fn upgrade(&self) -> Option<Place> {
        Some(Place {
            file: self.file.upgrade()?,
            offset: self.offset,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_bytes_are_let_go_unless_they_are_in_use() {
        let spill = Spill::new(std::env::temp_dir(), 1600);
        let in_use = spill.put(&[7; 100]).unwrap();
        let places: Vec<_> = (0..100)
            .map(|n| spill.put(&[n; 50]).unwrap().downgrade())
            .collect();

        let kept: Vec<_> = places
            .iter()
            .filter_map(WeakPlace::upgrade)
            .map(|place| place.read(49..50).unwrap()[0])
            .collect();
        assert_eq!(kept, Vec::from_iter(68..100));
        assert_eq!(in_use.read(0..100).unwrap(), [7; 100]);
    }
}
