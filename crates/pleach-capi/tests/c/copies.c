/* Backups, serialized databases and blobs in pieces. */

#include "check.h"

static void a_backup_goes_in_steps(sqlite3 *source) {
    sqlite3 *target = open_with("copy.db", "CREATE TABLE old(a)");
    CHECK(!sqlite3_backup_init(target, "absent", source, "main"));
    TEXT(sqlite3_errmsg(target), "unknown database absent");
    sqlite3_backup *backup = sqlite3_backup_init(target, "main", source, "main");
    EQUAL(sqlite3_backup_pagecount(backup), 0);
    RUN(source, "BEGIN IMMEDIATE");
    EQUAL(sqlite3_backup_step(backup, 1), SQLITE_BUSY);
    RUN(source, "ROLLBACK");
    OK(sqlite3_backup_step(backup, 1));
    CHECK(0 < sqlite3_backup_remaining(backup) && sqlite3_backup_remaining(backup) < sqlite3_backup_pagecount(backup));
    EQUAL(sqlite3_close(source), SQLITE_BUSY);
    EQUAL(sqlite3_backup_step(backup, -1), SQLITE_DONE);
    OK(sqlite3_backup_finish(backup));
    ANSWERS(target, "SELECT name FROM sqlite_schema; SELECT sum(length(data)) FROM t", "t 200000");
    OK(sqlite3_close(target));
}

static void an_image_becomes_a_database(sqlite3 *source) {
    sqlite3_int64 size;
    unsigned char *image = sqlite3_serialize(source, "main", &size, 0);
    sqlite3 *copy = open_with(":memory:", "ATTACH ':memory:' AS fixed");
    OK(sqlite3_deserialize(copy, "fixed", image, size, size, SQLITE_DESERIALIZE_READONLY));
    ANSWERS(copy, "SELECT count(*) FROM fixed.t", "2");
    ANSWERS(copy, "DELETE FROM fixed.t", "!attempt to write a readonly database");
    RUN(copy, "DETACH fixed");
    OK(sqlite3_deserialize(copy, "main", image, size, size, SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE));
    ANSWERS(copy, "INSERT INTO t VALUES (3, 'more'); SELECT count(*) FROM t", "3");
    CHECK(!sqlite3_serialize(copy, "absent", &size, 0));
    OK(sqlite3_close(copy));
}

static void a_blob_is_read_and_written_in_place(sqlite3 *db) {
    sqlite3_blob *blob;
    char piece[] = "......";
    EQUAL(sqlite3_blob_open(db, "main", "t", "data", 9, 0, &blob), SQLITE_ERROR);
    TEXT(sqlite3_errmsg(db), "no such rowid: 9");
    OK(sqlite3_blob_open(db, "main", "t", "data", 1, 1, &blob));
    EQUAL(sqlite3_blob_bytes(blob), 100000);
    OK(sqlite3_blob_write(blob, "pleach", 6, 70000));
    EQUAL(sqlite3_blob_read(blob, piece, 6, 99995), SQLITE_ERROR);
    TEXT(piece, "......");
    OK(sqlite3_blob_read(blob, piece, 4, 70002));
    TEXT(piece, "each..");
    OK(sqlite3_blob_reopen(blob, 2));
    RUN(db, "UPDATE t SET data = 'short' WHERE id = 2");
    EQUAL(sqlite3_blob_read(blob, piece, 1, 0), SQLITE_ABORT);
    OK(sqlite3_blob_close(blob));
    ANSWERS(db, "SELECT substr(data, 70001, 6) FROM t WHERE id = 1", "pleach");

    OK(sqlite3_blob_open(db, "main", "t", "data", 2, 0, &blob));
    EQUAL(sqlite3_blob_write(blob, "x", 1, 0), SQLITE_READONLY);
    EQUAL(sqlite3_close(db), SQLITE_BUSY);
    sqlite3_blob_close(blob);
}

int main(void) {
    sqlite3 *db = open_with(":memory:", "CREATE TABLE t(id INTEGER PRIMARY KEY, data);"
                                        "INSERT INTO t VALUES (1, zeroblob(100000)), (2, randomblob(100000))");
    a_backup_goes_in_steps(db);
    an_image_becomes_a_database(db);
    a_blob_is_read_and_written_in_place(db);
    OK(sqlite3_close(db));
    return failures;
}
