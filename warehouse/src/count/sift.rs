//! Picks from the pages of a baseline the few ids that newer segments may have too.
//!
//! That reads every id of the baseline, and a dashboard asks for it several times at once. What is picked depends
//! only on the page and on a filter of the newer ids, so it is cached under those, and cannot be stale.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_128;

use super::input::Input;
use crate::cache::SizedCache;
use crate::index::{IdHash, IdList, Packed, Record, split_hash};

/// By the file, the shards and the digest of the filter; then for each field of ids and list.
pub(crate) type SiftCache =
    SizedCache<(Arc<str>, Range<usize>, u128, usize, IdList), Arc<[Sifted]>>;

/// A Bloom filter over the ids of some pages. An id has two bits of one word.
pub(super) struct IdFilter {
    words: Vec<[u8; 8]>,
    shards: Range<usize>,
    digest: u128,
}

impl IdFilter {
    pub(super) fn of(inputs: &[&Input<'_>], shards: &Range<usize>) -> Result<Self> {
        let ids: usize = inputs.iter().map(|input| input.records(shards)).sum();
        let mut words = vec![[0; 8]; (ids / 2).next_power_of_two().min(1 << 20)];
        for input in inputs {
            let pages = input.pages.read(IdList::Hashes, shards)?;
            for id in shards.clone().flat_map(|shard| pages.hashes(shard)) {
                let (word, bits) = place(id, words.len());
                words[word] = (u64::from_le_bytes(words[word]) | bits).to_le_bytes();
            }
        }
        Ok(Self {
            digest: xxh3_128(words.as_flattened()),
            shards: shards.clone(),
            words,
        })
    }

    /// The part of each of its shards that may have its ids.
    pub(super) fn sift(&self, input: &Input<'_>, cache: &SiftCache) -> Result<Arc<[Sifted]>> {
        let sift = || {
            let pages = input.pages.read(input.list, &self.shards)?;
            let hashes = input.pages.read(IdList::Hashes, &self.shards)?;
            let parts = (self.shards.clone())
                .map(|shard| self.sift_page(hashes.hashes(shard), pages.records(shard)));
            let parts: Arc<[_]> = parts.collect();
            let bytes = parts.iter().map(Sifted::size).sum();
            Ok((parts, bytes))
        };
        let source = &input.tables.source;
        // Only a stored segment is named by its file, and merged ones are stored.
        if source.merged.is_none() {
            return Ok(sift()?.0);
        }
        let file = source.segment.file.clone();
        cache.get_or_load_once(
            (
                file,
                self.shards.clone(),
                self.digest,
                input.pages.field,
                input.list,
            ),
            sift,
        )
    }

    fn sift_page(&self, ids: &[IdHash], records: Packed<'_>) -> Sifted {
        let (words, mut places) = (&self.words[..], Vec::new());
        for (index, id) in ids.iter().enumerate() {
            let (word, bits) = place(id, words.len());
            if u64::from_le_bytes(words[word]) & bits == bits {
                places.push(index);
            }
        }
        let mut kept = Sifted {
            ids: places.iter().map(|&place| ids[place]).collect(),
            records: Vec::with_capacity(places.len() + 1),
        };
        let is_first = |record: usize| records.get(record) as usize & Record::FIRST != 0;
        // The first record of the id at `id`. An id has at least one record, so that many can be passed at once.
        let (mut record, mut id) = (0, 0);
        for place in places {
            while id < place {
                let next = record + 1..record + 1 + place - id;
                record = next.end - 1;
                id += records
                    .range(next)
                    .map(|record| record as usize / Record::FIRST % 2)
                    .sum::<usize>();
            }
            let further = (record + 1..records.len()).take_while(|&record| !is_first(record));
            let own = records.range(record..record + 1 + further.count());
            kept.records.extend(own.map(u64::to_le_bytes));
        }
        kept.records.push([0; 8]);
        kept
    }
}

#[inline(always)]
fn place(id: &IdHash, words: usize) -> (usize, u64) {
    let (low, _) = split_hash(id);
    (
        (low >> 12) as usize & (words - 1),
        1 << (low % 64) | 1 << ((low >> 6) % 64),
    )
}

/// A part of a page.
pub(crate) struct Sifted {
    pub(super) ids: Vec<IdHash>,
    /// With a word of padding.
    records: Vec<[u8; 8]>,
}

impl Sifted {
    pub(super) fn records(&self) -> Packed<'_> {
        Packed::of_words(&self.records)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.ids) + 8 * self.records.capacity()
    }
}
