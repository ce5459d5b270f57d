//! A running query, whose rows are sent as the worker writes them, and as many at a time as the client asks for.

use esm_dialect::{Code, Error, Formats, Type};
use pgwire::messages::data::{FieldDescription, RowDescription};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, BufReader};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::login::Login;
use super::socket::{Output, violation};
use crate::error::log_failure;
use crate::sql::{Failure, Progress, Shape, Statement};

const BINARY: i16 = 1;

/// Which values are in binary: one code for each, one for all, or none for text.
#[derive(Clone, Default)]
pub(super) struct FormatCodes(pub(super) Vec<i16>);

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
        self.0.get(at).or(self.0.first()) == Some(&BINARY)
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

/// Dropping it ends the query.
pub(super) struct Rows {
    pub(super) shape: Shape,
    formats: Formats,
    progress: watch::Receiver<Progress>,
    /// `None` once it has succeeded.
    task: Option<AbortOnDropHandle<Result<(), Error>>>,
    file: Option<BufReader<File>>,
    sent: usize,
}

fn failed(error: impl Into<anyhow::Error>) -> Error {
    Code::Io.because(log_failure(&error.into()))
}

impl Rows {
    /// Returns once the query is planned.
    pub(super) async fn start(login: &Login, statement: Statement) -> Result<Self, Error> {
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
        match shape {
            Some(shape) => Ok(Self {
                shape,
                formats,
                progress,
                task: Some(task),
                file: None,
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

    /// Sends up to `most` rows, or without `codes` skips them. Returns how many there were.
    pub(super) async fn send(
        &mut self,
        most: usize,
        codes: Option<&FormatCodes>,
        output: &mut Output,
    ) -> Result<usize, Error> {
        let (first, mut written, mut cells) = (self.sent, 0, Vec::new());
        codes.map_or(Ok(()), |codes| codes.check(self.shape.columns.len()))?;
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
            self.read(&mut cells).await.map_err(failed)?;
            self.sent += 1;
            match codes {
                Some(codes) if codes.0.contains(&BINARY) => {
                    output.push_row(self.shape.columns.len(), &self.in_binary(&cells, codes)?)
                }
                Some(_) => output.push_row(self.shape.columns.len(), &cells),
                None => {}
            }
            output.flush_if_full().await?;
        }
        if self.sent - first < most {
            self.finish().await?;
        }
        Ok(self.sent - first)
    }

    async fn read(&mut self, cells: &mut Vec<u8>) -> std::io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                let file = self
                    .progress
                    .borrow()
                    .file
                    .as_ref()
                    .ok_or(std::io::ErrorKind::NotFound)?
                    .try_clone()?;
                self.file
                    .insert(BufReader::with_capacity(256 * 1024, File::from_std(file)))
            }
        };
        cells.resize(file.read_u32().await? as usize, 0);
        file.read_exact(cells).await.map(drop)
    }

    /// The worker writes text, since a cursor's client may choose the format anew for each `FETCH`.
    fn in_binary(&self, mut cells: &[u8], codes: &FormatCodes) -> Result<Vec<u8>, Error> {
        let mut row = Vec::with_capacity(cells.len());
        for (at, (_, ty)) in self.shape.columns.iter().enumerate() {
            let length = cells
                .first_chunk()
                .and_then(|length| usize::try_from(i32::from_be_bytes(*length)).ok());
            let cell = cells
                .split_off(..4 + length.unwrap_or(0))
                .ok_or_else(esm_dialect::cannot_run)?;
            match length {
                Some(_) if codes.is_binary(at) => {
                    self.formats
                        .write_binary(&String::from_utf8_lossy(&cell[4..]), ty, &mut row)?
                }
                _ => row.extend(cell),
            }
        }
        Ok(row)
    }
}
