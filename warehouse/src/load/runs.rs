//! Rows that an import has set aside on disk, as runs that are each sorted by time.
//!
//! They are read back a span of time at a time. So the files of a day do not overlap, in whatever order
//! its events came, and none has to be checked against the others.

use std::fs::File;
use std::io;
use std::ops::{Range, RangeInclusive};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use super::rows::{Rows, rows_in};

const PIECE_BYTES: usize = if cfg!(test) { 1 << 10 } else { 64 << 10 };

/// A part of a run.
#[derive(Clone)]
pub(super) struct Piece {
    times: RangeInclusive<i64>,
    place: Range<u64>,
}

pub(super) struct RunFile {
    file: File,
    end: AtomicU64,
}

impl RunFile {
    pub(super) fn new(folder: &Path) -> io::Result<Self> {
        Ok(Self {
            file: tempfile::tempfile_in(folder)?,
            end: 0.into(),
        })
    }

    /// Also returns how many repeats were left out.
    pub(super) fn write(&self, rows: &Rows) -> io::Result<(Vec<Piece>, usize)> {
        let (sorted, repeats) = rows.sorted();
        let mut end = self.end.fetch_add(rows.bytes as u64, Ordering::Relaxed);
        let (mut pieces, mut bytes, mut first) = (Vec::new(), Vec::new(), 0);
        for (index, row) in sorted.iter().enumerate() {
            bytes.extend_from_slice(row.bytes);
            if bytes.len() >= PIECE_BYTES || index + 1 == sorted.len() {
                self.file.write_all_at(&bytes, end)?;
                pieces.push(Piece {
                    times: sorted[first].time..=row.time,
                    place: end..end + bytes.len() as u64,
                });
                (end, first) = (end + bytes.len() as u64, index + 1);
                bytes.clear();
            }
        }
        Ok((pieces, repeats))
    }

    /// Adds to `rows` those of the piece that are within `span`.
    pub(super) fn read(&self, piece: &Piece, span: &Range<i64>, rows: &mut Rows) -> io::Result<()> {
        if *piece.times.start() < span.end && span.start <= *piece.times.end() {
            let mut bytes = vec![0; (piece.place.end - piece.place.start) as usize];
            self.file.read_exact_at(&mut bytes, piece.place.start)?;
            rows_in(&bytes)
                .filter(|row| span.contains(&row.time))
                .for_each(|row| rows.push_row(&row));
        }
        Ok(())
    }
}

/// Cuts all of time into spans, each of which has about as much of these pieces, and at most about `bytes`.
pub(super) fn spans(pieces: &[Piece], bytes: usize) -> Vec<Range<i64>> {
    let middle = |piece: &Piece| piece.times.start().midpoint(*piece.times.end());
    let mut sizes: Vec<_> = pieces
        .iter()
        .map(|piece| (middle(piece), piece.place.end - piece.place.start))
        .collect();
    sizes.sort_unstable();
    let total: u64 = sizes.iter().map(|(_, size)| size).sum();
    let each = total.div_ceil(total.div_ceil(bytes as u64).max(1));
    let (mut cuts, mut filled) = (vec![i64::MIN], 0);
    for (time, size) in sizes {
        if filled >= each {
            cuts.push(time);
            filled -= each;
        }
        filled += size;
    }
    cuts.push(i64::MAX);
    cuts.windows(2).map(|pair| pair[0]..pair[1]).collect()
}
