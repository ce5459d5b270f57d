//! A segment's events by profile and class, laid out so that vector instructions add them up. Those by detail
//! are the same, with details for profiles.
//!
//! A *column* has 16 bits of one class's count for each profile; a class with larger counts has more columns.
//! The section lists the columns, and then has a block for each eight of them, with a row for each profile.

use anyhow::Result;

use super::layout::CLASSES;
use super::packed::{self, Packed};

pub(crate) const COLUMNS: usize = 8;

/// Little-endian.
pub(crate) type Row = [[u8; 2]; COLUMNS];

#[derive(Clone, Copy)]
pub(crate) struct Column {
    pub(crate) class: u8,
    /// The place of its bits in the count.
    pub(crate) shift: u8,
}

/// `profiles` and `classes` are those of each event.
pub(super) fn encode(profiles: &[u32], classes: &[u8], profile_count: usize) -> Vec<u8> {
    let mut counts = vec![0_u32; profile_count * CLASSES.len()];
    for (&profile, &class) in profiles.iter().zip(classes) {
        counts[profile as usize * CLASSES.len() + usize::from(class)] += 1;
    }
    encode_counts(&counts)
}

/// `counts` has a number for each class, for one profile after another.
pub(crate) fn encode_counts(counts: &[u32]) -> Vec<u8> {
    let bits = |of_profile: &[u32], column: Column| {
        (of_profile[usize::from(column.class)] >> column.shift) as u16
    };
    let by_profile = || counts.chunks(CLASSES.len());
    let mut used = vec![0; CLASSES.len()];
    for counts in by_profile() {
        used.iter_mut()
            .zip(counts)
            .for_each(|(used, count)| *used |= count);
    }
    let columns: Vec<_> = [0, 16]
        .into_iter()
        .flat_map(|shift| (0..CLASSES.len() as u8).map(move |class| Column { class, shift }))
        .filter(|&column| bits(&used, column) != 0)
        .collect();

    let mut bytes = Vec::with_capacity(
        64 + columns.len().div_ceil(COLUMNS) * by_profile().len() * size_of::<Row>(),
    );
    let names = columns
        .iter()
        .map(|column| u16::from_le_bytes([column.class, column.shift]).into());
    packed::write(&mut bytes, &Vec::from_iter(names));
    for block in columns.chunks(COLUMNS) {
        for counts in by_profile() {
            let row: Row = std::array::from_fn(|place| {
                block
                    .get(place)
                    .map_or(0, |&column| bits(counts, column))
                    .to_le_bytes()
            });
            bytes.extend_from_slice(row.as_flattened());
        }
    }
    bytes
}

/// The columns and the rows of each block. The last may have fewer columns.
pub(crate) fn blocks(mut section: &[u8], profiles: usize) -> Result<Vec<(Vec<Column>, &[Row])>> {
    let columns: Vec<_> = Packed::take(&mut section)?
        .iter()
        .map(|name| Column {
            class: name as u8,
            shift: (name >> 8) as u8,
        })
        .collect();
    let rows: &[Row] = section.as_chunks().0.as_chunks().0;
    Ok(columns
        .chunks(COLUMNS)
        .map(<[_]>::to_vec)
        .zip(rows.chunks(profiles.max(1)))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_of_every_class_and_over_16_bits_read_back() {
        let expected =
            |profile: usize, class: usize| [0, 1, 65_535, 65_536, 200_001][(profile + class) % 5];
        let cells =
            (0..3).flat_map(|profile| (0..CLASSES.len()).map(move |class| (profile, class)));
        let (profiles, classes): (Vec<_>, Vec<_>) = cells
            .clone()
            .flat_map(|(profile, class)| {
                vec![(profile as u32, class as u8); expected(profile, class)]
            })
            .unzip();

        let mut counts = vec![vec![0; CLASSES.len()]; 3];
        for (columns, rows) in blocks(&encode(&profiles, &classes, 3), 3).unwrap() {
            for (counts, row) in counts.iter_mut().zip(rows) {
                for (column, bits) in columns.iter().zip(row) {
                    counts[usize::from(column.class)] +=
                        usize::from(u16::from_le_bytes(*bits)) << column.shift;
                }
            }
        }
        assert_eq!(
            counts.concat(),
            Vec::from_iter(cells.map(|(profile, class)| expected(profile, class)))
        );
    }
}
