/* Where Pleach is not SQLite, and says so. */

#include <sys/wait.h>

#include "check.h"

static void it_tells_what_it_is(sqlite3 *db) {
    CHECK(!strncmp(sqlite3_sourceid(), "Pleach ", 7));
    ANSWERS(db, "SELECT sqlite_source_id()", sqlite3_sourceid());
    ANSWERS(db, "SELECT sqlite_compileoption_used('pleach'), count(*) FROM pragma_compile_options "
                "WHERE compile_options = 'PLEACH'", "1 1");
    /* SQLite's defaults, though not those of the build which the other tests can be run on. */
    ANSWERS(db, "PRAGMA foreign_keys", "0");
    EQUAL(sqlite3_load_extension(db, "extension", NULL, NULL), SQLITE_ERROR);
    TEXT(sqlite3_errmsg(db), "not authorized");
}

static void what_is_missing_is_refused_by_name(sqlite3 *db) {
    ANSWERS(db, "PRAGMA key = 'secret'", "!encryption (PRAGMA key) is not supported");
    EQUAL(sqlite3_vfs_register(&(sqlite3_vfs){0}, 1), SQLITE_ERROR);
}

static void a_sqlite_file_is_left_alone(void) {
    char written[4096] = "SQLite format 3", found[sizeof written + 1];
    FILE *file = fopen("old.sqlite", "w+");
    fwrite(written, 1, sizeof written, file);
    fflush(file);
    sqlite3 *db = open_with("old.sqlite", ""), *other = open_with(":memory:", "");
    EQUAL(sqlite3_exec(db, "CREATE TABLE t(a)", NULL, NULL, NULL), SQLITE_NOTADB);
    CHECK(strstr(sqlite3_errmsg(db), ".dump") && strstr(sqlite3_errmsg(db), "old.sqlite"));
    CHECK(!sqlite3_backup_init(db, "main", other, "main"));
    OK(sqlite3_close(db) || sqlite3_close(other));
    rewind(file);
    CHECK(fread(found, 1, sizeof found, file) == sizeof written && !memcmp(found, written, sizeof written));
    fclose(file);
}

static void misuse_its_statement(sqlite3_context *context, int count, sqlite3_value **values) {
    sqlite3 *db = sqlite3_context_db_handle(context);
    sqlite3_stmt *running = sqlite3_next_stmt(db, NULL);
    EQUAL(sqlite3_step(running), SQLITE_MISUSE);
    EQUAL(sqlite3_reset(running), SQLITE_MISUSE);
    EQUAL(sqlite3_finalize(running), SQLITE_MISUSE);
    EQUAL(sqlite3_close(db), SQLITE_BUSY);
    sqlite3_result_text(context, sqlite3_sql(running), -1, SQLITE_TRANSIENT);
}

static int misuse_the_traced_statement(unsigned event, void *calls, void *traced, void *detail) {
    count_call(calls);
    EQUAL(sqlite3_step(traced), SQLITE_MISUSE);
    EQUAL(sqlite3_reset(traced), SQLITE_MISUSE);
    EQUAL(sqlite3_finalize(traced), SQLITE_MISUSE);
    if (event == SQLITE_TRACE_ROW)
        TEXT((const char *)sqlite3_column_text(traced, 0), "7");
    return 0;
}

static void a_callback_cannot_pull_its_statement_away(sqlite3 *db) {
    OK(sqlite3_create_function(db, "misuse", 0, SQLITE_UTF8, NULL, misuse_its_statement, NULL, NULL));
    ANSWERS(db, "SELECT misuse()", "SELECT misuse()");
    int calls = 0;
    OK(sqlite3_trace_v2(db, SQLITE_TRACE_STMT | SQLITE_TRACE_ROW | SQLITE_TRACE_PROFILE, misuse_the_traced_statement, &calls));
    ANSWERS(db, "SELECT 7", "7");
    EQUAL(calls, 3);
    OK(sqlite3_trace_v2(db, 0, NULL, NULL));
}

static void a_child_leaves_its_parents_files_alone(sqlite3 *in_memory) {
    sqlite3 *db = open_with("parent.db", "CREATE TABLE t(a); BEGIN; INSERT INTO t VALUES (1)");
    sqlite3_stmt *query = prepare(db, "SELECT a FROM t");
    EQUAL(sqlite3_step(query), SQLITE_ROW);
    pid_t child = fork();
    if (child == 0) {
        ANSWERS(in_memory, "SELECT 1", "1");
        ANSWERS(db, "COMMIT", "!a connection to a file does not survive a fork: open another");
        OK(sqlite3_finalize(query) || sqlite3_close(db));
        ANSWERS(open_with("parent.db", ""), "INSERT INTO t VALUES (2)", "!database is locked");
        end_child();
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    OK(sqlite3_finalize(query));
    ANSWERS(db, "COMMIT; SELECT a FROM t; PRAGMA integrity_check", "1 ok");
    OK(sqlite3_close(db));
}

static void a_reader_may_ask_for_wal_mode(void) {
    OK(sqlite3_close(open_with("converted.db", "CREATE TABLE t(a)")));
    sqlite3 *db = open_with("file:converted.db?mode=ro", "");
    ANSWERS(db, "PRAGMA journal_mode = WAL", "wal");
    OK(sqlite3_close(db));
}

int main(void) {
    a_reader_may_ask_for_wal_mode();
    sqlite3 *db = open_with(":memory:", "");
    it_tells_what_it_is(db);
    what_is_missing_is_refused_by_name(db);
    a_sqlite_file_is_left_alone();
    a_callback_cannot_pull_its_statement_away(db);
    a_child_leaves_its_parents_files_alone(db);
    OK(sqlite3_close(db));
    return failures;
}
