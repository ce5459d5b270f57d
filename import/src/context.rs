//! The state that the chunks of one file share, and the decoder that sends each row to the sink.
//!
//! Each assumption made about a row is counted here, so that it is reported to the user.

use esm_schemas::{Event, Field, MAX_EVENT_BYTES, Reject, Sink};
use parking_lot::Mutex;

use crate::formats::{Block, Ending, MAX_ROW_BYTES, Row};
use crate::open::EncodingFallback;
use crate::options::Options;
use crate::row_hash::RunningHash;
use crate::times::DateOrder;

/// How many of a file's first rejects are kept to be shown.
const REJECTS_KEPT: usize = 20;

/// The settings for one input, as given or sniffed, and the totals of its decoded chunks.
pub(crate) struct ReadContext {
    pub(crate) name: String,
    pub(crate) options: Options,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) fallback: EncodingFallback,
    pub(crate) arrived: i64,
    /// False for a request, which is known to be complete and whose rows get fresh ids elsewhere.
    pub(crate) is_file: bool,
    stats: Mutex<DecodeStats>,
}

/// How often each assumption was made, and the first rejects.
#[derive(Default)]
pub(crate) struct DecodeStats {
    pub(crate) without_zone: u64,
    pub(crate) in_repeated_hour: u64,
    pub(crate) windows_1252: u64,
    pub(crate) null_markers: u64,
    pub(crate) kept_own_value: u64,
    pub(crate) float_ids: u64,
    pub(crate) no_final_line_end: u64,
    first_rejects: Vec<(u64, String)>,
}

impl ReadContext {
    pub(crate) fn new(name: String, options: Options) -> Self {
        Self {
            name,
            date_order: options.date_order,
            arrived: options.clock.micros(),
            options,
            fallback: EncodingFallback::Reject,
            is_file: true,
            stats: Mutex::default(),
        }
    }

    pub(crate) fn decoder(&self) -> Decoder<'_> {
        let longest_null = self
            .options
            .nulls
            .iter()
            .map(String::len)
            .max()
            .unwrap_or_default();
        Decoder {
            context: self,
            stats: DecodeStats::default(),
            longest_null,
        }
    }

    /// The first rejects, each with its line or row.
    pub(crate) fn first_rejects(&self) -> Vec<(u64, String)> {
        self.stats.lock().first_rejects.clone()
    }

    pub(crate) fn remarks(&self) -> impl Iterator<Item = String> {
        let (stats, zone, nulls) = (
            self.stats.lock(),
            self.options.zone,
            self.options.nulls.join(" or "),
        );
        let counted = [
            (stats.without_zone, format!("times with no zone were read in {zone}; --assume-timezone changes that")),
            (stats.in_repeated_hour, "times in the hour that comes twice when clocks go back were read as the first".to_owned()),
            (stats.windows_1252, "text that is not UTF-8 was read as Windows-1252; --encoding changes that".to_owned()),
            (stats.null_markers, format!("cells that say {nulls} were read as empty; --null changes that")),
            (stats.kept_own_value, "some rows kept a value of their own, since --set only fills gaps".to_owned()),
            (stats.float_ids, "some ids end in .0, as a data frame writes them; ids are text, so 7.0 is not 7".to_owned()),
            (stats.no_final_line_end, "the last row has no line end; if the file is truncated, its last cell may be incomplete".to_owned()),
        ];
        counted
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(_, remark)| remark)
    }
}

/// Decodes one chunk. It keeps its own counts, and adds them to the file's when it is dropped.
pub(crate) struct Decoder<'r> {
    pub(crate) context: &'r ReadContext,
    pub(crate) stats: DecodeStats,
    pub(crate) longest_null: usize,
}

impl Decoder<'_> {
    #[inline]
    pub(crate) fn accept(&self, event: Event<'_>, hash: RunningHash, sink: &mut dyn Sink) {
        if event.get(Field::ID).is_some() || !self.context.is_file {
            return sink.event(&event);
        }
        let mut digits = [0; 32];
        let with_id = event.with(Field::ID, hash.to_hex(&mut digits));
        sink.event(&with_id);
    }

    #[cold]
    pub(crate) fn reject(
        &mut self,
        position: u64,
        hash: RunningHash,
        raw: &[u8],
        reason: String,
        sink: &mut dyn Sink,
    ) {
        if self.stats.first_rejects.len() < REJECTS_KEPT {
            self.stats.first_rejects.push((position, reason.clone()));
        }
        sink.reject(Reject {
            id: format!("import:{}", hash.to_hex(&mut [0; 32])),
            arrived: self.context.arrived,
            source: self.context.name.clone(),
            position: position.cast_signed(),
            reason,
            raw: raw.to_vec(),
        });
    }

    /// Calls `decode` on each row of a block of text. It must pass the event to [`Self::accept`],
    /// or return the reason to reject the row.
    #[inline]
    pub(crate) fn each_row(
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
                self.reject(
                    row.line,
                    row.hash,
                    &raw[..MAX_EVENT_BYTES.min(raw.len())],
                    reason,
                    sink,
                );
            } else if let Err(reason) = decode(self, index, row, sink) {
                self.reject(row.line, row.hash, raw, reason, sink);
            }
        }
        if let Some((row, reason)) = &block.truncation {
            self.reject(row.line, row.hash, b"", reason.clone(), sink);
        }
    }
}

impl Drop for Decoder<'_> {
    fn drop(&mut self) {
        let mut total = self.context.stats.lock();
        total.without_zone += self.stats.without_zone;
        total.in_repeated_hour += self.stats.in_repeated_hour;
        total.windows_1252 += self.stats.windows_1252;
        total.null_markers += self.stats.null_markers;
        total.kept_own_value += self.stats.kept_own_value;
        total.float_ids += self.stats.float_ids;
        total.no_final_line_end += self.stats.no_final_line_end;
        total.first_rejects.append(&mut self.stats.first_rejects);
        total.first_rejects.sort_by_key(|(position, _)| *position);
        total.first_rejects.truncate(REJECTS_KEPT);
    }
}
