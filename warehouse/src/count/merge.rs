//! Merges the visits of several segments by id, so that later reports over those files compare no ids.
//!
//! Nearly every id has one profile in a whole month. Such ids are only counted, by profile and kinds of
//! event. The others keep a record for each of their profiles. No hash is kept, so the result is small.

use std::ops::Range;

use anyhow::Result;
use esm_lake::DataFile;
use esm_schemas::Field;
use esm_tasks::parallel;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::AggregateError;
use super::column::Column;
use super::merge_cache::MergedIds;
use super::pairs::{Pair, Pairs};
use super::plan::Plan;
use crate::Warehouse;
use crate::index::{IdList, Pages, Record, SHARDS, Section, Segment, is_detail, split_hash};

/// A merged record has a tag as in an [`IdList`], and above it the merged profile.
pub(super) const TAGS: u32 = 2 * Record::FIRST as u32;
const FIRST: u32 = Record::FIRST as u32;
const MOST_PROFILES: usize = (u32::MAX / TAGS) as usize;

/// One segment, with the merged profile of each of its own.
struct Input<'a> {
    pages: Pages<'a>,
    layout: Record,
    profiles: Vec<u32>,
}

/// Opens what [`merge`] reads. `None` if a file is not in the index. A damaged segment is made again.
pub(super) fn open(
    warehouse: &Warehouse,
    files: &[&DataFile],
    field: usize,
) -> Option<Vec<Segment>> {
    let (index, mut segments) = (
        warehouse.index(),
        Vec::from_iter(files.iter().map(|_| None)),
    );
    let budget = index.budget();
    let for_ids = index.budget_on_disk(&budget);
    let open = |file: &DataFile| {
        let Some(mut sections) =
            index.stored_sections(file, profile_fields().map(Section::Dimension))?
        else {
            return Ok(None);
        };
        sections.extend(Section::of_ids(field, IdList::Visits));
        index.open_with(file, &sections, &budget, &for_ids)
    };
    let opened =
        warehouse
            .lake()
            .for_each_request(files.iter().zip(&mut segments), |(file, segment)| {
                *segment = open(file).unwrap_or_else(|error| {
                    index.recover(warehouse.events(), file, &error);
                    open(file).unwrap_or_default()
                });
                segment.as_ref().map(drop).ok_or(())
            });
    opened.ok().and_then(|()| segments.into_iter().collect())
}

fn profile_fields() -> impl Iterator<Item = Field> {
    Field::all().filter(|field| field.is_dimension() && !is_detail(*field))
}

/// `None` if it would take over `most_bytes`, or more memory on the way than a report has for ids.
pub(super) fn merge(
    warehouse: &Warehouse,
    plan: &Plan<'_>,
    (segments, field): (&[Segment], usize),
    most_bytes: usize,
) -> Result<Option<MergedIds>, AggregateError> {
    let (mut merged, mut numbers, mut inputs) = (MergedIds::default(), HashMap::new(), Vec::new());
    for (place, segment) in (0..).zip(segments) {
        let number = |(profile, hash)| {
            *numbers.entry(hash).or_insert_with(|| {
                merged.examples.push((place, profile));
                merged.examples.len() as u32 - 1
            })
        };
        inputs.push(Input {
            profiles: (0..)
                .zip(profile_hashes(warehouse, segment)?)
                .map(number)
                .collect(),
            pages: segment.pages(field)?,
            layout: segment.shape.of_ids(IdList::Visits),
        });
        if numbers.len() > MOST_PROFILES || numbers.allocation_size() > most_bytes {
            return Ok(None);
        }
    }

    let records = |shards: &Range<usize>| {
        inputs
            .iter()
            .map(|input| input.pages.records(IdList::Visits, shards))
            .sum::<usize>()
    };
    let threads = parallel::cores();
    let most_pairs = Pairs::most(warehouse.options().users_bytes() / threads);
    // One id that stands for "unknown" can fill a shard by itself.
    let largest = (0..SHARDS)
        .map(|shard| records(&(shard..shard + 1)))
        .max()
        .unwrap_or(0);
    if largest > most_pairs {
        return Ok(None);
    }
    let (idle, others) = (
        Mutex::new(Vec::<Merger>::new()),
        Mutex::new((Vec::new(), 0)),
    );
    let outcome = parallel::for_each(
        threads,
        Pairs::runs_of_shards(largest * SHARDS, most_pairs, threads),
        |shards| {
            let popped = idle.lock().pop();
            let mut merger = popped.unwrap_or_default();
            merger.pairs.expect(shards.len(), records(&shards));
            let part = merger.merge(&inputs, &shards)?;
            let (parts, bytes) = &mut *others.lock();
            *bytes += size_of_val(&*part);
            if *bytes + merger.singles.allocation_size() > most_bytes {
                return Err(AggregateError::TooWide);
            }
            parts.push(part);
            idle.lock().push(merger);
            plan.check(0)
        },
    );
    match outcome {
        Err(AggregateError::TooWide) => return Ok(None),
        other => other?,
    }
    let mut singles = HashMap::new();
    for (record, ids) in idle
        .into_inner()
        .into_iter()
        .flat_map(|merger| merger.singles)
    {
        *singles.entry(record).or_default() += ids;
    }
    merged.singles = singles.into_iter().collect();
    merged.singles.sort_unstable();
    merged.others = others.into_inner().0;
    Ok(Some(merged).filter(|merged| merged.size() <= most_bytes))
}

