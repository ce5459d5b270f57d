//! What the user tells us about files that the files cannot.

use std::str::FromStr;

use chrono_tz::Tz;
use encoding_rs::Encoding;

use super::DateOrder;
use super::columns::Target;
use super::draft::{kind, latency};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The zone of times that name none.
    pub zone: Tz,
    /// Without one, each file must settle it by its own rows.
    pub date_order: Option<DateOrder>,
    /// The encoding of text that has no byte-order mark. Without one it is told by content.
    pub encoding: Option<&'static Encoding>,
    pub renames: Vec<Rename>,
    pub constants: Vec<Constant>,
    /// Words that stand for no value in a cell without quotes.
    pub nulls: Vec<String>,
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
        }
    }
}

/// Reads one of the file's columns as one of ours. Parsed from `theirs=ours`.
#[derive(Clone, Debug)]
pub struct Rename {
    pub(super) theirs: String,
    pub(super) ours: Target,
}

impl FromStr for Rename {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (theirs, ours) = text
            .rsplit_once('=')
            .ok_or("write THEIR_COLUMN=OURS, such as ts=time")?;
        let ours = ours
            .parse()
            .map_err(|unknown| match Target::spelled(theirs) {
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
    pub(super) target: Target,
    pub(super) value: String,
}

impl FromStr for Constant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text
            .split_once('=')
            .filter(|(_, value)| !value.is_empty())
            .ok_or("write COLUMN=VALUE, such as requestor_id=NEWS")?;
        let target: Target = name.parse()?;
        let wrong = |fault| format!("{value:?} {fault}");
        match target {
            _ if !target.may_be_constant() => {
                return Err(format!("each row needs a {} of its own", target.name()));
            }
            Target::Event => drop(kind(value).map_err(wrong)?),
            Target::Latency => drop(latency(value).map_err(wrong)?),
            _ => {}
        }
        Ok(Self {
            target,
            value: value.to_owned(),
        })
    }
}
