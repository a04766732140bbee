/* The extension sqlite-vec, whose library SQLITE_VEC names. */

#include "check.h"

#define NEAREST "SELECT rowid FROM v WHERE embedding MATCH '[500.2, 1, 0]' "

static sqlite3 *open_vectors(const char *script) {
    sqlite3 *db = open_with("vectors.db", "");
    OK(sqlite3_enable_load_extension(db, 1));
    OK(sqlite3_load_extension(db, getenv("SQLITE_VEC"), NULL, NULL));
    RUN(db, script);
    return db;
}

int main(void) {
    sqlite3 *db = open_vectors(
        "CREATE VIRTUAL TABLE v USING vec0(embedding float[3], parity text, +note text);"
        "CREATE TABLE item(id INTEGER PRIMARY KEY, name);"
        "WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n WHERE i < 1500) INSERT INTO item SELECT i, 'item ' || i FROM n;"
        "INSERT INTO v(rowid, embedding, parity, note) SELECT id, json_array(id, 1, 0), iif(id % 2, 'odd', 'even'), name FROM item");
    ANSWERS(db, NEAREST "AND k = 3", "500 501 499");
    ANSWERS(db, NEAREST "ORDER BY distance LIMIT 2", "500 501");
    ANSWERS(db, NEAREST "AND k = 2 AND parity = 'odd'", "501 499");
    ANSWERS(db, NEAREST "AND k = 2 AND rowid IN (3, 1400, 7)", "7 3");
    ANSWERS(db, "SELECT name, note, round(distance, 1) FROM v JOIN item ON id = v.rowid WHERE embedding MATCH '[1499, 1, 2]' AND k = 1",
            "item 1499 item 1499 2.0");

    RUN(db, "BEGIN; DELETE FROM v WHERE rowid = 500; UPDATE v SET embedding = '[500, 1, 0.1]' WHERE rowid = 9");
    ANSWERS(db, NEAREST "AND k = 2", "9 501");
    RUN(db, "SAVEPOINT s; INSERT INTO v(rowid, embedding, parity) VALUES (2000, '[500.2, 1, 0]', 'even')");
    ANSWERS(db, NEAREST "AND k = 1; ROLLBACK TO s;" NEAREST "AND k = 1; ROLLBACK;" NEAREST "AND k = 1", "2000 9 500");
    CHECK(sqlite3_exec(db, "INSERT INTO v(rowid, embedding, parity) VALUES (2000, '[500.2, 1, 0]', ''), (2001, '[1]', '')", 0, 0, 0));
    RUN(db, "DELETE FROM v WHERE rowid = 501; BEGIN; DELETE FROM v WHERE rowid = 500");
    OK(sqlite3_close(db));

    db = open_vectors("CREATE VIRTUAL TABLE w USING vec0(name text primary key, shelf integer partition key, code int8[2]);"
                      "INSERT INTO w VALUES ('fig', 1, vec_int8('[1, 2]')), ('yam', 1, vec_int8('[9, 9]')), ('oat', 2, vec_int8('[8, 8]'))");
    ANSWERS(db, NEAREST "AND k = 2; SELECT count(*) FROM v", "500 499 1499");
    ANSWERS(db, "SELECT vec_to_json(embedding) FROM v WHERE rowid = 9", "[9.000000,1.000000,0.000000]");
    ANSWERS(db, "SELECT name FROM w WHERE code MATCH vec_int8('[8, 8]') AND k = 1 AND shelf = 1", "yam");
    ANSWERS(db, "DELETE FROM w WHERE name = 'yam'; SELECT name FROM w ORDER BY name", "fig oat");
    ANSWERS(db, "SELECT value FROM vec_each('[1, 2]')", "1.0 2.0");
    ANSWERS(db, "PRAGMA integrity_check; DROP TABLE v; DROP TABLE w; SELECT name FROM sqlite_schema WHERE name NOT LIKE 'sqlite%'", "ok item");
    OK(sqlite3_close(db));
    return failures != 0;
}
