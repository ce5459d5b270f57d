//! Numbers the keys that have events, from 0 up.

use hashbrown::HashMap;

/// Up to this many possible keys, an array is worth its memory however few are in use.
const DENSE_KEYS: u64 = if cfg!(test) { 16 } else { 1 << 18 };

pub(super) struct Rows {
    /// In order.
    pub(super) keys: Vec<u64>,
    numbers: Numbers,
}

enum Numbers {
    Dense(Vec<u32>),
    Sparse(HashMap<u64, u32>),
}

impl Rows {
    /// `space` is a bound on the keys.
    pub(super) fn new(keys: Vec<u64>, space: u64) -> Self {
        let numbered = keys.iter().copied().zip(0..);
        let numbers = if space <= DENSE_KEYS.max(16 * keys.len() as u64) {
            let mut numbers = vec![keys.len() as u32; space as usize];
            numbered.for_each(|(key, number)| numbers[key as usize] = number);
            Numbers::Dense(numbers)
        } else {
            Numbers::Sparse(numbered.collect())
        };
        Self { keys, numbers }
    }

    /// One past the last number for a key that has no events.
    #[inline(always)]
    pub(super) fn number(&self, key: u64) -> u32 {
        match &self.numbers {
            Numbers::Dense(numbers) => numbers[key as usize],
            Numbers::Sparse(numbers) => {
                numbers.get(&key).copied().unwrap_or(self.keys.len() as u32)
            }
        }
    }

    pub(super) fn size(&self) -> usize {
        size_of_val(&*self.keys)
            + match &self.numbers {
                Numbers::Dense(numbers) => size_of_val(&**numbers),
                Numbers::Sparse(numbers) => numbers.allocation_size(),
            }
    }
}
