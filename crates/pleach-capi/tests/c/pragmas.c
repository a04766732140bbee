/* PRAGMAs and SQL that follow SQLite's conventions only through this library. */

#include "check.h"

#define NAMES(db, sql, expected) OWNED_TEXT(names(db, sql), expected)

static char *names(sqlite3 *db, const char *sql) {
    sqlite3_stmt *statement = prepare(db, sql);
    sqlite3_str *text = sqlite3_str_new(db);
    for (int i = 0; i < sqlite3_column_count(statement); i++)
        sqlite3_str_appendf(text, "%s%s", i ? "," : "", sqlite3_column_name(statement, i));
    sqlite3_finalize(statement);
    return sqlite3_str_finish(text);
}

static void no_value_is_refused(sqlite3 *db) {
    /* The PRAGMA, two values that it is set to in turn, and what it then reads. */
    static const char *const cases[][4] = {
        {"foreign_keys", "ON", "maybe", "0"},
        {"foreign_keys", "ON", "-1", "0"},
        {"recursive_triggers", "OFF", "'2 times'", "1"},
        {"synchronous", "OFF", "sometimes", "1"},
        {"cache_size", "10", "large", "0"},
        {"user_version", "3", "'12th'", "12"},
        {"user_version", "3", "3000000000", "0"},
        {"application_id", "3", "0x1F", "31"},
        {"busy_timeout", "20", "long", "20"},
        {"threads", "2", "-1", "2"},
        {"secure_delete", "ON", "''", "0"},
        {"freelist_count", "5", "6", "0"},
        {"encoding", "'UTF-16'", "utf16le", "UTF-8"},
        {"analysis_limit", "400", "-1", "400"},
        {"journal_size_limit", "400", "-7", "-1"},
        {"wal_autocheckpoint", "400", "-7", "0"},
        {"automatic_index", "OFF", "16", "1"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char sql[100];
        for (int value = 1; value <= 2; value++) {
            snprintf(sql, sizeof sql, "PRAGMA %s = %s", cases[i][0], cases[i][value]);
            OK(sqlite3_exec(db, sql, NULL, NULL, NULL));
        }
        snprintf(sql, sizeof sql, "PRAGMA %s", cases[i][0]);
        ANSWERS(db, sql, cases[i][3]);
    }
}

static void changes_can_be_counted(sqlite3 *db) {
    ANSWERS(db, "PRAGMA count_changes = 1; INSERT INTO t VALUES (8, 0), (9, 0); DELETE FROM t WHERE a > 7", "2 2");
    NAMES(db, "INSERT INTO t VALUES (8, 0)", "rows inserted");
    NAMES(db, "UPDATE t SET b = 1", "rows updated");
    NAMES(db, "DELETE FROM t", "rows deleted");
    RUN(db, "PRAGMA count_changes = 0; UPDATE t SET b = 1");
}

static void results_can_be_named_in_other_ways(sqlite3 *db) {
    const char *query = "SELECT A, x.b, a + 1, b AS c, * FROM t AS x";
    NAMES(db, query, "a,b,a + 1,c,a,b");
    RUN(db, "PRAGMA full_column_names = ON");
    NAMES(db, query, "t.a,t.b,a + 1,c,a,b");
    RUN(db, "PRAGMA short_column_names = OFF");
    NAMES(db, query, "t.a,t.b,a + 1,c,x.a,x.b");
    RUN(db, "PRAGMA full_column_names = OFF");
    NAMES(db, query, "A,x.b,a + 1,c,a,b");
    RUN(db, "PRAGMA short_column_names = ON");
}

static void an_update_checks_keys_after_each_row(sqlite3 *db) {
    ANSWERS(db, "UPDATE t SET a = a + 1", "!UNIQUE constraint failed: t.a");
    ANSWERS(db, "UPDATE t SET a = a - 1; SELECT a FROM t ORDER BY a", "0 1");
}

static void analyze_leaves_its_table(sqlite3 *db) {
    ANSWERS(db, "ATTACH ':memory:' AS other; ANALYZE t; ANALYZE t; SELECT name FROM sqlite_schema "
                "WHERE name = 'sqlite_stat1'; SELECT count(*) FROM other.sqlite_schema", "sqlite_stat1 0");
    ANSWERS(db, "ANALYZE; SELECT count(*) FROM other.sqlite_stat1", "0");
}

static void errors_start_as_programs_expect(sqlite3 *db) {
    ANSWERS(db, "SELECT 'a' REGEXP 'b'", "!no such function: REGEXP");
    ANSWERS(db, "PRAGMA encoding = latin1", "!unsupported encoding: latin1");
    EQUAL(sqlite3_exec(db, "CREATE VIRTUAL TABLE IF NOT EXISTS main.v USING absent(a)", 0, 0, 0), SQLITE_ERROR);
    CHECK(!sqlite3_strglob("no such module: absent*", sqlite3_errmsg(db)));
}

static void a_setting_needs_no_step(void) {
    sqlite3 *db = open_with(":memory:", "PRAGMA foreign_keys = OFF");
    for (int round = 0; round < 2; round++) {
        OK(sqlite3_finalize(prepare(db, "PRAGMA foreign_keys = ON")));
        OK(sqlite3_finalize(prepare(db, "PRAGMA busy_timeout = 7")));
        OK(sqlite3_finalize(prepare(db, "PRAGMA user_version = 7")));
        ANSWERS(db, "PRAGMA foreign_keys; PRAGMA busy_timeout; PRAGMA user_version", "1 7 0");
        ANSWERS(db, "PRAGMA foreign_keys = OFF; PRAGMA busy_timeout = 0", "0");
    }
    sqlite3_stmt *checkpoint = prepare(db, "PRAGMA wal_checkpoint");
    CHECK(!sqlite3_stmt_readonly(checkpoint));
    OK(sqlite3_finalize(checkpoint) || sqlite3_close(db));
}

static void only_wal_mode_has_frames_to_count(void) {
    sqlite3 *db = open_with("frames.db", "CREATE TABLE t(a)");
    int logged, copied;
    OK(sqlite3_wal_checkpoint_v2(db, NULL, SQLITE_CHECKPOINT_TRUNCATE, &logged, &copied));
    CHECK(logged == -1 && copied == -1);
    ANSWERS(db, "PRAGMA journal_mode = WAL; INSERT INTO t VALUES (1)", "wal");
    OK(sqlite3_wal_checkpoint_v2(db, NULL, SQLITE_CHECKPOINT_TRUNCATE, &logged, &copied));
    CHECK(logged == 0 && copied == 0);
    OK(sqlite3_close(db));
}

int main(void) {
    only_wal_mode_has_frames_to_count();
    a_setting_needs_no_step();
    sqlite3 *db = open_with("pragmas.db", "PRAGMA auto_vacuum = FULL");
    ANSWERS(db, "PRAGMA auto_vacuum", "1");
    ANSWERS(db, "PRAGMA encoding = 'UTF-8'; SELECT count(*) FROM pragma_module_list WHERE name = 'absent'", "0");
    errors_start_as_programs_expect(db);
    RUN(db, "CREATE TABLE t(a UNIQUE, b); INSERT INTO t VALUES (1, 0), (2, 0)");
    no_value_is_refused(db);
    changes_can_be_counted(db);
    results_can_be_named_in_other_ways(db);
    an_update_checks_keys_after_each_row(db);
    analyze_leaves_its_table(db);
    OK(sqlite3_close(db));
    return failures;
}
