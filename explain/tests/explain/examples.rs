//! Small tables without noise, whose answers can be worked out by hand.

use std::time::Duration;

use esm_explain::{
    Breakdown, Cause, Condition, Cube, Explanation, Figures, Kind, Measure, Tally, Verdict, explain,
};

use crate::audience::COUNTER;
use crate::cells::{Cell, explain_cells};

/// Values with spaces between them, and the count and sum of the baseline and of the current period.
fn cell(values: &str, before: [u64; 2], now: [u64; 2]) -> Cell {
    let [baseline, current] = [before, now].map(|[count, sum]| Tally { count, sum });
    Cell {
        values: values.split(' ').map(String::from).collect(),
        figures: Figures { baseline, current },
    }
}

/// Five MVPDs on four platforms, each pair with 1,000 attempts and 900 successes unless `now` says otherwise.
fn grid(now: impl Fn(&str, &str) -> Option<[u64; 2]>) -> Vec<Cell> {
    let mut cells = Vec::new();
    for mvpd in ["a", "b", "c", "d", "e"] {
        for platform in ["ios", "roku", "web", "xbox"] {
            let usual = [1000, 900];
            cells.push(cell(
                &format!("{mvpd} {platform}"),
                usual,
                now(mvpd, platform).unwrap_or(usual),
            ));
        }
    }
    cells
}

fn names(explanation: &Explanation) -> Vec<String> {
    let name = |cause: &Cause| {
        let values: Vec<_> = cause
            .conditions
            .iter()
            .map(|condition| &*condition.value)
            .collect();
        values.join(" ")
    };
    explanation.causes.iter().map(name).collect()
}

#[track_caller]
fn assert_near(actual: f64, expected: f64) {
    assert!(
        (actual - expected).abs() < 1e-9,
        "{actual} is not {expected}"
    );
}

#[test]
fn shares_split_the_change() {
    let cells = grid(|mvpd, platform| match (mvpd, platform) {
        ("a", _) => Some([1000, 450]),
        ("b", "roku") => Some([1000, 300]),
        _ => None,
    });
    let explanation = explain_cells(&cells, Measure::Conversion);
    assert_eq!(names(&explanation), ["a", "b roku"]);
    assert_eq!(
        (explanation.baseline, explanation.value),
        (Some(0.9), Some(0.78))
    );
    let first = &explanation.causes[0];
    assert_eq!(
        (first.kind, first.baseline, first.value),
        (Kind::Rate, Some(0.9), Some(0.45))
    );
    // Of 2,400 lost successes, 1,800 and 600.
    assert_near(first.share, 0.75);
    assert_near(explanation.causes[1].share, 0.25);
}

#[test]
fn a_counter_is_compared_per_unit_of_time() {
    let measure = Measure::Counter {
        baseline: Duration::from_secs(240),
        current: Duration::from_secs(60),
    };
    let steady = explain_cells(&grid(|_, _| Some([250, 0])), measure);
    assert_eq!(
        (steady.verdict, steady.baseline),
        (Verdict::Noise, Some(5000.0))
    );

    let cells = grid(|mvpd, _| Some([if mvpd == "c" { 50 } else { 250 }, 0]));
    let fallen = explain_cells(&cells, measure);
    assert_eq!(names(&fallen), ["c"]);
    let cause = &fallen.causes[0];
    assert_eq!((cause.baseline, cause.value), (Some(1000.0), Some(200.0)));
    assert_near(cause.share, 1.0);
}

#[test]
fn a_slice_that_moves_against_the_rest_has_a_negative_share() {
    let cells = grid(|mvpd, platform| {
        Some([
            if (mvpd, platform) == ("a", "web") {
                0
            } else {
                1200
            },
            0,
        ])
    });
    let explanation = explain_cells(&cells, COUNTER);
    assert_eq!(names(&explanation), ["a web"]);
    assert_near(explanation.causes[0].share, -1000.0 / 2800.0);
}

#[test]
fn a_condition_that_another_implies_is_left_out() {
    let mut cells =
        grid(|mvpd, platform| (mvpd == "a" && platform == "roku").then_some([1000, 100]));
    for cell in &mut cells {
        let screen = if ["roku", "xbox"].contains(&&*cell.values[1]) {
            "tv"
        } else {
            "other"
        };
        let copy = cell.values[0].to_uppercase();
        cell.values.splice(0..0, ["constant".into(), screen.into()]);
        cell.values.push(copy);
    }
    assert_eq!(
        names(&explain_cells(&cells, Measure::Conversion)),
        ["a roku"]
    );
}

