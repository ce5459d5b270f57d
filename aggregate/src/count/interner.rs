//! Numbers distinct strings from 0 up, so that sets of them can be bitmaps. Strings are compared
//! whole: no count rests on a hash.

use std::hash::{BuildHasher, Hasher};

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

#[derive(Default)]
pub(super) struct Interner {
    pub(super) words: Words,
    /// Each word's number, and half of its hash, so that growing the table reads no word.
    table: HashTable<(u32, u32)>,
    hasher: RandomState,
}

#[inline]
fn spread(half: u32) -> u64 {
    u64::from(half) * 0x1_0000_0001
}

impl Interner {
    pub(super) fn with_capacity(words: usize) -> Self {
        Self {
            table: HashTable::with_capacity(words),
            ..Self::default()
        }
    }

    #[inline]
    fn hash(&self, word: &[u8]) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(word);
        let hash = hasher.finish();
        (hash >> 32 ^ hash) as u32
    }

    #[inline]
    fn find(&self, word: &[u8], hash: u32) -> Option<u32> {
        self.table
            .find(spread(hash), |&(number, half)| {
                half == hash && self.words.get(number) == word
            })
            .map(|&(number, _)| number)
    }

    #[inline]
    pub(super) fn intern(&mut self, word: &[u8]) -> u32 {
        let hash = self.hash(word);
        self.find(word, hash).unwrap_or_else(|| {
            let number = self.words.push(word);
            self.table
                .insert_unique(spread(hash), (number, hash), |&(_, half)| spread(half));
            number
        })
    }

    pub(super) fn size(&self) -> usize {
        self.words.size() + self.table.allocation_size()
    }
}

/// An interner that many threads fill.
#[derive(Default)]
pub(super) struct Dictionary(RwLock<Interner>);

impl Dictionary {
    /// The number here of each of these words.
    pub(super) fn translate(&self, words: &Words) -> Vec<u32> {
        const NEW: u32 = u32::MAX;
        let known = self.0.read();
        let mut numbers: Vec<_> = words
            .iter()
            .map(|word| known.find(word, known.hash(word)).unwrap_or(NEW))
            .collect();
        drop(known);
        if numbers.contains(&NEW) {
            let mut interner = self.0.write();
            for (number, word) in numbers
                .iter_mut()
                .zip(words.iter())
                .filter(|(number, _)| **number == NEW)
            {
                *number = interner.intern(word);
            }
        }
        numbers
    }

    pub(super) fn len(&self) -> usize {
        self.0.read().words.len()
    }

    pub(super) fn size(&self) -> usize {
        self.0.read().size()
    }
}
