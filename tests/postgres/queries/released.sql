-- The release accepts these, and PostgreSQL refuses them.
select median(latency_ms) from events
select dc, median(latency_ms), median(latency_ms * 1.5) from events group by 1 order by 1
select approx_distinct(user_id), approx_distinct(mvpd) from events
select approx_median(n), approx_percentile_cont(0.9) within group (order by n) from (values (1), (5), (9), (20)) v(n)
select approx_percentile_cont(n, 0.5), quantile_cont(n, 0.25) from (values (1), (5), (9), (20)) v(n)
select mean(latency_ms), var(latency_ms) from events
select first_value(event order by time), last_value(id order by time) from events
select max(dc = 'east'), min(dc = 'east') from events
select count() from events
select date_format(max(time), '%Y-%m-%d %H:%M') from events
select nvl(mvpd, 'None'), count(*) from daily group by 1 order by 1
select ifnull(null, 2), nvl2(null, 'a', 'b')
select * exclude (b) from (select 1 a, 2 b, 3 c) t
select * except (a) from (select 1 a, 2 b) t
select * replace (a * 10 as a) from (select 1 a, 2 b) t
select requestor_id, count(*) from events group by all order by 1
select dc, id from events qualify row_number() over (partition by dc order by time) = 1 order by 1
select dc, count(*) as n from events group by 1 having n > 10 order by 1
select dc, count(*) as n from events group by 1 order by n + 1
select count(*) from (select distinct mvpd from daily)
select date_bin(interval '30 days', time), count(*) from events group by 1 order by 1
select to_timestamp_millis(1772964000123), to_timestamp_seconds(1772964000), to_timestamp_micros(1772964000123456)
select to_timestamp('2026-03-08T10:00:00Z'), to_date('2026-03-08')
select from_unixtime(1772964000), to_unixtime(max(time)) from events
select datepart('hour', min(time)), datetrunc('month', min(time)) from events
select year_of, today() > date '2020-01-01' as later from (select date_part('year', min(day)) year_of from daily)
select round(avg(authn_conversion), 2), round(max(authz_conversion) / 3, 3) from daily
select trunc(avg(authn_conversion), 2), avg(authn_conversion) % 0.25 from daily
select 1.0 / (media_tokens - media_tokens) as x from monthly limit 1
select max(authn_conversion) / 0 as x from monthly
select 2147483647 + 1
select 100000 * 100000
select ln(0.0) as x
select try_cast('x' as int), try_cast('12' as int)
select count(try_cast(platform_version as double)) from events
select cast(1 as double) / 4, cast(7 as string), cast(3 as tinyint), cast(4 as int unsigned)
select count(*) from events where dc = 'east' and platform_version = '9' and substr(id, 2) < 100
select count(*) from events where split_part(platform_version, '.', 1) = 9
select length(12345)
select count(*) from events where dc == 'east'
select count(*) from events where mvpd <=> null
select `mvpd` from daily where mvpd like 'A%' limit 1
select ends_with('abc', 'bc'), contains('abc', 'b'), instr('abc', 'c')
select levenshtein('roku', 'rook'), substr_index('a.b.c', '.', 2), find_in_set('b', 'a,b')
select isnan(1.0), iszero(0.0), nanvl(1.5, 2.0), log2(8)
select id, lag(latency_ms) ignore nulls over (order by time) from events order by time limit 8
select id from events order by time limit 2, 3
select 1 a, 2 b union all by name select 3 b, 4 a order by a
select count(*) from daily d left semi join monthly m on d.mvpd = m.mvpd
select count(*) from daily d left anti join monthly m on d.mvpd = m.mvpd
from monthly select count(*)
select min(time) + interval 1 day from events
select max(day) + count(*) from daily
select min(time)::bigint, min(day)::int from events
select cast(1772964000 as timestamp)
select string_agg(media_tokens, ',' order by media_tokens) from monthly where requestor_id = 'KIDS'
select count(distinct dc) over () from events limit 1
select left(mvpd, count(*) / 100) from daily where mvpd = 'Northlink' group by mvpd
select round(percentile_cont(0.5) within group (order by latency_ms), 1) from events
select extract(hour from max(day)) from daily

