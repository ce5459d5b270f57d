//! The flags with which `esm explain` and `esm audience` choose their events.

use anyhow::{Context, Result};

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// From the beginning of this year, month, day, hour or minute, such as 2026-03-14T19
    #[arg(long, value_name = "WHEN")]
    start: Option<String>,
    /// To the end of this one [default: now]
    #[arg(long, value_name = "WHEN")]
    end: Option<String>,
    /// Only events with this value, or with `!=` without it. Repeat it for more
    #[arg(long = "where", value_name = "DIMENSION=VALUE")]
    filters: Vec<String>,
    /// An IANA zone, in place of the report zone
    #[arg(long, value_name = "ZONE")]
    tz: Option<String>,
}

impl Args {
    /// The query of a URL, with these further parameters.
    pub(crate) fn query(&self, more: &[(&str, Option<&String>)]) -> Result<String> {
        let mut query = form_urlencoded::Serializer::new(String::new());
        let own = [
            ("start", self.start.as_ref()),
            ("end", self.end.as_ref()),
            ("tz", self.tz.as_ref()),
        ];
        query.extend_pairs(
            own.iter()
                .chain(more)
                .filter_map(|(key, value)| Some((key, (*value)?))),
        );
        for filter in &self.filters {
            let (name, value) = filter.split_once('=').with_context(|| {
                format!("--where {filter:?} has no value; write one such as mvpd=Northlink")
            })?;
            query.append_pair(&format!("where.{name}"), value);
        }
        Ok(query.finish())
    }
}