#[test]
fn a_fault_that_is_worst_on_one_platform_is_still_the_mvpd_s() {
    let cells = grid(|mvpd, platform| {
        (mvpd == "a").then_some([1000, if platform == "ios" { 0 } else { 750 }])
    });
    let explanation = explain_cells(&cells, Measure::Conversion);
    assert_eq!(names(&explanation)[0], "a");
    assert!(
        explanation.causes[1..]
            .iter()
            .all(|cause| cause.variant_of == Some(0))
    );
}

#[test]
fn a_wider_slice_that_a_cause_dominates_is_its_variant() {
    let mut cells = grid(|_, _| None);
    cells.push(cell("f roku", [3000, 2700], [3000, 600]));
    cells.push(cell("f web", [1000, 900], [1000, 900]));
    let explanation = explain_cells(&cells, Measure::Conversion);
    assert_eq!(names(&explanation), ["f roku", "f"]);
    assert_eq!(explanation.causes[1].variant_of, Some(0));
}

/// Roku's viewers move to a new version, which has this many successes for each 800 attempts.
fn upgrade(successes: u64) -> Vec<Cell> {
    let mut cells = Vec::new();
    for mvpd in ["a", "b", "c"] {
        cells.push(cell(&format!("{mvpd} roku 1.0"), [1000, 900], [300, 270]));
        cells.push(cell(&format!("{mvpd} roku 2.0"), [0, 0], [800, successes]));
        cells.push(cell(&format!("{mvpd} ios 7.1"), [1000, 900], [1100, 990]));
        cells.push(cell(&format!("{mvpd} web 3.3"), [1000, 900], [1100, 990]));
    }
    cells
}

#[test]
fn viewers_who_only_upgrade_are_no_cause() {
    assert_eq!(explain_cells(&upgrade(720), COUNTER).causes, []);
    assert_eq!(
        explain_cells(&upgrade(720), Measure::Conversion).verdict,
        Verdict::Noise
    );
}

#[test]
fn a_new_version_that_fails_is_a_cause_without_a_baseline() {
    let explanation = explain_cells(&upgrade(200), Measure::Conversion);
    assert_eq!(names(&explanation)[0], "2.0");
    let cause = &explanation.causes[0];
    assert_eq!((cause.baseline, cause.value), (None, Some(0.25)));
    assert_near(cause.share, 1.0);
}

#[test]
fn successes_may_outnumber_attempts() {
    let mut cells = grid(|mvpd, _| (mvpd == "d").then_some([1000, 400]));
    cells.push(cell("f roku", [10, 14], [0, 12]));
    cells.push(cell("g tv", [0, 300], [0, 310]));
    assert_eq!(names(&explain_cells(&cells, Measure::Conversion)), ["d"]);
}

#[test]
fn one_slow_call_is_no_cause() {
    let mut cells = grid(|_, _| None);
    for cell in &mut cells {
        cell.figures.baseline.sum = 200_000;
        cell.figures.current.sum = 200_000;
    }
    cells.push(cell("f roku", [3, 600], [3, 900_000]));
    assert_eq!(explain_cells(&cells, Measure::Mean).causes, []);
}

#[test]
fn a_period_without_events_leaves_nothing_to_compare() {
    let verdict = |cells: &[Cell], measure| explain_cells(cells, measure).verdict;
    let (started, stopped) = (
        [cell("a", [0, 0], [900, 800])],
        [cell("a", [900, 800], [0, 0])],
    );
    for measure in [COUNTER, Measure::Conversion, Measure::Mean] {
        assert_eq!(verdict(&[], measure), Verdict::NothingToCompare);
        assert_eq!(verdict(&started, measure), Verdict::NothingToCompare);
    }
    assert_eq!(
        verdict(&stopped, Measure::Conversion),
        Verdict::NothingToCompare
    );
    // A count of nothing is a value.
    assert_eq!(verdict(&stopped, COUNTER), Verdict::Even);
}

#[test]
fn one_title_is_found_among_twenty_thousand() {
    let mut cells: Vec<_> = (0..20_000)
        .map(|title| cell(&title.to_string(), [2, 2], [2, 2]))
        .collect();
    cells.push(cell("final", [0, 0], [3000, 100]));
    assert_eq!(
        names(&explain_cells(&cells, Measure::Conversion)),
        ["final"]
    );
}

