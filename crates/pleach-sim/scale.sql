-- Twenty million rows under a memory cap: docs/limits.md has the command.
-- Each query names its step and prints 1 if its answer is right.
.bail on
.timer on
CREATE TABLE big (id INTEGER PRIMARY KEY, k INT, n INT, note TEXT);
BEGIN;
-- 7919 and 20,000,000 have no common factor, so k is a shuffle of 0 to 19,999,999.
INSERT INTO big SELECT value, value * 7919 % 20000000, value % 1000, printf('%040d', value)
FROM generate_series(0, 19999999);
COMMIT;
SELECT 'loaded', count(*) = 20000000 AND sum(k) = 199999990000000 FROM big;

CREATE INDEX big_k ON big (k);
SELECT 'indexed', id = 1000 FROM big INDEXED BY big_k WHERE k = 7919000;

SELECT 'sorted', count(*) = 20000000 AND sum(k + place <> 20000000 OR length(note) <> 40) = 0
FROM (SELECT k, note, row_number() OVER (ORDER BY -k) AS place FROM big);

-- No index serves the condition, so both sides go through a hash join.
SELECT 'joined', count(*) = 20000000 AND sum(a.k <> b.note + 0) = 0
FROM big a JOIN big b ON -a.k = -b.id;

BEGIN;
UPDATE big SET k = k + 1, n = -1;
SELECT 'updated', sum(k) = 200000010000000 AND sum(n) = -20000000 FROM big;
ROLLBACK;
SELECT 'rolled back', sum(k) = 199999990000000 AND sum(n) = 9990000000 FROM big;

SELECT 'checked', integrity_check = 'ok' FROM pragma_integrity_check;