/// For each profile, the sum of a hash of each of its values. Null adds nothing.
fn profile_hashes(warehouse: &Warehouse, segment: &Segment) -> Result<Vec<u128>> {
    let mut sums = vec![0_u128; segment.shape.profiles];
    for field in profile_fields() {
        let hash = |value: &[u8]| warehouse.index().hash_value(field, value);
        if !segment.has(Section::Dimension(field)) {
            // The segment has left it out. No value is empty, so this is unlike any, and unlike null.
            let unknown = hash(b"");
            sums.iter_mut()
                .for_each(|sum| *sum = sum.wrapping_add(unknown));
        } else if segment.length(Section::Dimension(field)) > 0 {
            let column = Column::read(segment, field, sums.len(), "")?;
            let hashes: Vec<_> = column
                .strings()
                .map(|value| if value.is_empty() { 0 } else { hash(value) })
                .collect();
            for (sum, &code) in sums.iter_mut().zip(&column.codes) {
                *sum = sum.wrapping_add(hashes[code as usize]);
            }
        }
    }
    Ok(sums)
}

/// One thread's part of the work.
#[derive(Default)]
struct Merger {
    pairs: Pairs,
    singles: HashMap<u32, u32>,
}

impl Merger {
    /// Counts the ids of one profile, and returns the records of the others.
    fn merge(&mut self, inputs: &[Input<'_>], shards: &Range<usize>) -> Result<Vec<u32>> {
        for input in inputs {
            let (visits, hashes) = (
                input.pages.read(IdList::Visits, shards)?,
                input.pages.read(IdList::Hashes, shards)?,
            );
            for shard in shards.clone() {
                let (hashes, mut id) = (hashes.hashes(shard), usize::MAX);
                let pairs = visits.records(shard).iter().map(|record| {
                    let tag = record as u32 % TAGS;
                    id = id.wrapping_add((tag / FIRST) as usize);
                    let profile = input.profiles[input.layout.profile.get(record)];
                    Pair::of_id(split_hash(&hashes[id]), profile * TAGS + tag % FIRST)
                });
                self.pairs.extend(shard - shards.start, pairs);
            }
        }

        let (mut others, mut records, mut further) = (Vec::new(), Vec::new(), Vec::new());
        self.pairs.drain_by_id(|visits| {
            // At the place of an id's first visit, the record of that profile. Elsewhere 0, which has no kind.
            records.clear();
            records.resize(visits.len(), 0_u32);
            further.clear();
            for &(first, record) in visits {
                let own = &mut records[first as usize];
                if (*own == 0) | (*own ^ record < TAGS) {
                    *own |= record;
                } else {
                    further.push(u64::from(first) << 32 | u64::from(record));
                }
            }
            further.sort_unstable();
            for of_id in further.chunk_by(|a, b| a >> 32 == b >> 32) {
                others.push(std::mem::take(&mut records[(of_id[0] >> 32) as usize]) | FIRST);
                for alike in of_id.chunk_by(|a, b| a ^ b < TAGS.into()) {
                    others.push(alike.iter().fold(0, |all, record| all | *record as u32));
                }
            }
            for &record in records.iter().filter(|record| **record != 0) {
                *self.singles.entry(record).or_default() += 1;
            }
        });
        others.shrink_to_fit();
        Ok(others)
    }
}
