select null, null::int + 1, null::text || 'a', null = null, null is null
select concat('a', null, 'b'), concat(null, null), concat_ws(',', 'a', null, 'b'), concat_ws(null, 'a', 'b')
select distinct mvpd || '/' || platform, concat(mvpd, '/', platform) from events
select greatest(1, null, 3), least(null, 2), greatest(null::int, null), least('b', null, 'a')
select greatest(latency_ms, 100), least(latency_ms, 100) from events where day = '2026-03-04'
select 1 in (1, null), 2 in (1, null), 2 not in (1, null), null in (1, 2)
select count(*) from events where mvpd not in ('AT&T', null)
select count(*) from events where mvpd not in ('AT&T', 'Northlink')
select count(*) from events where platform not in (select mvpd from daily)
select count(*) from events where mvpd not in (select mvpd from daily where mvpd like 'A%')
select count(*) from events where mvpd not in (select mvpd from daily where false)
select count(*) from events where dc = 'east' or platform not in (select mvpd from monthly)
select distinct mvpd, mvpd in (select mvpd from monthly where mvpd <> 'AT&T' or mvpd is null) from daily
select count(*) from events where not (latency_ms > 200)
select count(*) from events where (latency_ms > 200) is not true
select count(*) from events where mvpd is distinct from 'AT&T'
select count(*) from events where mvpd = mvpd or latency_ms * 0 = 0
select distinct mvpd = mvpd, latency_ms * 0, mvpd like '%', mvpd ~ '.*' from events
select count(*) from events where mvpd isnull or platform notnull
select null and false, null and true, null or true, null or false, not null::boolean
select distinct mvpd from daily order by 1
select distinct mvpd from daily order by mvpd desc
select distinct mvpd from daily order by mvpd nulls first
select distinct mvpd, platform from events order by mvpd desc nulls last, platform
select id, latency_ms from events order by latency_ms desc, id limit 5
select count(*), count(mvpd), count(distinct mvpd), count(null), count(1) from events
select sum(latency_ms), avg(latency_ms), max(time), count(*), string_agg(id, ','), bool_and(true) from events where false
select array_agg(id), percentile_cont(0.5) within group (order by latency_ms) from events where dc = 'north'
select event, sum(latency_ms), avg(latency_ms), min(latency_ms) from events group by 1
select sum(media_tokens) filter (where mvpd = 'nobody'), count(*) filter (where null) from daily
select coalesce(mvpd, 'None'), nullif(requestor_id, 'NEWS'), count(*) from events group by 1, 2
select distinct case mvpd when null then 'null' when 'AT&T' then 'att' else 'other' end from daily
select case when authn_attempts = 0 then null else authn_successful / authn_attempts end from daily where day < '2026-02-25'
select coalesce(1, media_tokens / 0), case when media_tokens < 0 then media_tokens / 0 end from monthly
select count(*) from daily d join monthly m on d.mvpd = m.mvpd and d.requestor_id = m.requestor_id
select count(*) from daily d join monthly m on d.mvpd is not distinct from m.mvpd and d.requestor_id = m.requestor_id
select length(null), upper(null), substr('abc', null), replace('abc', null, 'x'), round(null::numeric, 1)
select to_char(null::date, 'YYYY'), date_trunc('day', null::timestamp), extract(day from null::date), null::date + 1
select num_nulls(mvpd, platform, reason), num_nonnulls(mvpd, platform), count(*) from events group by 1, 2
select '' is null, nullif('', ''), coalesce('', 'x'), length('')
select count(*) from events where (mvpd, platform) is null
select count(distinct (mvpd, platform)) from events
