//! The text fields of an event. To add a dimension, add a line at the end of `FIELDS`.

use std::fmt;

#[derive(Clone, Copy)]
struct Declaration {
    name: &'static str,
    doc: &'static str,
    is_dimension: bool,
    missing: &'static str,
    hidden_from_mvpds: bool,
}

const fn dimension(name: &'static str, doc: &'static str) -> Declaration {
    Declaration {
        name,
        doc,
        is_dimension: true,
        missing: "None",
        hidden_from_mvpds: false,
    }
}

const fn identifier(name: &'static str, doc: &'static str) -> Declaration {
    Declaration {
        is_dimension: false,
        ..dimension(name, doc)
    }
}

impl Declaration {
    const fn missing(self, missing: &'static str) -> Self {
        Self { missing, ..self }
    }

    const fn hidden_from_mvpds(self) -> Self {
        Self {
            hidden_from_mvpds: true,
            ..self
        }
    }
}

const FIELDS: &[Declaration] = &[
    identifier(
        "id",
        "Tells a repeat from a new event. Derived from the event's source when absent",
    ),
    identifier("user_id", "The subscriber's account"),
    identifier("device_id", "The device. Also the Kafka key"),
    identifier("session_id", "The viewing session"),
    dimension("media_company", "The programmer that owns the brand"),
    dimension("requestor_id", "The brand: a site or an app"),
    dimension("mvpd", "The viewer's pay-TV provider"),
    dimension(
        "proxy",
        "The proxy MVPD through which the provider is reached",
    )
    .missing("Direct"),
    dimension("dc", "The data centre that served the call"),
    dimension("channel", "The channel asked for"),
    dimension("resource_id", "The title or asset asked for"),
    dimension(
        "content_category",
        "The programmer's category of the content",
    )
    .hidden_from_mvpds(),
    dimension("platform", "The platform, such as roku or ios"),
    dimension("platform_version", "The platform's version"),
    dimension("device", "The kind of device"),
    dimension("os_family", "The operating system's family"),
    dimension("os_type", "The operating system"),
    dimension("browser_family", "The browser"),
    dimension("browser_version", "The browser's version"),
    dimension("cdt", "The clientless device type").missing("N/A"),
    dimension("nsdk", "The client SDK"),
    dimension("nsdk_version", "The client SDK's version"),
    dimension("sdk_type", "The kind of client SDK"),
    dimension("sso_type", "How the login was shared by single sign-on"),
    dimension("eap", "The external authentication provider").missing("N/A"),
    dimension("api", "The API that the app called"),
    dimension("application_name", "The registered application").hidden_from_mvpds(),
    dimension(
        "application_version",
        "The registered application's version",
    )
    .hidden_from_mvpds(),
    dimension("customer_app", "The programmer's own name for the app").hidden_from_mvpds(),
    dimension(
        "reason",
        "Why a login failed or an authorization was denied",
    ),
];

// Decoding notes the fields that it has met in one `u64`.
const _: () = assert!(FIELDS.len() <= 64);

/// A text field of the event: an identifier or a dimension.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Field(u8);

impl Field {
    pub const COUNT: usize = FIELDS.len();

    pub const ID: Self = Self::declared("id");
    pub const USER_ID: Self = Self::declared("user_id");
    pub const DEVICE_ID: Self = Self::declared("device_id");
    pub const SESSION_ID: Self = Self::declared("session_id");
    pub const MEDIA_COMPANY: Self = Self::declared("media_company");
    pub const REQUESTOR_ID: Self = Self::declared("requestor_id");
    pub const MVPD: Self = Self::declared("mvpd");
    pub const PROXY: Self = Self::declared("proxy");
    pub const DC: Self = Self::declared("dc");
    pub const CHANNEL: Self = Self::declared("channel");
    pub const RESOURCE_ID: Self = Self::declared("resource_id");
    pub const PLATFORM: Self = Self::declared("platform");
    pub const CDT: Self = Self::declared("cdt");
    pub const SSO_TYPE: Self = Self::declared("sso_type");
    pub const REASON: Self = Self::declared("reason");

    /// The field of this name, for constants: a wrong name there does not compile.
    pub const fn declared(name: &str) -> Self {
        let mut index = 0;
        while !FIELDS[index].name.eq_ignore_ascii_case(name) {
            index += 1;
        }
        Self(index as u8)
    }

    /// The field with this JSON key.
    #[inline]
    pub fn named(name: &str) -> Option<Self> {
        let mut slot = first_slot(name.as_bytes());
        loop {
            let field = BY_NAME[slot as usize]?;
            if is_same(field.name().as_bytes(), name.as_bytes()) {
                return Some(field);
            }
            slot = slot.wrapping_add(1);
        }
    }

    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (0..Self::COUNT as u8).map(Self)
    }

    /// The index in [`all`](Self::all). Never store it.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The name in events and tables.
    #[inline]
    pub const fn name(self) -> &'static str {
        FIELDS[self.index()].name
    }

    pub const fn doc(self) -> &'static str {
        FIELDS[self.index()].doc
    }

    pub const fn is_dimension(self) -> bool {
        FIELDS[self.index()].is_dimension
    }

    /// What a report shows for an event without this field.
    pub const fn missing(self) -> &'static str {
        FIELDS[self.index()].missing
    }

    /// Whether the field describes the programmer's own application.
    pub const fn hidden_from_mvpds(self) -> bool {
        FIELDS[self.index()].hidden_from_mvpds
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// An open-addressed table, since every key of every event is looked up.
static BY_NAME: [Option<Field>; 256] = {
    let mut table = [None; 256];
    let mut index = 0;
    while index < FIELDS.len() {
        let mut slot = first_slot(FIELDS[index].name.as_bytes());
        while table[slot as usize].is_some() {
            slot = slot.wrapping_add(1);
        }
        table[slot as usize] = Some(Field(index as u8));
        index += 1;
    }
    table
};

#[inline]
const fn first_slot(name: &[u8]) -> u8 {
    match name {
        [first, .., last] => (*first as usize * 31 + *last as usize * 7 + name.len() * 3) as u8,
        _ => 0,
    }
}

/// `a == b`. For short texts, two reads that overlap are faster than a call to `memcmp`.
#[inline(always)]
fn is_same(a: &[u8], b: &[u8]) -> bool {
    fn by_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            2..4 => by_ends::<2>(a, b),
            4..8 => by_ends::<4>(a, b),
            8..=16 => by_ends::<8>(a, b),
            _ => a == b,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_with_any_one_byte_changed_is_no_field() {
        for field in Field::all() {
            let name = field.name();
            assert_eq!(Field::named(name), Some(field));
            for place in 0..name.len() {
                let other = format!("{}#{}", &name[..place], &name[place + 1..]);
                assert_eq!(Field::named(&other), None, "{other}");
            }
        }
    }
}
