//! The part of a page of ids that [`sift`](super::sift) has picked.

use crate::index::{IdHash, Packed};

#[derive(Default)]
pub(super) struct Sifted {
    pub(super) ids: Vec<IdHash>,
    /// Little-endian, and in the end a word of padding.
    pub(super) records: Vec<[u8; 8]>,
}

impl Sifted {
    pub(super) fn padded(mut self) -> Self {
        self.records.push([0; 8]);
        self.records.shrink_to_fit();
        self.ids.shrink_to_fit();
        self
    }

    pub(super) fn records(&self) -> Packed<'_> {
        Packed::of_words(&self.records)
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.ids) + size_of_val(&*self.records)
    }
}
