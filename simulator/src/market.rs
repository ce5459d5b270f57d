//! The invented catalog that viewers draw from: brands, pay-TV providers, devices and programmes.

use std::sync::LazyLock;

use crate::rng::{KeyedRng, Weights};

pub(crate) static MARKET: LazyLock<Market> = LazyLock::new(Market::new);

pub(crate) const RESOURCES_PER_BRAND: usize = 625;

pub(crate) struct Market {
    pub(crate) mvpds: Vec<Mvpd>,
    /// The first of each brand's resources are its live channels.
    pub(crate) resources: Vec<Vec<String>>,
    pub(crate) mvpd_share: Weights,
    pub(crate) brand_share: Weights,
    pub(crate) platform_share: Weights,
    pub(crate) resource_share: Weights,
    /// By hour of the simulated day, which starts late at night in North America.
    pub(crate) hour_share: Weights,
}

pub(crate) struct Mvpd {
    pub(crate) name: String,
    pub(crate) proxy: Option<&'static str>,
    /// The share of logins that are completed.
    pub(crate) login_rate: f64,
    /// The share of subscribers whose package covers a given brand.
    pub(crate) coverage: f64,
    pub(crate) usual_latency_ms: f64,
}

pub(crate) struct Brand {
    pub(crate) requestor: &'static str,
    pub(crate) company: &'static str,
    pub(crate) channels: [&'static str; 2],
    share: f64,
}

pub(crate) struct Platform {
    pub(crate) name: &'static str,
    /// Set on devices without a browser, which log in through a second screen.
    pub(crate) clientless: Option<&'static str>,
    pub(crate) sso: Option<&'static str>,
    share: f64,
}

const fn brand(
    requestor: &'static str,
    company: &'static str,
    channels: [&'static str; 2],
    share: f64,
) -> Brand {
    Brand {
        requestor,
        company,
        channels,
        share,
    }
}

#[rustfmt::skip]
pub(crate) const BRANDS: [Brand; 8] = [
    brand("NEWS",    "Larkspur Media", ["News 24", "News Business"],     26.0),
    brand("SPORT",   "Larkspur Media", ["Sport One", "Sport Extra"],     22.0),
    brand("DRAMA",   "Larkspur Media", ["Drama", "Drama Classics"],      14.0),
    brand("MOVIES",  "Tidewell Group", ["Movies", "Movies Action"],      12.0),
    brand("KIDS",    "Tidewell Group", ["Kids", "Kids Junior"],          10.0),
    brand("COMEDY",  "Tidewell Group", ["Comedy", "Comedy Late"],         7.0),
    brand("NATURE",  "Oxbow Networks", ["Nature", "Nature Wild"],         5.0),
    brand("KITCHEN", "Oxbow Networks", ["Kitchen", "Kitchen Travels"],    4.0),
];

#[rustfmt::skip]
pub(crate) const PLATFORMS: [Platform; 8] = [
    Platform { name: "roku",    clientless: Some("settop"),  sso: Some("roku"),    share: 24.0 },
    Platform { name: "ios",     clientless: None,            sso: Some("apple"),   share: 19.0 },
    Platform { name: "web",     clientless: None,            sso: Some("browser"), share: 16.0 },
    Platform { name: "firetv",  clientless: None,            sso: Some("amazon"),  share: 13.0 },
    Platform { name: "android", clientless: None,            sso: None,            share: 11.0 },
    Platform { name: "tvos",    clientless: None,            sso: Some("apple"),   share: 9.0 },
    Platform { name: "smarttv", clientless: Some("tv"),      sso: None,            share: 6.0 },
    Platform { name: "xbox",    clientless: Some("console"), sso: None,            share: 2.0 },
];

pub(crate) const DATA_CENTERS: [&str; 2] = ["east", "west"];

const LARGE_MVPDS: [&str; 8] = [
    "Northlink",
    "Brightwire",
    "Skyharbor",
    "Cablevale",
    "Fiberline",
    "Orbitel",
    "Streamport",
    "Metrowave",
];
const MVPD_PREFIXES: [&str; 24] = [
    "Alder", "Basalt", "Cinder", "Dunmore", "Elkhorn", "Fernhill", "Gullrock", "Hazel", "Ironbark",
    "Juniper", "Kestrel", "Loon", "Marlow", "Nettle", "Osprey", "Pinyon", "Quarry", "Rushford",
    "Sorrel", "Tamarack", "Umber", "Vesper", "Wren", "Yarrow",
];
const MVPD_SUFFIXES: [&str; 8] = [
    "Cable", "Fiber", "Telecom", "Vision", "Net", "Link", "TV", "Coop",
];
const PROXIES: [&str; 2] = ["CoopGate", "RuralAuth"];

const TITLE_ADJECTIVES: [&str; 25] = [
    "midnight", "northern", "last", "hidden", "golden", "open", "wild", "silent", "second", "deep",
    "little", "broken", "early", "distant", "grand", "lucky", "blue", "final", "secret", "rising",
    "lost", "high", "winter", "true", "long",
];
const TITLE_NOUNS: [&str; 25] = [
    "harbor", "signal", "mile", "table", "season", "river", "court", "garden", "shift", "frontier",
    "hour", "island", "circuit", "story", "valley", "market", "summit", "league", "street",
    "voyage", "report", "house", "trail", "city", "tide",
];

/// From 10:00 UTC: a slow morning, and a peak in the evening of the American time zones.
const HOUR_WEIGHTS: [f64; 24] = [
    2.0, 2.2, 2.7, 3.2, 3.5, 3.7, 3.9, 4.2, 4.4, 4.5, 4.7, 5.1, 5.8, 6.9, 8.4, 9.7, 10.0, 9.1, 7.3,
    5.3, 3.8, 2.8, 2.3, 2.0,
];

impl Market {
    fn new() -> Self {
        let small = (0..MVPD_PREFIXES.len() * MVPD_SUFFIXES.len()).map(|n| {
            let suffix = MVPD_SUFFIXES[(n + n / MVPD_PREFIXES.len()) % MVPD_SUFFIXES.len()];
            format!("{}{suffix}", MVPD_PREFIXES[n % MVPD_PREFIXES.len()])
        });
        let names = LARGE_MVPDS.into_iter().map(String::from).chain(small);
        let mvpds: Vec<Mvpd> = names.enumerate().map(Mvpd::ranked).collect();
        let rank = |n: usize| (n + 2) as f64;
        Self {
            mvpd_share: Weights::new((0..mvpds.len()).map(|n| 1.0 / (rank(n) * rank(n).sqrt()))),
            mvpds,
            resources: BRANDS.iter().enumerate().map(resources_of).collect(),
            brand_share: Weights::new(BRANDS.iter().map(|brand| brand.share)),
            platform_share: Weights::new(PLATFORMS.iter().map(|platform| platform.share)),
            resource_share: Weights::new((0..RESOURCES_PER_BRAND).map(|n| 1.0 / rank(n))),
            hour_share: Weights::new(HOUR_WEIGHTS),
        }
    }
}

impl Mvpd {
    fn ranked((rank, name): (usize, String)) -> Self {
        let mut rng = KeyedRng::new(rank as u64);
        let slowest = if rank < LARGE_MVPDS.len() { 420 } else { 1100 };
        Self {
            name,
            proxy: (rank >= 40).then(|| PROXIES[rank % PROXIES.len()]),
            login_rate: 0.62 + 0.22 * rng.unit(),
            coverage: 0.88 + 0.1 * rng.unit(),
            usual_latency_ms: rng.between(110, slowest) as f64,
        }
    }
}

fn resources_of((number, brand): (usize, &Brand)) -> Vec<String> {
    let prefix = brand.requestor.to_lowercase();
    let live = brand
        .channels
        .iter()
        .map(|channel| format!("{}-live", channel.to_lowercase().replace(' ', "-")));
    let on_demand = (brand.channels.len()..RESOURCES_PER_BRAND).map(|n| {
        // 151 shares no factor with 625, so no title is repeated.
        let title = (n * 151 + number * 83) % RESOURCES_PER_BRAND;
        format!(
            "{prefix}-{}-{}",
            TITLE_ADJECTIVES[title % TITLE_ADJECTIVES.len()],
            TITLE_NOUNS[title / TITLE_ADJECTIVES.len()]
        )
    });
    live.chain(on_demand).collect()
}
