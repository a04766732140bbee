-- Closing stores the adaptive indexes that these queries build, and a list of the rows that were written since.
PRAGMA adaptive = EAGER;
CREATE TABLE basket (grower TEXT, kilos);
INSERT INTO basket SELECT 'Grower ' || value % 37, value % 11 / 2.0 FROM generate_series(1, 400);
SELECT * FROM basket WHERE lower(grower) = 'grower 5';
SELECT * FROM basket WHERE lower(grower) = 'grower 6';
SELECT * FROM basket WHERE lower(grower) = 'grower 7';
SELECT * FROM basket WHERE kilos > 4;
UPDATE basket SET grower = 'GROWER 5', kilos = 9 WHERE rowid IN (1, 2, 399);
