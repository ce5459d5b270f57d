//! Cuts a long range into stretches that share no row of the answer, so that each is counted and
//! let go in turn: a report of many days or months then needs the memory of a few.

use esm_lake::DataFile;
use esm_schemas::Grain;

use super::Question;
use crate::calendar::Calendar;

/// Enough to keep every core busy.
const STRETCH_ROWS: u64 = if cfg!(test) { 100 } else { 12_000_000 };

/// At least one, though it may be empty.
pub(super) fn stretches<'a>(
    mut files: Vec<&'a DataFile>,
    question: &Question,
) -> Vec<Vec<&'a DataFile>> {
    let is_bounded =
        |file: &&DataFile| *file.times().start() > i64::MIN && *file.times().end() < i64::MAX;
    // Never within a day, in which an hour may come round twice.
    let Some(grain) = question
        .grain
        .map(|grain| grain.min(Grain::Day))
        .filter(|_| files.iter().all(is_bounded))
    else {
        return vec![files];
    };
    files.sort_unstable_by_key(|file| *file.times().start());

    let mut calendar = Calendar::new(question.zone);
    let (mut stretches, mut stretch) = (Vec::new(), Vec::new());
    let (mut rows, mut last_bucket) = (0, i64::MIN);
    for file in files {
        if rows >= STRETCH_ROWS && calendar.bucket(*file.times().start(), grain) > last_bucket {
            stretches.push(std::mem::take(&mut stretch));
            rows = 0;
        }
        stretch.push(file);
        rows += file.rows();
        last_bucket = last_bucket.max(calendar.bucket(*file.times().end(), grain));
    }
    stretches.push(stretch);
    stretches
}
