//! A cache of the numbers of short strings, in front of an [`Interner`].
//!
//! The values of a column differ in length in no order that a processor can predict. So a fixed number of bytes is
//! read for each, from the buffer that holds them all, and the excess is masked off.

use std::ops::Range;

use super::interner::Interner;

/// The last byte of a key is the string's length.
const KEY_BYTES: usize = 32;
const MOST_SLOTS: usize = 4096;
/// Of these bytes, those from `KEY_BYTES - length` on are the mask for a string of that length.
static MASKS: [[u8; KEY_BYTES]; 2] = [[u8::MAX; KEY_BYTES], [0; KEY_BYTES]];

type Key = [u64; KEY_BYTES / 8];

pub(super) struct Recent {
    /// Their number is a power of two. No string has the key of an unused one.
    slots: Vec<(Key, u32)>,
}

impl Recent {
    pub(super) fn new(lookups: usize) -> Self {
        Self {
            slots: vec![([u64::MAX; _], 0); (lookups / 16).next_power_of_two().min(MOST_SLOTS)],
        }
    }

    /// The number of the string at `place` in `buffer`. Give every call the same interner.
    #[inline(always)]
    pub(super) fn intern(
        &mut self,
        interner: &mut Interner,
        buffer: &[u8],
        place: Range<usize>,
    ) -> u32 {
        let Some(key) = key(&buffer[place.start..], place.end - place.start) else {
            return interner.intern(&buffer[place]);
        };
        let folded =
            key[0] ^ key[1].rotate_left(13) ^ key[2].rotate_left(27) ^ key[3].rotate_left(41);
        let slot = (folded.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MOST_SLOTS.ilog2()))
            as usize
            & (self.slots.len() - 1);
        let (known, number) = &mut self.slots[slot];
        if (0..key.len()).fold(0, |odd, word| odd | known[word] ^ key[word]) != 0 {
            (*known, *number) = (key, interner.intern(&buffer[place]));
        }
        *number
    }
}

/// `None` for a string that is too long, or too near the end of its buffer.
#[inline(always)]
fn key(from_start: &[u8], length: usize) -> Option<Key> {
    let bytes = from_start
        .first_chunk::<KEY_BYTES>()
        .filter(|_| length < KEY_BYTES)?;
    let mask = MASKS.as_flattened()[KEY_BYTES - length..].first_chunk::<KEY_BYTES>()?;
    let word = |bytes: &[u8; KEY_BYTES], word: usize| u64::from_le_bytes(bytes.as_chunks().0[word]);
    let mut key: Key = std::array::from_fn(|index| word(bytes, index) & word(mask, index));
    key[key.len() - 1] |= (length as u64) << 56;
    Some(key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_that_differ_in_any_one_byte_or_in_length_get_their_own_numbers_whatever_follows_them()
     {
        let mut strings = Vec::<Vec<u8>>::new();
        for length in 0..40 {
            strings.push(vec![0; length]);
            strings
                .extend((0..length).map(|odd| (0..length).map(|at| u8::from(at == odd)).collect()));
        }
        for lookups in [0, 1 << 20] {
            let (mut interner, mut recent) = (Interner::default(), Recent::new(lookups));
            for following in [&[0; 40][..], &[1; 40], &[u8::MAX; 40], &[]] {
                let number = |string: &Vec<u8>| {
                    recent.intern(
                        &mut interner,
                        &[b"ab", &string[..], following].concat(),
                        2..2 + string.len(),
                    ) as usize
                };
                assert!(strings.iter().map(number).eq(0..strings.len()));
            }
        }
    }
}
