//! Simulates what one viewer does on one day.
//!
//! Each device repeats a login cycle. In the first days of a cycle its owner may try to log in; a
//! successful login is valid for 30 days, and the next cycle starts after it has expired. An
//! authorization is valid for 24 hours. All of it is derived from keyed random numbers, so no state
//! is kept.

use esm_schemas::EventKind;
use esm_time::micros::{DAY, HOUR, MILLISECOND, MINUTE, SECOND};

use crate::day::day_start;
use crate::event::{CompactEvent, Identity, Reason};
use crate::market::{MARKET, Mvpd, PLATFORMS};
use crate::outage::{Fault, Outage};
use crate::rng::KeyedRng;

const LOGIN_DAYS: i64 = 30;
/// The days at the start of a cycle on which a login may be tried.
const LOGIN_WINDOW_DAYS: i64 = 4;
const MAX_PLAYS: usize = 6;
/// No visit starts so late that it could run into the next day.
const END_OF_DAY_MARGIN: i64 = 4 * MINUTE;

// Keys that give each kind of decision about a viewer its own random stream.
const ATTRIBUTES: u64 = 1 << 40;
const VISIT: u64 = 2 << 40;
const LOGIN: u64 = 3 << 40;
const PLAYS: u64 = 4 << 40;
const PACKAGE: u64 = 5 << 40;
const SETUP: u64 = 6 << 40;
const CROWD: u64 = 7 << 40;

/// Adds all that `viewer` does on `day`.
pub(crate) fn simulate_day(
    viewer: u64,
    day: i64,
    outages: &[Outage],
    events: &mut Vec<CompactEvent>,
) {
    let mut rng = KeyedRng::new(viewer);
    let engagement = rng.unit();
    // Most viewers visit rarely; a few watch nearly every day.
    let visit_probability = 0.003 + 0.6 * engagement.powi(80);
    let devices = 1 + u8::from(engagement > 0.8) + u8::from(engagement > 0.96);
    for number in 0..devices {
        let mut rng = rng.fork(number.into());
        let cycle = LOGIN_DAYS + LOGIN_WINDOW_DAYS + rng.between(0, 8);
        let pattern = VisitPattern {
            rng,
            visit_probability,
            cycle,
            phase: rng.between(0, cycle),
        };
        if pattern.is_active(day) {
            Device::new(viewer, number, pattern, outages).simulate_day(day, events);
        }
    }
}

/// Adds the one visit of a newcomer who arrives during or just after an outage.
pub(crate) fn simulate_surge_visit(
    viewer: u64,
    arrival: i64,
    outage: &Outage,
    outages: &[Outage],
    events: &mut Vec<CompactEvent>,
) {
    let rng = KeyedRng::new(viewer);
    let pattern = VisitPattern {
        rng,
        visit_probability: 0.0,
        cycle: 1,
        phase: 0,
    };
    let mut device = Device::new(viewer, 0, pattern, outages);
    device.identity.mvpd = outage.mvpd;
    device.identity.brand = 0;
    // The surge must reach the failing step, so it skips the login unless logins are what fails.
    device.identity.sso = outage.fault != Fault::Logins;
    if device.identity.sso
        && PLATFORMS[usize::from(device.identity.platform)]
            .sso
            .is_none()
    {
        device.identity.platform = 0;
    }
    if let Some(model) = (outage.confinement.as_ref()).and_then(|only| only.draw(rng.fork(CROWD))) {
        (device.identity.platform, device.identity.setup) = model;
    }
    if let Some(time) = device.log_in(arrival, &mut |event| events.push(event)) {
        let play = Play { time, resource: 0 };
        if let Some(granted) = device.authorize(play, &mut |event| events.push(event)) {
            events.push(device.play(granted, play.resource));
        }
    }
}

/// A day's relative demand: highest at weekends, with a slow 74-day wave and a little noise.
fn demand(day: i64) -> f64 {
    const FROM_THURSDAY: [f64; 7] = [0.93, 1.02, 1.2, 1.28, 0.92, 0.86, 0.88];
    let wave = (day.rem_euclid(74) - 37).abs() as f64 / 37.0;
    let noise = KeyedRng::new(day as u64).unit();
    FROM_THURSDAY[day.rem_euclid(7) as usize] * (0.85 + 0.2 * wave + 0.1 * noise)
}

#[derive(Clone, Copy)]
struct VisitPattern {
    rng: KeyedRng,
    /// The chance of a visit on an ordinary day.
    visit_probability: f64,
    cycle: i64,
    phase: i64,
}

impl VisitPattern {
    fn day_of_cycle(&self, day: i64) -> i64 {
        (day + self.phase).rem_euclid(self.cycle)
    }

    /// A random draw for `day`, scaled by demand. The lower it is, the likelier a visit.
    fn visit_draw(&self, day: i64) -> f64 {
        self.rng.fork(day as u64).unit() / demand(day)
    }

