-- What the database file holds. SQLite runs this too, to say what the rows must be.
PRAGMA user_version = 7;
PRAGMA application_id = -19;

-- Dense leaves with holes, under several levels of branches.
CREATE TABLE tree (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, height REAL, planted INT);
CREATE INDEX by_name ON tree (name COLLATE NOCASE DESC, height);
CREATE INDEX tall ON tree (height * 2) WHERE height > 200;
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 900)
INSERT INTO tree
SELECT i, iif(i % 3, 'Lime ', 'hornbeam ') || (i * 37 % 101), i / 4.0, 1900 + i % 120 FROM n;
DELETE FROM tree WHERE id % 7 = 0 OR id > 890;
ALTER TABLE tree ADD COLUMN pruned TEXT DEFAULT 'never';

-- Every class of value, in a row and in a key, under sparse and extreme rowids.
CREATE TABLE sample (value);
CREATE INDEX by_value ON sample (value);
INSERT INTO sample (rowid, value) VALUES
    (-9223372036854775808, NULL), (-1, 0), (0, -1), (1, 127), (2, -32769), (300, 9007199254740993),
    (70000, 9223372036854775807), (70001, -9223372036854775808), (35184372088832, 2.0),
    (35184372088833, -0.5), (35184372088834, 1e300), (35184372088835, -9e999), (35184372088836, ''),
    (35184372088837, 'espalier ' || char(0, 1, 233, 128512)), (35184372088838, x''),
    (9223372036854775807, x'0001feff');

-- A key of several columns that loses case, spaces and the type of a number.
CREATE TABLE graft (
    stock TEXT COLLATE NOCASE,
    scion COLLATE RTRIM,
    year INT CHECK (year > 0),
    age AS (2000 - year),
    label TEXT AS (upper(stock)) STORED,
    tree INT REFERENCES tree ON DELETE CASCADE,
    PRIMARY KEY (stock, scion DESC),
    UNIQUE (year)
) WITHOUT ROWID;
INSERT INTO graft (stock, scion, year, tree)
VALUES ('Quince', 'pear  ', 1990, 1), ('quince', 3.0, 1991, 2), ('M9', x'00', 1992, 3);

-- Long values in one piece and in several, and a leaf wide enough for long offsets.
CREATE TABLE survey (id INTEGER PRIMARY KEY, title TEXT UNIQUE, report BLOB) STRICT;
INSERT INTO survey VALUES
    (1, 'short', x'01'),
    (2, 'one piece', CAST(printf('%.4500c', 'a') AS BLOB)),
    (3, printf('%.33000c', 't'), NULL);

CREATE VIEW grove AS SELECT planted, count(*) AS trees FROM tree GROUP BY planted;
CREATE TRIGGER felled AFTER DELETE ON tree BEGIN
    INSERT INTO sample (rowid, value) VALUES (1000 + old.id, old.name);
END;
CREATE TABLE empty (a);
CREATE TABLE cleared AS SELECT id FROM tree WHERE id < 20;
CREATE TABLE dropped AS SELECT name FROM tree WHERE id < 20;

-- From format 2 on it has columns: one for each encoding, and one of mixed classes.
CREATE TABLE harvest (crates INT, grade INT, kilos REAL, share REAL, price NUMERIC, day TEXT, variety TEXT, remark TEXT, lot BLOB, other);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1200)
INSERT INTO harvest (rowid, crates, grade, kilos, share, price, day, variety, remark, lot, other)
SELECT iif(i < 700, i, i * i), i * 7 % 300, i % 3 * 1000000000000, i * 13 % 999 / 10.0, 1.0 / i, i % 50 / 4.0,
    date('2020-01-01', i || ' days'), iif(i % 11, iif(i % 2, 'Bosc', 'Comice'), NULL),
    printf('picked in the morning from row %d of the orchard by the river, and sorted before noon into %d crates for the market in town', i, i % 9),
    CAST(i * i AS BLOB), CASE i % 40 WHEN 0 THEN 'text' WHEN 1 THEN NULL WHEN 2 THEN 2.5 ELSE i END
FROM n;
ALTER TABLE harvest ADD COLUMN sold DEFAULT 'no';
UPDATE harvest SET sold = 'yes' WHERE rowid % 100 = 0;
