//! The calling device, as its headers describe it, and the event dimensions derived from it.

use std::collections::BTreeMap;

use axum::http::{HeaderMap, header::USER_AGENT};
use esm_schemas::{Event, Field};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{
    pem::decode_base64,
    pseudonym::Pseudonyms,
    refusal::{Code, Refusal},
    wire,
};

const MAX_HEADER_BYTES: usize = 8 * 1024;
/// Longer values in `X-Device-Info` are truncated to this.
const MAX_VALUE_CHARS: usize = 128;

/// The keys of `X-Device-Info` that are kept. IP addresses are left out.
#[rustfmt::skip]
const KEPT_KEYS: &[&str] = &[
    "primaryHardwareType", "model", "version", "manufacturer", "vendor", "osName", "osFamily",
    "osVendor", "osVersion", "browserName", "browserVendor", "browserVersion", "displayWidth",
    "displayHeight", "displayPpi", "diagonalScreenSize", "connectionType", "applicationId",
];
const DIMENSIONS: [(Field, &str); 7] = [
    (Field::declared("device"), "primaryHardwareType"),
    (Field::declared("platform_version"), "osVersion"),
    (Field::declared("os_family"), "osFamily"),
    (Field::declared("os_type"), "osName"),
    (Field::declared("browser_family"), "browserName"),
    (Field::declared("browser_version"), "browserVersion"),
    (Field::declared("customer_app"), "applicationId"),
];
/// Substrings of a `User-Agent`, most specific first: Edge also says Chrome, which also says
/// Safari.
const BROWSER_MARKERS: [(&str, &str); 8] = [
    ("Edg/", "Edge"),
    ("OPR/", "Opera"),
    ("SamsungBrowser/", "Samsung Internet"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("CriOS/", "Chrome"),
    ("Chrome/", "Chrome"),
    ("Version/", "Safari"),
];
const OS_MARKERS: [(&str, &str); 7] = [
    ("Android", "Android"),
    ("iPhone", "iOS"),
    ("iPad", "iOS"),
    ("Windows", "Windows"),
    ("Mac OS X", "macOS"),
    ("CrOS", "ChromeOS"),
    ("Linux", "Linux"),
];

/// Holds no raw id. Stored with a login session, since the browser that logs in may be another device.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Device {
    pub(crate) id: String,
    pub(crate) browser_session: Option<String>,
    /// The API client that the app calls as.
    client: Option<String>,
    info: BTreeMap<String, String>,
}

impl Device {
    pub(crate) fn from_headers(
        headers: &HeaderMap,
        client: Option<&str>,
        pseudonyms: &Pseudonyms,
    ) -> Result<Self, Refusal> {
        let id = header(headers, wire::DEVICE_IDENTIFIER, Code::BAD_DEVICE)?
            .and_then(|text| decode_base64(text.strip_prefix("fingerprint ")?))
            .filter(|id| !id.is_empty())
            .ok_or(Code::BAD_DEVICE)?;
        let given =
            json_header(headers, wire::DEVICE_INFO, Code::BAD_DEVICE_INFO)?.unwrap_or_default();
        let mut info = parse_user_agent(
            headers
                .get(USER_AGENT)
                .and_then(|agent| agent.to_str().ok())
                .unwrap_or(""),
        );
        for (key, value) in given
            .into_iter()
            .filter(|(key, _)| KEPT_KEYS.contains(&key.as_str()))
        {
            match value {
                Value::String(text) if !text.is_empty() => info.insert(key, truncate(&text)),
                Value::Number(number) => info.insert(key, number.to_string()),
                _ => None,
            };
        }
        let browser_session = header(headers, wire::BROWSER_SESSION, Code::BAD_BROWSER_SESSION)?;
        Ok(Self {
            id: pseudonyms.device(&id),
            browser_session: browser_session.map(|id| pseudonyms.browser_session(id.as_bytes())),
            client: client.map(str::to_owned),
            info,
        })
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.info.get(key).map(String::as_str)
    }

