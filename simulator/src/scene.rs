//! Spells steps out as events.

use esm_schemas::{Chunk, Event, EventKind, Field, Sink};

use crate::day_of;
use crate::dice::Dice;
use crate::market::{BRANDS, DATA_CENTERS, MARKET, PLATFORMS};
use crate::viewer::Step;

/// About 4 MiB as JSON.
pub(crate) const STEPS_PER_SCENE: usize = 12_000;

/// Some thousands of events, in a small form that any thread can spell out.
pub struct Scene(pub(crate) Vec<Step>);

impl Scene {
    pub(crate) fn cut(sent: Vec<(i64, Step)>) -> impl Iterator<Item = Self> {
        let mut steps = sent.into_iter().map(|(_, step)| step);
        std::iter::from_fn(move || {
            let scene: Vec<Step> = steps.by_ref().take(STEPS_PER_SCENE).collect();
            (!scene.is_empty()).then_some(Self(scene))
        })
    }

    pub fn for_each(&self, mut take: impl FnMut(&Event<'_>)) {
        for step in &self.0 {
            spell(step, &mut take);
        }
    }
}

impl Chunk for Scene {
    fn decode(&self, sink: &mut dyn Sink) {
        self.for_each(|event| sink.event(event));
    }
}

fn spell(step: &Step, take: &mut impl FnMut(&Event<'_>)) {
    let who = step.who;
    let brand = &BRANDS[usize::from(who.brand)];
    let mvpd = &MARKET.mvpds[usize::from(who.mvpd)];
    let platform = &PLATFORMS[usize::from(who.platform)];

    let mut device = Dice::new(who.viewer).of(u64::from(who.device) + (1 << 50));
    let mut dice = device.of(step.time as u64).of(step.kind as u64);
    let random = u128::from(dice.bits()) << 64 | u128::from(dice.bits());
    let mut id = uuid::Uuid::encode_buffer();
    let uuid = uuid::Builder::from_random_bytes(random.to_le_bytes()).into_uuid();
    let session_id = Hex::of(device.of(day_of(step.time) as u64).bits());
    let (user_id, device_id) = (Hex::of(who.viewer), Hex::of(device.bits()));

    let mut event = Event::new(step.time, step.kind, brand.requestor);
    event.set(Field::ID, &*uuid.hyphenated().encode_lower(&mut id));
    event.set(Field::MEDIA_COMPANY, brand.company);
    event.set(Field::MVPD, mvpd.name.as_str());
    event.set(Field::PROXY, mvpd.proxy.unwrap_or_default());
    // Nobody knows who the viewer is until the MVPD has said so.
    if !matches!(step.kind, EventKind::AuthnAttempt | EventKind::AuthnFailed) {
        event.set(Field::USER_ID, user_id.as_str());
    }
    event.set(Field::DEVICE_ID, device_id.as_str());
    event.set(Field::SESSION_ID, &session_id.as_str()[..12]);
    event.set(Field::PLATFORM, platform.name);
    event.set(Field::CDT, platform.clientless.unwrap_or_default());
    event.set(
        Field::SSO_TYPE,
        platform.sso.filter(|_| who.sso).unwrap_or_default(),
    );
    event.set(Field::DC, DATA_CENTERS[usize::from(who.viewer % 5 < 2)]);
    if let Some(resource) = step.resource.map(usize::from) {
        event.set(
            Field::CHANNEL,
            brand.channels[resource % brand.channels.len()],
        );
        event.set(
            Field::RESOURCE_ID,
            MARKET.resources[usize::from(who.brand)][resource].as_str(),
        );
    }
    if let Some(reason) = step.reason {
        event.set(Field::REASON, reason.name());
    }
    event.latency_ms = step.latency_ms.map(i64::from);
    take(&event);
}

/// Sixteen hexadecimal digits, on the stack.
struct Hex([u8; 32]);

impl Hex {
    fn of(number: u64) -> Self {
        let mut digits = [0; 32];
        uuid::Uuid::from_u64_pair(number, 0)
            .simple()
            .encode_lower(&mut digits);
        Self(digits)
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.0[..16]).unwrap_or_default()
    }
}
