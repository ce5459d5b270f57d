//! A running query, whose rows are sent as the worker writes them, and as many at a time as the client asks for.

use std::borrow::Cow;

use bytes::BytesMut;
use esm_dialect::{Code, Error, Formats, Type};
use pgwire::messages::copy::{CopyData, CopyDone, CopyOutResponse};
use pgwire::messages::data::{FieldDescription, RowDescription};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::copy::CopyOut;
use super::login::Login;
use super::results::RowReader;
use super::socket::{Output, violation};
use crate::error::log_failure;
use crate::sql::{Failure, Progress, Shape, Statement};

const BINARY: i16 = 1;

/// Which values are in binary: one code for each, one for all, or none for text.
#[derive(Clone, Default)]
pub(super) struct FormatCodes(pub(super) Vec<i16>);

fn is_binary(codes: &[i16], at: usize) -> bool {
    codes.get(at).or(codes.first()) == Some(&BINARY)
}

impl FormatCodes {
    pub(super) fn check(&self, count: usize) -> Result<(), Error> {
        match (self.0.len() <= 1 || self.0.len() == count)
            && self.0.iter().all(|code| (0..=BINARY).contains(code))
        {
            true => Ok(()),
            false => Err(violation(format!(
                "the formats of a Bind message do not fit its {count} values"
            ))),
        }
    }

    pub(super) fn is_binary(&self, at: usize) -> bool {
        is_binary(&self.0, at)
    }

    pub(super) fn describe(&self, columns: &[(String, Type)]) -> Result<RowDescription, Error> {
        self.check(columns.len())?;
        let field = |(at, (name, ty)): (usize, &(String, Type))| {
            FieldDescription::new(
                name.replace('\0', ""),
                0,
                0,
                ty.oid(),
                ty.length(),
                -1,
                self.is_binary(at).into(),
            )
        };
        Ok(RowDescription::new(
            columns.iter().enumerate().map(field).collect(),
        ))
    }
}

