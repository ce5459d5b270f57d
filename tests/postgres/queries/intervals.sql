select interval '1 day', interval '36 hours', interval '90 minutes', interval '14 months', interval '0'
select interval '1 year 2 months 3 days 04:05:06.5', interval '2 weeks', interval '-1 day', interval '1 day -2 hours'
select interval '1.5 days', interval '1.5 months', interval '0.5 years', interval '250 milliseconds'
select interval '1' day, interval '3' month, interval '90' second, '2 hours'::interval
select interval '5m', interval '1h', interval '2d', interval '30s', interval '1 mon', interval '10 min'
select interval '01:30', interval '1 02:03:04', interval '3 days ago'
select interval 'P1Y2M3DT4H', interval 'PT15M'
select interval '1 day' * 1.5, interval '1 hour' / 4, 3 * interval '20 minutes', interval '1 month' / 2, -interval '1 day 1 hour'
select interval '1 day' + interval '25 hours', interval '1 month' - interval '1 day'
select interval '1 day' = interval '24 hours', interval '1 month' = interval '30 days', interval '25 hours' > interval '1 day'
select i from (values (interval '1 month'), (interval '40 days'), (interval '1000 hours'), (interval '1 day')) v(i) order by i
select max(i), min(i), sum(i) from (values (interval '1 month'), (interval '40 days'), (interval '30 hours')) v(i)
select justify_hours(interval '50 hours'), justify_days(interval '65 days'), justify_interval(interval '1 month -1 hour')
select make_interval(days => 10), make_interval(0, 1, 0, 2, 3), make_interval(hours => 2, mins => 30), make_interval(secs => 1.5)
select max(time) - min(time), min(time) - max(time), (max(time) - min(time))::text from events
select extract(day from max(time) - min(time)), extract(hour from max(time) - min(time)), extract(minute from max(time) - min(time)) from events group by dc
select extract(second from max(time) - min(time)), extract(epoch from max(time) - min(time)) from events group by dc
select round(extract(epoch from max(time) - min(time)) / 3600, 2), date_part('day', max(time) - min(time)) from events group by mvpd
select extract(hour from interval '36 hours'), extract(day from interval '36 hours'), extract(month from interval '14 months'), extract(year from interval '14 months')
select extract(epoch from interval '1 month'), extract(epoch from interval '1 year'), extract(minute from interval '-90 minutes')
select age(timestamp '2026-03-31', timestamp '2026-02-28'), age(date '2026-03-01', date '2025-01-31'), age(date '2025-01-31', date '2026-03-01')
select mvpd, age(max(time), min(time)), age(max(day), min(day))::text from events group by 1
select distinct extract(year from age(day, date '2024-11-15')) * 12 + extract(month from age(day, date '2024-11-15')) from daily
select date_trunc('hour', interval '2 days 03:45:10'), date_trunc('second', max(time) - min(time)) from events
select to_char(interval '26 hours 5 minutes 7 seconds', 'HH24:MI:SS'), to_char(interval '3 days 2 hours', 'DD "d" HH24 "h"')
select to_char(max(time) - min(time), 'DD HH24:MI'), 'took ' || (max(time) - min(time)) from events
select avg(gap), max(gap), sum(gap) from (select time - lag(time) over (order by time) gap from events) t
select count(*) from (select time - lag(time) over (partition by user_id order by time) gap from events) t where gap > interval '36 hours'
select count(*) from (select time - lag(time) over (order by time) gap from events) t where gap < '5 minutes'
select user_id, (max(time) - min(time)) / count(*) from events where user_id < 'u005' group by 1
select user_id from events group by 1 having max(time) - min(time) < interval '1 month'
select percentile_cont(0.5) within group (order by gap) from (select time - lag(time) over (order by time) gap from events) t
select sum(latency_ms) * interval '1 ms', min(time) + (max(time) - min(time)) / 2 from events
SELECT (7 || ' days')::interval, make_interval(days => 3, hours => 2), make_interval(secs := 1.5), 7 * '1 day'::interval
