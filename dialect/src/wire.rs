//! Values as PostgreSQL's protocol carries them, in text and in binary.

use arrow::array::RecordBatch;
use chrono::NaiveDateTime;

use crate::error::{Code, Error};
use crate::settings::Settings;
use crate::types::Type;
use crate::values::datetime::SessionTime;
use crate::values::{Datum, binary, columns, text};

/// Writes and reads values for one session.
#[derive(Clone, Copy)]
pub struct Formats(SessionTime);

impl Formats {
    pub fn new(settings: &Settings) -> Self {
        // No text that is written here says "now".
        Self(SessionTime {
            zone: settings.zone(),
            now: NaiveDateTime::default(),
        })
    }

    /// Appends one row's cells as text, each after its length.
    pub fn write_row(
        self,
        batch: &RecordBatch,
        types: &[Type],
        row: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        for (column, ty) in batch.columns().iter().zip(types) {
            let datum = columns::read(column, row)?;
            let cell = match datum {
                Datum::Null | Datum::Text(_) => datum,
                Datum::Int(number) => text::checked_integer(number, ty)?.to_string().into(),
                other => text::print(&other, ty, self.0)?.into(),
            };
            binary::write(&cell, &Type::Text, out)?;
        }
        Ok(())
    }

    /// Appends the binary form of a cell that [`write_row`](Self::write_row) wrote, after its length.
    pub fn write_binary(self, cell: &str, ty: &Type, out: &mut Vec<u8>) -> Result<(), Error> {
        match ty {
            _ if ty.is_oid() && *ty != Type::Oid => binary::write(&cell.into(), &Type::Text, out),
            _ => binary::write(&text::parse(cell, ty, self.0)?, ty, out),
        }
    }

    /// The text of a parameter that came in binary.
    pub fn read_binary(self, bytes: &[u8], ty: &Type) -> Result<String, Error> {
        let datum = binary::read(bytes, ty).ok_or_else(|| {
            Code::InvalidBinary.because(format!("incorrect binary data format for type {ty}"))
        })?;
        text::print(&datum, ty, self.0)
    }
}
