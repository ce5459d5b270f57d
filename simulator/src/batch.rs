//! Batches of compact events, and their expansion into full ones.

use esm_schemas::{Chunk, Event, EventKind, Field, Sink};

use crate::day::day_of;
use crate::event::CompactEvent;
use crate::market::{BRANDS, DATA_CENTERS, MARKET, PLATFORMS};
use crate::rng::KeyedRng;
use crate::software::{app_fields, setup_fields};

/// About 4 MiB as JSON.
pub(crate) const EVENTS_PER_BATCH: usize = 12_000;

/// Some thousands of events, in a compact form that any thread can expand.
pub struct EventBatch {
    pub(crate) events: Vec<CompactEvent>,
    has_long_ids: bool,
    has_versions: bool,
}

impl EventBatch {
    pub(crate) fn new(events: Vec<CompactEvent>) -> Self {
        Self {
            events,
            has_long_ids: false,
            has_versions: true,
        }
    }

    /// Gives users, devices and sessions ids of 40 digits, as the entitlement service does.
    #[must_use]
    pub fn with_long_ids(self, has_long_ids: bool) -> Self {
        Self {
            has_long_ids,
            ..self
        }
    }

    /// Whether events say what runs on their device: its system, browser, SDK and app. By default they do.
    #[must_use]
    pub fn with_versions(self, has_versions: bool) -> Self {
        Self {
            has_versions,
            ..self
        }
    }

    pub(crate) fn split(sent: Vec<(i64, CompactEvent)>) -> impl Iterator<Item = Self> {
        let mut events = sent.into_iter().map(|(_, compact)| compact);
        std::iter::from_fn(move || {
            let batch: Vec<CompactEvent> = events.by_ref().take(EVENTS_PER_BATCH).collect();
            (!batch.is_empty()).then_some(Self::new(batch))
        })
    }

    pub fn for_each(&self, mut visit: impl FnMut(&Event<'_>)) {
        for compact in &self.events {
            expand(compact, self, &mut visit);
        }
    }
}

impl Chunk for EventBatch {
    fn decode(&self, sink: &mut dyn Sink) {
        self.for_each(|event| sink.event(event));
    }
}

fn expand(compact: &CompactEvent, batch: &EventBatch, visit: &mut impl FnMut(&Event<'_>)) {
    let identity = compact.identity;
    let brand = &BRANDS[usize::from(identity.brand)];
    let mvpd = &MARKET.mvpds[usize::from(identity.mvpd)];
    let platform = &PLATFORMS[usize::from(identity.platform)];

    let mut device_rng =
        KeyedRng::new(identity.viewer).fork(u64::from(identity.device) + (1 << 50));
    let mut rng = device_rng
        .fork(compact.time as u64)
        .fork(compact.kind as u64);
    let random = u128::from(rng.next_u64()) << 64 | u128::from(rng.next_u64());
    let mut id = uuid::Uuid::encode_buffer();
    let uuid = uuid::Builder::from_random_bytes(random.to_le_bytes()).into_uuid();
    let hex = |number, digits| Hex::new(number, if batch.has_long_ids { 40 } else { digits });
    let session_id = hex(device_rng.fork(day_of(compact.time) as u64).next_u64(), 12);
    let (user_id, device_id) = (hex(identity.viewer, 16), hex(device_rng.next_u64(), 16));

    let mut event = Event::new(compact.time, compact.kind, brand.requestor);
    event.set(Field::ID, &*uuid.hyphenated().encode_lower(&mut id));
    event.set(Field::MEDIA_COMPANY, brand.company);
    event.set(Field::MVPD, mvpd.name.as_str());
    event.set(Field::PROXY, mvpd.proxy.unwrap_or_default());
    // The user id is unknown until the MVPD has authenticated the viewer.
    if !matches!(
        compact.kind,
        EventKind::AuthnAttempt | EventKind::AuthnFailed
    ) {
        event.set(Field::USER_ID, user_id.as_str());
    }
    event.set(Field::DEVICE_ID, device_id.as_str());
    event.set(Field::SESSION_ID, session_id.as_str());
    event.set(Field::PLATFORM, platform.name);
    event.set(Field::CDT, platform.clientless.unwrap_or_default());
    event.set(
        Field::SSO_TYPE,
        platform.sso.filter(|_| identity.sso).unwrap_or_default(),
    );
    event.set(
        Field::DC,
        DATA_CENTERS[usize::from(identity.viewer % 5 < 2)],
    );
    if let Some(resource) = compact.resource.map(usize::from) {
        event.set(
            Field::CHANNEL,
            brand.channels[resource % brand.channels.len()],
        );
        event.set(
            Field::RESOURCE_ID,
            MARKET.resources[usize::from(identity.brand)][resource].as_str(),
        );
    }
    if let Some(reason) = compact.reason {
        event.set(Field::REASON, reason.name());
    }
    if batch.has_versions {
        let app = app_fields(identity.brand, identity.platform);
        for (field, value) in setup_fields(identity.platform, identity.setup).chain(app) {
            event.set(field, value);
        }
    }
    event.latency_ms = compact.latency_ms.map(i64::from);
    visit(&event);
}

/// Hexadecimal digits on the stack: those of a number, then random ones that follow from it.
struct Hex([u8; 48], usize);

impl Hex {
    fn new(number: u64, length: usize) -> Self {
        let (mut digits, mut rng) = ([0; 48], KeyedRng::new(number).fork(1 << 60));
        for (digits, number) in digits
            .chunks_mut(16)
            .zip([number, rng.next_u64(), rng.next_u64()])
            .take(length.div_ceil(16))
        {
            for (place, digit) in digits.iter_mut().rev().enumerate() {
                *digit = b"0123456789abcdef"[(number >> (4 * place)) as usize % 16];
            }
        }
        Self(digits, length)
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.0[..self.1]).unwrap_or_default()
    }
}
