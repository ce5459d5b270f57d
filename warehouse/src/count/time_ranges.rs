//! Splits a long query into time ranges that share no row of the result. Each is aggregated and freed
//! in turn, so a report of many days or months needs the memory of a few.

use std::collections::BTreeSet;

use esm_lake::DataFile;
use esm_time::Interval;
use esm_time::calendar::Calendar;

use super::Query;
use super::plan::Method;

/// Enough to keep every core busy.
const RANGE_ROWS: u64 = if cfg!(test) { 100 } else { 12_000_000 };

/// The files of each range. There is at least one range, though it may be empty. Files up to the version
/// [`Method::since`] are left out, unless they share a bucket with a newer one.
pub(super) fn split_by_time<'a>(
    mut files: Vec<&'a DataFile>,
    query: &Query,
    method: Method,
) -> Vec<Vec<&'a DataFile>> {
    let is_bounded =
        |file: &&DataFile| *file.times().start() > i64::MIN && *file.times().end() < i64::MAX;
    // A day is never split, since an hour may occur twice in it.
    let Some(interval) = method
        .interval(query)
        .map(Interval::at_least_days)
        .filter(|_| files.iter().all(is_bounded))
    else {
        return vec![files];
    };
    files.sort_unstable_by_key(|file| *file.times().start());

    let mut calendar = Calendar::new(query.zone);
    if let Some(since) = method.since {
        let mut buckets = |file: &DataFile| {
            [*file.times().start(), *file.times().end()].map(|time| calendar.bucket(time, interval))
        };
        let newer: BTreeSet<_> = files
            .iter()
            .filter(|file| file.version() > since)
            .map(|file| buckets(file))
            .collect();
        files.retain(|file| {
            let [first, last] = buckets(file);
            newer
                .iter()
                .any(|&[start, end]| start <= last && first <= end)
        });
    }
    let (mut ranges, mut range) = (Vec::new(), Vec::new());
    let (mut rows, mut last_bucket) = (0, i64::MIN);
    for file in files {
        if rows >= RANGE_ROWS && calendar.bucket(*file.times().start(), interval) > last_bucket {
            ranges.push(std::mem::take(&mut range));
            rows = 0;
        }
        range.push(file);
        rows += file.rows();
        last_bucket = last_bucket.max(calendar.bucket(*file.times().end(), interval));
    }
    ranges.push(range);
    ranges
}
