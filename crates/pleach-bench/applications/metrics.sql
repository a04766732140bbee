-- A monitoring server: hosts report samples, which are rolled up by the hour, drawn on dashboards and checked by alert rules.
-- The samples cover the 10 hours before the time 1700035200, and the roll-ups the 3 days before those.

CREATE TABLE counting(n INTEGER PRIMARY KEY);
WITH RECURSIVE up(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM up WHERE n < 119999) INSERT INTO counting SELECT n FROM up;

CREATE TABLE host(name TEXT PRIMARY KEY, region TEXT NOT NULL, facts TEXT NOT NULL, last_seen INTEGER NOT NULL, retired INTEGER);
CREATE TABLE metric(id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, keep_hours INTEGER NOT NULL);
CREATE TABLE series(
  id INTEGER PRIMARY KEY, metric INTEGER NOT NULL REFERENCES metric, host TEXT NOT NULL REFERENCES host ON UPDATE CASCADE ON DELETE CASCADE,
  labels TEXT NOT NULL, step INTEGER NOT NULL, service TEXT AS (labels ->> 'service'), UNIQUE (metric, host, labels));
CREATE TABLE tag(
  key TEXT NOT NULL, value TEXT NOT NULL, series INTEGER NOT NULL REFERENCES series ON DELETE CASCADE,
  PRIMARY KEY (key, value, series)) WITHOUT ROWID;
CREATE TABLE sample(
  series INTEGER NOT NULL REFERENCES series ON DELETE CASCADE, at INTEGER NOT NULL, value REAL NOT NULL,
  PRIMARY KEY (series, at)) WITHOUT ROWID;
CREATE TABLE hourly(
  series INTEGER NOT NULL REFERENCES series ON DELETE CASCADE, at INTEGER NOT NULL,
  samples INTEGER NOT NULL, total REAL NOT NULL, low REAL NOT NULL, high REAL NOT NULL, UNIQUE (series, at));
CREATE TABLE latest(series INTEGER PRIMARY KEY REFERENCES series ON DELETE CASCADE, at INTEGER NOT NULL, value REAL NOT NULL);
CREATE TABLE rule(id INTEGER PRIMARY KEY, metric INTEGER NOT NULL REFERENCES metric, above REAL NOT NULL, seconds INTEGER NOT NULL, severity TEXT NOT NULL);
CREATE TABLE alert(
  id INTEGER PRIMARY KEY, rule INTEGER NOT NULL REFERENCES rule, series INTEGER NOT NULL REFERENCES series ON DELETE CASCADE,
  raised INTEGER NOT NULL, cleared INTEGER);
CREATE TABLE silence(id INTEGER PRIMARY KEY, host TEXT, rule INTEGER, starts INTEGER NOT NULL, ends INTEGER NOT NULL);
CREATE TABLE event(id INTEGER PRIMARY KEY, at INTEGER NOT NULL, host TEXT NOT NULL, level TEXT NOT NULL, text TEXT NOT NULL, fields TEXT);

INSERT INTO host SELECT printf('node-%03d', n), CASE WHEN n % 10 < 6 THEN 'north' WHEN n % 10 < 9 THEN 'east' ELSE 'south' END,
  json_object('cores', 2 << n % 5, 'os', 'linux-' || (4 + n % 3), 'roles', json_array('base', iif(n % 4, 'web', 'database'))),
  1700035200 - n % 60, iif(n % 25 = 24, 1700010000, NULL) FROM counting WHERE n < 200;
INSERT INTO metric SELECT n + 1, rtrim(substr('cpu memodisknet httpjobs', n % 6 * 4 + 1, 4)) || '.m' || (n / 6), iif(n % 3, 'gauge', 'counter'), 6 + n % 4 * 6
FROM counting WHERE n < 60;
-- A few metrics have most of the series. One series in eight is sampled every minute, the others every ten.
INSERT INTO series(id, metric, host, labels, step)
SELECT n + 1, 1 + (n * 613 % 1000) * (n * 613 % 1000) * (n * 613 % 1000) * 60 / 1000000000, printf('node-%03d', n / 15),
  json_object('service', 'svc' || ((n * 7 % 41) * (n * 11 % 37) / 50), 'env', iif(n / 15 % 7, 'live', 'test'), 'slot', n % 15), iif(n % 8, 600, 60)
FROM counting WHERE n < 3000;
INSERT INTO tag SELECT label.key, label.value, series.id FROM series, json_each(series.labels) label;
-- Counters rise. Gauges wander, and a few have spikes. Some samples are lost, and retired hosts fall silent.
INSERT INTO sample
SELECT s.id, 1699999200 + n * step, iif(kind = 'counter', n * step * (1 + s.id % 9) + n * n % 50,
  s.id % 50 + (n * n * 31 + s.id * 17) % 160 / 4.0 + ((n + s.id) % 97 = 0) * 100)
