//! Numbers distinct strings from 0 up, so that sets of them can be bitmaps. Strings are compared
//! whole: no count rests on a hash.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use parking_lot::RwLock;

/// Strings, end to end.
#[derive(Default)]
pub(super) struct Words {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Words {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(super) fn get(&self, number: u32) -> &[u8] {
        let start = number
            .checked_sub(1)
            .map_or(0, |before| self.ends[before as usize]);
        &self.bytes[start..self.ends[number as usize]]
    }

    #[inline]
    pub(super) fn push(&mut self, word: &[u8]) -> u32 {
        self.bytes.extend_from_slice(word);
        self.ends.push(self.bytes.len());
        self.ends.len() as u32 - 1
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.len() as u32).map(|number| self.get(number))
    }

    pub(super) fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.ends)
    }
}

impl<'a> FromIterator<&'a [u8]> for Words {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(words: I) -> Self {
        let mut all = Self::default();
        for word in words {
            all.push(word);
        }
        all
    }
}

/// A word of up to this many bytes is held in its entry, so finding it reads no other memory.
const SHORT: usize = 16;

#[derive(Clone, Copy)]
struct Entry {
    /// With `length`, all of a short word. For a long one, its hash and its place in `long`.
    halves: [u64; 2],
    length: u32,
    number: u32,
}

/// Gives each distinct word the next number.
#[derive(Default)]
struct Numbering {
    table: HashTable<Entry>,
    long: Words,
    hasher: RandomState,
}

/// Reads that overlap in the middle cover every byte without a loop.
#[inline(always)]
fn halves(word: &[u8]) -> [u64; 2] {
    if let (Some(first), Some(last)) = (word.first_chunk(), word.last_chunk()) {
        [u64::from_le_bytes(*first), u64::from_le_bytes(*last)]
    } else if let (Some(first), Some(last)) = (word.first_chunk(), word.last_chunk()) {
        [
            u32::from_le_bytes(*first).into(),
            u32::from_le_bytes(*last).into(),
        ]
    } else {
        [
            word.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)),
            0,
        ]
    }
}

#[inline(always)]
fn hash(hasher: &RandomState, entry: &Entry) -> u64 {
    match entry.length as usize {
        ..=SHORT => {
            hasher.hash_one(u128::from(entry.halves[0]) << 64 | u128::from(entry.halves[1]))
        }
        _ => entry.halves[0],
    }
}

impl Numbering {
    /// The word's number, or else the entry that it would have.
    #[inline(always)]
    fn find(&self, word: &[u8]) -> Result<u32, Entry> {
        let mut new = Entry {
            halves: [0; 2],
            length: word.len() as u32,
            number: self.table.len() as u32,
        };
        let found = if word.len() <= SHORT {
            new.halves = halves(word);
            let [first, last] = new.halves;
            self.table.find(hash(&self.hasher, &new), |entry| {
                (entry.halves[0] == first)
                    & (entry.halves[1] == last)
                    & (entry.length == new.length)
            })
        } else {
            new.halves = [self.hasher.hash_one(word), self.long.len() as u64];
            self.table.find(new.halves[0], |entry| {
                (entry.halves[0], entry.length) == (new.halves[0], new.length)
                    && self.long.get(entry.halves[1] as u32) == word
            })
        };
        found.map(|entry| entry.number).ok_or(new)
    }

    fn insert(&mut self, word: &[u8], entry: Entry) -> u32 {
        if word.len() > SHORT {
            self.long.push(word);
        }
        self.table
            .insert_unique(hash(&self.hasher, &entry), entry, |entry| {
                hash(&self.hasher, entry)
            });
        entry.number
    }

    fn size(&self) -> usize {
        self.long.size() + self.table.allocation_size()
    }
}

/// A numbering that also lists its words.
#[derive(Default)]
pub(super) struct Interner {
    pub(super) words: Words,
    numbering: Numbering,
}

impl Interner {
    pub(super) fn with_capacity(words: usize) -> Self {
        let numbering = Numbering {
            table: HashTable::with_capacity(words),
            ..Numbering::default()
        };
        Self {
            words: Words::default(),
            numbering,
        }
    }

    #[inline(always)]
    pub(super) fn intern(&mut self, word: &[u8]) -> u32 {
        match self.numbering.find(word) {
            Ok(number) => number,
            Err(entry) => {
                self.words.push(word);
                self.numbering.insert(word, entry)
            }
        }
    }

    pub(super) fn size(&self) -> usize {
        self.words.size() + self.numbering.size()
    }
}

/// A numbering that many threads fill.
#[derive(Default)]
pub(super) struct Dictionary(RwLock<Numbering>);

impl Dictionary {
    /// The number here of each of these words.
    pub(super) fn translate(&self, words: &Words) -> Vec<u32> {
        const NEW: u32 = u32::MAX;
        let known = self.0.read();
        let mut numbers: Vec<_> = words
            .iter()
            .map(|word| known.find(word).unwrap_or(NEW))
            .collect();
        drop(known);
        if numbers.contains(&NEW) {
            let mut numbering = self.0.write();
            for (number, word) in numbers
                .iter_mut()
                .zip(words.iter())
                .filter(|(number, _)| **number == NEW)
            {
                *number = numbering
                    .find(word)
                    .unwrap_or_else(|entry| numbering.insert(word, entry));
            }
        }
        numbers
    }

    pub(super) fn len(&self) -> usize {
        self.0.read().table.len()
    }

    pub(super) fn size(&self) -> usize {
        self.0.read().size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_that_differ_in_any_one_byte_or_in_length_get_their_own_numbers() {
        let mut words = Vec::new();
        for length in 0..40 {
            words.push(vec![0; length]);
            words
                .extend((0..length).map(|odd| (0..length).map(|at| u8::from(at == odd)).collect()));
        }
        let mut interner = Interner::default();
        for _ in 0..2 {
            let numbers = words.iter().map(|word| interner.intern(word) as usize);
            assert!(numbers.eq(0..words.len()));
        }
    }
}
