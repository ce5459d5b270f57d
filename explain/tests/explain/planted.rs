//! How often causes are found in noisy audiences, and how seldom they are made up.

use esm_explain::{Kind, Measure, Verdict};

use crate::audience::{
    COUNTER, Effect, MVPD, PLATFORM, Rng, Slice, TITLE, USUAL, Values, explain_audience,
};

const MEASURES: [Measure; 3] = [COUNTER, Measure::Conversion, Measure::Mean];

fn traffic(traffic: f64) -> Effect {
    Effect { traffic, ..USUAL }
}

fn trouble(trouble: f64) -> Effect {
    Effect { trouble, ..USUAL }
}

/// Plants `effects` in slices of one, two and three conditions.
#[track_caller]
fn assert_nine_in_ten_are_found_first(measure: Measure, effects: [Effect; 2], kind: Kind) {
    let mut missed = Vec::new();
    for seed in 0..30 {
        let slice = Slice::pick(seed, 1 + seed as usize / 10);
        let plant = |values: &Values| {
            if slice.holds(values) {
                effects
            } else {
                [USUAL; 2]
            }
        };
        let causes = explain_audience(seed, measure, plant).causes;
        let first = causes
            .first()
            .map(|cause| (cause.conditions.clone(), cause.kind));
        if first != Some((slice.conditions(), kind)) {
            missed.push((slice.0, first));
        }
    }
    assert!(missed.len() <= 3, "{missed:?}");
}

#[test]
fn a_fall_in_conversion_is_found() {
    assert_nine_in_ten_are_found_first(Measure::Conversion, [USUAL, trouble(2.5)], Kind::Rate);
}

#[test]
fn a_recovery_of_conversion_is_found() {
    assert_nine_in_ten_are_found_first(Measure::Conversion, [trouble(2.5), USUAL], Kind::Rate);
}

#[test]
fn a_slow_slice_is_found() {
    assert_nine_in_ten_are_found_first(Measure::Mean, [USUAL, trouble(4.0)], Kind::Rate);
}

#[test]
fn a_fall_in_a_counter_is_found() {
    assert_nine_in_ten_are_found_first(COUNTER, [USUAL, traffic(0.3)], Kind::Volume);
}

#[test]
fn a_surge_in_a_counter_is_found() {
    assert_nine_in_ten_are_found_first(COUNTER, [USUAL, traffic(2.5)], Kind::Volume);
}

#[test]
fn more_traffic_where_it_always_goes_badly_is_a_mix() {
    let effects = [
        trouble(4.0),
        Effect {
            traffic: 3.0,
            trouble: 4.0,
        },
    ];
    assert_nine_in_ten_are_found_first(Measure::Conversion, effects, Kind::Mix);
    assert_nine_in_ten_are_found_first(Measure::Mean, effects, Kind::Mix);
}

#[test]
fn a_new_slice_is_found() {
    assert_nine_in_ten_are_found_first(COUNTER, [traffic(0.0), USUAL], Kind::Volume);
    assert_nine_in_ten_are_found_first(
        Measure::Conversion,
        [traffic(0.0), trouble(4.0)],
        Kind::Mix,
    );
}

#[test]
fn a_vanished_slice_is_found() {
    assert_nine_in_ten_are_found_first(COUNTER, [USUAL, traffic(0.0)], Kind::Volume);
    assert_nine_in_ten_are_found_first(Measure::Mean, [trouble(6.0), traffic(0.0)], Kind::Mix);
}

#[test]
fn causes_do_not_hide_each_other() {
    let slices = [
        vec![(MVPD, 0)],
        vec![(MVPD, 3)],
        vec![(MVPD, 1), (PLATFORM, 0)],
    ]
    .map(Slice);
    let fault = Effect {
        traffic: 1.0,
        trouble: 5.0,
    };
    for (measure, effect) in MEASURES.into_iter().zip([traffic(0.1), fault, fault]) {
        let plant = |values: &Values| {
            let is_hit = slices.iter().any(|slice| slice.holds(values));
            [USUAL, if is_hit { effect } else { USUAL }]
        };
        let causes = explain_audience(1, measure, plant).causes;
        let found: Vec<_> = causes
            .iter()
            .map(|cause| cause.conditions.clone())
            .collect();
        assert_eq!(found.len(), 3, "{measure:?} {found:?}");
        assert!(
            slices
                .iter()
                .all(|slice| found.contains(&slice.conditions())),
            "{measure:?} {found:?}"
        );
    }
}

#[test]
fn quiet_periods_are_noise() {
    for measure in MEASURES {
        let verdict = |seed| explain_audience(seed, measure, |_| [USUAL; 2]).verdict;
        let others = (0..40)
            .filter(|&seed| verdict(seed) != Verdict::Noise)
            .count();
        assert!(others <= 1, "{measure:?}: {others}");
    }
}

/// Each title's audience is anywhere from half to one and a half times the usual. The smaller ones
/// may be off air: a large one that is would be a fair cause.
fn fickle_titles(seed: u64, values: &Values) -> [Effect; 2] {
    let mut rng = Rng((seed << 8) | values[TITLE] as u64);
    [(); 2].map(|()| {
        traffic(if values[TITLE] >= 6 && rng.unit() < 0.15 {
            0.0
        } else {
            0.5 + rng.unit()
        })
    })
}

#[test]
fn titles_that_come_and_go_are_no_cause() {
    let causes =
        |seed| explain_audience(seed, COUNTER, |values| fickle_titles(seed, values)).causes;
    let named: Vec<_> = (0..60)
        .filter_map(|seed| causes(seed).into_iter().next())
        .collect();
    assert!(named.len() <= 2, "{named:?}");
}

#[test]
fn a_silent_mvpd_is_found_among_titles_that_come_and_go() {
    let slice = Slice(vec![(MVPD, 0)]);
    let mut falls = 0;
    for seed in 0..20 {
        let plant = |values: &Values| match fickle_titles(seed, values) {
            [before, _] if slice.holds(values) => [before, traffic(0.0)],
            effects => effects,
        };
        let explanation = explain_audience(seed, COUNTER, plant);
        // Where the titles happen to make up for the loss, there is no change to explain.
        if explanation.value.unwrap() < 0.9 * explanation.baseline.unwrap() {
            assert_eq!(explanation.causes[0].conditions, slice.conditions());
            falls += 1;
        }
    }
    assert!(falls >= 10, "{falls}");
}

#[test]
fn an_even_change_has_no_cause() {
    for (measure, effect) in MEASURES
        .into_iter()
        .zip([traffic(0.6), trouble(1.5), trouble(2.0)])
    {
        for seed in 0..10 {
            let explanation = explain_audience(seed, measure, |_| [USUAL, effect]);
            assert_eq!(explanation.verdict, Verdict::Even, "{explanation:?}");
        }
    }
}
