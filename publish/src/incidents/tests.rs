//! The rules against usual levels, on a warehouse whose clock the test moves.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::{DataType, Field as Column, Schema};
use chrono::DateTime;
use esm_lake::Lake;
use esm_schemas::{Chunk, Event, EventKind, Field, Sink};
use esm_time::ManualClock;
use esm_time::micros::{MINUTE, SECOND};
use esm_warehouse::Warehouse;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::episodes::NEVER;
use super::figures::Series;
use super::history::Conversion;
use super::rules::{Ratio, Verdict};
use super::unusual::{Proof, Traffic, judge_conversion, judge_traffic};
use super::{Incidents, IncidentsConfig, LagProbe, Watch};
use crate::job::{Job, Progress};
use crate::term::{NOBODY, Term};

const WEEK: i64 = 7 * 24 * 60;
const MVPDS: [&str; 3] = ["A", "B", "C"];

fn minute(time: &str) -> i64 {
    DateTime::parse_from_rfc3339(time).unwrap().timestamp() / 60
}

/// 20:30 in Los Angeles, in the week that its clocks went forward.
fn evening() -> i64 {
    minute("2026-03-10T20:30:00-07:00")
}

/// Minutes in each of which some MVPDs have ten authorizations, and how many of the ten are granted.
struct Minutes(Range<i64>, Vec<(&'static str, i64)>);

impl Chunk for Minutes {
    fn decode(&self, sink: &mut dyn Sink) {
        for (minute, &(mvpd, granted)) in
            (self.0.clone()).flat_map(|at| self.1.iter().map(move |one| (at, one)))
        {
            for (kind, count) in [
                (EventKind::AuthzAttempt, 10),
                (EventKind::AuthzGranted, granted),
            ] {
                for number in 0..count {
                    // The MVPD `Spread` has one attempt a minute from each of ten requestors.
                    let requestor = match mvpd {
                        "Spread" => &"0123456789"[((minute + number) % 10) as usize..][..1],
                        _ => "NEWS",
                    };
                    let mut event =
                        Event::new(minute * MINUTE + number * 6 * SECOND, kind, requestor);
                    let id = format!("{mvpd}/{kind:?}");
                    event.set(Field::ID, id.as_str());
                    event.set(Field::MVPD, mvpd);
                    sink.event(&event);
                }
            }
        }
    }
}

fn healthy() -> Vec<(&'static str, i64)> {
    MVPDS.map(|mvpd| (mvpd, 9)).to_vec()
}

struct Site {
    time: ManualClock,
    warehouse: Warehouse,
    incidents: Incidents,
    config: IncidentsConfig,
    lag: LagProbe,
    term: Term,
    watch: Option<Watch>,
    _folder: TempDir,
}

impl Site {
    /// At [`evening`], without events.
    fn empty() -> Self {
        let (folder, time) = (
            TempDir::new().unwrap(),
            ManualClock::starting_at(evening() * MINUTE),
        );
        let lake = Lake::open(
            folder.path().to_str().unwrap(),
            Some(chrono_tz::America::Los_Angeles),
        );
        let lake = lake.unwrap().with_clock(time.clock());
        let schema = Schema::new(vec![Column::new("unused", DataType::Int64, true)]);
        Self {
            term: Term {
                table: Arc::new(lake.derived_table("publisher", Arc::new(schema)).unwrap()),
                token: NOBODY,
                cursors: Default::default(),
                sources: Default::default(),
                over: Default::default(),
                clock: time.clock(),
            },
            incidents: Incidents::open(&lake).unwrap(),
            warehouse: Warehouse::open(lake, Default::default()).unwrap(),
            config: IncidentsConfig::default().with_usual_levels(),
            lag: LagProbe::default(),
            watch: None,
            time,
            _folder: folder,
        }
    }

    /// With four healthy weeks, and traffic that has been live for a few minutes.
    fn running() -> Self {
        let mut site = Self::empty();
        (1..=4).for_each(|weeks| site.store_week(weeks, healthy()));
        site.start();
        site
    }

    fn start(&mut self) {
        self.store(evening() - 90..evening(), healthy());
        self.live(3, &healthy());
    }

    /// From 19:00 to 22:00 on the wall clock, which was an hour later in UTC before the change.
    fn store_week(&self, weeks: i64, traffic: Vec<(&'static str, i64)>) {
        let seven = minute("2026-03-03T19:00:00-08:00") - (weeks - 1) * WEEK;
        self.store(seven..seven + 180, traffic);
    }

    fn store(&self, minutes: Range<i64>, traffic: Vec<(&'static str, i64)>) {
        let chunk: Box<dyn Chunk> = Box::new(Minutes(minutes, traffic));
        self.warehouse.import([Ok(chunk)].into_iter()).unwrap();
    }

    fn now(&self) -> i64 {
        self.term.clock.micros() / MINUTE
    }

    fn poll(&mut self) {
        let watch = self.watch.get_or_insert_with(|| {
            let (warehouse, incidents) = (self.warehouse.clone(), self.incidents.clone());
            Watch::new(
                warehouse,
                incidents,
                self.config.clone(),
                Duration::from_secs(5),
                self.lag.clone(),
            )
        });
        loop {
            let cursor = self.term.cursor(Watch::NAME).unwrap_or(0);
            if let Progress::Reached(cursor) = watch.step(&self.term, cursor).unwrap() {
                return self.term.advance(Watch::NAME, cursor);
            }
        }
    }

    /// Each minute's events come at its end.
    fn live(&mut self, minutes: i64, traffic: &[(&'static str, i64)]) {
        for _ in 0..minutes {
            self.time.advance(Duration::from_mins(1));
            self.store(self.now() - 1..self.now(), traffic.to_vec());
            self.poll();
        }
    }

    fn alerts(&self) -> Vec<String> {
        let ledger = self.incidents.ledger().unwrap();
        let alerted = ledger
            .all()
            .filter(|(_, episode)| episode.alerted.is_some());
        let describe = alerted.map(|(subject, episode)| {
            let state = if episode.closed == NEVER {
                "open"
            } else {
                "closed"
            };
            format!("{} {} {state}", subject.pair.1, subject.rule.name())
        });
        describe.collect()
    }
}

#[test]
fn a_halved_conversion_and_a_silent_mvpd_are_reported_within_ten_minutes_despite_a_bad_week() {
    let mut site = Site::empty();
    site.store_week(1, vec![("A", 1), ("C", 9)]);
    (2..=3).for_each(|weeks| site.store_week(weeks, healthy()));
    site.start();
    assert_eq!(site.alerts(), [""; 0]);

    site.live(10, &[("A", 4), ("C", 9)]);
    assert_eq!(
        site.alerts(),
        ["A authz-conversion-drop open", "B traffic-stop open"]
    );
    let ledger = site.incidents.ledger().unwrap();
    let usual: Vec<_> = ledger
        .all()
        .map(|(_, episode)| episode.evidence.usual)
        .collect();
    assert_eq!(usual, [Some(0.9), Some(50.0)]);

    site.live(12, &healthy());
    assert_eq!(
        site.alerts(),
        ["A authz-conversion-drop closed", "B traffic-stop closed"]
    );
}

#[test]
fn requestors_too_small_to_show_an_outage_alone_show_it_together() {
    for (outage, rule) in [
        (vec![("C", 9)], "traffic-stop"),
        (vec![("Spread", 1), ("C", 9)], "authz-conversion-drop"),
    ] {
        let mut site = Site::empty();
        let usual = vec![("Spread", 9), ("C", 9)];
        (1..=3).for_each(|weeks| site.store_week(weeks, usual.clone()));
        site.store(evening() - 90..evening(), usual.clone());
        site.live(3, &usual);
        assert_eq!(site.alerts(), [""; 0]);
        site.live(10, &outage);
        assert_eq!(site.alerts(), vec![format!("Spread {rule} open"); 10]);
    }
}

#[test]
fn the_rules_are_off_by_default() {
    let mut site = Site::running();
    (site.config, site.watch) = (IncidentsConfig::default(), None);
    site.live(10, &[("A", 4), ("C", 9)]);
    site.live(10, &[]);
    assert_eq!(site.incidents.ledger().unwrap().all().count(), 0);
}

#[test]
fn two_weeks_are_too_few_and_a_third_that_comes_late_amends_the_list() {
    let mut site = Site::empty();
    (1..=2).for_each(|weeks| site.store_week(weeks, healthy()));
    site.store(
        evening() - 90..evening() - 30,
        vec![("A", 4), ("B", 9), ("C", 9)],
    );
    site.store(evening() - 30..evening(), healthy());
    site.poll();
    assert_eq!(site.incidents.ledger().unwrap().all().count(), 0);

    site.store_week(3, healthy());
    site.poll();
    let ledger = site.incidents.ledger().unwrap();
    let found: Vec<_> = ledger
        .all()
        .map(|(subject, _)| (&*subject.pair.1, subject.rule.name()))
        .collect();
    assert_eq!(found, [("A", "authz-conversion-drop")]);
    assert_eq!(site.alerts(), [""; 0]);
}

#[test]
fn a_stop_of_all_traffic_is_one_alert_even_across_a_restart() {
    let mut site = Site::running();
    site.live(4, &[]);
    assert_eq!(site.alerts(), [""; 0]);
    site.live(3, &[]);
    assert_eq!(site.alerts(), ["* traffic-stop open"]);

    site.watch = None;
    site.live(20, &[]);
    assert_eq!(site.alerts(), ["* traffic-stop open"]);
    site.live(8, &healthy());
    assert_eq!(site.alerts(), ["* traffic-stop closed"]);
    assert_eq!(site.incidents.last_alert().unwrap(), 2);
}

#[test]
fn traffic_that_stopped_while_the_aggregator_was_down_is_reported_after_a_window() {
    let mut site = Site::running();
    site.watch = None;
    site.time.advance(Duration::from_mins(25));
    site.live(4, &[]);
    assert_eq!(site.alerts(), [""; 0]);
    site.live(4, &[]);
    assert_eq!(site.alerts(), ["* traffic-stop open"]);
}

#[test]
fn a_backlog_behind_one_fresh_mvpd_pages_nobody() {
    let mut site = Site::running();
    let stopped = site.now();
    site.time.advance(Duration::from_mins(16));
    for part in 0..4 {
        site.live(1, &[("C", 9)]);
        site.store(stopped + 5 * part..stopped + 5 * (part + 1), healthy());
        site.poll();
    }
    site.live(5, &healthy());
    assert_eq!(site.incidents.ledger().unwrap().all().count(), 0);
}

#[test]
fn an_aggregator_that_is_stuck_and_then_lags_pages_nobody() {
    let mut site = Site::running();
    *site.lag.lock() = Some(|| true);
    site.live(12, &[]);
    *site.lag.lock() = None;
    for _ in 0..8 {
        site.store(site.now() - 12..site.now() - 11, healthy());
        site.live(1, &[]);
    }
    assert_eq!(site.incidents.ledger().unwrap().all().count(), 0);
}

#[test]
fn a_steady_lag_behind_an_event_from_the_future_pages_nobody() {
    let mut site = Site::running();
    let stopped = site.now();
    site.store(stopped + 180..stopped + 181, vec![("C", 1)]);
    // A trickle in each poll: too few rows to pass for a backlog.
    for minute in 0..10 {
        site.store(
            stopped - 4..stopped - 3,
            vec![(
                ["P", "Q", "R", "S", "T", "U", "V", "W", "X", "Y"][minute],
                1,
            )],
        );
        site.live(1, &[]);
    }
    assert_eq!(site.alerts(), [""; 0]);
}

#[test]
fn neither_the_end_of_imported_history_nor_the_gap_until_live_traffic_pages() {
    let mut site = Site::empty();
    (1..=4).for_each(|weeks| site.store_week(weeks, healthy()));
    site.store(evening() - 90..evening() - 20, healthy());
    site.live(10, &[]);
    assert_eq!(site.incidents.ledger().unwrap().all().count(), 0);
    site.live(8, &healthy());
    assert_eq!(site.alerts(), [""; 0]);
}

/// Logins that arrive at random, `rate` a minute, and succeed up to a minute later.
fn logins(
    minutes: i64,
    rate: impl Fn(i64) -> f64,
    conversion: impl Fn(i64) -> f64,
    seed: u64,
) -> Series {
    let (mut rng, mut time, mut figures) = (StdRng::seed_from_u64(seed), 0.0, Vec::new());
    while time < minutes as f64 {
        let minute = time as i64;
        figures.push((
            minute,
            Ratio {
                attempts: 1,
                ..Ratio::default()
            },
        ));
        if rng.random_bool(conversion(minute)) {
            let granted = time + rng.random_range(0.15..1.0);
            figures.push((
                granted as i64,
                Ratio {
                    part: 1,
                    ..Ratio::default()
                },
            ));
        }
        time -= (1.0 - rng.random::<f64>()).ln() / rate(minute);
    }
    Series::new(figures.into_iter(), 0..minutes + 1)
}

const USUAL: Conversion = Conversion {
    attempts: 1000,
    successes: 700,
};

fn is_breach(verdict: Verdict) -> bool {
    matches!(verdict, Verdict::Breach(_))
}

#[test]
fn chance_breaches_in_under_one_minute_a_week_over_60_days() {
    const MINUTES: i64 = 60 * 24 * 60;
    let mut breaches = 0;
    for (seed, rate) in [2.5, 4.0, 10.0].into_iter().enumerate() {
        let series = logins(MINUTES, |_| rate, |_| 0.7, seed as u64);
        let traffic = Traffic {
            series: &series,
            usual: rate,
        };
        let is_false = |minute: &i64| {
            is_breach(judge_conversion(
                &series,
                (*minute, 5),
                USUAL,
                0.25,
                Proof::FULL,
            )) || is_breach(judge_traffic(traffic, None, (*minute, 5), Proof::FULL))
        };
        breaches += (10..MINUTES).filter(is_false).count();
    }
    assert!(breaches <= 8, "{breaches}");
}

#[test]
fn halved_logins_are_a_breach_within_ten_minutes_and_a_sudden_crowd_is_none() {
    for seed in 0..100 {
        let has_breach = |series: Series| {
            (20..=30).any(|minute| {
                is_breach(judge_conversion(
                    &series,
                    (minute, 5),
                    USUAL,
                    0.25,
                    Proof::FULL,
                ))
            })
        };
        let from_20 =
            |before: f64, after: f64| move |minute| if minute < 20 { before } else { after };
        assert!(
            has_breach(logins(40, |_| 25.0, from_20(0.7, 0.35), seed)),
            "seed {seed}"
        );
        assert!(
            !has_breach(logins(40, from_20(10.0, 500.0), |_| 0.7, seed)),
            "seed {seed}"
        );
    }
}
