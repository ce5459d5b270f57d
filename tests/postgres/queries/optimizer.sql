-- Each of these goes wrong without a module of dialect/src/engine/.

-- null_keys
SELECT count(*) FROM (VALUES (1,null::int)) a(k,v) JOIN (VALUES (1,null::int)) b(k,v) ON a.k IS NOT DISTINCT FROM b.k WHERE a.v=b.v
SELECT count(*) FROM monthly a JOIN monthly b ON a.mvpd IS NOT DISTINCT FROM b.mvpd JOIN monthly c ON c.month=b.month AND c.requestor_id=a.requestor_id
SELECT count(*) FROM monthly a JOIN monthly b ON a.mvpd IS NOT DISTINCT FROM b.mvpd CROSS JOIN (VALUES (1),(2)) v(x)
SELECT count(*) FROM events a, LATERAL (SELECT platform FROM events b WHERE b.user_id=a.user_id AND b.time<a.time ORDER BY time DESC LIMIT 1) b WHERE a.platform=b.platform
SELECT count(*) FROM events a WHERE a.latency_ms=(SELECT max(latency_ms) FROM events b WHERE b.session_id=a.session_id)
SELECT count(*) FROM daily a WHERE a.authn_conversion=(SELECT max(authn_conversion) FROM daily b WHERE b.mvpd=a.mvpd)
WITH t AS (SELECT mvpd, sum(media_tokens) s FROM daily GROUP BY 1), r AS (SELECT requestor_id, sum(media_tokens) s FROM daily GROUP BY 1) SELECT count(*), sum(d.media_tokens) FROM daily d JOIN t ON t.mvpd IS NOT DISTINCT FROM d.mvpd JOIN r ON r.requestor_id=d.requestor_id
SELECT count(*) FROM monthly a, LATERAL (SELECT count(*) c FROM daily b WHERE b.mvpd=a.mvpd) x, (VALUES (1),(2)) v
SELECT count(*) FROM daily a JOIN monthly b ON a.mvpd IS NOT DISTINCT FROM b.mvpd WHERE a.authn_conversion=b.authn_conversion

-- uniqueness
SELECT count(*) FROM (SELECT dc, unnest(array[1,2,3]) FROM events GROUP BY 1) a JOIN (VALUES ('east')) b(dc) USING (dc)
SELECT count(*) FROM (SELECT user_id, unnest(array_agg(platform)) p FROM events GROUP BY 1) a JOIN (SELECT user_id FROM events WHERE event='authn_failed') b USING (user_id)
SELECT count(*) FROM (SELECT DISTINCT dc, x FROM (SELECT dc, unnest(array[1,2,3]) x FROM events GROUP BY 1) a) b
SELECT dc, count(*) FROM (SELECT dc, unnest(array[1,2,3]) x FROM events GROUP BY 1) a GROUP BY dc, x
SELECT count(*) FROM (SELECT mvpd FROM daily EXCEPT ALL SELECT mvpd FROM monthly) a JOIN monthly b USING (mvpd)
SELECT dc, unnest(array[2,1]) FROM events GROUP BY 1 ORDER BY 1,2
SELECT count(*) FROM (SELECT mvpd FROM daily INTERSECT ALL SELECT mvpd FROM monthly) a JOIN monthly b USING (mvpd)

-- constants
SELECT d.day, m.requestor_id FROM (SELECT DISTINCT day FROM daily) d LEFT JOIN monthly m ON m.month=d.day AND m.requestor_id='NEWS' AND m.mvpd='AT&T' ORDER BY m.requestor_id, d.day LIMIT 3
SELECT x, k FROM generate_series(1,3) x LEFT JOIN (SELECT 2 y, 'y' k) b ON x=y ORDER BY k, x
WITH p AS (SELECT DISTINCT user_id, true AS failed FROM events WHERE event='authn_failed') SELECT failed, count(DISTINCT e.user_id), count(*) FROM events e LEFT JOIN p USING (user_id) GROUP BY 1 ORDER BY 1
SELECT x.mvpd, a.day FROM daily a LEFT JOIN (SELECT * FROM monthly WHERE mvpd='AT&T') x ON x.month=a.day AND a.mvpd='AT&T' ORDER BY x.mvpd, a.day LIMIT 12