    fn would_log_in(&self, day: i64) -> bool {
        self.day_of_cycle(day) < LOGIN_WINDOW_DAYS && self.visit_draw(day) < 0.5
    }

    fn would_watch(&self, day: i64) -> bool {
        self.visit_draw(day) < self.visit_probability
    }

    fn is_active(&self, day: i64) -> bool {
        self.would_watch(day) || self.would_log_in(day)
    }
}

#[derive(Clone, Copy)]
struct Play {
    time: i64,
    resource: u16,
}

struct Device<'a> {
    identity: Identity,
    pattern: VisitPattern,
    favourite: u16,
    outages: &'a [Outage],
}

impl<'a> Device<'a> {
    fn new(viewer: u64, number: u8, pattern: VisitPattern, outages: &'a [Outage]) -> Self {
        let mut rng = pattern.rng.fork(ATTRIBUTES);
        let platform = MARKET.platform_share.pick(&mut rng);
        let identity = Identity {
            viewer,
            device: number,
            mvpd: MARKET
                .mvpd_share
                .pick(&mut KeyedRng::new(viewer).fork(ATTRIBUTES)) as u8,
            brand: MARKET.brand_share.pick(&mut rng) as u8,
            platform: platform as u8,
            setup: pattern.rng.fork(SETUP).next_u64() as u8,
            sso: PLATFORMS[platform].sso.is_some() && rng.chance(0.3),
        };
        let favourite = u16::from(rng.chance(0.3));
        Self {
            identity,
            pattern,
            favourite,
            outages,
        }
    }

    fn simulate_day(&self, day: i64, events: &mut Vec<CompactEvent>) {
        let Some(start) = self.ready_time(day, &mut |event| events.push(event)) else {
            return;
        };
        let mut authorized = Vec::new();
        for play in self.plays(day, start) {
            let mut time = play.time;
            if !authorized.contains(&play.resource) && !self.is_still_authorized(day, play) {
                match self.authorize(play, &mut |event| events.push(event)) {
                    Some(granted) => time = granted,
                    None => return,
                }
                authorized.push(play.resource);
            }
            events.push(self.play(time, play.resource));
        }
    }

    /// When the device is ready to watch on `day`, after logging in if it has to.
    fn ready_time(&self, day: i64, emit: &mut dyn FnMut(CompactEvent)) -> Option<i64> {
        let first = day - self.pattern.day_of_cycle(day);
        let logged_in = (first..day.min(first + LOGIN_WINDOW_DAYS)).find(|&earlier| {
            self.pattern.would_log_in(earlier)
                && self.log_in(self.visit_time(earlier), &mut |_| ()).is_some()
        });
        match logged_in {
            Some(since) if day - since < LOGIN_DAYS && self.pattern.would_watch(day) => {
                Some(self.visit_time(day))
            }
            None if self.pattern.would_log_in(day) => self.log_in(self.visit_time(day), emit),
            _ => None,
        }
    }

    fn visit_time(&self, day: i64) -> i64 {
        let mut rng = self.pattern.rng.fork(VISIT).fork(day as u64);
        let hour = MARKET.hour_share.pick(&mut rng) as i64 * HOUR;
        day_start(day) + hour + pause(&mut rng, 0, HOUR.min(DAY - END_OF_DAY_MARGIN - hour))
    }

    /// When the login that starts at `time` is complete, if it ever is.
    fn log_in(&self, time: i64, emit: &mut dyn FnMut(CompactEvent)) -> Option<i64> {
        if self.identity.sso {
            return Some(time);
        }
        let mut rng = self.pattern.rng.fork(LOGIN).fork(time as u64);
        emit(self.event(time, EventKind::AuthnAttempt));
        let returned = time + pause(&mut rng, 8 * SECOND, 70 * SECOND);
        let mut fail = |reason| {
            emit(CompactEvent {
                reason: Some(reason),
                ..self.event(returned, EventKind::AuthnFailed)
            });
            None
        };
        if self.has_fault(Fault::Logins, time) && rng.chance(0.9) {
            return fail(Reason::MvpdUnavailable);
        }
        let second_screen = PLATFORMS[usize::from(self.identity.platform)]
            .clientless
            .is_some();
        if !rng.chance(self.mvpd().login_rate - if second_screen { 0.06 } else { 0.0 }) {
            return match rng.between(0, 100) {
                0..9 => fail(Reason::AccountLocked),
                9..14 => fail(Reason::InvalidResponse),
                _ => None,
            };
        }
        emit(self.event(returned, EventKind::AuthnPending));
        if rng.chance(0.02) {
            return None;
        }
        let granted = returned + pause(&mut rng, 200 * MILLISECOND, 4 * SECOND);
        emit(self.event(granted, EventKind::AuthnGranted));
        Some(granted + pause(&mut rng, SECOND, 9 * SECOND))
    }

