//! A cube's breakdowns equal a recount, and a thinned one's keep their ratios.

use esm_schemas::Metric;

use super::*;

fn sums_of(name: &str) -> [Sum; 2] {
    let Measure::Ratio(sum, count) = Metric::named(name).unwrap().measure else {
        panic!("{name} is no ratio");
    };
    [count, sum]
}

#[test]
fn breakdowns_equal_a_recount_with_floods_unindexed_files_and_damage() {
    let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(21));
    let (writer, mut events) = (
        open(&dir, Options::default()),
        random_events(&mut random, 2000),
    );
    append(&writer, &events);
    writer.compact().unwrap();
    let late = random_events(&mut random, 50);
    append(&writer, &late);
    events.extend(late);

    let mut with_events = 0;
    for round in 0..30 {
        damage_a_segment(&dir, &mut random);
        let (reader, query) = (open(&dir, Options::default()), random_query(&mut random));
        let sums = sums_of(["authz-conversion", "authz-latency-avg"][round % 2]);
        let fields = DIMENSIONS
            .map(|(field, _)| field)
            .into_iter()
            .sample(&mut random, 1 + round % 8);
        let cube = reader
            .cube(
                &reader.events().snapshot().unwrap(),
                &query,
                &fields,
                sums,
                1.0,
            )
            .unwrap();
        for slice in [
            &[][..],
            &[(0, "1")],
            &[(0, "None"), (fields.len() - 1, "None")],
            &[(0, "absent")],
        ] {
            let is_wanted = |event: &&Event<'_>| {
                query.range.contains(&event.time)
                    && query.filters.iter().all(|filter| {
                        filter.values.contains(&value_of(event, filter.dimension)) != filter.negated
                    })
                    && slice
                        .iter()
                        .all(|(place, value)| value_of(event, fields[*place].into()) == *value)
            };
            let kept: Vec<_> = events.iter().filter(is_wanted).collect();
            let add_up = |events: &[&Event<'_>]| {
                sums.map(|sum| figure(events, Measure::Total(sum)).unwrap() as u64)
            };
            let found = cube.breakdown(slice);
            assert_eq!(
                found.total,
                add_up(&kept),
                "{slice:?} of {fields:?} in {query:?}"
            );
            with_events += usize::from(found.total[0] > 0);
            for (field, values) in fields.iter().zip(found.fields) {
                let mut groups = BTreeMap::<_, Vec<_>>::new();
                kept.iter().for_each(|event| {
                    groups
                        .entry(value_of(event, (*field).into()))
                        .or_default()
                        .push(*event)
                });
                let expected = groups
                    .into_iter()
                    .map(|(value, events)| (value, add_up(&events)));
                assert_eq!(
                    BTreeMap::from_iter(values),
                    expected.filter(|(_, sums)| *sums != [0, 0]).collect()
                );
            }
        }
    }
    assert!(with_events > 40, "{with_events}");
}

#[test]
fn a_sample_keeps_or_drops_an_attempt_together_with_its_success() {
    let (dir, mut events) = (TempDir::new().unwrap(), Vec::new());
    for visit in 0..4000 {
        for kind in [EventKind::AuthzAttempt, EventKind::AuthzGranted] {
            let event = Event::new(MIDDLE + visit, kind, "1").with(Field::ID, kind.name());
            events.push(
                event
                    .with(Field::MVPD, (visit % 61).to_string())
                    .with(Field::RESOURCE_ID, (visit % 59).to_string()),
            );
        }
    }
    let warehouse = open(&dir, Options::default());
    append(&warehouse, &events);
    let (snapshot, query) = (
        warehouse.events().snapshot().unwrap(),
        Query::new(chrono_tz::UTC, Vec::new()),
    );
    let cube = warehouse.cube(
        &snapshot,
        &query,
        &[Field::MVPD, Field::RESOURCE_ID],
        sums_of("authz-conversion"),
        0.25,
    );
    let [attempts, successes] = cube.unwrap().breakdown(&[]).total;
    assert_eq!(attempts, successes);
    // Four standard deviations of 4,000 draws.
    assert!(attempts.abs_diff(1000) < 110, "{attempts}");
}