FROM series s CROSS JOIN metric m CROSS JOIN host h CROSS JOIN counting
WHERE m.id = s.metric AND h.name = s.host AND n < (coalesce(retired, 1700035200) - 1699999200) / step AND (n * 7 + s.id) % 211 > 0;
INSERT INTO hourly SELECT id, 1699740000 + n * 3600, 3600 / step, (id % 50 + 20 + n * id % 13) * 3600.0 / step, id % 50, id % 50 + 40 + n * id % 61
FROM counting CROSS JOIN series WHERE n < 72 AND id % 3 > 0;
INSERT INTO latest SELECT series, max(at), value FROM sample GROUP BY series;
INSERT INTO rule SELECT id, id, 70 + id % 4 * 5, 900 + id % 3 * 900, iif(id % 5, 'warning', 'page') FROM metric WHERE kind = 'gauge';
INSERT INTO alert(rule, series, raised, cleared)
SELECT rule.id, s.id, 1697000000 + n * 50, 1697000000 + n * 50 + 60 + n * n % 7000
FROM counting CROSS JOIN series s CROSS JOIN rule WHERE n < 60000 AND s.id = 1 + (n * 37 % 3000) * (n * 101 % 2999) / 3000 AND rule.metric = s.metric ORDER BY n;
UPDATE alert SET cleared = NULL WHERE id IN (SELECT max(id) FROM alert WHERE raised > 1699980000 GROUP BY rule, series);
INSERT INTO silence SELECT n + 1, iif(n % 5, printf('node-%03d', n * 17 % 200), NULL), iif(n % 5 < 2, 2 + n % 20 * 3, NULL), 1699000000 + n * 3500, 1699000000 + n * 3500 + 90000
FROM counting WHERE n < 300;
INSERT INTO event SELECT n + 1, 1699675200 + n * 3, printf('node-%03d', (n * 7 % 200) * (n * 13 % 199) / 199),
  CASE WHEN n * 31 % 1000 < 6 THEN 'error' WHEN n * 31 % 1000 < 70 THEN 'warning' ELSE 'info' END,
  CASE WHEN n % 997 = 0 THEN 'deployed release ' || (n / 997) WHEN n * 31 % 1000 < 70 THEN 'timeout after ' || (n % 30) || ' s from upstream ' || (n % 11) ELSE 'request served from pool ' || (n % 17) END,
  json_object('trace', printf('%08x', n / 4 * 3266489917 % 4294967296), 'ms', (n * 19 % 100) * (n * 23 % 101) / 10, 'path', '/api/v' || (n % 3) || '/r' || (n * n % 43))
FROM counting;
DROP TABLE counting;

CREATE INDEX series_host ON series(host);
CREATE INDEX series_service ON series(service);
CREATE INDEX tag_series ON tag(series);
CREATE INDEX hourly_at ON hourly(at);
CREATE UNIQUE INDEX alert_open ON alert(rule, series) WHERE cleared IS NULL;
CREATE INDEX alert_series ON alert(series, raised);
CREATE INDEX alert_raised ON alert(raised);
CREATE INDEX event_at ON event(at);
CREATE INDEX event_host ON event(host, at);
CREATE INDEX event_trace ON event(fields ->> 'trace');

CREATE VIEW history AS SELECT series, at, total / samples AS value FROM hourly UNION ALL SELECT series, at, value FROM sample;
CREATE VIEW named_series AS
SELECT s.id, m.name AS metric, m.kind, s.host, h.region, s.service, s.labels, s.step FROM series s JOIN metric m ON m.id = s.metric JOIN host h ON h.name = s.host;

CREATE TRIGGER sample_added AFTER INSERT ON sample BEGIN
  INSERT INTO latest VALUES (new.series, new.at, new.value) ON CONFLICT DO UPDATE SET at = excluded.at, value = excluded.value WHERE excluded.at > at;
END;
CREATE TRIGGER series_added AFTER INSERT ON series BEGIN
  INSERT INTO tag SELECT key, value, new.id FROM json_each(new.labels);
END;
CREATE TRIGGER alert_raised AFTER INSERT ON alert BEGIN
  INSERT INTO event(at, host, level, text) SELECT new.raised, host, 'error', 'rule ' || new.rule || ' fired' FROM series WHERE id = new.series;
END;