    /// What the viewer intends to watch in a visit.
    fn plays(&self, day: i64, start: i64) -> impl Iterator<Item = Play> + use<> {
        let mut rng = self.pattern.rng.fork(PLAYS).fork(day as u64);
        let pick = |rng: &mut KeyedRng| MARKET.resource_share.pick(rng) as u16;
        let resource = if rng.chance(0.3) {
            self.favourite
        } else {
            pick(&mut rng)
        };
        let next = move |last: &Play| {
            let time = last.time + pause(&mut rng, 2 * MINUTE, 40 * MINUTE);
            let resource = if rng.chance(0.8) {
                last.resource
            } else {
                pick(&mut rng)
            };
            let in_time = time < day_start(day + 1) - END_OF_DAY_MARGIN;
            (in_time && rng.chance(0.46)).then_some(Play { time, resource })
        };
        std::iter::successors(
            Some(Play {
                time: start,
                resource,
            }),
            next,
        )
        .take(MAX_PLAYS)
    }

    /// Whether an authorization from the day before still covers `play`.
    fn is_still_authorized(&self, day: i64, play: Play) -> bool {
        let Some(start) = self.ready_time(day - 1, &mut |_| ()) else {
            return false;
        };
        let yesterday = || self.plays(day - 1, start);
        let may_cover = |old: Play| old.resource == play.resource && old.time + DAY > play.time;
        if !yesterday().any(may_cover) {
            return false;
        }
        let mut authorized = Vec::new();
        for old in yesterday() {
            if authorized.contains(&old.resource) || self.is_still_authorized(day - 1, old) {
                continue;
            }
            if self.authorize(old, &mut |_| ()).is_none() {
                return false;
            }
            if may_cover(old) {
                return true;
            }
            authorized.push(old.resource);
        }
        false
    }

    /// When the app may go on to `play`, if the MVPD permits it.
    fn authorize(&self, play: Play, emit: &mut dyn FnMut(CompactEvent)) -> Option<i64> {
        let mut rng = self.pattern.rng.fork(play.time as u64);
        let event = |time, kind| CompactEvent {
            resource: Some(play.resource),
            ..self.event(time, kind)
        };
        emit(event(play.time, EventKind::AuthzAttempt));
        if rng.chance(0.002) {
            let rejected = event(play.time + MILLISECOND, EventKind::AuthzRejected);
            emit(CompactEvent {
                reason: Some(Reason::TooManyRequests),
                ..rejected
            });
            return None;
        }
        let reason = self.denial(play.time, &mut rng);
        let latency_ms = match reason {
            _ if self.has_fault(Fault::Slow, play.time) => rng.between(12_000, 20_000),
            Some(Reason::Timeout) => 5_000,
            // Mostly near the MVPD's usual latency, with a long tail.
            _ => {
                (self.mvpd().usual_latency_ms * 0.7 / (1.002 - rng.unit()).sqrt().sqrt()
                    * (0.8 + 0.4 * rng.unit())) as i64
            }
        };
        let answered = play.time + latency_ms * MILLISECOND;
        let kind = reason.map_or(EventKind::AuthzGranted, |_| EventKind::AuthzDenied);
        emit(CompactEvent {
            reason,
            latency_ms: Some(latency_ms as u16),
            ..event(answered, kind)
        });
        reason
            .is_none()
            .then(|| answered + pause(&mut rng, 20 * MILLISECOND, 300 * MILLISECOND))
    }

    fn denial(&self, time: i64, rng: &mut KeyedRng) -> Option<Reason> {
        if self.has_fault(Fault::Authorizations, time) && rng.chance(0.98) {
            return Some(Reason::MvpdUnavailable);
        }
        let mut package = KeyedRng::new(self.identity.viewer)
            .fork(PACKAGE)
            .fork(self.identity.brand.into());
        if !package.chance(self.mvpd().coverage) {
            return Some(Reason::NotSubscribed);
        }
        match rng.between(0, 1000) {
            0..12 => Some(Reason::ParentalControl),
            12..20 => Some(Reason::OutOfRegion),
            20..24 => Some(Reason::Timeout),
            _ => None,
        }
    }

    fn has_fault(&self, fault: Fault, time: i64) -> bool {
        let strikes = |outage: &Outage| outage.strikes(&self.identity, fault, time);
        self.outages.iter().any(strikes)
    }

    fn mvpd(&self) -> &'static Mvpd {
        &MARKET.mvpds[usize::from(self.identity.mvpd)]
    }

    fn play(&self, time: i64, resource: u16) -> CompactEvent {
        CompactEvent {
            resource: Some(resource),
            ..self.event(time, EventKind::PlayRequest)
        }
    }

    fn event(&self, time: i64, kind: EventKind) -> CompactEvent {
        CompactEvent {
            time,
            kind,
            identity: self.identity,
            resource: None,
            latency_ms: None,
            reason: None,
        }
    }
}

/// A wait of whole milliseconds, the precision with which apps report time.
fn pause(rng: &mut KeyedRng, shortest: i64, longest: i64) -> i64 {
    rng.between(shortest / MILLISECOND, longest / MILLISECOND) * MILLISECOND
}
