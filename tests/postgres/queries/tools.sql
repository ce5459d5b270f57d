-- In the manner of Superset.
SELECT DATE_TRUNC('day', day) AS day, sum(media_tokens) AS "SUM(media_tokens)" FROM public.daily WHERE day >= TO_DATE('2026-03-01', 'YYYY-MM-DD') AND day < TO_DATE('2026-03-15', 'YYYY-MM-DD') GROUP BY DATE_TRUNC('day', day) ORDER BY "SUM(media_tokens)" DESC, 1 LIMIT 10000
SELECT DATE_TRUNC('hour', time) AS time, COUNT(*) AS count FROM public.events WHERE time >= TO_TIMESTAMP('2026-03-08 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') AND time < TO_TIMESTAMP('2026-03-09 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') GROUP BY DATE_TRUNC('hour', time)
SELECT DATE_TRUNC('hour', time) + INTERVAL '15 minutes' * FLOOR(EXTRACT(MINUTE FROM time) / 15) AS time, COUNT(*) FROM events WHERE day = '2026-03-08' GROUP BY 1
SELECT mvpd AS mvpd, COUNT(DISTINCT user_id) AS "COUNT_DISTINCT(user_id)" FROM (SELECT * FROM events) AS virtual_table JOIN (SELECT mvpd AS mvpd__, COUNT(*) AS mme_inner__ FROM events GROUP BY mvpd ORDER BY mme_inner__ DESC LIMIT 2) AS series_limit ON mvpd = mvpd__ GROUP BY mvpd
-- Tableau.
SELECT CAST(TRUNC(EXTRACT(YEAR FROM "daily"."day")) AS INTEGER) AS "yr:day:ok", SUM("daily"."media_tokens") AS "sum:media_tokens:ok" FROM "public"."daily" "daily" GROUP BY 1
SELECT DATE_TRUNC('MONTH', CAST("daily"."day" AS TIMESTAMP)) AS "tmn:day:ok", AVG(CAST("daily"."media_tokens" AS DOUBLE PRECISION)) AS "avg" FROM "public"."daily" "daily" GROUP BY 1
SELECT (1 + CAST(EXTRACT(DOW FROM "events"."time") AS INTEGER)) AS "wd:time:ok", SUM(1) AS "cnt" FROM "public"."events" "events" GROUP BY 1 HAVING (COUNT(1) > 0)
SELECT CAST((DATE_TRUNC('DAY', CAST("day" AS DATE)) + (-EXTRACT(DOW FROM "day") * INTERVAL '1 DAY')) AS DATE) AS "twk", SUM("count") FROM "daily" GROUP BY 1
SELECT (CASE WHEN SUM("authn_attempts") = 0 THEN NULL ELSE CAST(SUM("authn_successful") AS DOUBLE PRECISION) / SUM("authn_attempts") END) AS "usr:Calculation" FROM "daily" WHERE ("day" >= (DATE '2026-03-01')) AND ("day" <= (TIMESTAMP '2026-03-31 00:00:00.000'))
SELECT FLOOR((7 + EXTRACT(DOY FROM "day") - 1 + EXTRACT(DOW FROM DATE_TRUNC('YEAR', "day"))) / 7) AS "wk", COUNT(*) FROM "daily" GROUP BY 1
SELECT DISTINCT CAST("mvpd" AS TEXT) AS "mvpd" FROM "daily" WHERE STRPOS(CAST(LOWER(CAST("mvpd" AS TEXT)) AS TEXT), CAST('t' AS TEXT)) > 0 ORDER BY 1 ASC NULLS FIRST
-- Metabase.
SELECT CAST("public"."events"."time" AS date) AS "time", COUNT(*) AS "count" FROM "public"."events" GROUP BY CAST("public"."events"."time" AS date) ORDER BY CAST("public"."events"."time" AS date) ASC
SELECT (DATE_TRUNC('week', ("public"."events"."time" + INTERVAL '1 day')) + INTERVAL '-1 day') AS "time", count(distinct "public"."events"."user_id") AS "count" FROM "public"."events" GROUP BY 1 ORDER BY 1 ASC
SELECT COALESCE(NULLIF((CAST(extract(isodow from "time") AS integer) + 1) % 7, 0), 7) AS "time", COUNT(*) FROM "events" GROUP BY 1
SELECT FLOOR(("latency_ms" - 0.0) / 250.0) * 250.0 + 0.0 AS "latency_ms", COUNT(*) AS "count" FROM "events" GROUP BY 1 ORDER BY 1
SELECT CAST(SUM(CASE WHEN "event" = 'play_request' THEN 1 ELSE 0.0 END) AS float) / NULLIF(COUNT(*), 0) AS "share" FROM "events"
SELECT ("events"."extra"::json #>> array['geo', 'city']::text[])::text AS "city", COUNT(*) FROM "events" GROUP BY 1
SELECT SUBSTRING("public"."events"."channel", 1, 1234) AS "substring1" FROM "public"."events" WHERE "time" >= timestamp with time zone '2026-04-05 00:00:00.000-07:00'
SELECT TRUE AS "_" FROM "public"."daily" WHERE 1 <> 1 LIMIT 0
-- Grafana.
SELECT floor(extract(epoch from time) / 21600) * 21600 AS "time", count(*) AS value FROM events WHERE time BETWEEN '2026-03-07T00:00:00Z' AND '2026-03-10T12:30:00.5Z' GROUP BY 1 ORDER BY 1
SELECT to_timestamp(floor(extract(epoch from "time") / 86400) * 86400) AS "time", dc AS metric, avg(latency_ms) FROM events GROUP BY 1, 2 ORDER BY 1, 2
SELECT (extract(epoch from time) * 1000)::bigint AS ms, latency_ms FROM events WHERE extract(epoch from time) BETWEEN 1772928000 AND 1772949600 ORDER BY 1
SELECT DISTINCT mvpd AS __text, mvpd AS __value FROM daily WHERE mvpd ~ '^(AT&T|Northlink)$'
-- dbt.
select count(*) as failures, count(*) != 0 as should_warn from (select id as unique_field, count(*) as n_records from "esm"."public"."events" where id is not null group by id having count(*) > 1) dbt_internal_test
select distinct ((date_part('year', (day)::date) - date_part('year', ('2025-11-15')::date)) * 12 + date_part('month', (day)::date) - date_part('month', ('2025-11-15')::date)) as months from daily
select distinct month + ((interval '1 month') * (1)) + ((interval '1 day') * (-1)) as last_day from monthly
with p as (select 0 as n union all select 1), spine as (select p0.n * power(2, 0) + p1.n * power(2, 1) + 1 as n from p p0 cross join p p1) select cast('2026-03-01' as date) + ((interval '1 day') * (row_number() over (order by n) - 1)) as date_day from spine
select cast(authn_conversion as numeric(28, 6)), cast(null as text) as missing, cast(month as timestamp without time zone) from monthly
-- Analysts.
with firsts as (select user_id, date_trunc('week', min(time)) cohort from events where user_id is not null group by 1) select cohort::date, extract(day from date_trunc('week', time) - cohort)::int / 7 as week, count(distinct user_id) from events join firsts using (user_id) group by 1, 2 order by 1, 2
with marked as (select user_id, time, case when time - lag(time) over (partition by user_id order by time) <= interval '30 minutes' then 0 else 1 end as fresh from events) select sum(fresh), round(count(*)::numeric / sum(fresh), 3) from marked
with days as (select distinct user_id, day from events), runs as (select user_id, day - (dense_rank() over (partition by user_id order by day))::int as run from days) select length, count(*) from (select count(*) as length from runs group by user_id, run) t group by 1
with steps as (select user_id, min(time) filter (where event = 'authn_granted') login, max(time) filter (where event = 'play_request') play from events group by 1) select count(login), count(*) filter (where play > login), round(avg(extract(epoch from play - login)) / 86400, 2) from steps
select * from (select requestor_id, channel, count(*) plays, rank() over (partition by requestor_id order by count(*) desc) from events group by 1, 2) t where rank <= 2
select to_char(day, 'Mon YYYY') as label, round(sum(authz_latency) / nullif(sum(authz_successful + authz_failed), 0)) as ms from daily group by 1 order by min(day)
select case when latency_ms < 100 then 'fast' when latency_ms < 500 then 'fair' else 'slow' end speed, round(100.0 * count(*) / sum(count(*)) over (), 1) pct from events where latency_ms is not null group by speed order by pct desc
select round(avg(users) / (select count(distinct user_id) from events), 4) as stickiness from (select count(distinct user_id) users from events group by day) t
SELECT a.typname, p.proname FROM pg_type a JOIN pg_proc p ON p.oid = a.typreceive WHERE a.typname IN ('int8', '_int8', 'timestamptz', 'text', 'numeric')
SELECT typname, typreceive::text, typsend::text FROM pg_type WHERE (typreceive != 0 OR typsend != 0) AND typreceive::text != 'array_recv' AND oid IN (16, 20, 25, 701, 1016, 1082, 1184)
SELECT character_set_name FROM information_schema.character_sets
SELECT name, abbrev, utc_offset, is_dst FROM pg_timezone_names WHERE name = 'Asia/Kolkata'
SELECT set_config('bytea_output', 'hex', false) FROM pg_show_all_settings() WHERE name = 'bytea_output'
