//! Import options: what the user must tell us because the files cannot.

use std::str::FromStr;

use chrono_tz::Tz;
use encoding_rs::Encoding;
use esm_time::Clock;

use crate::columns::{Target, parse_event_kind, parse_latency};
use crate::times::DateOrder;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The zone of times that name none.
    pub zone: Tz,
    /// If `None`, it is inferred from each file's rows.
    pub date_order: Option<DateOrder>,
    /// The encoding of text that has no byte-order mark. If `None`, it is detected.
    pub encoding: Option<&'static Encoding>,
    pub renames: Vec<Rename>,
    pub constants: Vec<Constant>,
    /// Null markers: words that mean "no value" in an unquoted cell.
    pub nulls: Vec<String>,
    /// Gives rejects their arrival time, and decides which times are too far in the future.
    pub clock: Clock,
}

impl Options {
    pub fn new(zone: Tz) -> Self {
        Self {
            zone,
            date_order: None,
            encoding: None,
            renames: Vec::new(),
            constants: Vec::new(),
            nulls: ["NULL", "null", "\\N"].map(String::from).to_vec(),
            clock: Clock::system(),
        }
    }
}

/// Reads one of the file's columns as one of ours. Parsed from `theirs=ours`.
#[derive(Clone, Debug)]
pub struct Rename {
    pub(crate) theirs: String,
    pub(crate) ours: Target,
}

impl FromStr for Rename {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (theirs, ours) = text
            .rsplit_once('=')
            .ok_or("write THEIR_COLUMN=OURS, such as ts=time")?;
        let ours = ours
            .parse()
            .map_err(|unknown| match Target::matching(theirs) {
                Some(_) => format!("the file's column comes first: write {ours}={theirs}"),
                None => unknown,
            })?;
        Ok(Self {
            theirs: theirs.trim().to_owned(),
            ours,
        })
    }
}

/// A value for the rows that have none of their own. Parsed from `column=value`.
#[derive(Clone, Debug)]
pub struct Constant {
    pub(crate) target: Target,
    pub(crate) value: String,
}

impl FromStr for Constant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text
            .split_once('=')
            .filter(|(_, value)| !value.is_empty())
            .ok_or("write COLUMN=VALUE, such as requestor_id=NEWS")?;
        let target: Target = name.parse()?;
        let invalid = |fault| format!("{value:?} {fault}");
        match target {
            _ if !target.may_be_constant() => {
                return Err(format!("each row needs a {} of its own", target.name()));
            }
            Target::Event => drop(parse_event_kind(value).map_err(invalid)?),
            Target::Latency => drop(parse_latency(value).map_err(invalid)?),
            _ => {}
        }
        Ok(Self {
            target,
            value: value.to_owned(),
        })
    }
}
