//! A segment's totals by detail, of only the profiles that pass a query's filters.
//!
//! They take a pass over its events. A dashboard needs them for several panels at once, and a tenant has the same
//! filter in every report. So they are cached, under all that they are a function of.

use anyhow::Result;
use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_128;

use super::caches::FilteredTotals;
use super::keys::{DROPPED, Keys, Tables};
use crate::index::{CLASSES, Facts, Packed, Section, totals};

const EVENTS: Section = Section::Facts(Facts::Events);
/// With fewer, the totals are no less work to add up than the events.
const LEAST_EVENTS_PER_DETAIL: usize = if cfg!(test) { 1 } else { 16 };
/// Marks a profile that is dropped. No class has this bit.
const DROPS: u8 = 1 << 7;
/// So many classes are counted at a time, in a byte each of one number.
const CLASSES_AT_ONCE: usize = size_of::<u128>();

/// Whether such totals can stand in for the segment's events, and are worth it.
pub(super) fn suit(tables: &Tables, keys: &Keys) -> bool {
    let segment = &tables.source.segment;
    segment.has(EVENTS)
        && keys.strides()[0] == 1
        && matches!(tables.minutes[..], [bucket] if bucket != DROPPED)
        && !tables.keeps_one_detail_in(3)
        && segment.shape.events >= LEAST_EVENTS_PER_DETAIL * segment.shape.details
}

/// In the form of [`Section::DetailTotals`].
pub(super) fn get(tables: &Tables, cache: &FilteredTotals) -> Result<Bytes> {
    let segment = &tables.source.segment;
    let numbers = tables.profiles.iter().cycle().take(segment.shape.profiles);
    let drops: Vec<_> = numbers
        .map(|number| DROPS * u8::from(*number == DROPPED))
        .collect();
    let key = (segment.key(EVENTS)?, xxh3_128(&drops));
    cache.get_or_load_once(key, || {
        let bytes = totals::encode_counts(&count(tables, &drops)?);
        let size = bytes.capacity();
        Ok((bytes.into(), size))
    })
}

fn count(tables: &Tables, drops: &[u8]) -> Result<Vec<u32>> {
    let segment = &tables.source.segment;
    let (bytes, layout) = (segment.section(EVENTS)?, segment.shape.of_facts());
    let mut rest = &*bytes;
    let (starts, records) = (Packed::take(&mut rest)?, Packed::take(&mut rest)?);
    let mut counts = vec![0; segment.shape.details * CLASSES.len()];
    for first in (0..CLASSES.len()).step_by(CLASSES_AT_ONCE) {
        // By the lowest byte of a record, with `DROPS` in place of its high bit.
        let ones: [u128; 256] =
            std::array::from_fn(
                |byte| match layout.tag.get(byte as u64).wrapping_sub(first) {
                    place @ ..CLASSES_AT_ONCE if byte < DROPS.into() => 1 << (8 * place),
                    _ => 0,
                },
            );
        let one = |record: u64| {
            ones[usize::from(record as u8 & !DROPS | drops[layout.profile.get(record)])]
        };
        for (detail, counts) in counts.chunks_mut(CLASSES.len()).enumerate() {
            let end = starts.get(detail + 1) as usize;
            for start in (starts.get(detail) as usize..end).step_by(u8::MAX.into()) {
                let part = start..end.min(start + usize::from(u8::MAX));
                let sums = records.range(part).map(one).sum::<u128>().to_le_bytes();
                counts[first..]
                    .iter_mut()
                    .zip(sums)
                    .for_each(|(count, sum)| *count += u32::from(sum));
            }
        }
    }
    Ok(counts)
}
