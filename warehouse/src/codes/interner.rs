//! Numbers distinct strings from 0 up.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// Strings, concatenated in one buffer.
#[derive(Default)]
pub(crate) struct Strings {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Strings {
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(crate) fn get(&self, number: u32) -> &[u8] {
        let start = number
            .checked_sub(1)
            .map_or(0, |before| self.ends[before as usize]);
        &self.bytes[start..self.ends[number as usize]]
    }

    #[inline]
    pub(crate) fn push(&mut self, string: &[u8]) -> u32 {
        self.bytes.extend_from_slice(string);
        self.ends.push(self.bytes.len());
        self.ends.len() as u32 - 1
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.len() as u32).map(|number| self.get(number))
    }

    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.ends)
    }
}

/// A string of up to this many bytes is held in its entry, so finding it reads no other memory.
const SHORT: usize = 16;

#[derive(Clone, Copy)]
struct Entry {
    /// With `length`, all of a short string. For a long one, its hash and its place in `long`.
    halves: [u64; 2],
    length: u32,
    number: u32,
}

/// Gives each distinct string the next number.
#[derive(Default)]
struct Numbering {
    table: HashTable<Entry>,
    long: Strings,
    hasher: RandomState,
}

/// Reads that overlap in the middle cover every byte without a loop.
#[inline(always)]
fn halves(string: &[u8]) -> [u64; 2] {
    if let (Some(first), Some(last)) = (string.first_chunk(), string.last_chunk()) {
        [u64::from_le_bytes(*first), u64::from_le_bytes(*last)]
    } else if let (Some(first), Some(last)) = (string.first_chunk(), string.last_chunk()) {
        [
            u32::from_le_bytes(*first).into(),
            u32::from_le_bytes(*last).into(),
        ]
    } else {
        [
            string
                .iter()
                .fold(0, |all, &byte| all << 8 | u64::from(byte)),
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
    /// The string's number, or else the entry that it would have.
    #[inline(always)]
    fn find(&self, string: &[u8]) -> Result<u32, Entry> {
        let mut new = Entry {
            halves: [0; 2],
            length: string.len() as u32,
            number: self.table.len() as u32,
        };
        let found = if string.len() <= SHORT {
            new.halves = halves(string);
            let [first, last] = new.halves;
            self.table.find(hash(&self.hasher, &new), |entry| {
                (entry.halves[0] == first)
                    & (entry.halves[1] == last)
                    & (entry.length == new.length)
            })
        } else {
            new.halves = [self.hasher.hash_one(string), self.long.len() as u64];
            self.table.find(new.halves[0], |entry| {
                (entry.halves[0], entry.length) == (new.halves[0], new.length)
                    && self.long.get(entry.halves[1] as u32) == string
            })
        };
        found.map(|entry| entry.number).ok_or(new)
    }

    fn insert(&mut self, string: &[u8], entry: Entry) -> u32 {
        if string.len() > SHORT {
            self.long.push(string);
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

/// A numbering that also lists its strings.
#[derive(Default)]
pub(crate) struct Interner {
    pub(crate) strings: Strings,
    numbering: Numbering,
}

impl Interner {
    #[inline(always)]
    pub(crate) fn intern(&mut self, string: &[u8]) -> u32 {
        match self.numbering.find(string) {
            Ok(number) => number,
            Err(entry) => {
                self.strings.push(string);
                self.numbering.insert(string, entry)
            }
        }
    }

    pub(crate) fn find(&self, string: &[u8]) -> Option<u32> {
        self.numbering.find(string).ok()
    }

    pub(crate) fn size(&self) -> usize {
        self.strings.size() + self.numbering.size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_that_differ_in_any_one_byte_or_in_length_get_their_own_numbers() {
        let mut strings = Vec::new();
        for length in 0..40 {
            strings.push(vec![0; length]);
            strings
                .extend((0..length).map(|odd| (0..length).map(|at| u8::from(at == odd)).collect()));
        }
        let mut interner = Interner::default();
        for _ in 0..2 {
            let numbers = strings
                .iter()
                .map(|string| interner.intern(string) as usize);
            assert!(numbers.eq(0..strings.len()));
        }
    }
}
