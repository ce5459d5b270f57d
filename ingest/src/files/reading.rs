//! What the chunks of one file share, and the last step of every row: into the sink.
//!
//! Each assumption made about a row is counted here, so that none is silent.

use esm_schemas::{Event, Field, MAX_EVENT_BYTES, Reject, Sink};
use parking_lot::Mutex;

use super::identity::RunningHash;
use super::rows::{Block, Ending, MAX_ROW_BYTES, Row};
use super::text::Fallback;
use super::{DateOrder, Options};

/// How many of a file's first rejects are kept to be shown.
const REFUSALS_KEPT: usize = 20;

pub(super) struct Reading {
    pub(super) name: String,
    pub(super) options: Options,
    pub(super) date_order: Option<DateOrder>,
    pub(super) fallback: Fallback,
    pub(super) arrived: i64,
    /// False for a request, which is known to be whole and whose rows get fresh ids elsewhere.
    pub(super) is_file: bool,
    seen: Mutex<Seen>,
}

/// Counts of rows.
#[derive(Default)]
pub(super) struct Seen {
    pub(super) without_zone: u64,
    pub(super) in_repeated_hour: u64,
    pub(super) windows_1252: u64,
    pub(super) null_words: u64,
    pub(super) kept_own_value: u64,
    pub(super) float_ids: u64,
    pub(super) open_ended: u64,
    refusals: Vec<(u64, String)>,
}

impl Reading {
    pub(super) fn new(name: String, options: Options) -> Self {
        Self {
            name,
            date_order: options.date_order,
            options,
            fallback: Fallback::Refuse,
            arrived: chrono::Utc::now().timestamp_micros(),
            is_file: true,
            seen: Mutex::default(),
        }
    }

    pub(super) fn decoder(&self) -> Decoder<'_> {
        let longest_null = self
            .options
            .nulls
            .iter()
            .map(String::len)
            .max()
            .unwrap_or_default();
        Decoder {
            reading: self,
            seen: Seen::default(),
            longest_null,
        }
    }

    /// The first rejects, each with its line or row.
    pub(super) fn refusals(&self) -> Vec<(u64, String)> {
        self.seen.lock().refusals.clone()
    }

    pub(super) fn remarks(&self) -> impl Iterator<Item = String> {
        let (seen, zone, nulls) = (
            self.seen.lock(),
            self.options.zone,
            self.options.nulls.join(" or "),
        );
        let counted = [
            (seen.without_zone, format!("times with no zone were read in {zone}; --assume-timezone changes that")),
            (seen.in_repeated_hour, "times in the hour that comes twice when clocks go back were read as the first".to_owned()),
            (seen.windows_1252, "text that is not UTF-8 was read as Windows-1252; --encoding changes that".to_owned()),
            (seen.null_words, format!("cells that say {nulls} were read as empty; --null changes that")),
            (seen.kept_own_value, "some rows kept a value of their own, since --set only fills gaps".to_owned()),
            (seen.float_ids, "some ids end in .0, as a data frame writes them; ids are text, so 7.0 is not 7".to_owned()),
(seen.open_ended, "the last row has no line end; if the file is truncated, its last cell may be incomplete".to_owned()),
        ];
        counted
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(_, remark)| remark)
    }
}

/// Decodes one chunk. It counts by itself, and adds to the file's counts when it is dropped.
pub(super) struct Decoder<'r> {
    pub(super) reading: &'r Reading,
    pub(super) seen: Seen,
    pub(super) longest_null: usize,
}

impl Decoder<'_> {
    #[inline]
    pub(super) fn accept(&self, event: Event<'_>, hash: RunningHash, sink: &mut dyn Sink) {
        if event.get(Field::ID).is_some() || !self.reading.is_file {
            return sink.event(&event);
        }
        let mut digits = [0; 32];
        let named = event.with(Field::ID, hash.spell(&mut digits));
        sink.event(&named);
    }

    #[cold]
    pub(super) fn refuse(
        &mut self,
        place: u64,
        hash: RunningHash,
        raw: &[u8],
        reason: String,
        sink: &mut dyn Sink,
    ) {
        if self.seen.refusals.len() < REFUSALS_KEPT {
            self.seen.refusals.push((place, reason.clone()));
        }
        sink.reject(Reject {
            id: format!("import:{}", hash.spell(&mut [0; 32])),
            arrived: self.reading.arrived,
            source: self.reading.name.clone(),
            position: place.cast_signed(),
            reason,
            raw: raw.to_vec(),
        });
    }

    /// Puts each row of a block of text through `decode`, which hands its event to [`Self::accept`]
    /// or says why it has none.
    #[inline]
    pub(super) fn each_row(
        &mut self,
        block: &Block,
        sink: &mut dyn Sink,
        mut decode: impl FnMut(&mut Self, usize, &Row, &mut dyn Sink) -> Result<(), String>,
    ) {
        for (index, row) in block.rows.iter().enumerate() {
            let raw = block.text(row);
            if row.ending == Ending::TooLong {
                let reason = format!(
                    "the row is too long: over {} KiB, where an event may take {} KiB",
                    MAX_ROW_BYTES >> 10,
                    MAX_EVENT_BYTES >> 10
                );
                self.refuse(
                    row.line,
                    row.hash,
                    &raw[..MAX_EVENT_BYTES.min(raw.len())],
                    reason,
                    sink,
                );
            } else if let Err(reason) = decode(self, index, row, sink) {
                self.refuse(row.line, row.hash, raw, reason, sink);
            }
        }
        if let Some((row, reason)) = &block.truncation {
            self.refuse(row.line, row.hash, b"", reason.clone(), sink);
        }
    }
}

impl Drop for Decoder<'_> {
    fn drop(&mut self) {
        let mut total = self.reading.seen.lock();
        total.without_zone += self.seen.without_zone;
        total.in_repeated_hour += self.seen.in_repeated_hour;
        total.windows_1252 += self.seen.windows_1252;
        total.null_words += self.seen.null_words;
        total.kept_own_value += self.seen.kept_own_value;
        total.float_ids += self.seen.float_ids;
        total.open_ended += self.seen.open_ended;
        total.refusals.append(&mut self.seen.refusals);
        total.refusals.sort_by_key(|(place, _)| *place);
        total.refusals.truncate(REFUSALS_KEPT);
    }
}
