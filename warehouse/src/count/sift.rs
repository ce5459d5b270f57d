//! Picks from a segment's pages the few ids that a unique count needs: in a baseline those that newer segments may
//! have too, and under a filter by title or channel those that have such an event.
//!
//! That reads every id, and a dashboard asks for it several times at once. What is picked depends only on the pages
//! and on the filter, so it is cached under those, and cannot be stale.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_128;

use super::caches::SiftCache;
use super::input::Input;
use super::keys::DROPPED;
use super::sifted::Sifted;
use crate::index::{IdHash, IdList, Packed, Record, split_hash};

/// What `pick` makes of each of these pages. It is cached if `cache` is given, with the digest of what `pick` goes by.
fn sift(
    input: &Input<'_>,
    shards: &Range<usize>,
    cache: Option<(&SiftCache, u128)>,
    pick: impl Fn(&[IdHash], Packed<'_>) -> Sifted,
) -> Result<Arc<[Sifted]>> {
    let load = || {
        let (pages, hashes) = (
            input.pages.read(input.list, shards)?,
            input.pages.read(IdList::Hashes, shards)?,
        );
        let parts: Arc<[_]> = shards
            .clone()
            .map(|shard| pick(hashes.hashes(shard), pages.records(shard)))
            .collect();
        let bytes = parts.iter().map(Sifted::size).sum();
        Ok((parts, bytes))
    };
    let Some((cache, digest)) = cache else {
        return Ok(load()?.0);
    };
    let lists = [
        input.pages.key(input.list)?,
        input.pages.key(IdList::Hashes)?,
    ];
    cache.get_or_load_once((lists, shards.clone(), digest), load)
}

/// The steps of the details that pass the query's filters, and their ids.
pub(super) fn by_details(
    input: &Input<'_>,
    shards: &Range<usize>,
    cache: &SiftCache,
) -> Result<Arc<[Sifted]>> {
    let passes: Vec<_> = input
        .tables
        .details
        .iter()
        .map(|number| u8::from(*number != DROPPED))
        .collect();
    let detail = input.tables.source.segment.shape.of_ids(input.list).detail;
    sift(
        input,
        shards,
        Some((cache, xxh3_128(&passes))),
        |ids, records| {
            let (mut kept, mut id, mut last) = (Sifted::default(), usize::MAX, usize::MAX);
            for record in records.range(0..records.len()) {
                id = id.wrapping_add(record as usize / Record::FIRST % 2);
                if passes[detail.get(record)] == 1 {
                    let is_first = std::mem::replace(&mut last, id) != id;
                    kept.ids.extend(is_first.then_some(ids[id]));
                    kept.records.push(
                        (record | (u64::from(is_first) * Record::FIRST as u64)).to_le_bytes(),
                    );
                }
            }
            kept.padded()
        },
    )
}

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
        // The summaries' baselines are not merged, and no other query has their filter.
        let cache = input.tables.source.merged.map(|_| (cache, self.digest));
        sift(input, &self.shards, cache, |ids, records| {
            self.sift_page(ids, records)
        })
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
        // `record` belongs to the id at `id`. Each id has a record or more, so a step of as many records as there are
        // ids to go never passes the first record of the one at `place`.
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
        kept.padded()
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
