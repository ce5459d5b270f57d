//! What one viewer does on one day.
//!
//! A device lives in cycles. In the first days of a cycle its owner may try to log in; a login
//! that works is good for 30 days of visits, and the next cycle starts after it has run out. An
//! authorization is good for 24 hours. All of it follows from keyed dice, so no state is kept.

use esm_schemas::EventKind;

use crate::dice::Dice;
use crate::market::{MARKET, Mvpd, PLATFORMS};
use crate::outage::{Fault, Outage};
use crate::{DAY, HOUR, MILLISECOND, MINUTE, SECOND, day_start};

const LOGIN_DAYS: i64 = 30;
/// The days at the start of a cycle on which a login may be tried.
const TRYING_DAYS: i64 = 4;
const MOST_PLAYS: usize = 6;
/// No visit starts so late that it could run into the next day.
const LAST_CALL: i64 = 4 * MINUTE;

/// One event, before it is spelled out.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub(crate) time: i64,
    pub(crate) kind: EventKind,
    pub(crate) who: Identity,
    pub(crate) resource: Option<u16>,
    pub(crate) latency_ms: Option<u16>,
    pub(crate) reason: Option<Reason>,
}

/// What all events of a device have in common.
#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub(crate) viewer: u64,
    pub(crate) device: u8,
    pub(crate) mvpd: u8,
    pub(crate) brand: u8,
    pub(crate) platform: u8,
    pub(crate) sso: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Reason {
    AccountLocked,
    InvalidResponse,
    MvpdUnavailable,
    NotSubscribed,
    ParentalControl,
    OutOfRegion,
    Timeout,
    TooManyRequests,
}

impl Reason {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::AccountLocked => "account_locked",
            Self::InvalidResponse => "invalid_response",
            Self::MvpdUnavailable => "mvpd_unavailable",
            Self::NotSubscribed => "not_subscribed",
            Self::ParentalControl => "parental_control",
            Self::OutOfRegion => "out_of_region",
            Self::Timeout => "timeout",
            Self::TooManyRequests => "too_many_requests",
        }
    }
}

// Keys that keep the dice of one viewer's different matters apart.
const TRAITS: u64 = 1 << 40;
const VISIT: u64 = 2 << 40;
const LOGIN: u64 = 3 << 40;
const PLAYS: u64 = 4 << 40;
const PACKAGE: u64 = 5 << 40;

/// Adds all that `viewer` does on `day`.
pub(crate) fn live_a_day(viewer: u64, day: i64, outages: &[Outage], steps: &mut Vec<Step>) {
    let mut dice = Dice::new(viewer);
    let roll = dice.unit();
    // Most people drop by now and then; a few watch nearly every day.
    let appetite = 0.003 + 0.6 * roll.powi(80);
    let devices = 1 + u8::from(roll > 0.8) + u8::from(roll > 0.96);
    for number in 0..devices {
        let mut dice = dice.of(number.into());
        let cycle = LOGIN_DAYS + TRYING_DAYS + dice.between(0, 8);
        let habit = Habit {
            dice,
            appetite,
            cycle,
            phase: dice.between(0, cycle),
        };
        if habit.feels_like_it(day) {
            Device::new(viewer, number, habit, outages).live_a_day(day, steps);
        }
    }
}

/// Adds the one visit of a newcomer who arrives during or just after an outage.
pub(crate) fn join_the_crowd(
    viewer: u64,
    arrival: i64,
    outage: &Outage,
    outages: &[Outage],
    steps: &mut Vec<Step>,
) {
    let dice = Dice::new(viewer);
    let habit = Habit {
        dice,
        appetite: 0.0,
        cycle: 1,
        phase: 0,
    };
    let mut device = Device::new(viewer, 0, habit, outages);
    device.who.mvpd = outage.mvpd;
    device.who.brand = 0;
    // The crowd must reach the step that is broken, so only a login outage sees it log in.
    device.who.sso = outage.fault != Fault::Logins;
    if device.who.sso && PLATFORMS[usize::from(device.who.platform)].sso.is_none() {
        device.who.platform = 0;
    }
    if let Some(time) = device.log_in(arrival, &mut |step| steps.push(step)) {
        let play = Play { time, resource: 0 };
        if let Some(granted) = device.authorize(play, &mut |step| steps.push(step)) {
            steps.push(device.play(granted, play.resource));
        }
    }
}

/// How strongly a day draws viewers: weekends most, with slow swells and a little noise.
fn pull(day: i64) -> f64 {
    const FROM_THURSDAY: [f64; 7] = [0.93, 1.02, 1.2, 1.28, 0.92, 0.86, 0.88];
    let swell = (day.rem_euclid(74) - 37).abs() as f64 / 37.0;
    let noise = Dice::new(day as u64).unit();
    FROM_THURSDAY[day.rem_euclid(7) as usize] * (0.85 + 0.2 * swell + 0.1 * noise)
}

