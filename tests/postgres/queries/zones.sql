select time at time zone 'America/Chicago' from events where day = '2026-03-08'
select (time at time zone 'Europe/Berlin')::timestamp, (time at time zone 'Europe/Berlin')::text from events order by time limit 3
select count(*) from events where (time at time zone 'America/Los_Angeles')::date = day
select extract(hour from time at time zone 'Asia/Kolkata'), count(*) from events group by 1
select date_trunc('day', time at time zone 'America/New_York'), count(*) from events group by 1
select date_trunc('day', time at time zone 'America/New_York') at time zone 'America/New_York', count(*) from events group by 1
select time at time zone 'UTC' at time zone 'America/New_York' from events order by time limit 3
select timezone('Asia/Tokyo', time), timezone('Asia/Tokyo', time::timestamp) from events order by time limit 3
select to_char(time at time zone 'America/Los_Angeles', 'MM-DD HH24'), count(*) from events where day = '2026-03-08' group by 1
select timestamp '2026-03-08 02:30' at time zone 'America/New_York', timestamp '2026-11-01 01:30' at time zone 'America/New_York'
select timestamptz '2026-07-01 12:00Z' at time zone 'EST', timestamptz '2026-07-01 12:00Z' at time zone 'PST', timestamptz '2026-07-01 12:00Z' at time zone 'utc'
select timestamptz '2026-07-01 12:00Z' at time zone '+05:00', timestamptz '2026-07-01 12:00Z' at time zone 'UTC+3'
select timestamptz '2026-07-01 12:00Z' at time zone interval '-08:00', timestamptz '2026-07-01 12:00Z' at time zone 'america/new_york'
select distinct month::timestamp at time zone 'America/Los_Angeles', month at time zone 'America/Los_Angeles' from monthly
select count(*) from events where time at time zone 'America/New_York' >= '2026-03-09' and time at time zone 'America/New_York' < '2026-03-10 06:00'
select extract(epoch from time at time zone 'Asia/Tokyo') - extract(epoch from time) from events order by time limit 1
select time at time zone case dc when 'east' then 'America/New_York' else 'America/Los_Angeles' end from events order by time limit 6

SET TIME ZONE 'America/New_York'
select time, time::text, time::timestamp, time::date, time::time from events where day = '2026-03-08' or day = '2026-03-07'
select time::date, count(*), count(distinct user_id) from events group by 1
select date_trunc('day', time), count(*) from events group by 1
select date_trunc('month', time), count(distinct user_id) from events group by 1
select extract(hour from time), extract(dow from time), count(*) from events group by 1, 2
select distinct extract(timezone from time), extract(timezone_hour from time) from events
select count(*) from events where time >= '2026-03-08' and time < '2026-03-09'
select count(*) from events where time >= date '2026-03-08' and time < timestamp '2026-03-09 12:00'
select count(*) from events where time < day + 1
select count(*) from events where time::date = '2026-03-08'
select count(*) from daily where day >= timestamptz '2026-03-08 03:00Z'
select timestamptz '2026-03-07 12:00' + interval '1 day', timestamptz '2026-03-07 12:00' + interval '24 hours'
select timestamptz '2026-03-09' - timestamptz '2026-03-08', age(timestamptz '2026-03-09', timestamptz '2026-03-08')
select timestamptz '2026-03-08 02:30', timestamptz '2026-11-01 01:30', timestamptz '2026-03-07 02:30' + interval '1 day'
select date_trunc('hour', timestamptz '2026-11-01 05:30Z'), date_trunc('hour', timestamptz '2026-11-01 06:30Z')
select distinct date_trunc('week', day), day::timestamptz, extract(epoch from day::timestamptz) from daily
select distinct to_char(time, 'YYYY-MM-DD TZ OF') from events
select to_timestamp(1772964000), to_timestamp('2026-07-01 12:00', 'YYYY-MM-DD HH24:MI'), make_timestamptz(2026, 7, 1, 12, 0, 0)
select time at time zone 'UTC', (time at time zone 'UTC')::timestamptz from events order by time limit 3
select generate_series(timestamptz '2026-03-07', timestamptz '2026-03-10', interval '1 day')
select count(*) from generate_series(timestamptz '2026-03-08', timestamptz '2026-03-09', interval '1 hour')
select date_bin('1 day', time, timestamptz '2026-01-01'), count(*) from events group by 1
select min(time), max(time), current_setting('TimeZone'), current_date = now()::date from events

SET TIME ZONE 'Asia/Kolkata'
select date_trunc('hour', time), count(*) from events where day = '2026-03-01' group by 1
select extract(minute from time), time::text from events order by events.time limit 4
select to_char(time, 'YYYY-MM'), count(*) from events group by 1
select coalesce(null::timestamptz, date '2026-03-01'), greatest(timestamp '2026-03-01 04:00', timestamptz '2026-03-01 00:00Z')
select timestamp '2026-03-01 04:00' union all select min(time) from events

SET TIME ZONE 'America/Los_Angeles'
select count(*) from events where time::date <> day or date_trunc('day', time) <> day
