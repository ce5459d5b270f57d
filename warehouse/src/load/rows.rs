//! Events packed into blocks of bytes: the form in which they wait, in memory or spilled to disk.
//!
//! A row is its length (4 bytes), time (8), latency or -1 (4), kind (1), and then each text as
//! its column (1), its length (1, or 255 and 4 more) and its bytes. The id and the requestor come
//! first. The form never outlives the process.

use std::cmp::Ordering;

use esm_schemas::{Event, EventKind, Field};
use esm_time::micros::MINUTE;

/// The column of `extra`, after those of the fields.
pub(super) const EXTRA: usize = Field::COUNT;

const JUMP: u64 = 10 * MINUTE.unsigned_abs();
const HEAD: usize = 17;
const LONG: u8 = u8::MAX;
const LARGEST_BLOCK: usize = 1 << 20;

/// The rows of one day, in the order of their arrival.
#[derive(Default)]
pub(super) struct Rows {
    blocks: Vec<Vec<u8>>,
    pub(super) bytes: usize,
    /// The bytes of the rows that are far in time from the row before them, and the time of the last.
    jump_bytes: usize,
    last_time: i64,
}

impl Rows {
    /// Whether the rows came in no order of time, so that later ones will be of the same times.
    pub(super) fn is_shuffled(&self) -> bool {
        self.jump_bytes > self.bytes / 20
    }

    pub(super) fn push_row(&mut self, row: &Row<'_>) {
        self.room(row.size()).extend_from_slice(row.bytes);
        self.bytes += row.size();
    }
    /// A block with room. Blocks grow with the day, so a thousand small days waste little.
    fn room(&mut self, needed: usize) -> &mut Vec<u8> {
        if self
            .blocks
            .last()
            .is_none_or(|block| block.capacity() - block.len() < needed)
        {
            self.blocks.push(Vec::with_capacity(
                (self.bytes / 2).clamp(1024, LARGEST_BLOCK).max(needed),
            ));
        }
        let last = self.blocks.len() - 1;
        &mut self.blocks[last]
    }

    /// Returns the bytes that the row takes.
    pub(super) fn push(&mut self, event: &Event<'_>) -> usize {
        let extra = event.extra.as_deref();
        let most = HEAD
            + 18
            + event
                .fields()
                .map(|(_, text)| text.len() + 6)
                .sum::<usize>()
            + extra.map_or(0, str::len);
        let block = self.room(most);
        let start = block.len();
        let mut head = [0; HEAD];
        head[4..12].copy_from_slice(&event.time.to_le_bytes());
        head[12..16].copy_from_slice(&event.latency_ms.map_or(-1, |ms| ms as i32).to_le_bytes());
        head[16] = event.kind as u8;
        block.extend_from_slice(&head);
        for field in [Field::ID, Field::REQUESTOR_ID] {
            push_text(block, field.index(), event.get(field).unwrap_or_default());
        }
        for (field, text) in event.fields() {
            if field != Field::ID && field != Field::REQUESTOR_ID {
                push_text(block, field.index(), text);
            }
        }
        if let Some(extra) = extra {
            push_text(block, EXTRA, extra);
        }
        let length = block.len() - start;
        block[start..start + 4].copy_from_slice(&(length as u32).to_le_bytes());
        self.bytes += length;
        if std::mem::replace(&mut self.last_time, event.time).abs_diff(event.time) > JUMP {
            self.jump_bytes += length;
        }
        length
    }

    fn push_block(&mut self, block: Vec<u8>) {
        let length = block.len();
        if length >= LARGEST_BLOCK / 16 && length >= block.capacity() / 4 * 3 {
            self.blocks.push(block);
        } else {
            self.room(length).extend_from_slice(&block);
        }
        self.bytes += length;
    }

    pub(super) fn append(&mut self, other: Self) {
        self.jump_bytes += other.jump_bytes;
        other
            .blocks
            .into_iter()
            .for_each(|block| self.push_block(block));
    }

