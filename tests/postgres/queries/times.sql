-- Literals and text.
select date '2026-03-08', timestamp '2026-03-08 10:00', timestamptz '2026-03-08 10:00-05', time '10:30'
select '2026-03-08T10:00:00Z'::timestamptz, '2026-03-08 10:00:00.120'::timestamp, '2026-03-08'::timestamp
select '2026-03-08 10:00:00+05'::timestamp, '2026-03-08 23:00:00-05'::date
select '20260308'::date, '2026-3-8'::date
select 'March 8, 2026'::date, '03/08/2026'::date, '8 Mar 2026'::date
select timestamptz '2026-03-08 10:00 America/New_York', timestamptz '2026-03-08 10:00 UTC'
select timestamp '1900-01-01', date '9999-12-31', timestamp '9999-12-31 23:59:59', 'epoch'::timestamp
select time, day from events order by time limit 12
select time::text, day::text, time::timestamp::text, time::time::text from events order by events.time limit 12
select 'at ' || time, concat(time, ' ', day) from events order by time limit 6
select time::date, time::time, time::timestamp, date(time) from events order by events.time limit 6
select time::timestamp(0), time::timestamptz(3) from events order by events.time limit 12
select left(time::text, 13), count(*) from events where day = '2026-03-08' group by 1
-- Conditions.
select count(*) from events where time between '2026-03-01' and '2026-03-03'
select count(*) from events where time >= date '2026-03-01' and time < date '2026-03-01' + 7
select count(*) from events where time >= '2026-03-08 00:00:00-08' and time < '2026-03-09T00:00:00-07:00'
select count(*) from events where time::date <> day
select count(*) from daily where day > timestamp '2026-03-08 12:00' or day in ('2026-02-21', '2026-02-22')
select count(*) from daily where day >= timestamp '2026-03-08 12:00'
select count(*) from events where time > (select max(time) from events) - interval '7 days'
select count(*) from events where time < now() + interval '100 years' and day < current_date + 36500
select current_date = now()::date, now() = current_timestamp, localtimestamp = now()::timestamp, current_date - (current_date - 7)
select (date '2026-03-01', date '2026-03-10') overlaps (date '2026-03-09', date '2026-03-20')
-- Truncating and extracting.
select date_trunc('month', day), sum(media_tokens) from daily group by 1 order by 1
select date_trunc('week', time)::date, count(*) from events group by 1 order by 1
select date_trunc('hour', time), count(*) from events where day = '2026-03-08' group by 1
select distinct date_trunc('quarter', time), date_trunc('YEAR', time), date_trunc('days', time) from events where day > '2026-03-29'
select date_trunc('second', time), date_trunc('milliseconds', time), date_trunc('minute', time) from events order by time limit 6
select date_trunc('decade', timestamp '2026-03-08'), date_trunc('century', timestamp '2026-03-08')
select date_trunc('day', time, 'America/New_York'), count(*) from events group by 1
select date_bin('15 minutes', time, timestamptz '2026-01-01'), count(*) from events where day = '2026-03-08' group by 1
select date_bin('7 days', time::timestamp, timestamp '2026-03-15 06:00'), count(*) from events group by 1
select distinct extract(year from day), extract(quarter from day), extract(month from day), extract(week from day) from daily
select distinct extract(dow from day), extract(isodow from day), extract(doy from day), extract(epoch from day) from daily
select extract(second from time), extract(milliseconds from time), extract(microseconds from time) from events order by time limit 9
select extract(epoch from time), date_part('epoch', time), date_part('second', time) from events order by time limit 9
select extract(week from date '2027-01-01'), extract(isoyear from date '2027-01-01'), extract(week from date '2025-12-29')
select extract(decade from date '2026-03-08'), extract(century from date '2026-03-08'), extract(millennium from date '2026-03-08')
select extract(hour from time) / 6, date_part('hour', time) / 6, count(*) from events group by 1, 2
select extract(hour from time)::int / 6, extract('dow' from time) in (0, 6), count(*) from events group by 1, 2
select extract(hour from time '13:45:10'), extract(epoch from time '01:00:30')
select count(*) from events where time::time between '09:00' and '17:00'
-- Arithmetic.
select distinct day + 7, day - 1, 1 + day, day - date '2026-01-01' from daily
select max(day) - min(day) + 1, (max(day) - min(day)) / 7 from daily
select distinct day + interval '1 day', day - interval '6 hours', day + time '08:30' from daily
select date '2026-01-31' + interval '1 month', date '2024-02-29' + interval '1 year', timestamp '2026-03-31' - interval '1 month 1 day'
select distinct (date_trunc('month', day) + interval '1 month - 1 day')::date from daily
select distinct (day - (extract(isodow from day)::int - 1) * interval '1 day')::date from daily
select distinct day - extract(dow from day)::int from daily
select time + latency_ms * interval '1 millisecond' from events where day = '2026-03-06'
select time + (latency_ms || ' seconds')::interval from events where day = '2026-03-06'
select time - day, time - date_trunc('day', time) from events order by time limit 6
select time '23:00' + interval '2 hours', time '10:00' - time '08:15'
select make_date(2026, 2, 28), make_time(8, 15, 23.5), make_timestamp(2026, 3, 8, 1, 2, 3)
select distinct make_date(extract(year from day)::int, extract(month from day)::int, 1) from daily
select greatest(day, '2026-03-01'), least(day, date '2026-03-01'), coalesce(null, day) from daily where mvpd is null
-- Formatting and parsing.
select to_char(day, 'YYYY-MM'), sum(authz_attempts) from daily group by 1 order by 1
select distinct to_char(day, 'Day'), to_char(day, 'DY'), to_char(day, 'dy'), to_char(day, 'FMDay'), to_char(day, 'D ID') from daily
select distinct to_char(month, 'Month'), to_char(month, 'MON mon Mon'), to_char(month, 'FMMonth YYYY'), to_char(month, 'MONTH|') from monthly
select distinct to_char(day, 'IYYY-"W"IW'), to_char(day, 'WW W DDD'), to_char(day, 'YYYY"Q"Q') from daily
select distinct to_char(day, 'FMDDth'), to_char(day, 'DDTH'), to_char(day, 'FMMM/FMDD/YY'), to_char(day, 'yyyymmdd') from daily
select to_char(time, 'YYYY-MM-DD HH24:MI:SS'), to_char(time, 'HH12:MI AM'), to_char(time, 'FMHH:MI pm'), to_char(time, 'HH a.m.') from events where day = '2026-03-08'
select to_char(time, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'), to_char(time, 'US FF3 FF6 SSSS') from events order by time limit 9
select to_char(time, 'TZ tz OF TZH:TZM'), to_char(time::timestamp, 'HH24 TZ|') from events order by time limit 1
select to_char(date '2026-03-08', 'J CC Y,YYY YYY Y RM rm IDDD AD B.C.'), to_char(date '2026-03-08', 'HH24:MI')
select to_char(date '2026-03-08', '"Day" DD "of" Mon'), to_char(date '2026-03-08', 'TMMonth'), to_char(date '2026-03-08', '')
select to_char(time, 'YYYYMMDD')::int, count(*) from events group by 1
select to_date('25/12/2026', 'DD/MM/YYYY'), to_date('20260308', 'YYYYMMDD'), to_date('2026-03', 'YYYY-MM')
select to_date('8 Mar 26', 'DD Mon YY'), to_date('March 8, 2026', 'Month DD, YYYY'), to_date('2026-3-8', 'YYYY-MM-DD')
select to_date('2026-067', 'YYYY-DDD'), to_date('2026-10-1', 'IYYY-IW-ID')
select to_timestamp('2026-03-08 14:30:15', 'YYYY-MM-DD HH24:MI:SS'), to_timestamp('03/08/2026 02:30 PM', 'MM/DD/YYYY HH12:MI AM')
select to_timestamp('2026-03-08 14:30:15.250 +02', 'YYYY-MM-DD HH24:MI:SS.MS TZH'), to_timestamp('12:05 AM 2026', 'HH:MI AM YYYY')
select to_timestamp(1772964000), to_timestamp(1772964000.25), to_timestamp(0)
select distinct to_date(to_char(day, 'YYYYMM'), 'YYYYMM') from daily
SELECT date_trunc(CASE WHEN 1=1 THEN 'day' ELSE 'month' END, time) FROM events WHERE id='e00001'