#[test]
fn the_calls_suffice_for_overlapping_causes_in_many_dimensions() {
    // Each of 25 dimensions is a hash of the cell's number. The cube checks the calls.
    let value = |number: u64, dimension: u64| {
        let mixed = (number * 25 + dimension + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed ^ (mixed >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 61
    };
    let numbered = |number| {
        let values: Vec<_> = (0..25)
            .map(|dimension| format!("{dimension}:{}", value(number, dimension)))
            .collect();
        let is_hit = [3, 11, 20]
            .iter()
            .any(|&dimension| value(number, dimension) == 0);
        cell(
            &values.join(" "),
            [100, 90],
            [100, if is_hit { 20 } else { 90 }],
        )
    };
    let cells: Vec<_> = (0..1500).map(numbered).collect();
    let mut found = names(&explain_cells(&cells, Measure::Conversion));
    found.sort();
    assert_eq!(found, ["11:0", "20:0", "3:0"]);
}

#[test]
fn the_order_of_values_does_not_break_a_tie() {
    struct Listed(Vec<&'static str>);
    impl Cube for Listed {
        type Error = ();

        fn breakdown(&self, slice: &[Condition]) -> Result<Breakdown, ()> {
            let figures = |name: &str| {
                cell(
                    name,
                    [1000, 900],
                    [1000, if name < "c" { 100 } else { 900 }],
                )
                .figures
            };
            let inside = self
                .0
                .iter()
                .filter(|&&name| slice.iter().all(|condition| condition.value == name));
            let values: Vec<_> = inside
                .map(|&name| (name.to_string(), figures(name)))
                .collect();
            let total = values
                .iter()
                .fold(Figures::default(), |sum, value| sum + value.1);
            Ok(Breakdown {
                total,
                dimensions: vec![values],
            })
        }
    }
    let answer = |names| explain(&Listed(names), Measure::Conversion).unwrap();
    let forwards = answer(vec!["a", "b", "c", "d", "e"]);
    assert_eq!(names(&forwards), ["a", "b"]);
    assert_eq!(forwards, answer(vec!["e", "d", "c", "b", "a"]));
}

#[test]
fn an_error_of_the_cube_is_handed_back() {
    struct Broken;
    impl Cube for Broken {
        type Error = &'static str;

        fn breakdown(&self, _: &[Condition]) -> Result<Breakdown, Self::Error> {
            Err("cancelled")
        }
    }
    assert_eq!(explain(&Broken, Measure::Mean), Err("cancelled"));
}

#[test]
fn an_upgrade_elsewhere_does_not_hide_a_platform_s_fall() {
    let mut cells = Vec::new();
    for mvpd in ["a", "b", "c", "d", "e", "f"] {
        let mut add = |app: &str, before, now| {
            cells.push(cell(&format!("{mvpd} {app}"), [before, 0], [now, 0]))
        };
        add("roku 1.0", 900, 100);
        add("roku 2.0", 0, 800);
        add("ios 7.1", 900, 500);
        for app in ["android 3.0", "firetv 4.0", "tvos 5.0", "web 6.0"] {
            add(app, 900, 900);
        }
    }
    assert_eq!(names(&explain_cells(&cells, COUNTER)), ["ios"]);
}

/// Four MVPDs on four platforms, with 200 titles of which the popular ones are all new.
fn new_titles(kept: impl Fn(&str, &str) -> f64) -> Vec<Cell> {
    let mut cells = Vec::new();
    for mvpd in ["a", "b", "c", "d"] {
        for platform in ["ios", "roku", "web", "xbox"] {
            for rank in 1..=200_u32 {
                let now = f64::from(2000 / ((rank + 99) % 200 + 1)) * kept(mvpd, platform);
                let before = u64::from(2000 / rank);
                cells.push(cell(
                    &format!("{mvpd} {platform} t{rank}"),
                    [before, 0],
                    [now.round() as u64, 0],
                ));
            }
        }
    }
    cells
}

#[test]
fn titles_that_come_and_go_hide_neither_a_cause_nor_an_even_change() {
    let outage = new_titles(|mvpd, platform| {
        if (mvpd, platform) == ("b", "web") {
            0.1
        } else {
            1.0
        }
    });
    assert_eq!(names(&explain_cells(&outage, COUNTER)), ["b web"]);
    assert_eq!(
        explain_cells(&new_titles(|_, _| 0.8), COUNTER).verdict,
        Verdict::Even
    );
    assert_eq!(
        explain_cells(&new_titles(|_, _| 1.0), COUNTER).verdict,
        Verdict::Noise
    );
}

#[test]
fn a_dead_platform_is_a_cause_though_the_few_other_values_differ_by_chance() {
    let cells = [
        cell("ios 1", [96, 88], [107, 100]),
        cell("ios 2", [86, 77], [88, 78]),
        cell("roku 1", [112, 98], [87, 0]),
        cell("roku 2", [115, 102], [95, 0]),
        cell("web 1", [91, 91], [107, 96]),
        cell("web 2", [100, 95], [116, 103]),
    ];
    assert_eq!(names(&explain_cells(&cells, Measure::Conversion)), ["roku"]);
}