-- guards
SELECT count(*) FROM events WHERE platform_version ~ '^\d+$' AND platform_version::jsonb='9'
SELECT count(*) FROM events WHERE platform_version ~ '^\d+$' AND platform_version::int>5
SELECT sum(v::int) FROM (SELECT platform_version v FROM events WHERE platform_version ~ '^\d+$') x WHERE v::int > 3
SELECT count(*) FROM daily WHERE authn_attempts>0 AND authn_successful/authn_attempts>0.5
SELECT count(*) FROM daily WHERE authn_attempts=0 OR authn_successful::numeric/authn_attempts>0.5
SELECT mvpd,day FROM daily GROUP BY 1,2 HAVING sum(authn_attempts)>0 AND sum(authn_successful)/sum(authn_attempts)>2
SELECT count(*) FROM (SELECT authn_successful/authn_attempts r FROM daily WHERE authn_attempts>0) x WHERE r>0
SELECT count(*) FROM events WHERE resource_id NOT LIKE 'show/%' OR split_part(resource_id,'/',2)::int=12
SELECT count(*) FROM daily WHERE CASE WHEN authn_attempts>0 THEN authn_successful/authn_attempts>0.5 ELSE false END
WITH t AS (SELECT day, mvpd, sum(authn_successful)/sum(authn_attempts) r FROM daily GROUP BY 1,2 HAVING sum(authn_attempts)>0) SELECT count(*) FROM t WHERE r<0.5
SELECT count(*) FROM daily WHERE media_tokens>0 AND ln(media_tokens)>1

-- frames
SELECT id, bool_or(event='play_request') OVER (ORDER BY time ROWS 2 PRECEDING) FROM events WHERE user_id>'u140'
SELECT x, stddev(c) OVER w = 0, stddev(c) OVER w, sum(c) OVER w FROM (VALUES (1,0.1::float8),(2,0.7),(3,0.3),(4,0),(5,0),(6,0),(7,0)) v(x,c) WINDOW w AS (ORDER BY x ROWS 2 PRECEDING)
SELECT count(*) FROM (SELECT (media_tokens-avg(media_tokens) OVER w)/nullif(stddev(media_tokens) OVER w,0) z FROM daily WINDOW w AS (PARTITION BY requestor_id, mvpd ORDER BY day ROWS BETWEEN 3 PRECEDING AND 1 PRECEDING)) x WHERE abs(z)>3
SELECT count(*) FILTER (WHERE s='NaN'), count(*) FILTER (WHERE s=0), count(*) FILTER (WHERE v<0) FROM (SELECT stddev(media_tokens) OVER w s, variance(media_tokens) OVER w v FROM daily WINDOW w AS (PARTITION BY requestor_id, mvpd ORDER BY day ROWS 2 PRECEDING)) x
SELECT array_agg(DISTINCT dc ORDER BY dc), array_agg(DISTINCT dc ORDER BY dc DESC) FROM events
SELECT string_agg(DISTINCT mvpd, ',' ORDER BY mvpd), string_agg(DISTINCT mvpd, ',' ORDER BY mvpd DESC) FROM events
SELECT id, array_agg(id) OVER (ORDER BY time DESC) FROM (SELECT * FROM events ORDER BY time LIMIT 3) x
SELECT id, row_number() OVER (ORDER BY time DESC), string_agg(id,'>') OVER (ORDER BY time) FROM events WHERE id<'e00003'
SELECT id, bool_or(event='play_request') OVER w, bool_and(latency_ms>100) OVER w FROM events WHERE user_id='u003' WINDOW w AS (ORDER BY time ROWS 2 PRECEDING)
SELECT user_id, string_agg(DISTINCT mvpd,',' ORDER BY mvpd DESC), array_agg(DISTINCT mvpd), (array_agg(mvpd ORDER BY time) FILTER (WHERE mvpd IS NOT NULL))[1] FROM events WHERE user_id>'u130' GROUP BY 1

-- lists
SELECT count(*) FROM events WHERE mvpd NOT IN ('AT&T','cox_west') OR mvpd NOT IN ('Northlink','x')
SELECT count(*) FILTER (WHERE mvpd ~ '.*'), count(*) FILTER (WHERE mvpd !~ '.*'), count(*) FILTER (WHERE NOT (mvpd LIKE '%')), count(*) FILTER (WHERE (mvpd IN ('a') AND mvpd IN ('b')) IS NULL) FROM events
SELECT count(*) FROM events WHERE NOT (mvpd IN ('AT&T','a','b','c') AND mvpd IN ('d','e','f','g'))
SELECT count(*) FROM daily WHERE NOT (media_tokens IN (authn_attempts, 1, 2, 3) AND media_tokens IN (authn_successful, 4, 5, 6))
SELECT (mvpd='a' OR mvpd='b' OR mvpd='c' OR mvpd='d') AND (mvpd='e' OR mvpd='f' OR mvpd='g' OR mvpd='h'), count(*) FROM daily GROUP BY 1
SELECT count(*) FROM daily WHERE NOT ((mvpd='a' OR mvpd='b') AND mvpd IN ('x','y','z','w'))
SELECT count(*) FROM (SELECT mvpd NOT IN ('a','b','c','d') a, mvpd NOT IN ('x','y','z','w') b FROM daily) t WHERE a OR b
SELECT count(*) FROM daily WHERE NOT ((mvpd='AT&T' OR mvpd='cox_west') AND (mvpd='Northlink' OR mvpd='x'))
