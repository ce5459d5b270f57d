-- Division: integers truncate, and the sum of a bigint is a numeric.
select 9 / 2, -9 / 2, 9 % 4, -9 % 4, 9 / 2.0, 9.0 / 2
select 1 / 3.0, 2.0 / 3, 10 / 4::numeric, 10 / 4::float8
select requestor_id, sum(authz_successful) / sum(authz_attempts) from daily group by 1
select requestor_id, round(100 * sum(authn_failed) / sum(authn_attempts), 2) from monthly group by 1
select mvpd, 100.0 * sum(authn_successful) / nullif(sum(authn_attempts), 0) as rate from daily group by mvpd
select sum(authn_successful)::float / sum(authn_attempts) from daily
select cast(sum(authz_failed) as decimal) / sum(authz_attempts) from daily
select sum(media_tokens) / count(*), sum(media_tokens) / 7, count(*) / 7, max(media_tokens) / 2 from daily
select sum(case when event = 'authn_granted' then 1 else 0 end) * 100 / count(*) from events
select sum(case when event = 'authn_granted' then 1.0 else 0 end) / count(*) from events
select sum(case when dc = 'east' then latency_ms else 0 end) / count(*) from events
select sum((event = 'play_request')::int) / 9, sum(1) / 7, sum(length(event)) / 11 from events
select sum(latency_ms::int) / count(latency_ms), sum(latency_ms) / count(latency_ms) from events
select count(*) filter (where event = 'authz_denied') * 100 / count(*) from events
select media_tokens / 2, authn_successful / nullif(authn_attempts, 0) from monthly
select plays / users from (select sum(media_tokens) as plays, sum(unique_accounts) as users from daily) t
with t as (select mvpd, sum(authz_failed) f, sum(authz_attempts) a from daily group by 1) select mvpd, f / a from t
with t as (select mvpd, count(*) n from events group by 1) select mvpd, n / sum(n) over (), n / max(n) over () from t
with t as (select mvpd, count(*) n from events group by 1) select sum(n) / count(*), avg(n) from t
select mvpd, sum(media_tokens) / (select sum(media_tokens) from daily) from daily group by 1
select mvpd, 100 * count(*) / sum(count(*)) over () from events group by 1
select coalesce(sum(media_tokens), 0) / 9, greatest(sum(authn_failed), 1) / 9, abs(sum(authz_failed)) / 9 from daily
select (sum(authz_attempts) - sum(authz_failed)) / sum(authz_attempts), -sum(media_tokens) / 9 from daily
select case when sum(authn_attempts) > 0 then sum(authn_successful) / sum(authn_attempts) else 0 end from daily
select n / 9 from (select sum(media_tokens) n from daily union all select count(*) from daily) t
select mvpd from daily group by 1 having sum(authn_successful) / sum(authn_attempts) > 0.6
select mvpd from daily group by 1 order by sum(authz_failed) / sum(authz_attempts) desc, 1
select sum(media_tokens)::bigint / 9, sum(media_tokens) % 9, div(sum(media_tokens), 9) from daily
select extract(year from day) / 100, extract(day from day) / 7 from daily where day = '2026-03-10'
select avg(latency_ms), avg(latency_ms::int), avg(latency_ms::float8), avg(latency_ms * 0.5) from events
select avg(authn_conversion), sum(authz_conversion), max(authn_conversion) from daily
select latency_ms / 1000.0, latency_ms * 0.001, latency_ms / 100 * 100 from events where day = '2026-03-01'
select sum(latency_ms / 1000.0), sum(latency_ms * 1.1) from events
-- Decimal literals are exact.
select 0.1 + 0.2 = 0.3, 0.1::float8 + 0.2::float8 = 0.3::float8, 1.10 = 1.1, 1e3, 1.5e-2
select 0.1 * 3, 1.25 * 1.25, 100 - 0.01, 5.5 % 2, 12345678901234567890 + 1
select count(*) from events where latency_ms * 0.1 = 30.3 or latency_ms > 1800.5
-- Rounding: a numeric away from zero, a float to even.
select round(0.5), round(1.5), round(2.5), round(-2.5)
select round(0.5::float8), round(1.5::float8), round(2.5::float8), round(-2.5::float8)
select round(1.005, 2), round(2.675, 2), round(1234.5, -2), round(7, 2)
select trunc(2.789), trunc(-2.789, 1), trunc(2.7::float8), trunc(1299, -2)
select ceil(1.2), ceiling(-1.2), floor(-1.2), floor(7 / 2), ceil(7 / 2.0)
select 2.5::int, 3.5::int, (-2.5)::int, 2.4::bigint, 2.5::float8::int, 3.5::float8::int
select avg(latency_ms)::int, cast(avg(latency_ms) as bigint), avg(latency_ms)::numeric(10, 1) from events
select (authn_conversion * 100)::int, round(authn_conversion::numeric, 3) from monthly
select round(latency_ms / 2.0), round(latency_ms / 2::float8), round(latency_ms, -1) from events where day = '2026-03-02'
select round(avg(latency_ms), 1), round(avg(latency_ms)), round(stddev(latency_ms)::numeric, 2) from events
select floor(latency_ms / 250) * 250 as bucket, count(*) from events group by 1
select floor(latency_ms / 250.0)::int, count(*) from events group by 1
select width_bucket(latency_ms, 0, 1000, 5), count(*) from events group by 1
select width_bucket(5.0, 0, 10, 2), width_bucket(-1, 0, 10, 2), width_bucket(10, 0, 10, 2), width_bucket(3, 10, 0, 5)
select 1.239::numeric(5, 2), 12::numeric(6, 2), 1.5::numeric(3), 1.23456789012345::numeric
select '42'::int, ' 42 '::int, '-1.50'::numeric, '1e2'::float8, '42'::bigint + 1, 5 + '3'
select true::int, 0::boolean, 2::boolean, 'yes'::boolean, 'off'::bool, 't'::boolean
select 0.5::real, 1::smallint + 1::smallint, 3::float / 2, cast(1 as double precision) / 3
select 'NaN'::float8, 'Infinity'::float8, '-Infinity'::float8, 'NaN'::float8 > 1e300
-- Operators and their precedence.
select 2 ^ 3, 2 ^ 10 / 4, 2 * 3 ^ 2
select -2 ^ 2, 2 ^ 3 ^ 2, 4 ^ 0.5
select 2 + 3 * 4, 10 - 4 - 3, 100 / 10 / 5, 7 % 4 * 2, - 3 + 5
select 6 & 3, 6 | 3, 6 # 3, 1 << 4, 256 >> 2
select 1 + 2 << 1, 1 | 2 & 4, ~5
select 'n' || 1 + 2, 2 * 3 || 'x'
select not 1 = 2, true or false and false, not true and false, 1 < 2 is true, 1 = null is null
select 1 is distinct from 2 and false, null is not distinct from null or false
select 5 between 1 and 10 and false, 5 between symmetric 10 and 1, 5 not between 6 and 9
select |/ 16.0, @ -3
-- Functions.
select abs(-3), abs(-3.25), sign(-8), sign(0.0), mod(-7, 3), mod(7.5, 2)
select power(2, 10), power(2, -1), power(2.5, 2), pow(9, 0.5)
select sqrt(2), cbrt(27), exp(1), ln(10), pi()
select log(100), log(2, 8), log10(1000)
select degrees(pi()), radians(180), sin(1), cos(0), atan2(1, 2)
select gcd(12, 18), lcm(4, 6), factorial(5), div(9, 4)
select sqrt(latency_ms), ln(latency_ms), log(latency_ms), latency_ms ^ 2 from events where day = '2026-03-03'
select greatest(1, 2.5), least(1, 2.5::float8), coalesce(null, 1, 2.5), case when true then 1 else 2.5 end / 2
select 2147483647::bigint + 1, 3000000000 * 2, 9223372036854775807 / 2, sum(9223372036854775807) from monthly
-- Numbers as text.
select 1.50::text, 100::text, (1.5 * 2)::text, (1.10 + 2)::text, (-0.5)::text
select 1::float8::text, 0.1::float8::text, 1e15::float8::text, 1e-5::float8::text, 123456.789::float8::text
select sum(media_tokens)::text, sum(media_tokens) || ' plays' from daily
select round(100.0 * sum(authn_successful) / sum(authn_attempts), 1) || '%' from daily group by mvpd
select concat(round(avg(latency_ms), 2), ' ms'), round(avg(latency_ms))::text from events group by mvpd
select distinct authn_conversion::text from daily
select to_char(sum(count) * 250, 'FM9,999,999'), to_char(sum(count), '999,999') from daily
select to_char(1234.5, '9999.99'), to_char(-1234.5, '9,999.00'), to_char(0.5, '0.00'), to_char(0.5, '9.99')
select to_char(7, '000'), to_char(7, 'FM000'), to_char(12.5, 'FM999.99'), to_char(12, 'FM990.00'), to_char(0, '999')
select to_char(12345, '999'), to_char(-5, 'S999'), to_char(5, 'S999'), to_char(-5, '999MI'), to_char(-5, '999PR')
select to_char(1234567.891, 'FM9G999G999D00'), to_char(45.678, 'FM990.0%'), to_char(9.5, 'FM$99.00')
select to_char(100 * authn_conversion, 'FM990.0') from monthly
select to_number('1,234.50', '9,999.99'), to_number('-12', 'S99')
select to_hex(255), to_hex(4096::bigint)
