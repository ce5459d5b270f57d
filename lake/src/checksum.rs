//! Checksums in Parquet files and in log entries, stored where other readers do not look.
//!
//! A Parquet reader finds the footer from the end of the file, and the data by the offsets in the footer.
//! So a block between the two is invisible to it:
//!
//! ```text
//! PAR1 │ column chunks │ a hash for each chunk, their number, digest, MAGIC │ footer │ length │ PAR1
//!                      └──────────────────────── ours ──────────────────────┘
//! ```
//!
//! The digest covers the rest of the block and all that follows it. Each chunk has its own hash, so a
//! reader checks just what it reads. All are XXH3-64, little-endian.
//!
//! A log entry has its hash in its `commitInfo`, which Delta leaves free for writers. It is computed with
//! the hash's own digits set to zero. Files and entries of format 1 may have no checksum, and are accepted.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

const MAGIC: &[u8; 8] = b"ESMSUM01";
/// The number of hashes, the digest and [`MAGIC`].
const TRAILER: usize = 24;
/// The footer's length and `PAR1`.
const FILE_END: usize = 8;

/// The key in `commitInfo`, and its value while the hash is computed.
pub(crate) const ENTRY_KEY: &str = "esmChecksum";
pub(crate) const UNSET: &str = "0000000000000000";

pub(crate) fn chunk_ranges(metadata: &ParquetMetaData) -> impl Iterator<Item = Range<u64>> {
    let chunks = metadata
        .row_groups()
        .iter()
        .flat_map(|group| group.columns());
    chunks.map(|chunk| {
        // Not `byte_range`, which panics on the negative numbers of a damaged footer.
        let start = chunk
            .dictionary_page_offset()
            .unwrap_or(chunk.data_page_offset())
            .cast_unsigned();
        start..start.saturating_add(chunk.compressed_size().cast_unsigned())
    })
}

fn footer_length(file: &[u8]) -> Option<usize> {
    let end = file.last_chunk::<FILE_END>()?;
    Some(u32::from_le_bytes(*end.first_chunk()?) as usize + FILE_END)
}

fn digest(hashes: &[u8], footer: &[u8]) -> u64 {
    let mut digest = Xxh3::new();
    digest.update(hashes);
    digest.update(footer);
    digest.digest()
}

/// Adds the block to a whole Parquet file. Also returns its digest.
pub(crate) fn add_to_parquet(mut file: Vec<u8>) -> Result<(Bytes, u64)> {
    let footer = file.split_off(file.len() - footer_length(&file).context("not Parquet")?);
    let metadata = ParquetMetaDataReader::decode_metadata(&footer[..footer.len() - FILE_END])?;
    let mut hashes = Vec::new();
    for range in chunk_ranges(&metadata) {
        hashes.extend(xxh3_64(&file[range.start as usize..range.end as usize]).to_le_bytes());
    }
    hashes.extend((hashes.len() as u64 / 8).to_le_bytes());
    let digest = digest(&hashes, &footer);
    file.extend([&hashes[..], &digest.to_le_bytes(), MAGIC, &footer].concat());
    Ok((file.into(), digest))
}

/// What the end of a Parquet file holds.
pub(crate) enum Tail {
    /// This many bytes from the end of the file are needed.
    TooShort(u64),
    Parsed(Box<ParquetMetaData>, Option<Checksums>),
}

#[derive(Clone)]
pub(crate) struct Checksums {
    pub(crate) digest: u64,
    chunks: HashMap<Range<u64>, u64>,
}

impl Checksums {
    /// Whether `range` is a column chunk, and these are its bytes.
    pub(crate) fn matches(&self, range: &Range<u64>, bytes: &[u8]) -> bool {
        self.chunks.get(range) == Some(&xxh3_64(bytes))
    }
}

/// Checks and decodes the last bytes of a file of `size` bytes. An error means damage.
pub(crate) fn parse_tail(tail: &[u8], size: u64) -> Result<Tail> {
    let last = |count: usize| {
        ensure!(count as u64 <= size, "its footer is longer than the file");
        Ok(tail.len().checked_sub(count).map(|start| &tail[start..]))
    };
    ensure!(tail.ends_with(b"PAR1"), "it does not end as Parquet does");
    let length = footer_length(tail).context("it is too short")?;
    let with_trailer = (length + TRAILER).min(size as usize);
    let (Some(footer), Some(trailer)) = (last(length)?, last(with_trailer)?) else {
        return Ok(Tail::TooShort(with_trailer as u64));
    };
    let decode =
        || ParquetMetaDataReader::decode_metadata(&footer[..length - FILE_END]).map(Box::new);
    let (&[count, stored, magic], []) = trailer[..with_trailer - length].as_chunks::<8>() else {
        return Ok(Tail::Parsed(decode()?, None));
    };
    if magic != *MAGIC {
        return Ok(Tail::Parsed(decode()?, None));
    }

    let hash_bytes = (u64::from_le_bytes(count) as usize).saturating_mul(8);
    let with_block = with_trailer.saturating_add(hash_bytes);
    let Some(block) = last(with_block)? else {
        return Ok(Tail::TooShort(with_block as u64));
    };
    let digest = digest(&block[..hash_bytes + 8], footer);
    ensure!(
        digest == u64::from_le_bytes(stored),
        "its footer fails its checksum"
    );
    let metadata = decode()?;
    let hashes = block[..hash_bytes]
        .as_chunks()
        .0
        .iter()
        .map(|hash| u64::from_le_bytes(*hash));
    let chunks = chunk_ranges(&metadata).zip(hashes).collect();
    Ok(Tail::Parsed(metadata, Some(Checksums { digest, chunks })))
}

/// Where the digits of an entry's hash are.
fn digits_in(entry: &[u8]) -> Option<Range<usize>> {
    let key = format!("\"{ENTRY_KEY}\":\"");
    let start = memchr::memmem::find(entry, key.as_bytes())? + key.len();
    Some(start..start + UNSET.len())
}

fn entry_hash(entry: &[u8], digits: &Range<usize>) -> Option<String> {
    let zeroed = [
        &entry[..digits.start],
        UNSET.as_bytes(),
        entry.get(digits.end..)?,
    ]
    .concat();
    Some(format!("{:016x}", xxh3_64(&zeroed)))
}

/// Fills in the hash of an entry whose [`ENTRY_KEY`] is [`UNSET`].
pub(crate) fn add_to_entry(entry: &mut [u8]) {
    if let Some(digits) = digits_in(entry)
        && let Some(hash) = entry_hash(entry, &digits)
    {
        entry[digits].copy_from_slice(hash.as_bytes());
    }
}

pub(crate) fn entry_is_sound(entry: &[u8]) -> bool {
    match digits_in(entry) {
        Some(digits) => {
            entry_hash(entry, &digits).is_some_and(|hash| *hash.as_bytes() == entry[digits])
        }
        None => true,
    }
}
