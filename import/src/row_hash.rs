//! Derives an id for each row of a file: a running hash of the rows up to and including it.
//!
//! Reading a file again, or one that has since grown, gives the same ids, while two equal rows of
//! one file get different ones. The ids are stored, so **this is a stored format**: after any
//! change to it, importing a file again would count its events a second time.

use xxhash_rust::xxh3::{Xxh3, xxh3_128};

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub(crate) struct RunningHash([u8; 16]);

impl RunningHash {
    pub(crate) fn add(&mut self, row: &[u8]) {
        self.link(xxh3_128(row));
    }

    /// Adds a row that spans lines, ignoring the style of its line endings.
    pub(crate) fn add_lines(&mut self, row: &[u8]) {
        let mut hash = Xxh3::new();
        let lines = row.split(|&byte| matches!(byte, b'\n' | b'\r'));
        for (index, line) in lines.filter(|line| !line.is_empty()).enumerate() {
            if index > 0 {
                hash.update(b"\n");
            }
            hash.update(line);
        }
        self.link(hash.digest128());
    }

    fn link(&mut self, row: u128) {
        let mut both = [0; 32];
        both[..16].copy_from_slice(&self.0);
        both[16..].copy_from_slice(&row.to_be_bytes());
        self.0 = xxh3_128(&both).to_be_bytes();
    }

    /// The hash as 32 hexadecimal digits.
    pub(crate) fn to_hex(self, digits: &mut [u8; 32]) -> &str {
        for (byte, pair) in self.0.iter().zip(digits.chunks_exact_mut(2)) {
            pair[0] = b"0123456789abcdef"[usize::from(byte >> 4)];
            pair[1] = b"0123456789abcdef"[usize::from(byte & 15)];
        }
        str::from_utf8(digits).unwrap_or_default()
    }
}
