//! A surveyed file, ready to be read as chunks.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use chrono_tz::Tz;
use esm_schemas::{Chunk, Sink};

use super::json::JsonChunk;
use super::reading::Reading;
use super::source::Source;
use super::survey::{self, Container, Expect, Findings, Format};
use super::unpack::Unpacked;
use super::{Options, folder, workbook};

/// A file's rows, a few MiB at a time.
pub type Chunks = Box<dyn Iterator<Item = Result<Box<dyn Chunk>>> + Send>;

/// A file, standard input, or one sheet of a workbook.
pub struct Input {
    source: Source,
    findings: Findings,
    reading: Arc<Reading>,
    /// What a reject's position counts: "line" or "row".
    unit: &'static str,
}

impl Input {
    /// Surveys a file, all the files under a folder, or for `-` standard input.
    pub fn survey(path: &Path, options: &Options) -> Result<Vec<Self>> {
        if path == Path::new("-") {
            let name = "standard input";
            let source = Source::pipe(Box::new(std::io::stdin()));
            return Self::survey_source(name, source, options.clone()).context(name);
        }
        if !path.is_dir() {
            return Self::survey_file(path, options);
        }
        let mut inputs = Vec::new();
        for file in folder::files(path).with_context(|| path.display().to_string())? {
            inputs.extend(Self::survey_file(&file, options)?);
        }
        Ok(inputs)
    }

    fn survey_file(path: &Path, options: &Options) -> Result<Vec<Self>> {
        let name = path.display().to_string();
        let mut options = options.clone();
        let from_folders: Vec<_> = folder::partition_values(path).collect();
        let remarks: Vec<_> = from_folders
            .iter()
            .map(|constant| {
                format!(
                    "rows with no {} take it from their folder's name",
                    constant.target.name()
                )
            })
            .collect();
        options.constants.splice(..0, from_folders);
        let source = Source::at(path).context(name.clone())?;
        let mut inputs = Self::survey_source(&name, source, options).context(name)?;
        for input in &mut inputs {
            input.findings.remarks.extend(remarks.iter().cloned());
        }
        Ok(inputs)
    }

    pub(super) fn survey_source(name: &str, source: Source, options: Options) -> Result<Vec<Self>> {
        let (container, layers) = survey::container(source)?;
        let mut reading = Reading::new(name.to_owned(), options.clone());
        let mut inputs = match container {
            Container::Text(source) => {
                let findings = survey::text(&source, Expect::Anything, &mut reading)??;
                vec![Self::new(source, findings, reading, "line")]
            }
            Container::Parquet(source) => {
                let findings = survey::parquet(
                    source.file()?.context("Parquet needs a file")?,
                    &mut reading,
                )?;
                vec![Self::new(source, findings, reading, "row")]
            }
            Container::Workbook(file) => {
                Self::survey_sheets(name, workbook::sheets(file)?, options)?
            }
        };
        for input in &mut inputs {
            input
                .findings
                .traits
                .extend(layers.iter().map(ToString::to_string));
        }
        Ok(inputs)
    }

    /// Every sheet that has our columns is an input; the others are named in a remark.
    fn survey_sheets(
        name: &str,
        sheets: Vec<workbook::Sheet>,
        mut options: Options,
    ) -> Result<Vec<Self>> {
        options.encoding = None;
        let (mut inputs, mut passed_over) = (Vec::new(), Vec::new());
        for sheet in sheets {
            let place = format!("sheet {:?}", sheet.name);
            let Some(csv) = sheet.csv else {
                passed_over.push(format!("{place}: it is hidden"));
                continue;
            };
            let source = Source::Temporary(csv);
            let mut reading = Reading::new(format!("{name}, {place}"), options.clone());
            match survey::text(&source, Expect::Sheet, &mut reading).context(place.clone())? {
                Ok(findings) => inputs.push(Self::new(source, findings, reading, "row")),
                Err(_) if source.size() <= Some(1) => {}
                Err(no_header) => passed_over.push(format!("{place}: {no_header}")),
            }
        }
        match inputs.first_mut() {
            Some(first) => first
                .findings
                .remarks
                .extend(passed_over.iter().map(|why| format!("passed over {why}"))),
            None if passed_over.is_empty() => return Err(anyhow!("the workbook is empty")),
            None => return Err(anyhow!(passed_over.join("; "))),
        }
        Ok(inputs)
    }