    /// Set for the devices that log in through a second screen.
    fn clientless_type(&self) -> Option<&'static str> {
        match self.get("primaryHardwareType")? {
            "SetTopBox" | "MediaPlayer" => Some("settop"),
            "TV" => Some("tv"),
            "GamesConsole" => Some("console"),
            _ => None,
        }
    }

    pub(crate) fn is_browser(&self) -> bool {
        self.get("browserName").is_some() && self.clientless_type().is_none()
    }

    pub(crate) fn set_dimensions(&self, event: &mut Event<'static>) {
        let platform = match self.get("osName") {
            _ if self.is_browser() => "web".to_owned(),
            name => name
                .unwrap_or_default()
                .trim_end_matches(" OS")
                .to_lowercase()
                .replace(' ', ""),
        };
        event.set(Field::DEVICE_ID, self.id.clone());
        event.set(Field::PLATFORM, platform);
        event.set(Field::CDT, self.clientless_type().unwrap_or_default());
        event.set(
            const { Field::declared("application_name") },
            self.client.clone().unwrap_or_default(),
        );
        for (field, key) in DIMENSIONS {
            event.set(field, self.get(key).unwrap_or_default().to_owned());
        }
    }

    /// The `device` of a session, which a second screen shows so the viewer can recognise it.
    pub(crate) fn to_session_json(&self) -> Value {
        let text = |key| self.get(key);
        let number = |key| self.get(key).and_then(|text| text.parse::<u32>().ok());
        let version = |key| {
            let mut parts = text(key)?.split('.').map(|part| part.parse::<u32>().ok());
            let mut next = || parts.next().flatten();
            Some(json!({"major": next(), "minor": next(), "patch": next(), "profile": null}))
        };
        json!({
            "type": text("primaryHardwareType"),
            "model": text("model"),
            "version": version("version"),
            "hardware": {
                "name": text("model"), "vendor": text("vendor"),
                "version": version("version"), "manufacturer": text("manufacturer"),
            },
            "operatingSystem": {
                "name": text("osName"), "family": text("osFamily"),
                "vendor": text("osVendor"), "version": version("osVersion"),
            },
            "browser": {
                "name": text("browserName"), "vendor": text("browserVendor"),
                "version": version("browserVersion"), "userAgent": null, "originalUserAgent": null,
            },
            "display": {
                "width": number("displayWidth"), "height": number("displayHeight"),
                "ppi": number("displayPpi"), "name": null, "vendor": null, "version": null,
                "diagonalSize": text("diagonalScreenSize"),
            },
            "applicationId": text("applicationId"),
            "connection": {"ipAddress": null, "port": null, "secure": null, "type": text("connectionType")},
        })
    }
}

fn truncate(text: &str) -> String {
    text.chars().take(MAX_VALUE_CHARS).collect()
}

/// Device information from a browser's `User-Agent`, for pages that send no `X-Device-Info`.
fn parse_user_agent(agent: &str) -> BTreeMap<String, String> {
    let mut info = BTreeMap::new();
    if !agent.starts_with("Mozilla/") {
        return info;
    }
    if let Some((name, rest)) = BROWSER_MARKERS
        .iter()
        .find_map(|(marker, name)| Some((name, agent.split_once(marker)?.1)))
    {
        info.insert("browserName".into(), (*name).into());
        info.insert(
            "browserVersion".into(),
            truncate(rest.split(['.', ' ']).next().unwrap_or_default()),
        );
    }
    if let Some((_, name)) = OS_MARKERS.iter().find(|(marker, _)| agent.contains(marker)) {
        info.insert("osName".into(), (*name).into());
    }
    info
}

fn header<'a>(headers: &'a HeaderMap, name: &str, code: Code) -> Result<Option<&'a str>, Refusal> {
    match headers.get(name).filter(|value| !value.is_empty()) {
        Some(value) if value.len() > MAX_HEADER_BYTES => Err(code.because(format!(
            "the header is over {} KiB",
            MAX_HEADER_BYTES / 1024
        ))),
        value => value
            .map(|value| value.to_str().map_err(|_| code.into()))
            .transpose(),
    }
}

/// A header that holds a JSON object in base64.
pub(crate) fn json_header(
    headers: &HeaderMap,
    name: &str,
    code: Code,
) -> Result<Option<Map<String, Value>>, Refusal> {
    let decode = |text| decode_base64(text).and_then(|json| serde_json::from_slice(&json).ok());
    header(headers, name, code)?
        .map(|text| decode(text).ok_or(code.into()))
        .transpose()
}