-- case metrics_ingest_sample 3000
-- with SELECT metric, host, labels, id % 90 FROM named_series ORDER BY host, id
INSERT INTO sample SELECT s.id, 1700035200, ?4 FROM series s JOIN metric m ON m.id = s.metric WHERE m.name = ?1 AND s.host = ?2 AND s.labels = ?3;

-- case metrics_ingest_report 200
-- with SELECT host, json_group_object(CAST(id AS TEXT), id % 90 + 0.5) FROM series GROUP BY host ORDER BY host
INSERT OR REPLACE INTO sample SELECT CAST(key AS INTEGER), 1700035200, value FROM json_each(?2);
UPDATE host SET last_seen = 1700035200 WHERE name = ?1;

-- case metrics_register_series 300
-- with SELECT metric, host, iif(id % 3, labels, json_set(labels, '$.slot', 99)) FROM series WHERE id % 10 = 0 ORDER BY id
INSERT INTO series(metric, host, labels, step) VALUES (?1, ?2, ?3, 60) ON CONFLICT (metric, host, labels) DO UPDATE SET step = excluded.step RETURNING id;

-- case metrics_log_event 2000
-- with SELECT at + 360000, host, level, text, fields FROM event WHERE id <= 2000 ORDER BY id
INSERT INTO event(at, host, level, text, fields) VALUES (?1, ?2, ?3, ?4, json(?5));

-- case metrics_draw_series 300
-- with SELECT id, 1700035200 - 3600 * (1 + id % 6) FROM series WHERE id % 8 = 1 ORDER BY labels, id
SELECT at / 300 * 300 AS bucket, avg(value), min(value), max(value) FROM sample WHERE series = ?1 AND at >= ?2 GROUP BY bucket ORDER BY bucket;

-- case metrics_draw_week 200
-- with SELECT id, id + 15, id + 30 FROM series WHERE id % 13 = 0 ORDER BY labels, id
SELECT series, at / 3600 AS hour, avg(value) FROM history WHERE series IN (?1, ?2, ?3) AND at >= 1699800000 GROUP BY series, hour;

-- case metrics_rate_by_region 10
-- with SELECT name FROM metric WHERE kind = 'counter' ORDER BY id
SELECT region, at / 600 AS bucket, sum(rate) FROM (
  SELECT s.region, p.at, (p.value - lag(p.value) OVER w) / (p.at - lag(p.at) OVER w) AS rate
  FROM named_series s JOIN sample p ON p.series = s.id WHERE s.metric = ?1 AND p.at >= 1700028000 WINDOW w AS (PARTITION BY p.series ORDER BY p.at))
WHERE rate >= 0 GROUP BY region, bucket ORDER BY region, bucket;

-- case metrics_moving_average 100
-- with SELECT id FROM series WHERE id % 24 = 1 ORDER BY labels, id
SELECT at, value, avg(value) OVER (ORDER BY at RANGE 900 PRECEDING) FROM sample WHERE series = ?1 AND at >= 1700020800;

-- case metrics_percentile 20
-- with SELECT DISTINCT service FROM series ORDER BY 1
WITH recent AS (SELECT value FROM sample WHERE series IN (SELECT id FROM series WHERE service = ?1) AND at >= 1700031600)
SELECT value FROM recent ORDER BY value LIMIT 1 OFFSET (SELECT count(*) * 95 / 100 FROM recent);

-- case metrics_select_by_tags 100
-- with SELECT service, labels ->> 'env', CAST(labels ->> 'slot' AS TEXT) FROM series WHERE id % 29 = 0 ORDER BY id
SELECT s.id, s.metric, s.host, l.value FROM tag a JOIN tag b ON b.series = a.series JOIN named_series s ON s.id = a.series LEFT JOIN latest l ON l.series = s.id
WHERE a.key = 'service' AND a.value = ?1 AND b.key = 'env' AND b.value = ?2
  AND NOT EXISTS (SELECT 1 FROM tag c WHERE c.series = s.id AND c.key = 'slot' AND c.value = ?3);

-- case metrics_tag_values 60
-- with VALUES ('service'), ('env'), ('slot')
SELECT DISTINCT key FROM tag;
SELECT DISTINCT value FROM tag WHERE key = ?1 ORDER BY value LIMIT 100;

-- case metrics_host_page 200
-- with SELECT name, 1700000000 + rowid * 150 FROM host ORDER BY facts, name
SELECT h.*, (SELECT count(*) FROM alert a JOIN series s ON s.id = a.series WHERE s.host = h.name AND a.cleared IS NULL) FROM host h WHERE name = ?1;
SELECT s.metric, s.labels, (SELECT value FROM sample WHERE series = s.id AND at <= ?2 ORDER BY at DESC LIMIT 1) FROM named_series s WHERE s.host = ?1 ORDER BY s.metric, s.labels;