#[derive(Clone, Copy)]
struct Habit {
    dice: Dice,
    /// The chance of a visit on an ordinary day.
    appetite: f64,
    cycle: i64,
    phase: i64,
}

impl Habit {
    fn day_of_cycle(&self, day: i64) -> i64 {
        (day + self.phase).rem_euclid(self.cycle)
    }

    fn urge(&self, day: i64) -> f64 {
        self.dice.of(day as u64).unit() / pull(day)
    }

    fn would_log_in(&self, day: i64) -> bool {
        self.day_of_cycle(day) < TRYING_DAYS && self.urge(day) < 0.5
    }

    fn would_watch(&self, day: i64) -> bool {
        self.urge(day) < self.appetite
    }

    fn feels_like_it(&self, day: i64) -> bool {
        self.would_watch(day) || self.would_log_in(day)
    }
}

#[derive(Clone, Copy)]
struct Play {
    time: i64,
    resource: u16,
}

struct Device<'a> {
    who: Identity,
    habit: Habit,
    favourite: u16,
    outages: &'a [Outage],
}

impl<'a> Device<'a> {
    fn new(viewer: u64, number: u8, habit: Habit, outages: &'a [Outage]) -> Self {
        let mut dice = habit.dice.of(TRAITS);
        let platform = MARKET.platform_share.pick(&mut dice);
        let who = Identity {
            viewer,
            device: number,
            mvpd: MARKET.mvpd_share.pick(&mut Dice::new(viewer).of(TRAITS)) as u8,
            brand: MARKET.brand_share.pick(&mut dice) as u8,
            platform: platform as u8,
            sso: PLATFORMS[platform].sso.is_some() && dice.chance(0.3),
        };
        let favourite = u16::from(dice.chance(0.3));
        Self {
            who,
            habit,
            favourite,
            outages,
        }
    }

    fn live_a_day(&self, day: i64, steps: &mut Vec<Step>) {
        let Some(start) = self.arrive(day, &mut |step| steps.push(step)) else {
            return;
        };
        let mut authorized = Vec::new();
        for play in self.plays(day, start) {
            let mut time = play.time;
            if !authorized.contains(&play.resource) && !self.holds_over(day, play) {
                match self.authorize(play, &mut |step| steps.push(step)) {
                    Some(granted) => time = granted,
                    None => return,
                }
                authorized.push(play.resource);
            }
            steps.push(self.play(time, play.resource));
        }
    }

    /// When the device is ready to watch on `day`, after logging in if it has to.
    fn arrive(&self, day: i64, emit: &mut dyn FnMut(Step)) -> Option<i64> {
        let first = day - self.habit.day_of_cycle(day);
        let logged_in = (first..day.min(first + TRYING_DAYS)).find(|&earlier| {
            self.habit.would_log_in(earlier)
                && self.log_in(self.visit_time(earlier), &mut |_| ()).is_some()
        });
        match logged_in {
            Some(since) if day - since < LOGIN_DAYS && self.habit.would_watch(day) => {
                Some(self.visit_time(day))
            }
            None if self.habit.would_log_in(day) => self.log_in(self.visit_time(day), emit),
            _ => None,
        }
    }

    fn visit_time(&self, day: i64) -> i64 {
        let mut dice = self.habit.dice.of(VISIT).of(day as u64);
        let hour = MARKET.hour_share.pick(&mut dice) as i64 * HOUR;
        day_start(day) + hour + pause(&mut dice, 0, HOUR.min(DAY - LAST_CALL - hour))
    }

    /// When the login that starts at `time` is complete, if it ever is.
    fn log_in(&self, time: i64, emit: &mut dyn FnMut(Step)) -> Option<i64> {
        if self.who.sso {
            return Some(time);
        }
        let mut dice = self.habit.dice.of(LOGIN).of(time as u64);
        emit(self.step(time, EventKind::AuthnAttempt));
        let back = time + pause(&mut dice, 8 * SECOND, 70 * SECOND);
        let mut fail = |reason| {
            emit(Step {
                reason: Some(reason),
                ..self.step(back, EventKind::AuthnFailed)
            });
            None
        };
        if self.suffers(Fault::Logins, time) && dice.chance(0.9) {
            return fail(Reason::MvpdUnavailable);
        }
        let second_screen = PLATFORMS[usize::from(self.who.platform)]
            .clientless
            .is_some();
        if !dice.chance(self.mvpd().login_rate - if second_screen { 0.06 } else { 0.0 }) {
            return match dice.between(0, 100) {
                0..9 => fail(Reason::AccountLocked),
                9..14 => fail(Reason::InvalidResponse),
                _ => None,
            };
        }
        emit(self.step(back, EventKind::AuthnPending));
        if dice.chance(0.02) {
            return None;
        }
        let granted = back + pause(&mut dice, 200 * MILLISECOND, 4 * SECOND);
        emit(self.step(granted, EventKind::AuthnGranted));
        Some(granted + pause(&mut dice, SECOND, 9 * SECOND))
    }

