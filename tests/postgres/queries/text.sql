-- Patterns.
select distinct mvpd from events where mvpd like 'A%' or mvpd like '%link'
select distinct mvpd from events where mvpd ilike 'TÉLÉ%' or mvpd ilike 'at&t'
select distinct mvpd from events where mvpd not ilike '%T%' or mvpd like '%\_%'
select distinct channel from events where channel like '%\%%' or channel like '___'
select distinct channel from events where channel like '100!%%' escape '!'
select 'a.c' like 'a.c', 'abc' like 'a.c', 'a\b' like 'a\\b', '' like '_', E'a\nb' like 'a_b'
select 'abc' ~~ 'a%', 'abc' !~~ 'a%', 'ABC' ~~* 'a%'
select distinct mvpd from events where mvpd like any (array['A%', '%west'])
select distinct mvpd from events where mvpd not ilike all (array['a%', 'n%'])
select distinct event from events where event similar to 'auth(n|z)_(granted|failed)'
select distinct mvpd from events where mvpd not similar to '(cox|Tél)%'
select 'abc' similar to 'a', 'abc' similar to 'a_c', 'abc' similar to 'a.c', 'abc' similar to 'a|abc', 'ab' similar to 'a|b'
select distinct platform_version from events where platform_version similar to '[0-9]{2}.%'
select distinct event from events where event ~ '^authz' and event !~ 'ed$'
select distinct mvpd from events where mvpd ~* '^(at|north)' or mvpd !~* '[a-s]'
select 'a1' ~ '\d', 'a b' ~ '\s', 'ab' ~ '[[:alpha:]]+', E'a\nb' ~ 'a.b', E'a\nb' ~ '^b'
select 'the cat' ~ '\ycat\y', 'the cat' ~ '\mcat\M', 'the cat' ~ '\bcat'
select regexp_replace('banana', 'a', 'o'), regexp_replace('banana', 'A', 'o', 'gi'), regexp_replace('banana', 'x', 'o')
select regexp_replace('john smith', '(\w+) (\w+)', '\2, \1'), regexp_replace('ab', '(a)', '\1x'), regexp_replace('ab', 'a', '[\&]')
select regexp_replace('price', 'price', '$1'), regexp_replace('a.b', '\.', '\\')
select distinct regexp_replace(resource_id, '[0-9]+', 'N', 'g'), regexp_replace(resource_id, '^([a-z]+)/.*$', '\1') from events
select distinct regexp_match(resource_id, '(\d+)/ep-(\d+)') from events
select distinct (regexp_match(reason, '\d+'))[1] from events
select regexp_match('ab', '(a)(x)?(b)'), regexp_match('AB', 'b', 'i')
select regexp_matches('a1b22c333', '\d+', 'g')
select regexp_split_to_array('a, b,c', ',\s*'), regexp_split_to_array('abc', '')
select regexp_split_to_table('one two  three', '\s+')
select regexp_count('banana', 'an'), regexp_like('Banana', '^b', 'i'), regexp_instr('banana', 'n')
select regexp_substr('ep-113', '\d+'), regexp_substr('abc', '\d')
select distinct substring(resource_id from '/(\d+)/'), substring(resource_id from '^[a-z]+') from events
select distinct substring(platform_version, '\d+$') from events
-- Parts.
select substring('abcdef' from 2 for 3), substring('abcdef' from 4), substring('abcdef' for 2), substring('abcdef', 2, 2)
select substr('abcdef', 0, 3), substr('abcdef', -2, 5), substr('abcdef', 10), substr('abcdef', -1), substr('abcdef', 2, 0)
select distinct left(channel, 2), right(channel, 2), left(channel, -2), right(channel, -2) from events
select distinct split_part(resource_id, '/', 1), split_part(resource_id, '/', 3), split_part(resource_id, '/', -1) from events
select split_part('a,b', '', 1), split_part('', ',', 1), split_part('a,b', ',', 9)
select distinct split_part(platform_version, '.', 1)::int as major from events order by 1
select distinct position('é' in mvpd), strpos(mvpd, 'T'), position('' in mvpd) from events
select trim('  a b  '), ltrim('  a '), rtrim(' a  '), btrim('xxaxx', 'x'), length(trim(E'\ta\n'))
select trim(both 'xy' from 'xyaxy'), trim(leading '0' from '00120'), trim(trailing '.0' from '10.0')
select trim(both from '  a  '), trim(leading from '  a  ')
select overlay('abcdef' placing 'XY' from 2 for 3), overlay('abcdef' placing 'XY' from 3), overlay('abc' placing 'Z' from 9)
select lpad('7', 3, '0'), rpad('ab', 5, 'xy'), lpad('abcdef', 3), lpad('é', 3), rpad('a', 3, ''), lpad('a', -1)
select distinct lpad(extract(month from day)::text, 2, '0') from daily
select repeat('ab', 3), repeat('x', 0), repeat('x', -1), reverse('Télé')
select mvpd, repeat('#', (count(*) / 100)::int) from events group by 1
select replace('banana', 'an', ''), replace('abc', '', 'x'), translate('Télé-12', 'é-1', 'e_')
select distinct length(channel), char_length(channel), octet_length(channel), bit_length(channel) from events
select distinct upper(mvpd), lower(channel) from events
select distinct initcap(channel), initcap(reason) from events
select initcap('hELLO wORLD-foo_bar 1st éa'), upper('straße')
select ascii('A'), ascii('é'), ascii(''), chr(65), chr(233)
select starts_with('abc', 'ab'), starts_with('a%c', 'a_'), 'abc' ^@ 'b'
select md5(''), md5('Télé'), md5(null)
select right(md5(device_id), 1), count(*) from events group by 1
select md5(cast(coalesce(cast(requestor_id as text), '_null_') || '-' || coalesce(cast(month as text), '_null_') as text)) from monthly
select encode(sha256('abc'), 'hex'), encode('abc', 'base64'), encode('abc'::bytea, 'hex')
select distinct format('%s on %s', requestor_id, platform) from events
select format('%s%%', 5), format('%2$s %1$s', 'a', 'b'), format('[%5s][%-5s]', 'a', 'b'), format('%s %s', true, 1.50)
select format('%I %I %L %L', 'a', 'My Col', 'it''s', null)
select quote_literal('it''s'), quote_ident('Day'), quote_nullable(null::text)
-- Literals, casts and order.
select 'it''s', E'a\tb', 'a\tb', $$x'y$$, U&'\00e9'
select 'abcdef'::varchar(3), cast('abc' as varchar), 'abc'::char(2), cast(12345 as varchar(2))
select 'ab'::char(4) || '|', length('ab'::char(4))
select true::text, 'is ' || true, concat(true, false), concat(1, 2.50, 'x')
select 'a' < 'B', 'a' < 'ab', 'é' > 'z', '10' < '9', 'a ' = 'a'
select distinct channel from events order by channel
select platform from events group by 1 order by lower(platform) desc
select min(mvpd), max(mvpd), min(platform_version), max(channel) from events
select distinct mvpd collate "C" from daily order by 1
select id || ':' || latency_ms, day || ' ' || event from events where day = '2026-03-05'
select count(*) from events where latency_ms = '120' or latency_ms in ('200', '300') or latency_ms > '1000'
SELECT sum(authn_successful)/sum(authn_attempts) FROM daily WHERE mvpd SIMILAR TO '(AT|North)%' AND mvpd ~ '[[:<:]]AT'
