-- Structures that SQLite does not have. They change no row, and integrity_check compares the indexes with their tables.
CREATE INDEX covering ON graft (tree) INCLUDE (year, label);
CREATE UNIQUE INDEX by_digest ON tree USING hash (name, id);
CREATE INDEX by_place ON tree USING rtree (height, planted);
CREATE INDEX by_span ON sample USING rtree_box (value, value + 1);
PRAGMA table_layout = 'harvest = columns';
PRAGMA table_layout = 'tree = rows';
-- Their keys repeat, so they have posting leaves: with gaps, bitmaps, consecutive rowids and shared values.
CREATE INDEX by_grade ON harvest (grade);
CREATE INDEX by_variety ON harvest (variety COLLATE NOCASE, sold);
-- These leave each row as it was, and some changes in the small partitions of an index.
UPDATE harvest SET grade = grade + 1 WHERE rowid BETWEEN 30 AND 39;
REINDEX by_grade;
UPDATE harvest SET grade = grade - 1 WHERE rowid BETWEEN 30 AND 39;
