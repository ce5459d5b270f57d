//! Small numbers in place of strings and of their combinations. The index is built on them, and so are
//! the keys of a report.

mod group;
mod interner;
mod labels;
mod recent;

pub(crate) use group::group;
pub(crate) use interner::{Interner, Strings};
pub(crate) use labels::{Labels, coded_text, label};
