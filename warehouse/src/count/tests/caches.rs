//! What one query leaves in memory changes no figure of another.

use super::*;

#[test]
fn what_one_report_caches_changes_no_figure_of_another_with_other_filters_or_newer_events() {
    let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(7));
    let (warehouse, mut events) = (open(&dir, Options::default()), Vec::new());
    let metrics = [
        "count",
        "unique-accounts",
        "unique-devices",
        "authz-latency-avg",
        "authz-latency-p95",
    ];
    let metrics = Vec::from_iter(
        METRICS
            .iter()
            .filter(|metric| metrics.contains(&metric.name)),
    );
    for (count, is_compacted) in [(2500, true), (8, false), (8, false)] {
        let mut new = random_events(&mut random, count);
        for event in &mut new {
            event.time = MIDDLE - 365 * DAY + random.random_range(-DAY..DAY);
            // Few profiles and details, and one of each with more events than a byte counts.
            for (field, values) in DIMENSIONS {
                let is_usual = values > 100 || random.random_bool(0.8);
                event.set(
                    field,
                    if is_usual {
                        "1".to_owned()
                    } else {
                        random_value(&mut random, values)
                    },
                );
            }
            if random.random_bool(0.7) {
                event.kind = EventKind::AuthzGranted;
            }
        }
        append(&warehouse, &new);
        events.extend(new);
        if is_compacted {
            warehouse.compact().unwrap();
        }
        let snapshot = warehouse.events().snapshot().unwrap();
        for filtered in [Field::MVPD, Field::RESOURCE_ID] {
            for (value, grouped) in ["1", "2"]
                .into_iter()
                .flat_map(|value| [Field::REASON, Field::CDT].map(|field| (value, field)))
            {
                let query = Query {
                    group_by: vec![grouped.into()],
                    filters: vec![Filter {
                        dimension: filtered.into(),
                        negated: false,
                        values: vec![value.to_owned()],
                    }],
                    ..Query::new(ZONES[0], metrics.clone())
                };
                assert_agree(&warehouse, &snapshot, &events, &query);
            }
        }
    }
    let caches = warehouse.caches();
    assert!(
        caches.merges.merges() > 0
            && caches.totals.values().count() > 0
            && caches.sifted.values().count() > 0
    );
}

#[test]
fn segments_of_one_file_whose_equal_bytes_mean_different_things_share_no_cached_ids() {
    let dir = TempDir::new().unwrap();
    let warehouse = open(&dir, Options::default());
    let play = |(id, requestor, channel, title, user)| {
        Event::new(MIDDLE, EventKind::PlayRequest, requestor)
            .with(Field::ID, id)
            .with(Field::CHANNEL, channel)
            .with(Field::RESOURCE_ID, title)
            .with(Field::USER_ID, user)
    };
    // The one user of the first file has the second channel, and the second requestor: the same bit of its record.
    let events = [
        ("1", "A", "c0", "t0", ""),
        ("2", "B", "c1", "t0", "u1"),
        ("3", "A", "c2", "t1", ""),
        ("4", "A", "c2", "t2", ""),
        ("5", "B", "c0", "t0", "u2"),
    ]
    .map(play);
    append(&warehouse, &events[..4]);
    append(&warehouse, &events[4..]);

    for (filtered, value, group_by) in [
        (Field::CHANNEL, "c0", vec![]),
        (Field::RESOURCE_ID, "t0", vec![Field::REQUESTOR_ID.into()]),
    ] {
        let query = Query {
            group_by,
            filters: vec![Filter {
                dimension: filtered.into(),
                negated: false,
                values: vec![value.to_owned()],
            }],
            ..Query::new(
                ZONES[0],
                METRICS
                    .iter()
                    .filter(|metric| metric.name == "unique-accounts")
                    .collect(),
            )
        };
        assert_agree(
            &warehouse,
            &warehouse.events().snapshot().unwrap(),
            &events,
            &query,
        );
    }
}
