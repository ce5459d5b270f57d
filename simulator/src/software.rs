//! What runs on a device: its system, browser, SDK and version of the app.
//!
//! Each platform has 256 *setups*, drawn once, and a device keeps one of them for good.

use std::sync::LazyLock;

use esm_schemas::Field;

use crate::market::{BRANDS, PLATFORMS};
use crate::rng::{KeyedRng, Weights};

/// The fields that a setup decides.
pub(crate) const SETUP_FIELDS: [Field; 8] = [
    Field::declared("platform_version"),
    Field::declared("device"),
    Field::declared("os_family"),
    Field::declared("browser_family"),
    Field::declared("browser_version"),
    Field::declared("nsdk"),
    Field::declared("nsdk_version"),
    Field::declared("application_version"),
];
const APP_FIELDS: [Field; 2] = [
    Field::declared("application_name"),
    Field::declared("customer_app"),
];

/// A value for each of [`SETUP_FIELDS`], empty where the device has none.
type Setup = [&'static str; SETUP_FIELDS.len()];

/// In each list below, the first choice is the commonest.
struct System {
    /// Which of a brand's apps it runs.
    app: &'static str,
    versions: &'static [&'static str],
    devices: &'static [&'static str],
    family: &'static str,
    sdk: &'static str,
    sdk_versions: &'static [&'static str],
}

const REST: &[&str] = &["2.0", "1.0"];
const APPLE: &[&str] = &["3.8.1", "3.7.0", "3.6.0"];
const ANDROID: &[&str] = &["3.7.3", "3.6.1", "3.5.0"];

/// In the order of [`PLATFORMS`]. The web's family comes with its browser.
#[rustfmt::skip]
const SYSTEMS: [System; PLATFORMS.len()] = [
    System { app: "TV",     versions: &["14.1", "13.1", "12.5"],         devices: &["settop", "tv"],    family: "Roku OS", sdk: "rest",       sdk_versions: REST },
    System { app: "Mobile", versions: &["18.3", "17.7", "18.1", "16.7"], devices: &["phone", "tablet"], family: "iOS",     sdk: "apple",      sdk_versions: APPLE },
    System { app: "Web",    versions: &[""],                             devices: &["desktop"],         family: "",        sdk: "javascript", sdk_versions: &["4.7.1", "4.4.0"] },
    System { app: "TV",     versions: &["7.6", "8.1", "6.7"],            devices: &["settop", "tv"],    family: "Android", sdk: "android",    sdk_versions: ANDROID },
    System { app: "Mobile", versions: &["14", "15", "13", "12"],         devices: &["phone", "tablet"], family: "Android", sdk: "android",    sdk_versions: ANDROID },
    System { app: "TV",     versions: &["18.3", "17.6"],                 devices: &["settop"],          family: "tvOS",    sdk: "apple",      sdk_versions: APPLE },
    System { app: "TV",     versions: &["8.0", "7.0", "6.5"],            devices: &["tv"],              family: "Tizen",   sdk: "rest",       sdk_versions: REST },
    System { app: "TV",     versions: &["10.0"],                         devices: &["console"],         family: "Windows", sdk: "rest",       sdk_versions: REST },
];

/// A name, its versions, and the systems that it runs on.
const BROWSERS: [(&str, &[&str], &[&str]); 4] = [
    ("Chrome", &["133", "132", "131"], &["Windows", "macOS"]),
    ("Safari", &["18.3", "17.6"], &["macOS"]),
    ("Edge", &["133", "132"], &["Windows"]),
    ("Firefox", &["135", "128"], &["Windows", "Linux"]),
];

/// Every app is released on all platforms at once.
const APP_VERSIONS: [&str; 4] = ["4.1.3", "4.2.0", "4.0.8", "3.9.2"];

static SETUPS: LazyLock<Vec<Vec<Setup>>> = LazyLock::new(|| {
    let of_platform = |(platform, system): (usize, &System)| {
        let rng = KeyedRng::new(platform as u64);
        (0..=u8::MAX)
            .map(|number| system.draw(rng.fork(number.into())))
            .collect()
    };
    SYSTEMS.iter().enumerate().map(of_platform).collect()
});

/// The values of [`APP_FIELDS`], by brand and platform.
static APPS: LazyLock<[[[String; 2]; PLATFORMS.len()]; BRANDS.len()]> = LazyLock::new(|| {
    BRANDS.each_ref().map(|brand| {
        SYSTEMS.each_ref().map(|system| {
            let code = format!("{}-{}", brand.requestor, system.app).to_lowercase();
            [format!("{} for {}", brand.channels[0], system.app), code]
        })
    })
});

impl System {
    fn draw(&self, mut rng: KeyedRng) -> Setup {
        let (browser, browser_versions, families) = match self.family {
            "" => pick(&BROWSERS, &mut rng),
            _ => ("", &[""][..], std::slice::from_ref(&self.family)),
        };
        [
            pick(self.versions, &mut rng),
            pick(self.devices, &mut rng),
            pick(families, &mut rng),
            browser,
            pick(browser_versions, &mut rng),
            self.sdk,
            pick(self.sdk_versions, &mut rng),
            pick(&APP_VERSIONS, &mut rng),
        ]
    }
}

/// Each choice is half as likely as the one before.
fn pick<T: Copy>(choices: &[T], rng: &mut KeyedRng) -> T {
    let weights = (0..choices.len()).map(|rank| 0.5_f64.powi(rank as i32));
    choices[Weights::new(weights).pick(rng)]
}

/// The fields of a platform's setup.
pub(crate) fn setup_fields(platform: u8, setup: u8) -> impl Iterator<Item = (Field, &'static str)> {
    let values = SETUPS[usize::from(platform)][usize::from(setup)];
    SETUP_FIELDS.into_iter().zip(values)
}

/// The fields that name a brand's app on a platform.
pub(crate) fn app_fields(brand: u8, platform: u8) -> impl Iterator<Item = (Field, &'static str)> {
    let values = &APPS[usize::from(brand)][usize::from(platform)];
    APP_FIELDS
        .into_iter()
        .zip(values.iter().map(String::as_str))
}
