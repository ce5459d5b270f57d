//! The pages of a timeline, short or full, have each of an id's events once.

use arrow::datatypes::TimestampMicrosecondType;

use super::*;
use crate::Paging;

#[test]
fn pages_join_up_over_overlapping_unindexed_and_damaged_files() {
    let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(22));
    let (writer, mut events) = (open(&dir, Options::default()), Vec::new());
    for count in [4000, 400, 400] {
        writer.compact().unwrap();
        let late = random_events(&mut random, count);
        append(&writer, &late);
        events.extend(late);
    }
    let (fields, mut short_pages) = ([Field::USER_ID, Field::DEVICE_ID], 0);
    for user in 0..12 {
        damage_a_segment(&dir, &mut random);
        let (reader, id) = (open(&dir, Options::default()), format!("{user:038}-0"));
        let (snapshot, query) = (
            reader.events().snapshot().unwrap(),
            Query::new(chrono_tz::UTC, Vec::new()),
        );
        let mut paging = Paging {
            before: None,
            limit: [3, 100][user % 2],
            may_be_short: user % 3 > 0,
        };
        let mut found = Vec::<i64>::new();
        loop {
            let page = reader
                .timeline(&snapshot, &query, (&fields, &id), paging)
                .unwrap();
            found.extend(
                page.events
                    .column(0)
                    .as_primitive::<TimestampMicrosecondType>()
                    .values(),
            );
            paging.before = page.next;
            if page.next.is_none() {
                break;
            }
            let is_short = page.events.num_rows() < paging.limit;
            assert!(paging.may_be_short || !is_short);
            short_pages += usize::from(is_short);
        }
        let own = events
            .iter()
            .filter(|event| fields.iter().any(|field| event.get(*field) == Some(&id)));
        let mut expected: Vec<_> = own.map(|event| event.time).collect();
        expected.sort_unstable_by_key(|time| -time);
        assert_eq!(found, expected);
    }
    assert!(short_pages > 3, "{short_pages}");
}