    /// What the viewer means to watch in a visit.
    fn plays(&self, day: i64, start: i64) -> impl Iterator<Item = Play> + use<> {
        let mut dice = self.habit.dice.of(PLAYS).of(day as u64);
        let pick = |dice: &mut Dice| MARKET.resource_share.pick(dice) as u16;
        let resource = if dice.chance(0.3) {
            self.favourite
        } else {
            pick(&mut dice)
        };
        let next = move |last: &Play| {
            let time = last.time + pause(&mut dice, 2 * MINUTE, 40 * MINUTE);
            let resource = if dice.chance(0.8) {
                last.resource
            } else {
                pick(&mut dice)
            };
            let in_time = time < day_start(day + 1) - LAST_CALL;
            (in_time && dice.chance(0.46)).then_some(Play { time, resource })
        };
        std::iter::successors(
            Some(Play {
                time: start,
                resource,
            }),
            next,
        )
        .take(MOST_PLAYS)
    }

    /// Whether an authorization from the day before still covers `play`.
    fn holds_over(&self, day: i64, play: Play) -> bool {
        let Some(start) = self.arrive(day - 1, &mut |_| ()) else {
            return false;
        };
        let yesterday = || self.plays(day - 1, start);
        let may_cover = |old: Play| old.resource == play.resource && old.time + DAY > play.time;
        if !yesterday().any(may_cover) {
            return false;
        }
        let mut authorized = Vec::new();
        for old in yesterday() {
            if authorized.contains(&old.resource) || self.holds_over(day - 1, old) {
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
    fn authorize(&self, play: Play, emit: &mut dyn FnMut(Step)) -> Option<i64> {
        let mut dice = self.habit.dice.of(play.time as u64);
        let step = |time, kind| Step {
            resource: Some(play.resource),
            ..self.step(time, kind)
        };
        emit(step(play.time, EventKind::AuthzAttempt));
        if dice.chance(0.002) {
            let rejected = step(play.time + MILLISECOND, EventKind::AuthzRejected);
            emit(Step {
                reason: Some(Reason::TooManyRequests),
                ..rejected
            });
            return None;
        }
        let reason = self.denial(play.time, &mut dice);
        let latency_ms = match reason {
            _ if self.suffers(Fault::Slow, play.time) => dice.between(12_000, 20_000),
            Some(Reason::Timeout) => 5_000,
            // Mostly near the usual, with a long tail.
            _ => {
                (self.mvpd().usual_latency_ms * 0.7 / (1.002 - dice.unit()).sqrt().sqrt()
                    * (0.8 + 0.4 * dice.unit())) as i64
            }
        };
        let answered = play.time + latency_ms * MILLISECOND;
        let kind = reason.map_or(EventKind::AuthzGranted, |_| EventKind::AuthzDenied);
        emit(Step {
            reason,
            latency_ms: Some(latency_ms as u16),
            ..step(answered, kind)
        });
        reason
            .is_none()
            .then(|| answered + pause(&mut dice, 20 * MILLISECOND, 300 * MILLISECOND))
    }

    fn denial(&self, time: i64, dice: &mut Dice) -> Option<Reason> {
        if self.suffers(Fault::Authorizations, time) && dice.chance(0.98) {
            return Some(Reason::MvpdUnavailable);
        }
        let mut package = Dice::new(self.who.viewer)
            .of(PACKAGE)
            .of(self.who.brand.into());
        if !package.chance(self.mvpd().coverage) {
            return Some(Reason::NotSubscribed);
        }
        match dice.between(0, 1000) {
            0..12 => Some(Reason::ParentalControl),
            12..20 => Some(Reason::OutOfRegion),
            20..24 => Some(Reason::Timeout),
            _ => None,
        }
    }

    fn suffers(&self, fault: Fault, time: i64) -> bool {
        self.outages.iter().any(|outage| {
            outage.mvpd == self.who.mvpd && outage.fault == fault && outage.during.contains(&time)
        })
    }

    fn mvpd(&self) -> &'static Mvpd {
        &MARKET.mvpds[usize::from(self.who.mvpd)]
    }

    fn play(&self, time: i64, resource: u16) -> Step {
        Step {
            resource: Some(resource),
            ..self.step(time, EventKind::PlayRequest)
        }
    }

    fn step(&self, time: i64, kind: EventKind) -> Step {
        Step {
            time,
            kind,
            who: self.who,
            resource: None,
            latency_ms: None,
            reason: None,
        }
    }
}

/// A wait of whole milliseconds, which is as fine as apps report time.
fn pause(dice: &mut Dice, shortest: i64, longest: i64) -> i64 {
    dice.between(shortest / MILLISECOND, longest / MILLISECOND) * MILLISECOND
}
