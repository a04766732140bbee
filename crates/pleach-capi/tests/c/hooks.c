/* Hooks, tracing, the authorizer, limits and a connection's options. */

#include "check.h"

/* What the callbacks have heard since it was last checked. */
static sqlite3_str *heard;

#define HEARD(expected) \
    do { OWNED_TEXT(sqlite3_str_finish(heard), expected); heard = sqlite3_str_new(NULL); } while (0)

static int on_commit(void *refuses) { return sqlite3_str_appendall(heard, "commit;"), *(int *)refuses; }

static void on_rollback(void *data) { sqlite3_str_appendall(heard, "rollback;"); }

static void on_update(void *data, int action, const char *schema, const char *table, sqlite3_int64 rowid) {
    sqlite3_str_appendf(heard, "%d %s.%s %lld;", action, schema, table, rowid);
}

static void commits_and_changes_are_announced(sqlite3 *db) {
    int refuses = 0;
    CHECK(!sqlite3_commit_hook(db, on_commit, &refuses));
    sqlite3_rollback_hook(db, on_rollback, NULL);
    sqlite3_update_hook(db, on_update, NULL);
    RUN(db, "INSERT INTO t VALUES (7, 'a')");
    HEARD("18 main.t 7;commit;");
    refuses = 1;
    ANSWERS(db, "UPDATE t SET b = 'b'", "!constraint failed");
    EQUAL(sqlite3_extended_errcode(db), SQLITE_CONSTRAINT_COMMITHOOK);
    HEARD("23 main.t 7;commit;rollback;");
    CHECK(sqlite3_commit_hook(db, NULL, NULL) == &refuses);
    sqlite3_rollback_hook(db, NULL, NULL);
    sqlite3_update_hook(db, NULL, NULL);
}

static void before_update(void *data, sqlite3 *db, int action, const char *schema, const char *table,
                          sqlite3_int64 old_rowid, sqlite3_int64 new_rowid) {
    sqlite3_value *old, *new;
    OK(sqlite3_preupdate_old(db, 1, &old) || sqlite3_preupdate_new(db, 1, &new));
    sqlite3_str_appendf(heard, "%lld %s > %lld %s of %d at %d", old_rowid, sqlite3_value_text(old), new_rowid,
                        sqlite3_value_text(new), sqlite3_preupdate_count(db), sqlite3_preupdate_depth(db));
    CHECK(sqlite3_preupdate_new(db, 2, &new) != SQLITE_OK);
}

static void the_preupdate_hook_sees_both_rows(sqlite3 *db) {
    sqlite3_preupdate_hook(db, before_update, NULL);
    RUN(db, "UPDATE t SET a = 8, b = 'c'");
    HEARD("7 a > 8 c of 2 at 0");
    sqlite3_value *value;
    EQUAL(sqlite3_preupdate_new(db, 0, &value), SQLITE_MISUSE);
    sqlite3_preupdate_hook(db, NULL, NULL);
}

static int on_event(unsigned event, void *data, void *statement, void *detail) {
    if (event == SQLITE_TRACE_STMT)
        sqlite3_str_appendf(heard, "%s=%z;", (char *)detail, sqlite3_expanded_sql(statement));
    else if (event == SQLITE_TRACE_ROW)
        sqlite3_str_appendall(heard, "row;");
    else
        sqlite3_str_appendall(heard, event == SQLITE_TRACE_PROFILE ? "end;" : "close;");
    return 0;
}

static void on_text(void *data, const char *sql) { sqlite3_str_appendf(heard, "%s;", sql); }

static void statements_are_traced(void) {
    sqlite3 *db = open_with(":memory:", "CREATE TABLE t(a); CREATE TRIGGER r AFTER INSERT ON t BEGIN SELECT 1; END");
    sqlite3_trace(db, on_text, NULL);
    RUN(db, "INSERT INTO t VALUES (1)");
    HEARD("INSERT INTO t VALUES (1);-- TRIGGER r;-- SELECT 1;");
    OK(sqlite3_trace_v2(db, 15, on_event, NULL));
    sqlite3_stmt *statement = prepare(db, "SELECT ?");
    OK(sqlite3_bind_int(statement, 1, 5));
    EQUAL(sqlite3_step(statement), SQLITE_ROW);
    OK(sqlite3_finalize(statement));
    OK(sqlite3_close(db));
    HEARD("SELECT ?=SELECT 5;row;end;close;");
}

