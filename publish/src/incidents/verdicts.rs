//! The verdict of each rule on each requestor and MVPD, for the minutes of one review.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::figures::{Pair, Series};
use super::history::{Weeks, Whose, hour_of};
use super::rules::{Limits, Ratio, Rule, Stage, Sums, Verdict};
use super::store::Subject;
use super::unusual::{self, Proof, Traffic};
use crate::minutes::MINUTES_PER_HOUR;

/// A verdict by minute.
type Judge<'a> = Box<dyn Fn(i64) -> Verdict + 'a>;

pub(super) struct Verdicts {
    /// Each pair's minutes that have events.
    pairs: BTreeMap<Pair, Vec<(i64, Sums)>>,
    /// Each MVPD's pairs.
    mvpds: BTreeMap<String, Vec<Pair>>,
    /// The pairs that usually have enough traffic for a stop to show.
    busy: HashSet<Pair>,
    /// By hour. Empty unless a rule compares with them.
    weeks: BTreeMap<i64, Weeks>,
    all: Series,
    /// The minutes that the figures cover.
    minutes: Range<i64>,
    window: i64,
}

impl Verdicts {
    pub(super) fn new(
        mut pairs: BTreeMap<Pair, Vec<(i64, Sums)>>,
        weeks: BTreeMap<i64, Weeks>,
        minutes: Range<i64>,
        window: i64,
    ) -> Self {
        // A pair that has fallen silent is known only from the earlier weeks.
        let least = Proof::SHARED.attempts * MINUTES_PER_HOUR / unusual::lookback(window);
        let busy = weeks.values().flat_map(|weeks| weeks.busy_pairs(least));
        let busy: HashSet<Pair> = busy.cloned().collect();
        for pair in &busy {
            pairs.entry(pair.clone()).or_default();
        }
        let mut mvpds = BTreeMap::<_, Vec<_>>::new();
        for pair in pairs.keys() {
            mvpds.entry(pair.1.clone()).or_default().push(pair.clone());
        }
        let all = pairs.values().flatten();
        let all = all.map(|(minute, sums)| (*minute, measure(Rule::TrafficStop, sums)));
        Self {
            all: Series::new(all, minutes.clone()),
            pairs,
            mvpds,
            busy,
            weeks,
            minutes,
            window,
        }
    }

    /// The subjects for which the figures are enough to open an incident.
    pub(super) fn suspects(&self, limits_for: impl Fn(&str) -> Limits) -> Vec<Subject> {
        let mut suspects = vec![Subject::all_traffic()];
        for (pair, minutes) in &self.pairs {
            let limits = limits_for(&pair.1);
            for rule in Rule::ALL.into_iter().filter(|rule| limits.is_on(*rule)) {
                let least = match rule {
                    Rule::TrafficStop if self.busy.contains(pair) => 0,
                    Rule::TrafficStop => continue,
                    Rule::AuthnConversionDrop | Rule::AuthzConversionDrop => Proof::SHARED.attempts,
                    _ => limits.min_attempts,
                };
                let attempts = minutes.iter().map(|(_, sums)| measure(rule, sums).attempts);
                if attempts.sum::<i64>() >= least {
                    let pair = pair.clone();
                    suspects.push(Subject { pair, rule });
                }
            }
        }
        suspects
    }

    pub(super) fn of<'a>(&'a self, subject: &'a Subject, limits: &'a Limits) -> Judge<'a> {
        let (Subject { pair, rule }, window) = (subject, self.window);
        if !limits.is_on(*rule) {
            return Box::new(|_| Verdict::Healthy);
        }
        let against_usual = move |whose, proof| match rule {
            Rule::AuthnConversionDrop => self.of_conversion(whose, Stage::Authn, limits, proof),
            Rule::AuthzConversionDrop => self.of_conversion(whose, Stage::Authz, limits, proof),
            _ => self.of_traffic(whose, proof),
        };
        match rule {
            Rule::AuthnConversion | Rule::AuthzConversion | Rule::AuthzLatency => {
                let series = self.series(Whose::Pair(pair), *rule);
                Box::new(move |minute| {
                    limits.judge(*rule, series.over(minute + 1 - window..minute + 1))
                })
            }
            _ if subject.is_all_traffic() => against_usual(Whose::All, Proof::FULL),
            // An MVPD mostly fails all of its requestors at once, and together they show it sooner.
            _ => {
                let alone = against_usual(Whose::Pair(pair), Proof::FULL);
                let mvpd = LazyCell::new(move || against_usual(Whose::Mvpd(&pair.1), Proof::FULL));
                let shared = LazyCell::new(move || against_usual(Whose::Pair(pair), Proof::SHARED));
                Box::new(move |minute| match alone(minute) {
                    Verdict::Degraded if matches!(mvpd(minute), Verdict::Breach(_)) => {
                        shared(minute)
                    }
                    verdict => verdict,
                })
            }
        }
    }

    fn of_conversion(
        &self,
        whose: Whose<'_>,
        stage: Stage,
        limits: &Limits,
        proof: Proof,
    ) -> Judge<'_> {
        let series = self.series(
            whose,
            [Rule::AuthnConversion, Rule::AuthzConversion][stage as usize],
        );
        let usual = self.by_hour(|weeks| weeks.conversion(whose, stage));
        let drop = limits.drop_of(stage);
        Box::new(move |minute| {
            usual(minute).map_or(Verdict::Healthy, |usual| {
                unusual::judge_conversion(&series, (minute, self.window), usual, drop, proof)
            })
        })
    }

    fn of_traffic(&self, whose: Whose<'_>, proof: Proof) -> Judge<'_> {
        let series = self.series(whose, Rule::TrafficStop);
        let usual = self.by_hour(|weeks| (weeks.traffic(whose), weeks.traffic(Whose::All)));
        let is_part = !matches!(whose, Whose::All);
        Box::new(move |minute| {
            let (own, all) = usual(minute);
            let own = Traffic {
                series: &series,
                usual: own,
            };
            let all = is_part.then_some(Traffic {
                series: &self.all,
                usual: all,
            });
            unusual::judge_traffic(own, all, (minute, self.window), proof)
        })
    }

    fn series(&self, whose: Whose<'_>, rule: Rule) -> Series {
        let of = |pair: &Pair| self.pairs.get(pair);
        let pairs: Vec<_> = match whose {
            Whose::Pair(pair) => of(pair).into_iter().collect(),
            Whose::Mvpd(mvpd) => self
                .mvpds
                .get(mvpd)
                .into_iter()
                .flatten()
                .filter_map(of)
                .collect(),
            Whose::All => return self.all.clone(),
        };
        let figures = pairs.into_iter().flatten();
        Series::new(
            figures.map(|(minute, sums)| (*minute, measure(rule, sums))),
            self.minutes.clone(),
        )
    }

    /// Works a usual level out once for each hour, and gives it by minute.
    fn by_hour<T: Copy + 'static>(&self, level: impl Fn(&Weeks) -> T) -> Box<dyn Fn(i64) -> T> {
        let levels: Vec<T> = self.weeks.values().map(level).collect();
        let first = hour_of(self.minutes.start);
        Box::new(move |minute| levels[(hour_of(minute) - first) as usize])
    }
}

fn measure(rule: Rule, [authn, authz, latency]: &Sums) -> Ratio {
    match rule {
        Rule::AuthnConversion | Rule::AuthnConversionDrop => *authn,
        Rule::AuthzConversion | Rule::AuthzConversionDrop => *authz,
        Rule::AuthzLatency => *latency,
        Rule::TrafficStop => *authn + *authz,
    }
}