    /// The rows by time, and how many repeats were left out. Rows with one key but other content all stay,
    /// in the order of their arrival.
    pub(super) fn sorted(&self) -> (Vec<Row<'_>>, usize) {
        let mut rows = Vec::with_capacity(self.bytes / 128);
        for block in &self.blocks {
            // Prefetch the block: a row's offset depends on the row before, so each would be a cache
            // miss.
            std::hint::black_box(block.iter().step_by(64).fold(0, |all, byte| all ^ byte));
            rows.extend(rows_in(block));
        }
        let all = rows.len();
        rows.sort_by(Row::compare);
        rows.dedup_by(|a, b| a.has_key_of(b) && a.content() == b.content());
        let repeats = all - rows.len();
        (rows, repeats)
    }
}

pub(super) fn rows_in(mut block: &[u8]) -> impl Iterator<Item = Row<'_>> {
    std::iter::from_fn(move || {
        let bytes = block.split_off(..u32::from_le_bytes(*block.first_chunk()?) as usize)?;
        Some(Row {
            time: i64::from_le_bytes(array(bytes, 4)),
            bytes,
        })
    })
}

#[inline]
fn push_text(block: &mut Vec<u8>, column: usize, text: &str) {
    match u8::try_from(text.len()) {
        Ok(length) if length != LONG => block.extend_from_slice(&[column as u8, length]),
        _ => {
            block.extend_from_slice(&[column as u8, LONG]);
            block.extend_from_slice(&(text.len() as u32).to_le_bytes());
        }
    }
    block.extend_from_slice(text.as_bytes());
}

#[inline]
fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[at..at + N]);
    array
}

#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub(super) time: i64,
    pub(super) bytes: &'a [u8],
}

impl<'a> Row<'a> {
    pub(super) fn size(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub(super) fn latency_ms(&self) -> Option<i64> {
        Some(i32::from_le_bytes(array(self.bytes, 12)).into()).filter(|ms| *ms >= 0)
    }

    #[inline]
    pub(super) fn kind(&self) -> EventKind {
        EventKind::ALL[self.bytes[16] as usize]
    }

    /// Each text with its column.
    #[inline]
    pub(super) fn texts(&self) -> impl Iterator<Item = (usize, &'a [u8])> {
        self.text_starts()
            .map(|(column, rest, length)| (column, &rest[..length]))
    }

    /// For each text, its column, the row from there on, and its length.
    #[inline]
    pub(super) fn text_starts(&self) -> impl Iterator<Item = (usize, &'a [u8], usize)> {
        let mut rest = &self.bytes[HEAD..];
        std::iter::from_fn(move || {
            let (&[column, length], after) = rest.split_first_chunk()?;
            let (start, length) = match length {
                LONG => (&after[4..], u32::from_le_bytes(array(after, 0)) as usize),
                short => (after, short.into()),
            };
            rest = &start[length..];
            Some((column.into(), start, length))
        })
    }

    /// The id and the requestor.
    pub(super) fn identity(&self) -> [&'a [u8]; 2] {
        let mut texts = self.texts().map(|(_, text)| text);
        [
            texts.next().unwrap_or_default(),
            texts.next().unwrap_or_default(),
        ]
    }

    /// What a repeat must have in common with the stored event: its kind, MVPD and user.
    pub(super) fn content(&self) -> [&'a [u8]; 3] {
        let text = |field: Field| {
            self.texts()
                .find(|(column, _)| *column == field.index())
                .map_or(&[][..], |(_, text)| text)
        };
        [
            self.kind().name().as_bytes(),
            text(Field::MVPD),
            text(Field::USER_ID),
        ]
    }

    #[inline]
    pub(super) fn has_key_of(&self, other: &Self) -> bool {
        self.compare(other).is_eq()
    }

    pub(super) fn to_event(self) -> Event<'a> {
        let mut event = Event::new(self.time, self.kind(), "");
        event.latency_ms = self.latency_ms();
        for (column, text) in self.texts() {
            let text = String::from_utf8_lossy(text);
            match Field::all().nth(column) {
                Some(field) => event.set(field, text),
                None => event.extra = Some(text.into_owned()),
            }
        }
        event
    }

    #[inline]
    fn compare(&self, other: &Self) -> Ordering {
        self.time
            .cmp(&other.time)
            .then_with(|| self.identity().cmp(&other.identity()))
    }
}