static int hide_b(void *verdict, int action, const char *table, const char *column, const char *schema, const char *trigger) {
    return action == SQLITE_READ && !strcmp(column, "b") ? *(int *)verdict : SQLITE_OK;
}

static void the_authorizer_is_asked_at_every_prepare(sqlite3 *db) {
    int verdict = SQLITE_OK;
    OK(sqlite3_set_authorizer(db, hide_b, &verdict));
    ANSWERS(db, "SELECT a, b FROM t", "8 c");
    verdict = SQLITE_IGNORE;
    ANSWERS(db, "SELECT a, b FROM t", "8 NULL");
    verdict = SQLITE_DENY;
    ANSWERS(db, "SELECT a, b FROM t", "!access to t.b is prohibited");
    EQUAL(sqlite3_errcode(db), SQLITE_AUTH);
    verdict = 99;
    ANSWERS(db, "SELECT a, b FROM t", "!authorizer malfunction");
    OK(sqlite3_set_authorizer(db, NULL, NULL));
}

static int stop_at_third_call(void *calls) { return ++*(int *)calls == 3; }

static void a_progress_handler_stops_an_endless_query(sqlite3 *db) {
    int calls = 0;
    sqlite3_progress_handler(db, 100, stop_at_third_call, &calls);
    ANSWERS(db, "WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n", "!interrupted");
    sqlite3_progress_handler(db, 0, NULL, NULL);
}

static void limits_and_options_take_effect(sqlite3 *db) {
    EQUAL(sqlite3_limit(db, SQLITE_LIMIT_LENGTH, 100), 1000000000);
    ANSWERS(db, "SELECT length(randomblob(101))", "!string or blob too big");
    EQUAL(sqlite3_limit(db, SQLITE_LIMIT_LENGTH, -1), 100);
    EQUAL(sqlite3_limit(db, 999, 1), -1);

    int is_on = -1;
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_FKEY, 1, &is_on));
    EQUAL(is_on, 1);
    ANSWERS(db, "PRAGMA foreign_keys", "1");
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_DQS_DML, 0, NULL));
    EQUAL(sqlite3_exec(db, "SELECT \"text\"", NULL, NULL, NULL), SQLITE_ERROR);
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_DQS_DML, -1, &is_on));
    EQUAL(is_on, 0);
    EQUAL(sqlite3_db_config(db, 5000, 0, NULL), SQLITE_ERROR);
}

static int on_log_commit(void *data, sqlite3 *db, const char *schema, int pages) {
    sqlite3_str_appendf(heard, "%s %d;", schema, pages > 0);
    return sqlite3_wal_checkpoint(db, schema);
}

static void the_wal_hook_may_make_a_checkpoint(void) {
    sqlite3 *db = open_with("logged.db", "CREATE TABLE t(a)");
    ANSWERS(db, "PRAGMA journal_mode = WAL", "wal");
    sqlite3_wal_hook(db, on_log_commit, NULL);
    RUN(db, "INSERT INTO t VALUES (1)");
    HEARD("main 1;");
    OK(sqlite3_close(db));
}

int main(void) {
    heard = sqlite3_str_new(NULL);
    sqlite3 *db = open_with(":memory:", "CREATE TABLE t(a INTEGER PRIMARY KEY, b)");
    commits_and_changes_are_announced(db);
    the_preupdate_hook_sees_both_rows(db);
    statements_are_traced();
    the_authorizer_is_asked_at_every_prepare(db);
    a_progress_handler_stops_an_endless_query(db);
    limits_and_options_take_effect(db);
    the_wal_hook_may_make_a_checkpoint();
    OK(sqlite3_close(db));
    CHECK(!sqlite3_str_finish(heard));
    return failures;
}
