//! The sections of one segment that a query needs, wherever they are. Every byte is checked as it is read.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use esm_lake::{Damage, Folder};
use xxhash_rust::xxh3::xxh3_64;

use super::ids::IdHash;
use super::layout::{IdList, SHARDS, Section, Shape};
use super::packed::{PADDING, Packed};
use super::spill::Place;

/// The context of an error from reading the segment of this file. The file itself may still answer.
#[derive(Debug, thiserror::Error)]
#[error("cannot read the index of {0}")]
pub(crate) struct Unusable(pub(crate) Arc<str>);

#[derive(Clone)]
pub(super) enum Source {
    /// Already checked.
    Memory(Bytes),
    Spilled(Place),
    /// A name in the folder, and an offset.
    Stored(Folder, Arc<str>, u64),
}

pub(super) struct OpenSection {
    pub(super) section: Section,
    pub(super) source: Source,
    pub(super) length: u64,
    pub(super) checksum: u64,
}

/// Names a section's records. Segments that were built from one file for different queries can have equal bytes
/// that mean different things, so the shape, which says how to read them, is part of it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct SectionKey {
    file: Arc<str>,
    shape: Shape,
    checksum: u64,
}

pub(crate) struct Segment {
    pub(super) file: Arc<str>,
    pub(crate) shape: Shape,
    pub(super) sections: Vec<OpenSection>,
}

/// Reads ranges of a stored segment, and tells one that is gone or cut short from a store that fails.
pub(super) fn read_stored(
    folder: &Folder,
    name: &str,
    ranges: &[Range<u64>],
) -> Result<Vec<Bytes>> {
    let end = ranges.iter().map(|range| range.end).max().unwrap_or(0);
    folder
        .get_ranges(name, ranges)
        .map_err(|error| match folder.size(name) {
            Ok(None) => Damage::missing(folder, name).into(),
            Ok(Some(size)) if size < end => Damage::corrupt(folder, name, "it is cut short").into(),
            _ => error,
        })
}

impl Segment {
    pub(crate) fn has(&self, section: Section) -> bool {
        self.sections.iter().any(|open| open.section == section)
    }

    pub(crate) fn length(&self, section: Section) -> u64 {
        let found = self.sections.iter().find(|open| open.section == section);
        found.map_or(0, |open| open.length)
    }

    pub(crate) fn key(&self, section: Section) -> Result<SectionKey> {
        Ok(SectionKey {
            file: self.file.clone(),
            shape: self.shape,
            checksum: self.find(section)?.checksum,
        })
    }

    fn find(&self, section: Section) -> Result<&OpenSection> {
        self.sections
            .iter()
            .find(|open| open.section == section)
            .context("a section of the index was not opened")
    }

    fn read<'a>(
        &self,
        open: &'a OpenSection,
        range: Range<u64>,
        is_sound: impl Fn(&[u8]) -> bool,
    ) -> Result<Cow<'a, [u8]>> {
        let read = || match &open.source {
            _ if range.is_empty() => Ok(Cow::Borrowed(&[][..])),
            Source::Memory(bytes) => Ok(Cow::Borrowed(
                &bytes[range.start as usize..range.end as usize],
            )),
            Source::Spilled(place) => {
                let bytes = place.read(range.clone())?;
                ensure!(is_sound(&bytes), "a temporary file fails its checksum");
                Ok(Cow::Owned(bytes))
            }
            Source::Stored(folder, name, offset) => {
                let range = offset + range.start..offset + range.end;
                let bytes = read_stored(folder, name, std::slice::from_ref(&range))?.remove(0);
                ensure!(
                    is_sound(&bytes),
                    Damage::corrupt(folder, name, "it fails its checksum")
                );
                Ok(Cow::Owned(bytes.into()))
            }
        };
        read().with_context(|| Unusable(self.file.clone()))
    }

    pub(crate) fn section(&self, section: Section) -> Result<Cow<'_, [u8]>> {
        let open = self.find(section)?;
        self.read(open, 0..open.length, |bytes| {
            xxh3_64(bytes) == open.checksum
        })
    }

    /// The pages of a field, by its index in [`ID_FIELDS`](super::ID_FIELDS).
    pub(crate) fn pages(&self, field: usize) -> Result<Pages<'_>> {
        let starts = Packed::take(&mut &*self.section(Section::Pages(field))?)?.to_u32s();
        Ok(Pages {
            segment: self,
            field,
            starts,
        })
    }
}

pub(crate) struct Pages<'a> {
    segment: &'a Segment,
    field: usize,
    starts: Vec<u32>,
}

/// The pages of some successive shards, in one list.
pub(crate) struct PageRun<'a> {
    bytes: Cow<'a, [u8]>,
    /// Where the page of each shard starts in the list, and where `bytes` do.
    starts: &'a [u32],
    offset: u32,
    width: usize,
}

impl Pages<'_> {
    fn starts(&self, list: IdList) -> &[u32] {
        &self.starts[list as usize * (SHARDS + 1)..][..=SHARDS]
    }

    pub(crate) fn key(&self, list: IdList) -> Result<SectionKey> {
        self.segment.key(Section::Ids(self.field, list))
    }

    /// The number of records in these pages of visits or steps.
    pub(crate) fn records(&self, list: IdList, shards: &Range<usize>) -> usize {
        let pages = self.starts(list)[shards.start..=shards.end].windows(2);
        let bytes = pages.map(|page| ((page[1] - page[0]) as usize).saturating_sub(PADDING));
        bytes.sum::<usize>() / self.segment.shape.of_ids(list).width()
    }

    pub(crate) fn read(&self, list: IdList, shards: &Range<usize>) -> Result<PageRun<'_>> {
        let starts = self.starts(list);
        let (offset, end) = (starts[shards.start], starts[shards.end]);
        let is_sound = |bytes: &[u8]| {
            starts[shards.start..=shards.end].windows(2).all(|page| {
                bytes[(page[0] - offset) as usize..(page[1] - offset) as usize]
                    .split_last_chunk()
                    .is_none_or(|(values, checksum)| xxh3_64(values).to_le_bytes() == *checksum)
            })
        };
        let open = self.segment.find(Section::Ids(self.field, list))?;
        Ok(PageRun {
            bytes: self
                .segment
                .read(open, offset.into()..end.into(), is_sound)?,
            starts,
            offset,
            width: self.segment.shape.of_ids(list).width(),
        })
    }
}

impl PageRun<'_> {
    fn page(&self, shard: usize) -> &[u8] {
        let [start, end] =
            [shard, shard + 1].map(|shard| (self.starts[shard] - self.offset) as usize);
        &self.bytes[start..end]
    }

    pub(crate) fn records(&self, shard: usize) -> Packed<'_> {
        Packed::new(self.page(shard), self.width)
    }

    pub(crate) fn hashes(&self, shard: usize) -> &[IdHash] {
        self.page(shard).as_chunks().0
    }
}
