-- Names.
select count(*), count(*), sum(latency_ms), sum(latency_ms) from events
select mvpd, mvpd, 1 as a, 2 as a from monthly
select 1, 'a', 1 + 1, true, null, (select 1), case when true then 1 end, exists (select 1)
select 1::int, '1'::text, 1::float8, cast(1 as bigint), 1.5::numeric, date '2026-03-08', interval '1 day', array[1]
select month::text, lower(mvpd)::varchar, -media_tokens, (mvpd), coalesce(mvpd, ''), case when true then 'x' else mvpd end from monthly
select trim(mvpd), substring(mvpd from 2), position('a' in mvpd), extract(day from month), month at time zone 'UTC', (select max(day) from daily) from monthly
select MVPD as Provider, Requestor_Id "Brand Name", count as "COUNT(*)" from Monthly
select * from monthly
select * from events order by time limit 3
select * from monthly a join monthly b using (month, requestor_id, mvpd)
select a.mvpd, b.mvpd from monthly a join monthly b on a.month = b.month and a.requestor_id = b.requestor_id and a.mvpd < b.mvpd
select m.*, 1 as one from public.monthly m where m.requestor_id = 'KIDS'
select count, sum from (select count(*), sum(media_tokens) from daily) t
select t.date_trunc, t.max from (select date_trunc('month', day), max(media_tokens) from daily group by 1) t
select * from (values (1, 'a'), (2, null)) v
values (1, 'a'), (2.5, 'b')
select x from (select mvpd, month from monthly) t(x)
-- What a name in ORDER BY or GROUP BY means.
select mvpd, count(*) from events group by 1 order by count desc, mvpd
select mvpd, sum(media_tokens) from daily group by 1 order by sum, 1
select id, -latency_ms as latency_ms from events where latency_ms > 1850 order by latency_ms, id
select id, -latency_ms as latency_ms from events where latency_ms > 1850 order by latency_ms + 0, id
select latency_ms::text from events where latency_ms between 90 and 110 order by latency_ms
select date_trunc('month', day)::date as day, count(*) from daily group by day
select date_trunc('month', day)::date as day, count(*) from daily group by 1 order by day
select upper(mvpd) as provider, count(*) from events group by provider order by provider
select mvpd, sum(media_tokens) as media_tokens from daily group by mvpd having sum(media_tokens) > 150 order by sum(media_tokens), 1
select id from events order by latency_ms nulls last, time desc limit 5
select 'all' as scope, 7 as n, count(*) from events group by 1, 2
select lower(mvpd) || '!', count(*) from events group by lower(mvpd)
-- Paging and DISTINCT ON.
select id from events order by time fetch first 3 rows only
select id from events order by time offset 5 rows fetch next row only
select day from daily order by day fetch first 2 rows with ties
select id from events order by time offset 3997 limit all
select id from events order by time limit 1 + 1 offset 2
select count(*) from (select 1 from monthly limit null) t
select * from daily limit 0
select distinct on (device_id) device_id, event, time from events order by device_id, time desc
select distinct on (1, 2) requestor_id, mvpd, day from daily order by 1, 2, media_tokens desc, day
select distinct on (time::date) id from events order by time::date, time
select distinct on (requestor_id) requestor_id, mvpd, sum(media_tokens) from daily group by 1, 2 order by 1, 3 desc, 2
-- Sets.
select mvpd from daily union select platform from events order by 1
select 1 union all select 2.5 union all select null
select day from daily union select '2026-01-01' order by 1 limit 2
select mvpd from daily intersect select mvpd from events where dc = 'east'
select mvpd from daily except select 'AT&T'
select mvpd from daily intersect all select mvpd from monthly
select mvpd from monthly except all select mvpd from monthly where requestor_id = 'NEWS'
select 1 union select 2 intersect select 3
(select id from events order by time limit 2) union all (select id from events order by time desc limit 2) order by id
select count(*), count(*) from daily union all select 1, 2
-- Joins and subqueries.
select requestor_id, a.n, b.n from (select requestor_id, count(*) n from daily where requestor_id <> 'KIDS' group by 1) a full join (select requestor_id, count(*) n from monthly where requestor_id <> 'NEWS' group by 1) b using (requestor_id)
select count(*) from (select distinct mvpd from daily) a natural join (select mvpd, month from monthly) b
select count(*), count(m.month) from daily d left join monthly m on m.month = d.day and m.mvpd = d.mvpd and m.media_tokens > 20
select count(*) from daily d join monthly m on date_trunc('month', d.day) = m.month and d.mvpd = m.mvpd
select count(*) from daily d where media_tokens > (select avg(media_tokens) from daily e where e.mvpd = d.mvpd)
select month, mvpd, (select count(*) from daily d where d.mvpd = m.mvpd and d.authz_rejected > 1) from monthly m
select day, (select count(distinct user_id) from events e where e.day between d.day - 6 and d.day) from (select distinct day from daily) d
select mvpd, (select day from daily d where d.mvpd = m.mvpd order by media_tokens desc, day limit 1) from (select distinct mvpd from monthly) m
select count(*) from events a where event = 'authn_failed' and exists (select 1 from events b where b.user_id = a.user_id and b.time between a.time and a.time + interval '1 day' and b.event = 'play_request')
select count(*) from monthly m where not exists (select from daily d where d.mvpd = m.mvpd)
select mvpd, exists (select 1 from daily d where d.mvpd = m.mvpd and d.media_tokens > 6) from monthly m
select count(*) from daily where media_tokens >= all (select media_tokens from daily) or mvpd = any (select mvpd from monthly where media_tokens > 70)
select (select mvpd from daily where false), (select max(day) from daily) - 1
select m.mvpd, top.platform from (select distinct mvpd from monthly) m, lateral (select platform from events e where e.mvpd = m.mvpd group by 1 order by count(*) desc, 1 limit 2) top
select m.mvpd, last.id from (select distinct mvpd from monthly) m left join lateral (select id from events e where e.mvpd = m.mvpd order by time desc limit 1) last on true
select m.month, t.n from monthly m cross join lateral (select count(*) n from daily d where d.mvpd = m.mvpd) t
select month, x.failed from monthly, lateral (select authn_failed + authz_failed as failed) x
select v.metric, sum(v.n) from monthly cross join lateral (values ('plays', media_tokens), ('logins', authn_successful)) v(metric, n) group by 1
select count(*) from daily where (requestor_id, mvpd) in (('NEWS', 'AT&T'), ('KIDS', 'Northlink'))
select count(*) from daily where (requestor_id, day) in (select requestor_id, max(day) from daily group by 1)
select count(*) from daily where (day, requestor_id) > ('2026-03-08', 'KIDS')
select (1, 2) < (1, 3), (1, null) = (1, 2), (1, null) = (2, 2), (1, null) < (2, 0), row(1, 2) is distinct from row(1, null)
with a(m, n) as materialized (select mvpd, count(*) from events group by 1), b as (select max(n) from a) select m from a, b where n = max
with daily as (select * from daily where requestor_id = 'KIDS') select count(*) from daily
refused: with recursive n(i) as (select 1 union all select i + 1 from n where i < 5) select sum(i) from n
select /* a comment */ count(*) from monthly; -- and another
with top as (select 1 as start, 2 as path, 3 as format, 4 as member) select start, path point, format sort, member from top sample
select 1<-1, 2>-1, 3<>-3, 2^ -1, 5& -2, 6| -8, 1=-1, 2*-3, @ -4
SELECT count(e.*), count(e) FROM daily d LEFT JOIN monthly e ON e.month=d.day AND e.mvpd=d.mvpd
SELECT m.mvpd, (SELECT regr_count(media_tokens,authn_attempts) FROM daily d WHERE d.mvpd=m.mvpd) FROM monthly m
SELECT count(*) FROM monthly a LEFT JOIN monthly b JOIN monthly c ON b.mvpd=c.mvpd ON a.mvpd=b.mvpd
TABLE monthly
SELECT count(*) FROM ONLY monthly
SELECT 1*-1, 1+-1, 2>-1, 2<>-1, 1=-1, 6/-2, 2<=-1
SELECT sum(authn_successful)/sum(authn_attempts) FROM daily WHERE media_tokens>-1
SELECT 2^3 WHERE 2>/* c */1
SELECT count(e) FROM daily d LEFT JOIN monthly e ON e.month=d.day AND e.mvpd=d.mvpd
SELECT count(DISTINCT e.*) FROM monthly e
SELECT count(*) FROM monthly a LEFT JOIN daily d ON d.day=a.month AND d.mvpd=a.mvpd AND d.media_tokens>5 WHERE d IS NULL
SELECT to_jsonb(d) IS NULL, count(*) FROM monthly a LEFT JOIN daily d ON d.day=a.month AND d.mvpd=a.mvpd AND d.media_tokens>5 GROUP BY 1
refused: SELECT (SELECT sum(m.media_tokens)) FROM monthly m
SELECT 'x' k, dc, count(*) FROM events GROUP BY ROLLUP(1,2)
SELECT day, sum(sum(media_tokens)) OVER (ORDER BY day RANGE BETWEEN '6 days'::interval PRECEDING AND CURRENT ROW) FROM daily GROUP BY day
SELECT count(*) FROM monthly a NATURAL JOIN (SELECT DISTINCT mvpd FROM daily) b JOIN (SELECT 'NEWS' requestor_id) c ON true
SELECT count(*) FROM (VALUES (1),(2)) a(k) NATURAL LEFT JOIN (VALUES (1,10)) b(k,v) JOIN (VALUES (10)) c(v) USING (v)
SELECT count(*) FROM (VALUES (1),(2)) a(k) NATURAL JOIN (VALUES (1,10)) b(k,v) RIGHT JOIN (VALUES (10),(20)) c(w) ON v=w
SELECT count(b) FROM (SELECT DISTINCT requestor_id FROM monthly) a LEFT JOIN (SELECT mvpd FROM monthly) b ON true
SELECT count(b.*), count(b), count(*) FROM (VALUES (1),(2)) a(x) LEFT JOIN (VALUES (null::int)) b(y) ON x=1
SELECT x,to_json(b) FROM (VALUES (1),(2)) a(x) LEFT JOIN (VALUES (null::int)) b(y) ON x=1
SELECT 'all' k, mvpd, count(*) FROM daily GROUP BY GROUPING SETS ((k,mvpd),(mvpd))
SELECT month FROM monthly ORDER BY 1 LIMIT CAST(2 AS bigint) OFFSET abs(-1)
