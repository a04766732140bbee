-- What only the log holds: every kind of operation, over several commits.
INSERT INTO tree (name, height, planted, pruned) VALUES ('beech', 0.5, 2020, 'winter');
BEGIN;
UPDATE tree SET height = height + 500 WHERE id BETWEEN 100 AND 110;
DELETE FROM tree WHERE id = 2;
COMMIT;
UPDATE survey SET report = CAST(printf('%.4200c', 'b') AS BLOB) WHERE id = 1;
UPDATE survey SET report = NULL WHERE id = 2;
DELETE FROM cleared;
DROP TABLE dropped;
CREATE TABLE later (a PRIMARY KEY, b);
INSERT INTO later VALUES (1, 'one'), ('two', 2.5);
PRAGMA user_version = 8;
UPDATE harvest SET remark = 'bruised' WHERE rowid = 80;
DELETE FROM harvest WHERE rowid = 400;
