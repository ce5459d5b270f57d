//! Why a query was refused, in PostgreSQL's terms: a SQLSTATE, a message, a hint and a place.

use std::fmt;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::tokenizer::Location;
use serde::{Deserialize, Serialize};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A message may quote a huge value.
const MAX_MESSAGE_CHARS: usize = 1000;
/// How much of the query is shown on either side of the place.
const EXCERPT_CHARS: usize = 40;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Error {
    pub code: Code,
    pub message: String,
    pub hint: Option<String>,
    pub place: Option<Place>,
}

/// Counted in characters, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub line: usize,
    pub column: usize,
}

/// The conditions of PostgreSQL's table of error codes that can arise here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Code {
    ProtocolViolation,
    /// PostgreSQL has it.
    FeatureNotSupported,
    /// It cannot be run, and may be of another dialect.
    Unrecognized,
    CardinalityViolation,
    NumericOutOfRange,
    InvalidDatetime,
    DatetimeOutOfRange,
    DivisionByZero,
    InvalidRegularExpression,
    InvalidParameterValue,
    InvalidText,
    InvalidBinary,
    ReadOnlyTransaction,
    NoTransaction,
    InvalidSavepoint,
    InFailedTransaction,
    InvalidStatementName,
    InvalidAuthorization,
    InvalidPassword,
    InvalidCursorName,
    InvalidDatabase,
    InsufficientPrivilege,
    Syntax,
    AmbiguousColumn,
    UndefinedColumn,
    UndefinedObject,
    Grouping,
    DatatypeMismatch,
    CannotCoerce,
    UndefinedFunction,
    UndefinedTable,
    UndefinedParameter,
    DuplicateCursor,
    DuplicateStatement,
    Windowing,
    InsufficientResources,
    OutOfMemory,
    TooManyConnections,
    ConfigurationLimit,
    ProgramLimit,
    QueryCanceled,
    AdminShutdown,
    IdleTimeout,
    Io,
}

impl Code {
    pub fn sqlstate(self) -> &'static str {
        match self {
            Self::ProtocolViolation => "08P01",
            Self::FeatureNotSupported | Self::Unrecognized => "0A000",
            Self::CardinalityViolation => "21000",
            Self::NumericOutOfRange => "22003",
            Self::InvalidDatetime => "22007",
            Self::DatetimeOutOfRange => "22008",
            Self::DivisionByZero => "22012",
            Self::InvalidRegularExpression => "2201B",
            Self::InvalidParameterValue => "22023",
            Self::InvalidText => "22P02",
            Self::InvalidBinary => "22P03",
            Self::ReadOnlyTransaction => "25006",
            Self::NoTransaction => "25P01",
            Self::InvalidSavepoint => "3B001",
            Self::InFailedTransaction => "25P02",
            Self::InvalidStatementName => "26000",
            Self::InvalidAuthorization => "28000",
            Self::InvalidPassword => "28P01",
            Self::InvalidCursorName => "34000",
            Self::InvalidDatabase => "3D000",
            Self::InsufficientPrivilege => "42501",
            Self::Syntax => "42601",
            Self::AmbiguousColumn => "42702",
            Self::UndefinedColumn => "42703",
            Self::UndefinedObject => "42704",
            Self::Grouping => "42803",
            Self::DatatypeMismatch => "42804",
            Self::CannotCoerce => "42846",
            Self::UndefinedFunction => "42883",
            Self::UndefinedTable => "42P01",
            Self::UndefinedParameter => "42P02",
            Self::DuplicateCursor => "42P03",
            Self::DuplicateStatement => "42P05",
            Self::Windowing => "42P20",
            Self::InsufficientResources => "53000",
            Self::OutOfMemory => "53200",
            Self::TooManyConnections => "53300",
            Self::ConfigurationLimit => "53400",
            Self::ProgramLimit => "54000",
            Self::QueryCanceled => "57014",
            Self::AdminShutdown => "57P01",
            Self::IdleTimeout => "57P05",
            Self::Io => "58030",
        }
    }

    pub fn because(self, message: impl fmt::Display) -> Error {
        let message = message.to_string().replace('\0', "");
        Error {
            code: self,
            message: message.chars().take(MAX_MESSAGE_CHARS).collect(),
            hint: None,
            place: None,
        }
    }
}

impl Place {
    pub(crate) fn of(location: Location) -> Option<Self> {
        (location.line > 0).then_some(Self {
            line: location.line as usize,
            column: location.column as usize,
        })
    }

