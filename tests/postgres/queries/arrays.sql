select array[1, 2, 3], array['a', 'b c', '', 'NULL', null, 'x"y'], array[1.5, 2], array[true, false]
select '{1,2,3}'::int[], '{a,"b,c",NULL}'::text[], '{}'::text[], array[]::int[]
select array[date '2026-03-08'], array[timestamp '2026-03-08 10:00']
refused: select array[[1, 2], [3, 4]]
select array[1, 2]::text, 'tags: ' || array['a', 'b c']::text, array['1', '2']::int[]
select count(*) from events where platform = any ('{roku,web}')
select count(*) from events where mvpd = any (array['AT&T', 'Northlink'])
select count(*) from events where mvpd <> all (array['AT&T', 'Northlink'])
select count(*) from events where latency_ms > all (array[100, 300]) and latency_ms < any ('{500,700}'::int[])
select count(*) from daily where day = any ('{2026-03-01,2026-03-08}'::date[])
select 2 = any (array[1, null]), 1 = any (array[1, null]), 2 <> all (array[1, null]), null::int = any (array[1])
select 1 = any ('{}'::int[]), 1 = all ('{}'::int[]), 1 = any (null::int[]), 1 <> any (array[1, 2])
select count(*) from events where not (mvpd = any (array['AT&T']))
select (array[10, 20, 30])[1], (array[10, 20, 30])[0], (array[10, 20, 30])[4], (array[10, 20, 30])[-1]
select (array[10, 20, 30])[2:3], (array[10, 20, 30])[:2], (array[10, 20, 30])[2:], (array[10, 20, 30])[0:1], (array[10, 20, 30])[3:2]
select distinct (string_to_array(resource_id, '/'))[2], array_length(string_to_array(resource_id, '/'), 1) from events
select array_length('{}'::int[], 1), cardinality('{}'::int[]), cardinality(null::int[]), array_length(array[1, null], 1)
select array_upper(array[5, 6], 1), array_lower(array[5, 6], 1), array_ndims(array[5, 6]), array_length(array[5, 6], 2)
select string_to_array('a,,b', ','), string_to_array('', ','), string_to_array('abc', null), string_to_array('a,x', ',', 'x')
select array_to_string(array['a', null, 'b'], ','), array_to_string(array[1, null], ',', '?'), array_to_string('{}'::text[], ',')
select array[1, 2] || 3, 0 || array[1], array[1] || array[2], array[1] || null::int[]
select array_append(array[1], null), array_append(null::int[], 1), array_prepend(0, array[1]), array_cat(null::int[], array[1])
select array_remove(array[1, 2, 1], 1), array_remove(array['a', null], null), array_replace(array[1, 2, 1], 1, 9)
select array_position(array['a', 'b'], 'b'), array_position(array['a'], 'z'), array_position(array['a', null], null), array_positions(array[1, 2, 1], 1)
select array[1, 2] @> array[1], array[1] <@ array[1, 2], array[1, 2] && array[2, 3], array[1, null] @> array[null::int]
select array[1, 2] = array[1, 2], array[1, 2] < array[1, 3], array[1] <> array[1, 1]
select distinct platform, array_position(array['web', 'ios', 'roku'], platform) from events order by 2, 1
select distinct string_to_array(platform_version, '.')::int[] from events order by 1
select requestor_id, array_agg(distinct mvpd order by mvpd) from daily group by 1
select dc, cardinality(array_agg(distinct platform)), array_length(array_agg(distinct event), 1) from events group by 1
select user_id, (array_agg(event order by time desc))[1], (array_agg(platform order by time))[1:3] from events group by 1
select array_agg(latency_ms order by time) filter (where latency_ms > 1890) from events
select count(*) from (select array_agg(distinct requestor_id) a from events group by user_id) t where 'SPORT' = any (a) and a @> array['KIDS']
select array(select distinct requestor_id from daily order by 1)
select p from unnest(array['ios', null, 'web']) p
select unnest(array[3, 1, 2]) order by 1
select * from unnest(array['a', 'b']) with ordinality as t(letter, n)
select * from unnest(array[1, 2, 3], array['a', 'b']) as t(n, letter)
select unnest(array[1, 2, 3]), unnest(array['a', 'b'])
select part, count(*) from events, unnest(string_to_array(resource_id, '/')) as part group by 1
select unnest(string_to_array(event, '_')) as word, count(*) from events group by 1
select count(*) from events left join lateral unnest(string_to_array(resource_id, '/')) p on true
select count(*) from events where platform in (select unnest(array['roku', 'ios']))
-- Series.
select i, i / 2 from generate_series(1, 5) i
select * from generate_series(10, 1, -3)
select generate_series(0, 20, 10)
select count(*), sum(n) / 4 from generate_series(1, 10) as s(n)
select count(*) from generate_series(5, 1)
select x from generate_series(0, 1, 0.25) x
select d from generate_series(date '2026-02-26', date '2026-03-02', interval '1 day') d
select d::date from generate_series('2026-01-31'::timestamp, '2026-05-01', '1 month') as d
select count(*), max(h) from generate_series(timestamp '2026-03-01', timestamp '2026-03-02', interval '90 minutes') as hours(h)
select date '2026-03-01' + n from generate_series(0, 6) n
select d::date, coalesce(sum(authz_rejected), 0) from generate_series(date '2026-02-15', date '2026-03-01', '1 day') d left join daily on day = d::date group by 1 order by 1
select h, count(id) from generate_series(timestamptz '2026-03-08', timestamptz '2026-03-08 23:00', '1 hour') h left join events on date_trunc('hour', time) = h group by h order by h
select count(*) from generate_series((select min(day) from daily), (select max(day) from daily), interval '1 day')
with days as (select generate_series(min(day), max(day), '1 week')::date as day from daily) select day, count(mvpd) from days left join daily using (day) group by 1
select a, b from generate_series(1, 3) a, generate_series(1, a) b
