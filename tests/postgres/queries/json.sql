select extra::jsonb ->> 'campaign' as campaign, count(*) from events group by 1 order by 1
select extra::json ->> 'score', count(*) from events group by 1
select distinct extra::jsonb -> 'campaign', extra::jsonb -> 'trial' from events
select distinct extra::jsonb -> 'geo' from events
select distinct extra::jsonb ->> 'geo', extra::jsonb ->> 'tags' from events
select distinct extra::json ->> 'geo', extra::json ->> 'tags' from events
select extra, extra::json, extra::jsonb, extra::jsonb::text from events order by time limit 12
select extra::jsonb -> 'geo' ->> 'city', count(*) from events group by 1
select distinct extra::jsonb -> 'geo' -> 'city' is null, extra::jsonb -> 'geo' ->> 'city' is null from events
select distinct extra::jsonb #>> '{geo,country}', extra::jsonb #> '{tags,0}' from events
select distinct extra::jsonb -> 'tags' ->> 0, extra::jsonb -> 'tags' ->> -1, extra::jsonb -> 'tags' ->> 7 from events
select distinct (extra::jsonb)['geo']['country'] from events
select sum((extra::jsonb ->> 'score')::int), avg((extra::jsonb ->> 'score')::int) from events
select sum((extra::jsonb ->> 'price')::numeric), max((extra::jsonb ->> 'price')::float8) from events
select sum((extra::jsonb -> 'score')::int) from events
select count(*) from events where (extra::jsonb ->> 'trial')::boolean
select count(*) from events where extra::jsonb ->> 'campaign' = 'spring' and extra::jsonb ->> 'score' <> '0'
select count(*) from events where extra::jsonb ->> 'campaign' in ('été', 'say "hi"') or extra::jsonb ->> 'campaign' like 'F%'
select count(*) from events where cast(extra as jsonb) ->> 'campaign' is null
select distinct extra::jsonb ->> 'campaign' || '!' from events
select count(*) from events where extra::jsonb -> 'campaign' = '"spring"'
select extra::jsonb ? 'geo', extra::jsonb -> 'tags' ? 'hd', count(*) from events group by 1, 2
select count(*) filter (where extra::jsonb ?| array['price', 'score']), count(*) filter (where extra::jsonb ?& array['price', 'score']) from events
select count(*) from events where extra::jsonb @> '{"campaign": "spring", "trial": true}'
select count(*) from events where extra::jsonb @> '{"geo": {"country": "US"}}' or extra::jsonb -> 'tags' @> '["live"]'
select '{"a": 1}'::jsonb <@ '{"a": 1.0, "b": 2}'::jsonb, '{"a": 1, "b": 2}'::jsonb = '{"b":2,"a":1}'::jsonb
select json_extract_path_text(extra::json, 'geo', 'city'), count(*) from events group by 1
select distinct jsonb_extract_path_text(extra::jsonb, 'tags', '1'), jsonb_extract_path(extra::jsonb, 'geo', 'zip') from events
select distinct jsonb_typeof(extra::jsonb -> 'score'), jsonb_typeof(extra::jsonb -> 'tags'), json_typeof(extra::json -> 'geo' -> 'city') from events
select jsonb_array_length(extra::jsonb -> 'tags'), count(*) from events group by 1
select key, count(*) from (select jsonb_object_keys(extra::jsonb) as key from events) t group by 1
select tag, count(*) from events, jsonb_array_elements_text(extra::jsonb -> 'tags') as tag group by 1
select jsonb_array_elements(extra::jsonb -> 'tags') from events where day = '2026-03-01'
select e.key, count(distinct e.value) from events cross join lateral jsonb_each_text(extra::jsonb) e group by 1
with parsed as (select extra::jsonb as j from events) select j ->> 'campaign', j -> 'geo' ->> 'country', count(*) from parsed group by 1, 2
select '{"b": 1, "aa": 2.50, "b": 3}'::jsonb, '{"b": 1,  "a": 2}'::json, '[1, "a", null]'::jsonb ->> 2, '"x"'::jsonb #>> '{}'
select jsonb_build_object('mvpd', mvpd, 'plays', sum(media_tokens)) from daily group by mvpd
select json_build_object('a', 1, 'b', 'x'), json_build_array(1, 'x', null), to_jsonb('a'::text), to_json(1.5)
select jsonb_agg(distinct requestor_id order by requestor_id), json_agg(month order by month) from monthly
select jsonb_object_agg(requestor_id, n) from (select requestor_id, count(*) n from events group by 1) t
select '{"a": 1, "b": 2}'::jsonb - 'a', '{"a": 1}'::jsonb || '{"c": 3}'::jsonb
