//! What form the caller wants an answer in.

use axum::http::{HeaderMap, HeaderName, header};

use crate::error::{QueryError, quoted};

/// A caller's preferences. The default is plain JSON.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    /// A format by name, such as `csv`. It overrides `accept`.
    pub(crate) format: Option<String>,
    accept: String,
    pub(crate) gzip: bool,
    /// Whether the CSV of a SQL query starts with a byte-order mark.
    pub(crate) has_bom: bool,
    /// The time zone of a SQL query's session.
    pub(crate) zone: Option<String>,
}

/// A format, its name, and its media types. Responses use the first.
pub(crate) type Offer<F> = (F, &'static str, &'static [&'static str]);

impl Wanted {
    pub fn format(name: &str) -> Self {
        Self {
            format: Some(name.to_owned()),
            ..Self::default()
        }
    }

    /// The time zone of a SQL query's session, in place of UTC.
    #[must_use]
    pub fn with_zone(self, zone: Option<String>) -> Self {
        Self { zone, ..self }
    }

    pub(crate) fn from_headers(headers: &HeaderMap) -> Self {
        let list = |name: HeaderName| {
            let values = headers.get_all(name).into_iter();
            let values: Vec<_> = values.filter_map(|value| value.to_str().ok()).collect();
            values.join(",").to_ascii_lowercase()
        };
        Self {
            format: None,
            has_bom: false,
            zone: None,
            accept: list(header::ACCEPT),
            gzip: weighted(&list(header::ACCEPT_ENCODING))
                .any(|(coding, weight)| coding == "gzip" && weight > 0.0),
        }
    }

    /// The best matching offer. Ties go to the order of `Accept`, then to the order of `offers`.
    pub(crate) fn choose<F>(
        &self,
        offers: &'static [Offer<F>],
    ) -> Result<&'static Offer<F>, QueryError> {
        let list =
            |spell: fn(&Offer<F>) -> &str| offers.iter().map(spell).collect::<Vec<_>>().join(", ");
        if let Some(name) = &self.format {
            let offer = offers
                .iter()
                .find(|offer| offer.1.eq_ignore_ascii_case(name));
            return offer.ok_or_else(|| {
                let (name, names) = (quoted(name), list(|offer| offer.1));
                QueryError::NotAcceptable(format!(
                    "There is no format {name}. Ask for one of {names}."
                ))
            });
        }
        let accept = match self.accept.trim() {
            "" => "*/*",
            accept => accept,
        };
        let ranked = offers
            .iter()
            .rev()
            .filter_map(|offer| Some((rank(accept, offer.2)?, offer)));
        let best = ranked.max_by_key(|(rank, _)| *rank);
        best.map(|(_, offer)| offer).ok_or_else(|| {
            let types = list(|offer| offer.2[0]);
            QueryError::NotAcceptable(format!("The Accept header allows none of {types}."))
        })
    }
}

/// The weight, exactness and place of the most exact range that covers one of these types.
fn rank(accept: &str, types: &[&str]) -> Option<(u32, u8, isize)> {
    let covering = weighted(accept)
        .enumerate()
        .filter_map(|(place, (range, weight))| {
            let exactness = match range.strip_suffix('*') {
                None if types.contains(&range) => 2,
                Some("*/" | "") => 0,
                Some(family) if types[0].starts_with(family) => 1,
                _ => return None,
            };
            Some((exactness, (weight * 1000.0) as u32, -(place as isize)))
        });
    let (exactness, weight, place) = covering.max()?;
    (weight > 0).then_some((weight, exactness, place))
}

fn weighted(list: &str) -> impl Iterator<Item = (&str, f32)> {
    list.split(',').map(|item| {
        let mut parts = item.split(';').map(str::trim);
        let value = parts.next().unwrap_or_default();
        let weight = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok());
        (value, weight.unwrap_or(1.0))
    })
}