-- case metrics_busiest_hosts 20
-- with SELECT id, iif(id % 2, 'web', 'database') FROM metric WHERE kind = 'gauge' ORDER BY id
SELECT h.name, max(r.high) AS peak, sum(r.total) / sum(r.samples) FROM host h JOIN series s ON s.host = h.name JOIN hourly r ON r.series = s.id
WHERE s.metric = ?1 AND r.at >= 1699912800 AND ?2 IN (SELECT value FROM json_each(h.facts, '$.roles')) GROUP BY h.name ORDER BY peak DESC, h.name LIMIT 10;

-- case metrics_silent_series 3
SELECT s.id, s.metric, s.host FROM named_series s WHERE (SELECT max(at) FROM sample WHERE series = s.id) < 1700035200 - 3 * s.step;

-- case metrics_check_rule 40
-- with SELECT id, 1700035200 FROM rule ORDER BY id
INSERT OR IGNORE INTO alert(rule, series, raised)
SELECT r.id, s.id, ?2 FROM rule r JOIN series s ON s.metric = r.metric JOIN sample p ON p.series = s.id AND p.at > ?2 - r.seconds
WHERE r.id = ?1 GROUP BY s.id HAVING avg(p.value) > r.above ORDER BY s.id;
UPDATE alert SET cleared = ?2 WHERE rule = ?1 AND cleared IS NULL
  AND (SELECT value FROM latest WHERE series = alert.series) <= (SELECT above FROM rule WHERE id = ?1);

-- case metrics_open_alerts 20
SELECT a.id, r.severity, s.metric, s.host, a.raised FROM alert a JOIN rule r ON r.id = a.rule JOIN named_series s ON s.id = a.series
WHERE a.cleared IS NULL AND NOT EXISTS (
  SELECT 1 FROM silence q WHERE 1700035200 BETWEEN q.starts AND q.ends AND (q.host IS NULL OR q.host = s.host) AND (q.rule IS NULL OR q.rule = a.rule))
ORDER BY r.severity = 'page' DESC, a.raised DESC LIMIT 50;

-- case metrics_weekly_report 2
-- with VALUES (1699400000), (1698800000)
SELECT s.service, date(a.raised, 'unixepoch') AS day, count(*), count(DISTINCT s.host), avg(a.cleared - a.raised), count(*) FILTER (WHERE r.severity = 'page')
FROM alert a JOIN series s ON s.id = a.series JOIN rule r ON r.id = a.rule WHERE a.raised BETWEEN ?1 AND ?1 + 604800 GROUP BY s.service, day;

-- case metrics_tail_events 60
-- with SELECT iif(id % 3, host, NULL), iif(id % 2, 'warning', NULL), at FROM event WHERE id % 1999 = 0 ORDER BY id DESC
SELECT at, host, level, text FROM event WHERE (?1 IS NULL OR host = ?1) AND (?2 IS NULL OR level = ?2) AND at < ?3 ORDER BY at DESC LIMIT 50;

-- case metrics_follow_trace 1000
-- with SELECT fields ->> 'trace' FROM event WHERE id % 113 = 0 ORDER BY 1
SELECT at, host, text, fields ->> 'ms' FROM event WHERE fields ->> 'trace' = ?1 ORDER BY at;

-- case metrics_slow_paths 4
-- with VALUES (1700031600), (1700013600), (1700031600), (1699948800)
SELECT fields ->> 'path' AS path, count(*), avg(fields ->> 'ms'), sum(text LIKE 'timeout%') FROM event WHERE at >= ?1 GROUP BY path ORDER BY 3 DESC;

-- case metrics_roll_up 2
-- with VALUES (1699999200), (1700002800)
INSERT INTO hourly SELECT series, ?1, count(*), sum(value), min(value), max(value) FROM sample WHERE at >= ?1 AND at < ?1 + 3600 GROUP BY series
ON CONFLICT (series, at) DO UPDATE SET samples = excluded.samples, total = excluded.total, low = excluded.low, high = excluded.high;

-- case metrics_expire 4
-- with VALUES (1700021400), (1700022000), (1700022600), (1700023200)
DELETE FROM sample WHERE series IN (SELECT s.id FROM series s JOIN metric m ON m.id = s.metric WHERE m.keep_hours = 6) AND at < ?1 - 6 * 3600;
DELETE FROM hourly WHERE at < ?1 - 78 * 3600;
DELETE FROM event WHERE at < ?1 - 96 * 3600 AND level <> 'error';

-- case metrics_remove_host 8
-- with SELECT name FROM host WHERE retired IS NOT NULL ORDER BY name
DELETE FROM host WHERE name = ?1;
