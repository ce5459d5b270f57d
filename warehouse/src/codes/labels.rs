//! A column of text as a code for each row, and the distinct strings.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Int32Type};

use super::interner::{Interner, Strings};
use super::recent::Recent;

/// Text that is decoded once for each distinct value.
pub(crate) fn coded_text() -> DataType {
    DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8))
}

pub(crate) struct Labels {
    pub(crate) codes: Vec<u32>,
    /// Code 0 is null, whose string is empty, as no value's is.
    pub(crate) strings: Strings,
}

/// Numbers the values in the order of their first rows, however those are batched or encoded.
pub(crate) fn label(arrays: &[&ArrayRef]) -> Labels {
    const UNKNOWN: u32 = u32::MAX;
    let mut interner = Interner::default();
    interner.intern(b"");
    let mut codes = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        if array.null_count() == array.len() {
            codes.resize(codes.len() + array.len(), 0);
        } else if let Some(coded) = array.as_dictionary_opt::<Int32Type>() {
            let values = coded.values().as_string::<i32>();
            let mut known = vec![UNKNOWN; values.len()];
            let mut code_of = |key: i32| {
                let code = &mut known[key as usize];
                if *code == UNKNOWN {
                    *code = interner.intern(values.value(key as usize).as_bytes());
                }
                *code
            };
            match coded.nulls() {
                None => codes.extend(coded.keys().values().iter().map(|&key| code_of(key))),
                Some(_) => codes.extend(coded.keys().iter().map(|key| key.map_or(0, &mut code_of))),
            }
        } else {
            let (texts, first) = (array.as_string::<i32>(), codes.len());
            codes.resize(first + texts.len(), 0);
            let (mut recent, buffer, own) = (
                Recent::new(texts.len()),
                texts.value_data(),
                &mut codes[first..],
            );
            // A null is looked up as the empty string, since a branch on it would be unpredictable.
            let places = texts
                .value_offsets()
                .windows(2)
                .map(|ends| ends[0] as usize..ends[1] as usize);
            for (row, (code, place)) in own.iter_mut().zip(places).enumerate() {
                let length = place.len() * usize::from(texts.is_valid(row));
                *code = recent.intern(&mut interner, buffer, place.start..place.start + length);
            }
        }
    }
    Labels {
        codes,
        strings: interner.strings,
    }
}