-- Patterns with % keep their meaning. PostgreSQL takes them for text, so each line has a function that it lacks.
select to_char(month, '%Y-%m'), nvl(sum(media_tokens), 0) from monthly group by 1 order by 1
select to_char(min(time), '%d %b %Y %H:%M:%S'), to_char(min(day), '%A'), median(latency_ms) from events
select to_date('08/03/2026', '%d/%m/%Y'), to_timestamp('2026-03-08 10:30', '%Y-%m-%d %H:%M'), nvl(1, 2)

-- Both accept these, with equal values. Names and types stay the release's.
select count(*) from events
select count(distinct user_id), count(mvpd) from events
select sum(media_tokens) from daily
select requestor_id, sum(media_tokens), max(unique_accounts) from daily group by 1 order by 1
select avg(latency_ms), min(latency_ms), sum(latency_ms) from events
select avg(authn_conversion), sum(authz_conversion) from monthly
select sum(media_tokens) + sum(authn_failed), sum(media_tokens) * 2 from daily
select media_tokens * 1.5 from monthly order by 1 limit 3
select 100.0 * sum(authn_successful) / sum(authn_attempts) from daily
select sum(authn_successful)::double precision / sum(authn_attempts) as rate from daily
select round(avg(latency_ms), 1), round(avg(latency_ms)) from events
select round(100.0 * count(latency_ms) / count(*), 2) as share from events
select 1, 1.5, 'a', true, null, 7 / 2, 7 / 2.0
select count(*) / 7, count(*) % 7 from events
select sum(case when dc = 'east' then 1 else 0 end) from events
select count(*) filter (where event = 'play_request') from events
select extract(year from min(time)), extract(dow from min(day)), date_part('hour', min(time)) from events
select extract(month from day), count(*) from events group by 1 order by 1
select extract(epoch from min(time)), extract(epoch from max(time) - min(time)) from events
select max(time) - min(time) from events
select max(day) - min(day), max(day) + 1 from daily
select date_trunc('month', day), sum(media_tokens) from daily group by 1 order by 1
select date_trunc('month', time), count(*) from events group by 1 order by 1
select time, day, latency_ms, extra from events order by time limit 3
select time::date, time + interval '1 hour' as later from events order by id limit 2
select timestamp '2026-03-08 10:00:00', date '2026-03-08', interval '1 day 2 hours'
select (min(time) at time zone 'America/New_York')::date from events
select * from monthly order by month, requestor_id, mvpd limit 1
select upper(mvpd), length(mvpd), mvpd || '!', substr(mvpd, 2, 2) from daily where mvpd = 'AT&T' limit 1
select coalesce(mvpd, 'None'), count(*) from events group by 1 order by 1
select cast(max(latency_ms) as text), cast(min(latency_ms) as int), sum(latency_ms)::numeric(10, 2) from events
select dc, row_number() over (order by dc), rank() over (order by count(*)) from events group by 1 order by 1
select month, sum(sum(media_tokens)) over (order by month) from monthly group by 1 order by 1
select percentile_cont(0.5) within group (order by latency_ms), stddev(latency_ms) from events
select string_agg(distinct dc, ',' order by dc), array_agg(distinct dc order by dc) from events
select floor(max(latency_ms) / 7.0), ceil(avg(latency_ms)), abs(-min(latency_ms)), power(2, 3), sqrt(16) from events
select a.dc, b.dc from (select min(dc) dc from events) a, (select max(dc) dc from events) b
select "count(*)" from (select count(*) from events) t
select "sum(daily.media_tokens)" + 1 from (select sum(media_tokens) from daily) t
