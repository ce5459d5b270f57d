//! A sniffed file, ready to be read as chunks.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use esm_schemas::{Chunk, Sink};

use crate::context::ReadContext;
use crate::formats::{JsonChunk, Sheet, sheets_as_csv};
use crate::open::{
    Container, Decompressed, Source, detect_container, list_files, partition_values,
};
use crate::options::Options;
use crate::sniff::{Expect, Format, SniffResult, sniff_parquet, sniff_text};

/// A file's rows, a few MiB at a time.
pub type Chunks = Box<dyn Iterator<Item = Result<Box<dyn Chunk>>> + Send>;

/// A file, standard input, or one sheet of a workbook.
///
/// ```
/// use esm_import::{Input, Options};
/// use esm_schemas::{Event, Reject, Sink};
///
/// struct Times(Vec<i64>);
///
/// impl Sink for Times {
///     fn event(&mut self, event: &Event<'_>) {
///         self.0.push(event.time);
///     }
///     fn reject(&mut self, reject: Reject) {
///         panic!("{}", reject.reason);
///     }
/// }
///
/// let file = tempfile::NamedTempFile::new()?;
/// std::fs::write(&file, "Time\tEvent\tRequestor ID\n14/03/2024 19:13:45\tplay_request\tNEWS\n")?;
///
/// let input = Input::sniff(file.path(), &Options::new(chrono_tz::UTC))?.remove(0);
/// assert_eq!(input.description()[0], "TSV");
///
/// let mut times = Times(Vec::new());
/// for chunk in input.chunks(|_bytes_read| {}) {
///     chunk?.decode(&mut times);
/// }
/// assert_eq!(times.0, [1_710_443_625_000_000]);
/// # anyhow::Ok(())
/// ```
pub struct Input {
    source: Source,
    sniffed: SniffResult,
    context: Arc<ReadContext>,
    /// What a reject's position counts: "line" or "row".
    unit: &'static str,
}

impl Input {
    /// Detects the format, columns and date order of a file, of each file under a folder, or, for
    /// `-`, of standard input.
    pub fn sniff(path: &Path, options: &Options) -> Result<Vec<Self>> {
        if path == Path::new("-") {
            let name = "standard input";
            let source = Source::pipe(Box::new(std::io::stdin()));
            return Self::sniff_source(name, source, options.clone()).context(name);
        }
        if !path.is_dir() {
            return Self::sniff_file(path, options);
        }
        let mut inputs = Vec::new();
        for file in list_files(path).with_context(|| path.display().to_string())? {
            inputs.extend(Self::sniff_file(&file, options)?);
        }
        Ok(inputs)
    }

    #[deprecated(note = "renamed to `Input::sniff`")]
    pub fn survey(path: &Path, options: &Options) -> Result<Vec<Self>> {
        Self::sniff(path, options)
    }

    fn sniff_file(path: &Path, options: &Options) -> Result<Vec<Self>> {
        let name = path.display().to_string();
        let mut options = options.clone();
        let from_folders: Vec<_> = partition_values(path).collect();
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
        let mut inputs = Self::sniff_source(&name, source, options).context(name)?;
        for input in &mut inputs {
            input.sniffed.remarks.extend(remarks.iter().cloned());
        }
        Ok(inputs)
    }

    pub(crate) fn sniff_source(name: &str, source: Source, options: Options) -> Result<Vec<Self>> {
        let (container, layers) = detect_container(source)?;
        let mut context = ReadContext::new(name.to_owned(), options.clone());
        let mut inputs = match container {
            Container::Text(source) => {
                let sniffed = sniff_text(&source, Expect::Anything, &mut context)??;
                vec![Self::new(source, sniffed, context, "line")]
            }
            Container::Parquet(source) => {
                let sniffed = sniff_parquet(
                    source.file()?.context("Parquet needs a file")?,
                    &mut context,
                )?;
                vec![Self::new(source, sniffed, context, "row")]
            }
            Container::Workbook(file) => Self::sniff_sheets(name, sheets_as_csv(file)?, options)?,
        };
        for input in &mut inputs {
            input
                .sniffed
                .format_details
                .extend(layers.iter().map(ToString::to_string));
        }
        Ok(inputs)
    }

    /// Every sheet that has our columns is an input; the others are named in a remark.
    fn sniff_sheets(name: &str, sheets: Vec<Sheet>, mut options: Options) -> Result<Vec<Self>> {
        options.encoding = None;
        let (mut inputs, mut skipped) = (Vec::new(), Vec::new());
        for sheet in sheets {
            let place = format!("sheet {:?}", sheet.name);
            let Some(csv) = sheet.csv else {
                skipped.push(format!("{place}: it is hidden"));
                continue;
            };
            let source = Source::Temporary(csv);
            let mut context = ReadContext::new(format!("{name}, {place}"), options.clone());
            match sniff_text(&source, Expect::Sheet, &mut context).context(place.clone())? {
                Ok(sniffed) => inputs.push(Self::new(source, sniffed, context, "row")),
                Err(_) if source.size() <= Some(1) => {}
                Err(no_header) => skipped.push(format!("{place}: {no_header}")),
            }
        }
        match inputs.first_mut() {
            Some(first) => first
                .sniffed
                .remarks
                .extend(skipped.iter().map(|why| format!("passed over {why}"))),
            None if skipped.is_empty() => return Err(anyhow!("the workbook is empty")),
            None => return Err(anyhow!(skipped.join("; "))),
        }
        Ok(inputs)
    }