    /// Which character of the query it is, from 1.
    pub fn position_in(self, sql: &str) -> usize {
        let before = sql.split_inclusive('\n').take(self.line - 1);
        before.map(|line| line.chars().count()).sum::<usize>() + self.column
    }
}

impl Error {
    #[must_use]
    pub fn with_hint(self, hint: impl Into<String>) -> Self {
        Self {
            hint: Some(hint.into()),
            ..self
        }
    }

    /// The innermost place wins.
    pub(crate) fn at(self, place: Option<Place>) -> Self {
        Self {
            place: self.place.or(place),
            ..self
        }
    }

    /// For people: the message, the query's line with a mark under the place, and the hint.
    pub fn explain(&self, sql: &str) -> String {
        let mut text = self.message.clone();
        if let Some(Place { line, column }) = self.place {
            let skipped = column.saturating_sub(1 + EXCERPT_CHARS);
            let source = sql.lines().nth(line - 1).unwrap_or_default().chars();
            let excerpt = source.skip(skipped).take(2 * EXCERPT_CHARS);
            let excerpt: String = excerpt.map(|c| if c == '\t' { ' ' } else { c }).collect();
            let width = column - skipped;
            text += &format!(
                " at Line: {line}, Column: {column}\n{excerpt}\n{:>width$}",
                "^"
            );
        }
        if let Some(hint) = &self.hint {
            text += &format!("\nHint: {hint}");
        }
        text
    }
}

/// `what` is something that PostgreSQL has.
pub fn unsupported(what: impl fmt::Display, hint: &str) -> Error {
    Code::FeatureNotSupported
        .because(format!("{what} is not supported"))
        .with_hint(hint)
}

pub(crate) fn unrecognized(what: impl fmt::Display, hint: &str) -> Error {
    Error {
        code: Code::Unrecognized,
        ..unsupported(what, hint)
    }
}

pub(crate) fn invalid(message: impl fmt::Display) -> Error {
    Code::InvalidParameterValue.because(message)
}

pub(crate) fn division_by_zero() -> Error {
    Code::DivisionByZero
        .because("division by zero")
        .with_hint("Divide by nullif(x, 0) to get NULL there.")
}

pub(crate) fn out_of_range(what: &str) -> Error {
    let code = match what {
        "date" | "timestamp" | "interval" | "time" => Code::DatetimeOutOfRange,
        _ => Code::NumericOutOfRange,
    };
    code.because(format!("{what} out of range"))
}

/// The name most like a misspelt one, if any is close.
pub(crate) fn nearest<'a>(word: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.chars().take(80).collect::<String>().to_lowercase();
    let distances = names.map(|name| (strsim::damerau_levenshtein(&word, name), name));
    let (distance, name) = distances.min()?;
    (distance <= word.len().div_ceil(3)).then_some(name)
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::from(&error)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::from(&error)
    }
}

impl From<&DataFusionError> for Error {
    fn from(error: &DataFusionError) -> Self {
        match error.find_root() {
            DataFusionError::External(cause) if let Some(own) = cause.downcast_ref::<Self>() => {
                own.clone()
            }
            DataFusionError::ArrowError(cause, _) => Self::from(&**cause),
            DataFusionError::Execution(text) if text.contains("more than one row") => {
                more_than_one_row()
            }
            DataFusionError::Execution(text) if is_plain(text) => invalid(text),
            _ => cannot_run(),
        }
    }
}

impl From<&ArrowError> for Error {
    fn from(error: &ArrowError) -> Self {
        match error {
            ArrowError::DivideByZero => division_by_zero(),
            ArrowError::ArithmeticOverflow(_) => out_of_range("number"),
            ArrowError::CastError(text) | ArrowError::InvalidArgumentError(text)
                if text.contains("Decimal") =>
            {
                out_of_range("number")
            }
            _ => cannot_run(),
        }
    }
}

pub(crate) fn more_than_one_row() -> Error {
    Code::CardinalityViolation
        .because("more than one row returned by a subquery used as an expression")
}

/// In place of the engine's own words, which speak of plans and of Rust's types.
pub fn cannot_run() -> Error {
    Code::Unrecognized
        .because("the SQL engine cannot run this query")
        .with_hint("Try writing it another way, for example in steps with WITH.")
}

/// Whether a message of the engine is one sentence about a value, with nothing of its insides.
fn is_plain(text: &str) -> bool {
    let insides = [
        "::",
        "{",
        "\n",
        "(",
        "DataFusion",
        "Utf8",
        "Int32",
        "Int64",
        "Float64",
        "Exec",
    ];
    !insides.iter().any(|word| text.contains(word))
}
