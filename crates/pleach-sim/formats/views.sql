-- What views.db holds: materialized views with every kind of stored column and ranking.
CREATE TABLE plot (name TEXT PRIMARY KEY, owner TEXT COLLATE NOCASE) WITHOUT ROWID;
CREATE TABLE crop (id INTEGER PRIMARY KEY, plot TEXT, crates INT, kilos REAL);
INSERT INTO plot VALUES ('east', 'Ada'), ('north', 'ADA'), ('south', 'Bo'), ('west', NULL);
CREATE MATERIALIZED VIEW heavy AS
SELECT owner, kilos / crates AS each FROM crop JOIN plot ON plot.name = crop.plot WHERE kilos > 20;
CREATE INDEX by_each ON heavy (each);
CREATE MATERIALIZED VIEW yield (owner, crops, kilos) AS
SELECT owner, count(*), sum(kilos) FROM crop JOIN plot ON plot.name = crop.plot GROUP BY owner HAVING avg(crates) > 2;
CREATE MATERIALIZED VIEW best AS SELECT plot, max(kilos), id FROM crop GROUP BY plot;
CREATE MATERIALIZED VIEW overall AS SELECT count(kilos), total(crates), min(crates), max(crates) FROM crop;
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200)
INSERT INTO crop SELECT i, CASE i % 4 WHEN 0 THEN 'east' WHEN 1 THEN 'north' WHEN 2 THEN 'south' ELSE 'west' END, 1 + i % 7, nullif(i * 37 % 211, 5) / 8.0 FROM n;
DELETE FROM crop WHERE id % 9 = 1;
