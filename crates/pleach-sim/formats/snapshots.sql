-- What snapshots.db holds: named snapshots, one of the history, a gap, and a restore.
CREATE TABLE tree (id INTEGER PRIMARY KEY, name TEXT, survey BLOB);
CREATE INDEX by_name ON tree (name);
INSERT INTO tree SELECT value, 'lime ' || (value % 7), NULL FROM generate_series(1, 600);
CREATE SNAPSHOT planted;
UPDATE tree SET survey = printf('%.5000c', 's') WHERE id = 300;
CREATE SNAPSHOT dropped;
DELETE FROM tree WHERE id > 500;
PRAGMA user_version = 2;
CREATE SNAPSHOT thinned;
ALTER TABLE tree ADD COLUMN height DEFAULT 4;
CREATE TABLE graft AS SELECT id FROM tree WHERE id < 4;
CREATE SNAPSHOT "grafted 2";
DROP SNAPSHOT dropped;
RESTORE SNAPSHOT thinned;
UPDATE tree SET name = 'hornbeam' WHERE id = 1;
PRAGMA history = 'every 5000 weeks keep 2 days';