    fn new(source: Source, findings: Findings, reading: Reading, unit: &'static str) -> Self {
        Self {
            source,
            findings,
            reading: Arc::new(reading),
            unit,
        }
    }

    pub fn name(&self) -> &str {
        &self.reading.name
    }

    /// How many bytes [`chunks`](Self::chunks) will report in all. Unknown for a pipe.
    pub fn size(&self) -> Option<u64> {
        self.source.size()
    }

    /// How the input is read, a line at a time: its format, then each column.
    pub fn description(&self) -> Vec<String> {
        let constants = self.reading.options.constants.iter().map(|constant| {
            format!(
                "{} is {:?} in rows that have none",
                constant.target.name(),
                constant.value
            )
        });
        let format = self.findings.traits.join(", ");
        [format]
            .into_iter()
            .chain(self.findings.columns.iter().cloned())
            .chain(constants)
            .collect()
    }

    /// What was assumed or passed over, in the survey and in the chunks decoded so far.
    pub fn remarks(&self) -> Vec<String> {
        self.findings
            .remarks
            .iter()
            .cloned()
            .chain(self.reading.remarks())
            .collect()
    }

    /// The first rejects of the chunks decoded so far, each with its place and reason.
    pub fn refusals(&self) -> Vec<String> {
        let refusals = self.reading.refusals().into_iter();
        refusals
            .map(|(place, reason)| format!("{}, {} {place}: {reason}", self.name(), self.unit))
            .collect()
    }

    /// Reads the input, which can be done once. `advance` is told of the bytes as they are read.
    pub fn chunks(&self, advance: impl Fn(u64) + Send + 'static) -> Chunks {
        let name = self.name().to_owned();
        match self.try_chunks(advance) {
            Ok(chunks) => Box::new(chunks.map(move |chunk| chunk.with_context(|| name.clone()))),
            Err(error) => Box::new(std::iter::once(Err(error.context(name)))),
        }
    }

    fn try_chunks(&self, advance: impl Fn(u64) + Send + 'static) -> Result<Chunks> {
        let reading = Arc::clone(&self.reading);
        let format = &self.findings.format;
        if let Format::Parquet(columnar) = format {
            let file = self.source.file()?.context("Parquet needs a file")?;
            let share = file.metadata()?.len() / columnar.batches().max(1);
            return Ok(Box::new(columnar.chunks(file, reading)?.map(
                move |chunk| {
                    advance(share);
                    Ok(Box::new(chunk?) as Box<dyn Chunk>)
                },
            )));
        }
        let unpacked = Unpacked::new(self.source.last_pass()?)?;
        let meter = unpacked.meter();
        let mut reported = 0;
        let mut table = match format {
            Format::Table(table, ..) => Some(table.clone()),
            _ => None,
        };
        Ok(Box::new(format.rows(Box::new(unpacked), &reading)?.map(
            move |block| {
                let taken = meter.load(Relaxed);
                advance(taken - std::mem::replace(&mut reported, taken));
                let (block, reading) = (block?, Arc::clone(&reading));
                Ok(match &mut table {
                    Some(table) => Box::new(table.chunk(block, reading)) as Box<dyn Chunk>,
                    None => Box::new(JsonChunk { reading, block }),
                })
            },
        )))
    }
}

/// Reads a request's CSV body as an imported file would be, but derives no ids.
pub(crate) fn read_csv(body: Bytes, zone: Tz, sink: &mut dyn Sink) -> Result<()> {
    let source = Source::Memory(body);
    let mut reading = Reading::new("the request".to_owned(), Options::new(zone));
    reading.is_file = false;
    let findings = survey::text(&source, Expect::Delimited, &mut reading)??;
    for chunk in Input::new(source, findings, reading, "line").chunks(|_| {}) {
        chunk?.decode(sink);
    }
    Ok(())
}
