//! Merged ids give the figures of a recount.

use super::*;

#[test]
fn merged_ids_agree_with_a_recount_with_a_tail_of_new_files_floods_and_damage() {
    let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(6));
    let (warehouse, mut events) = (open(&dir, Options::default()), Vec::new());
    let uniques = || {
        METRICS
            .iter()
            .filter(|metric| matches!(metric.measure, Measure::Distinct(_) | Measure::Overlap(..)))
    };
    let is_of_profiles =
        |dimension: &Dimension| !matches!(*dimension, Dimension::Field(field) if is_detail(field));
    for (count, is_compacted) in [(1500, true), (6, false), (30, false), (200, true)] {
        let mut new = random_events(&mut random, count);
        for event in &mut new {
            // In the past, over a month's end. Only one day is flooded, and half of the users keep to one profile.
            event.time = MIDDLE - 365 * DAY + random.random_range(-4 * DAY..4 * DAY);
            if event.time < MIDDLE - 362 * DAY {
                event.set(Field::DC, random_value(&mut random, 2));
            }
            if let Some(user) = event
                .get(Field::USER_ID)
                .and_then(|id| id[..38].parse::<u32>().ok())
                .filter(|user| user % 2 == 0)
            {
                for field in [
                    Field::REQUESTOR_ID,
                    Field::MVPD,
                    Field::CDT,
                    Field::PROXY,
                    Field::DC,
                ] {
                    event.set(field, (user % 3).to_string());
                }
            }
        }
        append(&warehouse, &new);
        events.extend(new);
        if is_compacted {
            warehouse.compact().unwrap();
        }
        for _ in 0..25 {
            let mut query = random_query(&mut random);
            query.group_by.retain(is_of_profiles);
            query
                .filters
                .retain(|filter| is_of_profiles(&filter.dimension));
            query.grain = query.grain.map(|grain| grain.min(Grain::Month));
            query.metrics = uniques().sample(&mut random, 2);
            query.range = *[i64::MIN, MIDDLE - 367 * DAY + 1]
                .choose(&mut random)
                .unwrap()..i64::MAX;
            if random.random_bool(0.1) {
                damage_a_segment(&dir, &mut random);
            }
            let snapshot = warehouse.events().snapshot().unwrap();
            (0..2).for_each(|_| assert_agree(&warehouse, &snapshot, &events, &query));
        }
    }
    assert!(
        warehouse.caches().merges.merges() >= 6,
        "too few were merged"
    );
}

#[test]
fn a_merge_repairs_a_damaged_segment_and_is_not_made_for_a_shard_over_its_memory() {
    for (users_mib, merges) in [(64, 1), (0, 0)] {
        let dir = TempDir::new().unwrap();
        let warehouse = open(
            &dir,
            Options {
                users_mib,
                ..Options::default()
            },
        );
        let play = |number: i64| {
            Event::new(
                MIDDLE - (365 + number % 2) * DAY,
                EventKind::PlayRequest,
                "NEWS",
            )
            .with(Field::ID, number.to_string())
            .with(Field::PLATFORM, (number % 5).to_string())
            .with(Field::SESSION_ID, "unknown")
        };
        let events = Vec::from_iter((0..100).map(play));
        append(&warehouse, &events);
        warehouse.compact().unwrap();
        let (snapshot, before) = (
            warehouse.events().snapshot().unwrap(),
            warehouse.caches().merges.merges(),
        );
        let file = snapshot.files().next().unwrap();
        // The report itself does not read this section.
        warehouse
            .index()
            .damage(file, Section::Dimension(Field::PLATFORM));

        let sessions = METRICS
            .iter()
            .filter(|metric| metric.name == "unique-sessions");
        let query = Query::new(ZONES[0], sessions.collect());
        (0..3).for_each(|_| assert_agree(&warehouse, &snapshot, &events, &query));

        assert_eq!(warehouse.caches().merges.merges() - before, merges);
        assert!(warehouse.index().check(file).unwrap().is_none());
    }
}
