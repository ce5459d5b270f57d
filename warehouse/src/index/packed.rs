//! Arrays of integers that take only as many bytes each as the largest needs.
//!
//! Eight bytes follow the last one, so that each is read with one unaligned load.

use std::ops::Range;

use anyhow::{Context, Result};

pub(super) const PADDING: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Packed<'a> {
    bytes: &'a [u8],
    width: usize,
    mask: u64,
    len: usize,
}

/// The bytes that hold this many bits; at least one.
pub(super) fn width_of(bits: u32) -> usize {
    bits.div_ceil(8).max(1) as usize
}

pub(super) fn bits_of(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

/// Appends the values with no header and no padding.
pub(super) fn append(out: &mut Vec<u8>, width: usize, values: &[u64]) {
    let start = out.len();
    out.resize(start + values.len() * width + PADDING, 0);
    let room = &mut out[start..];
    for (index, value) in values.iter().enumerate() {
        room[index * width..][..8].copy_from_slice(&value.to_le_bytes());
    }
    out.truncate(out.len() - PADDING);
}

/// Appends an array that [`Packed::take`] reads.
pub(super) fn write(out: &mut Vec<u8>, values: &[u64]) {
    let width = width_of(bits_of(values.iter().fold(0, |all, value| all | value)));
    out.push(width as u8);
    out.extend((values.len() as u32).to_le_bytes());
    append(out, width, values);
    out.extend([0; PADDING]);
}

impl<'a> Packed<'a> {
    /// `bytes` are the values and their padding, or nothing.
    pub(super) fn new(bytes: &'a [u8], width: usize) -> Self {
        Self {
            bytes,
            width,
            mask: u64::MAX >> (64 - 8 * width),
            len: bytes.len().saturating_sub(PADDING) / width,
        }
    }

    /// Little-endian values, and one more as padding.
    pub(crate) fn of_words(words: &'a [[u8; 8]]) -> Self {
        Self::new(words.as_flattened(), 8)
    }

    /// Reads the array at the start of `bytes`, and moves past it.
    pub(crate) fn take(bytes: &mut &'a [u8]) -> Result<Self> {
        let mut take = || {
            let width = Some(usize::from(*bytes.split_off_first()?))
                .filter(|width| (1..=8).contains(width))?;
            let len = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) as usize;
            Some(Self::new(bytes.split_off(..len * width + PADDING)?, width))
        };
        take().context("an array of the index is cut short")
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> u64 {
        let start = index * self.width;
        let mut word = [0; 8];
        word.copy_from_slice(&self.bytes[start..start + 8]);
        u64::from_le_bytes(word) & self.mask
    }

    /// Faster than [`get`](Self::get) for each.
    #[inline(always)]
    pub(crate) fn range(&self, range: Range<usize>) -> impl Iterator<Item = u64> {
        let (width, mask) = (self.width.min(8), self.mask);
        let mut rest = match range.is_empty() {
            // An empty page has no padding.
            true => &[],
            false => &self.bytes[range.start * width..range.end * width + PADDING - 1],
        };
        std::iter::from_fn(move || {
            let word = u64::from_le_bytes(*rest.first_chunk()?);
            rest = &rest[width..];
            Some(word & mask)
        })
    }

    /// For values that are known to fit.
    pub(crate) fn to_u32s(self) -> Vec<u32> {
        let bytes = &self.bytes[..self.len * self.width];
        match self.width {
            1 => bytes.iter().map(|&byte| byte.into()).collect(),
            2 => bytes
                .as_chunks()
                .0
                .iter()
                .map(|&pair| u16::from_le_bytes(pair).into())
                .collect(),
            _ => self.iter().map(|value| value as u32).collect(),
        }
    }

    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = u64> {
        (0..self.len).map(move |index| self.get(index))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_of_every_width_read_back_one_after_another() {
        let arrays: Vec<Vec<u64>> = (0..64)
            .map(|bits| {
                (0..bits % 7)
                    .map(|n| (u64::MAX >> bits) / (n + 1))
                    .collect()
            })
            .collect();
        let mut bytes = Vec::new();
        arrays.iter().for_each(|values| write(&mut bytes, values));

        let mut rest = &bytes[..];
        for values in arrays {
            let read = Packed::take(&mut rest).unwrap();
            assert_eq!(Vec::from_iter(read.iter()), values);
            let half = values.len() / 2;
            assert_eq!(
                Vec::from_iter(read.range(half..values.len())),
                values[half..]
            );
        }
        assert!(Packed::take(&mut rest).is_err());
    }
}
