-- Indexes that SQLite does not have. They change no row, and integrity_check compares them with their tables.
CREATE INDEX covering ON graft (tree) INCLUDE (year, label);
