//! Splits a long query into time ranges that share no row of the result. Each is aggregated and freed
//! in turn, so a report of many days or months needs the memory of a few.

use esm_lake::DataFile;
use esm_schemas::Grain;
use esm_time::calendar::Calendar;

use super::Query;

/// Enough to keep every core busy.
const RANGE_ROWS: u64 = if cfg!(test) { 100 } else { 12_000_000 };

/// The files of each range. There is at least one range, though it may be empty.
pub(super) fn split_by_time<'a>(
    mut files: Vec<&'a DataFile>,
    query: &Query,
) -> Vec<Vec<&'a DataFile>> {
    let is_bounded =
        |file: &&DataFile| *file.times().start() > i64::MIN && *file.times().end() < i64::MAX;
    // A day is never split, since an hour may occur twice in it.
    let Some(grain) = query
        .grain
        .map(|grain| grain.min(Grain::Day))
        .filter(|_| files.iter().all(is_bounded))
    else {
        return vec![files];
    };
    files.sort_unstable_by_key(|file| *file.times().start());

    let mut calendar = Calendar::new(query.zone);
    let (mut ranges, mut range) = (Vec::new(), Vec::new());
    let (mut rows, mut last_bucket) = (0, i64::MIN);
    for file in files {
        if rows >= RANGE_ROWS && calendar.bucket(*file.times().start(), grain) > last_bucket {
            ranges.push(std::mem::take(&mut range));
            rows = 0;
        }
        range.push(file);
        rows += file.rows();
        last_bucket = last_bucket.max(calendar.bucket(*file.times().end(), grain));
    }
    ranges.push(range);
    ranges
}
