select count(*), count(distinct user_id), sum(latency_ms), min(latency_ms), max(time), min(day) from events
select sum(distinct media_tokens), avg(distinct media_tokens), count(distinct media_tokens) from daily
select count(distinct user_id) filter (where event = 'play_request'), count(distinct case when dc = 'east' then user_id end) from events
select mvpd, avg(latency_ms) filter (where event = 'authz_granted'), sum(latency_ms) filter (where dc = 'west') from events group by 1
select avg(case when event = 'authn_granted' then 1 else 0 end), avg((dc = 'east')::int) from events
select percentile_cont(0.5) within group (order by latency_ms), percentile_cont(0.99) within group (order by latency_ms) from events
select mvpd, percentile_cont(0.333) within group (order by latency_ms desc) from events group by 1
select percentile_cont(0.9) within group (order by authn_conversion) from daily
select percentile_cont(array[0.25, 0.5, 0.75]) within group (order by latency_ms) from events
select mvpd, percentile_disc(0.9) within group (order by latency_ms), percentile_disc(0) within group (order by latency_ms) from events group by 1
select percentile_disc(0.5) within group (order by time), percentile_disc(0.25) within group (order by mvpd desc) from events
select percentile_disc(array[0.1, 1]) within group (order by latency_ms) from events
select percentile_disc(0.5) within group (order by latency_ms) filter (where dc = 'east') from events
select percentile_cont(0.5) within group (order by n), percentile_disc(0.5) within group (order by n) from (values (1), (2), (3), (4)) v(n)
select requestor_id, mode() within group (order by channel), mode() within group (order by latency_ms) from events group by 1
select mode() within group (order by n), mode() within group (order by n desc) from (values (1), (1), (2), (2), (null), (null), (null)) v(n)
select stddev(latency_ms), stddev_pop(latency_ms), variance(latency_ms), var_pop(latency_ms) from events
select stddev(n), stddev_pop(n), var_samp(n) from (values (5)) v(n)
select corr(authz_attempts, media_tokens), covar_samp(authz_attempts, media_tokens), covar_pop(count, media_tokens) from daily
select regr_slope(media_tokens, count), regr_intercept(media_tokens, count), regr_r2(media_tokens, count), regr_count(authn_conversion, count) from daily
select dc, string_agg(distinct mvpd, ', ' order by mvpd) from events group by 1
select user_id, string_agg(event, '>' order by time desc) from events where day = '2026-03-08' group by 1
select string_agg(latency_ms::text, null order by time) from events where day = '2026-03-08'
select mvpd, bool_and(latency_ms < 1890), bool_or(reason is not null), every(dc <> '') from events group by 1
select bit_and(latency_ms), bit_or(latency_ms) from events
select count(*) from events having count(*) > 1
select 1 from events having count(*) < 1
select requestor_id, mvpd, count(distinct device_id) from events group by rollup (1, 2)
select requestor_id, dc, sum(latency_ms) from events group by cube (requestor_id, dc)
select requestor_id, mvpd, grouping(requestor_id, mvpd), sum(media_tokens) from daily group by grouping sets ((requestor_id), (mvpd), ())
select case when grouping(mvpd) = 1 then 'Total' else coalesce(mvpd, 'None') end, sum(media_tokens) / sum(count) from daily group by rollup (mvpd) order by grouping(mvpd), mvpd
select dc, event, platform, count(*) from events group by dc, rollup (event, platform)
select date_trunc('month', day)::date as m, requestor_id, sum(media_tokens) from daily group by rollup (m, requestor_id)
select mvpd, count(*) from events where false group by rollup (mvpd)
select requestor_id, mvpd, count(*) from daily group by (requestor_id, mvpd)
select count(*) from daily group by ()
-- Windows.
select mvpd, rank() over (order by count(*) desc), dense_rank() over (order by count(*) / 500), row_number() over (order by mvpd) from events group by 1
select id, percent_rank() over w, cume_dist() over w, rank() over w from events where day = '2026-03-09' window w as (order by latency_ms)
select id, ntile(7) over (order by time) from events where day = '2026-03-09'
select id, ntile(100) over (order by time) from events where id < 'e00005'
select row_number() over (order by day) - 3, (row_number() over (order by day) - 1) / 7, day - (row_number() over (order by day))::int from daily group by day
select day, sum(media_tokens) - lag(sum(media_tokens)) over (order by day), lead(sum(media_tokens), 7, 0) over (order by day) from daily group by 1
select day, sum(media_tokens) / lag(sum(media_tokens), 7) over (order by day) - 1 from daily group by 1
select day, sum(media_tokens) over (order by day) from daily where requestor_id = 'SPORT'
select day, avg(sum(media_tokens)) over (order by day rows between 6 preceding and current row) from daily group by 1
select day, sum(count(*)) over (order by day range between interval '2 days' preceding and interval '1 day' following) from events group by 1
select id, count(*) over (order by time range '1 hour' preceding) from events where day = '2026-03-08'
select id, count(*) over (order by latency_ms range between 50 preceding and 50 following) from events where day = '2026-03-08'
select day, sum(media_tokens) over (order by day groups between 1 preceding and current row) from daily where mvpd = 'AT&T'
refused: select day, sum(count(*)) over (order by day rows between 1 preceding and 1 following exclude current row) from events group by 1
select day, sum(count(*)) over (order by day rows between 3 preceding and 1 preceding) from events group by 1
select id, first_value(event) over w, last_value(event) over w, nth_value(event, 2) over w from events where day = '2026-03-10' window w as (partition by dc order by time)
select distinct user_id, last_value(platform) over (partition by user_id order by time rows between unbounded preceding and unbounded following) from events
select month, media_tokens / sum(media_tokens) over (partition by month), media_tokens / count(*) over () from monthly
select id, count(*) filter (where dc = 'east') over (order by time), max(latency_ms) over (order by time rows 2 preceding) from events where day = '2026-03-11'
select id, sum(case when dc = 'east' then 1 else 0 end) over (order by time) / 2 from events where day = '2026-03-11'
select id, string_agg(dc, '' ) over (order by time rows 2 preceding), array_agg(latency_ms) over (order by time rows 1 preceding) from events where day = '2026-03-11'
select id, rank() over (w order by latency_ms desc) from events where day = '2026-03-12' window w as (partition by dc)
select mvpd from daily group by 1 order by row_number() over (order by sum(media_tokens) desc, mvpd)
SELECT day, sum(sum(media_tokens)) OVER (ORDER BY day RANGE BETWEEN '1 month' PRECEDING AND '36 hours' PRECEDING) FROM daily GROUP BY day
SELECT day, sum(sum(media_tokens)) OVER (ORDER BY day DESC RANGE BETWEEN INTERVAL '36 hours' PRECEDING AND INTERVAL '12 hours' FOLLOWING) FROM daily GROUP BY day
SELECT DISTINCT max(d) OVER () FROM (VALUES (interval '1 day'),(interval '25 hours'),(null)) v(d)
SELECT h, sum(c) OVER (ORDER BY h RANGE 1.5 PRECEDING)/sum(c) OVER () FROM (SELECT extract(hour from time) h, count(*) c FROM events GROUP BY 1) x
SELECT sum(authn_successful)/sum(authn_attempts), string_agg(mvpd, chr(10) ORDER BY mvpd) FROM monthly
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY g), percentile_disc(0.5) WITHIN GROUP (ORDER BY g) FROM (VALUES (interval '1 day'),('25 hours'),('26 hours')) v(g)
SELECT corr(x,y), regr_r2(x,y), regr_r2(y,x), regr_slope(x,y), regr_intercept(y,x) FROM (VALUES (1,5),(2,5),(3,5)) v(x,y)
SELECT string_agg(DISTINCT requestor_id, ','), string_agg(DISTINCT mvpd, ',') FROM events
refused: SELECT string_agg(mvpd, requestor_id ORDER BY mvpd, requestor_id), sum(media_tokens)/sum(authn_attempts) FROM monthly
SELECT jsonb_agg(DISTINCT extra::jsonb->'score') FROM events
SELECT array_agg(DISTINCT x) FROM (VALUES (interval '1 day'),(interval '30 hours'),(interval '2 hours')) v(x)
SELECT day, mvpd, sum(authn_conversion) OVER w, stddev(media_tokens) OVER w FROM daily WHERE requestor_id = 'NEWS' WINDOW w AS (PARTITION BY mvpd ORDER BY day ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING)
