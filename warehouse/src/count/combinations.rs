//! Numbers the profiles, or the details, of many segments, and keeps each one's values in about a byte a dimension.
//!
//! They are told apart by a hash of 64 bits. Among millions, two may share one about once in a million times; one then
//! stands for both. That may sway a search, and is why no figure of an answer comes from here.

use anyhow::Result;
use esm_schemas::Field;
use hashbrown::HashMap;
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::column::Column;
use crate::codes::Interner;
use crate::index::Segment;

pub(super) struct Combinations {
    pub(super) dimensions: Vec<Values>,
    /// Emptied once all are known.
    numbers: HashMap<u64, u32>,
    pub(super) len: usize,
}

/// One dimension.
pub(super) struct Values {
    pub(super) field: Field,
    pub(super) names: Interner,
    /// The code of each combination's value.
    codes: Codes,
}

enum Codes {
    /// While there is only one value.
    Zeros,
    Narrow(Vec<u8>),
    Wide(Vec<u32>),
}

impl Combinations {
    pub(super) fn new(fields: impl Iterator<Item = Field>) -> Self {
        let values = |field| Values {
            field,
            names: Interner::default(),
            codes: Codes::Zeros,
        };
        Self {
            dimensions: fields.map(values).collect(),
            numbers: HashMap::new(),
            len: 0,
        }
    }

    /// The number of each of `used`, which are some of the segment's `count` profiles or details.
    pub(super) fn number(
        all: &Mutex<Self>,
        segment: &Segment,
        count: usize,
        used: &[usize],
    ) -> Result<Vec<u32>> {
        let fields: Vec<_> = all
            .lock()
            .dimensions
            .iter()
            .map(|values| values.field)
            .collect();
        let (mut columns, mut hashes) = (Vec::new(), vec![0_u64; used.len()]);
        for field in fields {
            let column = Column::read(segment, field, count, field.missing())?;
            let hash = |string| xxh3_64_with_seed(string, field.index() as u64);
            let of_code: Vec<_> = column.strings().map(hash).collect();
            for (hash, &own) in hashes.iter_mut().zip(used) {
                *hash ^= of_code[column.codes[own] as usize];
            }
            columns.push(column);
        }

        let (all, mut new) = (&mut *all.lock(), Vec::new());
        let number = |(hash, own): (u64, &usize)| {
            *all.numbers.entry(hash).or_insert_with(|| {
                new.push(*own);
                (all.len + new.len() - 1) as u32
            })
        };
        let numbers = hashes.into_iter().zip(used).map(number).collect();
        for (values, column) in all.dimensions.iter_mut().zip(&columns) {
            let mut of_code = vec![None; column.ends.len()];
            let codes = new.iter().map(|&own| {
                let code = column.codes[own];
                *of_code[code as usize]
                    .get_or_insert_with(|| values.names.intern(column.string(code)))
            });
            let codes: Vec<_> = codes.collect();
            values.extend(all.len, &codes);
        }
        all.len += new.len();
        Ok(numbers)
    }

    pub(super) fn finish(self) -> Self {
        Self {
            numbers: HashMap::new(),
            ..self
        }
    }

    pub(super) fn size(&self) -> usize {
        let of_values = |values: &Values| {
            values.names.size()
                + match &values.codes {
                    Codes::Zeros => 0,
                    Codes::Narrow(codes) => codes.len(),
                    Codes::Wide(codes) => size_of_val(&**codes),
                }
        };
        self.numbers.allocation_size() + self.dimensions.iter().map(of_values).sum::<usize>()
    }
}

impl Values {
    /// `len` is how many codes it has so far.
    fn extend(&mut self, len: usize, more: &[u32]) {
        let values = self.names.strings.len();
        if matches!(self.codes, Codes::Zeros) && values > 1 {
            self.codes = Codes::Narrow(vec![0; len]);
        }
        if let (Codes::Narrow(codes), 257..) = (&self.codes, values) {
            self.codes = Codes::Wide(codes.iter().copied().map(u32::from).collect());
        }
        match &mut self.codes {
            Codes::Zeros => {}
            Codes::Narrow(codes) => codes.extend(more.iter().map(|code| *code as u8)),
            Codes::Wide(codes) => codes.extend_from_slice(more),
        }
    }

    #[inline(always)]
    pub(super) fn code(&self, number: usize) -> usize {
        match &self.codes {
            Codes::Zeros => 0,
            Codes::Narrow(codes) => codes[number].into(),
            Codes::Wide(codes) => codes[number] as usize,
        }
    }
}