/// How rows are sent.
#[derive(Clone, Copy)]
pub(super) enum Delivery<'a> {
    Skipped,
    Rows(&'a FormatCodes),
    Copied(&'a CopyOut),
}

/// Dropping it ends the query.
pub(super) struct Rows {
    pub(super) shape: Shape,
    formats: Formats,
    progress: watch::Receiver<Progress>,
    /// `None` once it has succeeded.
    task: Option<AbortOnDropHandle<Result<(), Error>>>,
    reader: Option<RowReader>,
    sent: usize,
}

fn failed(error: impl Into<anyhow::Error>) -> Error {
    Code::Io.because(log_failure(&error.into()))
}

impl Rows {
    /// Returns once the query is planned.
    pub(super) async fn start(login: &Login, statement: Statement) -> Result<Self, Error> {
        let (results, config) = (&login.server.results, &login.server.config);
        results.check(login.user(), config.open_results_mib)?;
        let (engine, caller, settings) = (
            login.server.engine.clone(),
            login.caller()?,
            &statement.session.settings,
        );
        let (formats, limit) = (
            Formats::new(settings),
            settings
                .statement_timeout()
                .unwrap_or(std::time::Duration::MAX),
        );
        let (sender, mut progress) = watch::channel(Progress::default());
        let task = AbortOnDropHandle::new(tokio::spawn(async move {
            // A driver does not try again when the server is busy, so it waits longer than a caller over HTTP.
            match tokio::time::timeout(
                limit,
                engine.run_sql(&caller, &statement, engine.config.sql_timeout, &sender),
            )
            .await
            {
                Ok(Ok(_)) => Ok(()),
                Ok(Err(Failure::Refused(refusal))) => Err(refusal),
                Ok(Err(Failure::Failed(error))) => Err(failed(error)),
                Err(_) => {
                    Err(Code::QueryCanceled.because("canceling statement due to statement timeout"))
                }
            }
        }));
        let shape = progress
            .wait_for(|progress| progress.shape.is_some())
            .await
            .ok()
            .and_then(|progress| progress.shape.clone());
        if let Some(file) = &progress.borrow().file {
            results.add(login.user(), file);
        }
        match shape {
            Some(shape) => Ok(Self {
                shape,
                formats,
                progress,
                task: Some(task),
                reader: None,
                sent: 0,
            }),
            None => Err(task
                .await
                .map_err(failed)?
                .err()
                .unwrap_or_else(esm_dialect::cannot_run)),
        }
    }

    /// Waits for the query's end, after which its worker can be used again.
    pub(super) async fn finish(&mut self) -> Result<(), Error> {
        match self.task.take() {
            Some(task) => task.await.map_err(failed)?,
            None => Ok(()),
        }
    }

    /// Sends up to `most` rows. Returns how many there were.
    pub(super) async fn send(
        &mut self,
        most: usize,
        delivery: Delivery<'_>,
        output: &mut Output,
    ) -> Result<usize, Error> {
        let (first, mut written) = (self.sent, 0);
        if let Delivery::Rows(codes) = delivery {
            codes.check(self.shape.columns.len())?;
        }
        while self.sent - first < most {
            if self.sent >= written {
                if written > 0 {
                    output.flush().await?;
                }
                let sent = self.sent;
                match self
                    .progress
                    .wait_for(|progress| progress.rows > sent)
                    .await
                    .map(|progress| progress.rows)
                {
                    Ok(rows) => written = rows,
                    Err(_) => break,
                }
            }
            let cells = self.read().await.map_err(failed)?;
            self.deliver(&cells, delivery, output)?;
            self.sent += 1;
            output.flush_if_full().await?;
        }
        if self.sent - first < most {
            self.finish().await?;
        }
        Ok(self.sent - first)
    }

    /// Sends all rows as the data of a `COPY`. Returns how many there were.
    pub(super) async fn copy(
        &mut self,
        copy: &CopyOut,
        output: &mut Output,
    ) -> Result<usize, Error> {
        let names = Vec::from_iter(self.shape.columns.iter().map(|(name, _)| name.as_str()));
        let code = copy.is_binary();
        output.push(CopyOutResponse::new(
            code.into(),
            names.len() as i16,
            vec![code.into(); names.len()],
        ));
        if let Some(header) = copy.header(&names) {
            output.push(CopyData::new(header.into()));
        }
        let count = self
            .send(usize::MAX, Delivery::Copied(copy), output)
            .await?;
        if let Some(trailer) = copy.trailer(count) {
            output.push(CopyData::new(trailer.into()));
        }
        output.push(CopyDone::new());
        Ok(count)
    }

    async fn read(&mut self) -> std::io::Result<BytesMut> {
        let reader = match &mut self.reader {
            Some(reader) => reader,
            None => {
                let file = self.progress.borrow().file.clone();
                self.reader
                    .insert(RowReader::new(file.ok_or(std::io::ErrorKind::NotFound)?))
            }
        };
        reader.next().await
    }

    fn deliver(&self, row: &[u8], delivery: Delivery, output: &mut Output) -> Result<(), Error> {
        let width = self.shape.columns.len();
        match delivery {
            Delivery::Skipped => {}
            Delivery::Rows(codes) => output.push_row(width, &self.encoded(row, &codes.0)?),
            Delivery::Copied(copy) => {
                let row = self.encoded(row, &[copy.is_binary().into()])?;
                let line = copy.row(&Vec::from_iter(cells_of(&row)), self.sent == 0);
                output.push(CopyData::new(line.into()));
            }
        }
        Ok(())
    }

    /// The worker writes text, since a cursor's client may choose the format anew for each `FETCH`.
    fn encoded<'r>(&self, row: &'r [u8], codes: &[i16]) -> Result<Cow<'r, [u8]>, Error> {
        if !codes.contains(&BINARY) {
            return Ok(row.into());
        }
        let mut out = Vec::with_capacity(row.len());
        for (at, (cell, (_, ty))) in cells_of(row).zip(&self.shape.columns).enumerate() {
            match cell {
                Some(text) if is_binary(codes, at) => {
                    self.formats
                        .write_binary(&String::from_utf8_lossy(text), ty, &mut out)?
                }
                _ => {
                    out.extend(cell.map_or(-1, |text| text.len() as i32).to_be_bytes());
                    out.extend(cell.unwrap_or_default());
                }
            }
        }
        Ok(out.into())
    }
}

/// Each follows its length, which for a null is -1.
fn cells_of(mut row: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    std::iter::from_fn(move || {
        let length = i32::from_be_bytes(*row.split_off(..4)?.first_chunk()?);
        Some(
            usize::try_from(length)
                .ok()
                .and_then(|length| row.split_off(..length)),
        )
    })
}
