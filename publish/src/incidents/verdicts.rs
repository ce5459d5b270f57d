//! The verdict of each rule on each requestor and MVPD, for the minutes of one review.

use std::collections::BTreeMap;
use std::ops::Range;

use super::figures::{Pair, Series};
use super::history::{Weeks, hour_of};
use super::rules::{Limits, Ratio, Rule, Stage, Sums, Verdict};
use super::store::Subject;
use super::unusual::{self, MIN_ATTEMPTS, Traffic};
use crate::minutes::MINUTES_PER_HOUR;

pub(super) struct Verdicts {
    /// Each pair's minutes that have events.
    pairs: BTreeMap<Pair, Vec<(i64, Sums)>>,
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
        let busy = MIN_ATTEMPTS * MINUTES_PER_HOUR / unusual::lookback(window);
        for pair in weeks.values().flat_map(|weeks| weeks.busy_pairs(busy)) {
            pairs.entry(pair.clone()).or_default();
        }
        let all = pairs.values().flatten();
        let all = all.map(|(minute, sums)| (*minute, measure(Rule::TrafficStop, sums)));
        Self {
            all: Series::new(all, minutes.clone()),
            pairs,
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
                    Rule::TrafficStop => 0,
                    Rule::AuthnConversionDrop | Rule::AuthzConversionDrop => MIN_ATTEMPTS,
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

    /// A subject's verdict by minute.
    pub(super) fn of<'a>(
        &'a self,
        subject: &Subject,
        limits: Limits,
    ) -> Box<dyn Fn(i64) -> Verdict + 'a> {
        let (Subject { pair, rule }, window) = (subject.clone(), self.window);
        if !limits.is_on(rule) {
            return Box::new(|_| Verdict::Healthy);
        }
        let own = self.pairs.get(&pair).into_iter().flatten();
        let own = own.map(|(minute, sums)| (*minute, measure(rule, sums)));
        let series = Series::new(own, self.minutes.clone());
        let stage = match rule {
            Rule::AuthnConversionDrop => Stage::Authn,
            Rule::AuthzConversionDrop => Stage::Authz,
            Rule::TrafficStop => return self.of_traffic(subject, series),
            Rule::AuthnConversion | Rule::AuthzConversion | Rule::AuthzLatency => {
                return Box::new(move |minute| {
                    limits.judge(rule, series.over(minute + 1 - window..minute + 1))
                });
            }
        };
        let usual = self.by_hour(|weeks| weeks.conversion(&pair, stage));
        Box::new(move |minute| {
            usual(minute).map_or(Verdict::Healthy, |usual| {
                unusual::judge_conversion(&series, (minute, window), usual, limits.drop_of(stage))
            })
        })
    }

    fn of_traffic<'a>(
        &'a self,
        subject: &Subject,
        series: Series,
    ) -> Box<dyn Fn(i64) -> Verdict + 'a> {
        let usual = self.by_hour(|weeks| (weeks.traffic(Some(&subject.pair)), weeks.traffic(None)));
        let is_all = subject.is_all_traffic();
        Box::new(move |minute| {
            let (own, all) = usual(minute);
            let own = Traffic {
                series: &series,
                usual: own,
            };
            let all = Traffic {
                series: &self.all,
                usual: all,
            };
            let (judged, among) = if is_all {
                (all, None)
            } else {
                (own, Some(all))
            };
            unusual::judge_traffic(judged, among, (minute, self.window))
        })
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
