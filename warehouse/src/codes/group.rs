//! Numbers the distinct combinations of some coded columns.

use hashbrown::HashMap;

pub(crate) struct Groups {
    /// The group of each row. Groups are in the order of their codes.
    pub(crate) of_row: Vec<u32>,
    /// One row of each group, as an index into the input rows.
    pub(crate) examples: Vec<u32>,
}

/// Groups `rows` by columns that are each given as its codes and a bound on them.
pub(crate) fn group<'a>(rows: &[u32], columns: impl Iterator<Item = (&'a [u32], usize)>) -> Groups {
    let mut keys = vec![0_u64; rows.len()];
    let mut bound = 1_u64;
    for (codes, radix) in columns.filter(|(_, radix)| *radix > 1) {
        if bound.checked_mul(radix as u64).is_none() {
            let so_far = number(&keys, bound);
            keys = so_far.of_row.iter().map(|&group| group.into()).collect();
            bound = so_far.examples.len() as u64;
        }
        for (key, &row) in keys.iter_mut().zip(rows) {
            *key = *key * radix as u64 + u64::from(codes[row as usize]);
        }
        bound *= radix as u64;
    }
    number(&keys, bound)
}

fn number(keys: &[u64], bound: u64) -> Groups {
    const UNUSED: u32 = u32::MAX;
    let mut examples = Vec::new();
    if bound <= 4 * keys.len() as u64 {
        let mut slots = vec![UNUSED; bound as usize];
        for (row, &key) in keys.iter().enumerate() {
            slots[key as usize] = row as u32;
        }
        for slot in slots.iter_mut().filter(|slot| **slot != UNUSED) {
            examples.push(std::mem::replace(slot, examples.len() as u32));
        }
        return Groups {
            of_row: keys.iter().map(|&key| slots[key as usize]).collect(),
            examples,
        };
    }

    let mut by_key = HashMap::new();
    let mut distinct = Vec::new();
    let mut of_row = Vec::with_capacity(keys.len());
    for (row, &key) in keys.iter().enumerate() {
        of_row.push(*by_key.entry(key).or_insert_with(|| {
            distinct.push((key, row as u32));
            distinct.len() as u32 - 1
        }));
    }
    distinct.sort_unstable();
    let mut ranks = vec![0; distinct.len()];
    for (rank, (_, row)) in distinct.into_iter().enumerate() {
        ranks[of_row[row as usize] as usize] = rank as u32;
        examples.push(row);
    }
    of_row
        .iter_mut()
        .for_each(|group| *group = ranks[*group as usize]);
    Groups { of_row, examples }
}
