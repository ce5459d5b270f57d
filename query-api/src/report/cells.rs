//! The text of a report's cells, straight from Arrow. It is the same text in every format.

use std::io::{self, Write};

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int32Array, Int64Array, StringArray};
use esm_schemas::{Measure, Metric};

/// One column of a page.
pub(super) enum Cells<'a> {
    Text(&'a StringArray),
    Calendar(&'a Int32Array),
    Count(&'a Int64Array),
    /// Four decimals.
    Fraction(&'a Float64Array),
    /// Whole milliseconds, as the events have them.
    Percentile(&'a Float64Array),
}

impl<'a> Cells<'a> {
    pub(super) fn new(name: &str, array: &'a ArrayRef) -> io::Result<Self> {
        let real = match Metric::named(name).map(|metric| metric.measure) {
            Some(Measure::Percentile(..)) => Self::Percentile,
            _ => Self::Fraction,
        };
        (array.as_string_opt().map(Self::Text))
            .or_else(|| array.as_primitive_opt().map(Self::Calendar))
            .or_else(|| array.as_primitive_opt().map(Self::Count))
            .or_else(|| array.as_primitive_opt().map(real))
            .ok_or_else(|| io::Error::other(format!("{name} has the type {}", array.data_type())))
    }

    /// Appends a cell. Callers' text goes through `escape`; numbers never need it.
    #[inline]
    pub(super) fn write(&self, out: &mut Vec<u8>, row: usize, escape: fn(&mut Vec<u8>, &str)) {
        match self {
            Self::Text(cells) => escape(out, cells.value(row)),
            Self::Calendar(cells) => write_integer(out, cells.value(row).into()),
            Self::Count(cells) => write_integer(out, cells.value(row)),
            Self::Fraction(cells) | Self::Percentile(cells) if cells.is_null(row) => {}
            Self::Fraction(cells) => write_fraction(out, cells.value(row)),
            Self::Percentile(cells) => write_integer(out, cells.value(row).round() as i64),
        }
    }
}

fn write_integer(out: &mut Vec<u8>, value: i64) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// What `{:.4}` writes, several times as fast.
fn write_fraction(out: &mut Vec<u8>, value: f64) {
    let scaled = value * 1e4;
    let is_near_tie = (scaled.fract() - 0.5).abs() < 1e-3;
    if is_near_tie || !(0.0..1e11).contains(&scaled) {
        // Writing to a vector cannot fail.
        let _ = write!(out, "{value:.4}");
        return;
    }
    let rounded = (scaled + 0.5) as i64;
    write_integer(out, rounded / 10_000);
    out.push(b'.');
    out.extend([1000, 100, 10, 1].map(|place| b'0' + (rounded / place % 10) as u8));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_round_as_the_standard_library_does() {
        for over in 1..400 {
            for value in (0..400).chain([99_999, 86_400_000, i32::MAX]) {
                let fraction = f64::from(value) / f64::from(over);
                let mut written = Vec::new();
                write_fraction(&mut written, fraction);
                assert_eq!(
                    written,
                    format!("{fraction:.4}").as_bytes(),
                    "{value}/{over}"
                );
            }
        }
    }
}