    fn new(source: Source, sniffed: SniffResult, context: ReadContext, unit: &'static str) -> Self {
        Self {
            source,
            sniffed,
            context: Arc::new(context),
            unit,
        }
    }

    pub fn name(&self) -> &str {
        &self.context.name
    }

    /// The total bytes that [`chunks`](Self::chunks) will report. Unknown for a pipe.
    pub fn size(&self) -> Option<u64> {
        self.source.size()
    }

    /// How the input is read, a line at a time: its format, then each column.
    pub fn description(&self) -> Vec<String> {
        let constants = self.context.options.constants.iter().map(|constant| {
            format!(
                "{} is {:?} in rows that have none",
                constant.target.name(),
                constant.value
            )
        });
        let format = self.sniffed.format_details.join(", ");
        [format]
            .into_iter()
            .chain(self.sniffed.columns.iter().cloned())
            .chain(constants)
            .collect()
    }

    /// What was assumed or skipped, while sniffing and in the chunks decoded so far.
    pub fn remarks(&self) -> Vec<String> {
        self.sniffed
            .remarks
            .iter()
            .cloned()
            .chain(self.context.remarks())
            .collect()
    }

    /// The first rejects of the chunks decoded so far, each with its position and reason.
    pub fn refusals(&self) -> Vec<String> {
        let refusals = self.context.first_rejects().into_iter();
        refusals
            .map(|(place, reason)| format!("{}, {} {place}: {reason}", self.name(), self.unit))
            .collect()
    }

    /// Reads the input, which can be done only once. `advance` is called with each count of bytes
    /// read.
    pub fn chunks(&self, advance: impl Fn(u64) + Send + 'static) -> Chunks {
        let name = self.name().to_owned();
        match self.try_chunks(advance) {
            Ok(chunks) => Box::new(chunks.map(move |chunk| chunk.with_context(|| name.clone()))),
            Err(error) => Box::new(std::iter::once(Err(error.context(name)))),
        }
    }

    fn try_chunks(&self, advance: impl Fn(u64) + Send + 'static) -> Result<Chunks> {
        let context = Arc::clone(&self.context);
        let format = &self.sniffed.format;
        if let Format::Parquet(parquet) = format {
            let file = self.source.file()?.context("Parquet needs a file")?;
            let bytes_per_batch = file.metadata()?.len() / parquet.batches().max(1);
            return Ok(Box::new(parquet.chunks(file, context)?.map(move |chunk| {
                advance(bytes_per_batch);
                Ok(Box::new(chunk?) as Box<dyn Chunk>)
            })));
        }
        let decompressed = Decompressed::new(self.source.last_pass()?)?;
        let meter = decompressed.meter();
        let mut reported = 0;
        let mut table = match format {
            Format::Table(table, ..) => Some(table.clone()),
            _ => None,
        };
        Ok(Box::new(
            format
                .rows(Box::new(decompressed), &context)?
                .map(move |block| {
                    let taken = meter.load(Relaxed);
                    advance(taken - std::mem::replace(&mut reported, taken));
                    let (block, context) = (block?, Arc::clone(&context));
                    Ok(match &mut table {
                        Some(table) => Box::new(table.chunk(block, context)) as Box<dyn Chunk>,
                        None => Box::new(JsonChunk { context, block }),
                    })
                }),
        ))
    }
}

/// Reads a request's CSV body in the same way as an imported file, but derives no ids.
///
/// ```
/// use esm_import::{Options, read_csv};
/// use esm_schemas::{Event, Reject, Sink};
///
/// #[derive(Default)]
/// struct Outcome {
///     events: usize,
///     rejected_lines: Vec<i64>,
/// }
///
/// impl Sink for Outcome {
///     fn event(&mut self, _: &Event<'_>) {
///         self.events += 1;
///     }
///     fn reject(&mut self, reject: Reject) {
///         self.rejected_lines.push(reject.position);
///     }
/// }
///
/// let body = "time,event,requestor_id\n\
///             2024-03-14T19:13:45Z,play_request,NEWS\n\
///             yesterday,play_request,NEWS\n";
/// let mut outcome = Outcome::default();
/// read_csv(body.into(), Options::new(chrono_tz::UTC), &mut outcome)?;
/// assert_eq!((outcome.events, outcome.rejected_lines), (1, vec![3]));
/// # anyhow::Ok(())
/// ```
pub fn read_csv(body: Bytes, options: Options, sink: &mut dyn Sink) -> Result<()> {
    let source = Source::Memory(body);
    let mut context = ReadContext::new("the request".to_owned(), options);
    context.is_file = false;
    let sniffed = sniff_text(&source, Expect::Delimited, &mut context)??;
    for chunk in Input::new(source, sniffed, context, "line").chunks(|_| {}) {
        chunk?.decode(sink);
    }
    Ok(())
}
