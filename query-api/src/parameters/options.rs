//! The parameters that name no dimension, and how their values are read.

use std::borrow::Cow;

use chrono::Datelike;
use chrono_tz::Tz;
use esm_time::moment::Moment;

use crate::error::{QueryError, quoted};

pub(crate) fn invalid(key: &str, value: &str, hint: &str) -> QueryError {
    QueryError::Invalid(format!("{key} cannot be {}. {hint}.", quoted(value)))
}

#[derive(Default)]
pub(crate) struct Options<'a>(pub(crate) Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl Options<'_> {
    /// An empty value is no value, as forms send it for a box that was left blank.
    fn all(&self, key: &'static str) -> impl Iterator<Item = &str> {
        let given = self
            .0
            .iter()
            .filter(move |(name, value)| name == key && !value.is_empty());
        given.map(|(_, value)| &**value)
    }

    pub(crate) fn one(&self, key: &'static str) -> Result<Option<&str>, QueryError> {
        let first = self.all(key).next();
        if self.all(key).any(|value| Some(value) != first) {
            return Err(QueryError::Invalid(format!(
                "{key} is given two values. Leave one out."
            )));
        }
        Ok(first)
    }

    pub(crate) fn list(&self, key: &'static str) -> impl Iterator<Item = &str> {
        let items = self.all(key).flat_map(|value| value.split(','));
        items.map(str::trim).filter(|item| !item.is_empty())
    }

    pub(crate) fn moment(&self, key: &'static str) -> Result<Option<Moment>, QueryError> {
        let parse = |text| match Moment::parse(text)? {
            // Links repeat the value, with a year of four digits.
            moment if (1000..=9999).contains(&moment.first.year()) => Ok(moment),
            _ => Err(Moment::SPELLINGS),
        };
        let read = |text| parse(text).map_err(|hint| invalid(key, text, hint));
        self.one(key)?.map(read).transpose()
    }

    /// `tz`.
    pub(crate) fn zone(&self) -> Result<Option<Tz>, QueryError> {
        let read = |name: &str| {
            // A plus sign that was not percent-encoded arrives as a space.
            let zone = name.replace(' ', "+").parse();
            zone.map_err(|_| {
                invalid(
                    "tz",
                    name,
                    "Write an IANA zone, such as Europe/Berlin or UTC",
                )
            })
        };
        self.one("tz")?.map(read).transpose()
    }

    /// What stands beside the word that is given.
    pub(crate) fn choice<T: Copy>(
        &self,
        key: &'static str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, QueryError> {
        let read = |text: &str| {
            let choice = choices.iter().find(|(word, _)| *word == text);
            choice.map(|(_, meaning)| *meaning).ok_or_else(|| {
                let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
                invalid(key, text, &format!("Write {}", words.join(" or ")))
            })
        };
        self.one(key)?.map(read).transpose()
    }

    /// `bom`.
    pub(crate) fn has_bom(&self) -> Result<bool, QueryError> {
        Ok(self.choice("bom", &[("true", true), ("false", false)])? == Some(true))
    }

    pub(crate) fn number(
        &self,
        key: &'static str,
        least: usize,
        most: usize,
        hint: &str,
    ) -> Result<Option<usize>, QueryError> {
        let read = |text: &str| {
            let number = text
                .parse()
                .ok()
                .filter(|number| (least..=most).contains(number));
            number.ok_or_else(|| {
                invalid(
                    key,
                    text,
                    &format!("Write a number from {least} to {most}{hint}"),
                )
            })
        };
        self.one(key)?.map(read).transpose()
    }
}
