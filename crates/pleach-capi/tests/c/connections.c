/* Opening and closing, locks, threads and forks. */

#include <pthread.h>
#include <sys/wait.h>

#include "check.h"

#define CREATING (SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI)
#define THREADS 4
#define ROWS_OF_A_THREAD 100

static void is_refused(const char *name, int flags, const char *vfs, int code, const char *message) {
    sqlite3 *db;
    EQUAL(sqlite3_open_v2(name, &db, flags, vfs), code);
    TEXT(sqlite3_errmsg(db), message);
    OK(sqlite3_close(db));
}

static void a_failed_open_says_why(void) {
    is_refused("absent/x.db", CREATING, NULL, SQLITE_CANTOPEN, "unable to open database file");
    is_refused("absent.db", SQLITE_OPEN_READONLY, NULL, SQLITE_CANTOPEN, "unable to open database file");
    is_refused(".", CREATING, NULL, SQLITE_CANTOPEN, "unable to open database file");
    is_refused("x.db", CREATING, "tape", SQLITE_ERROR, "no such vfs: tape");
    is_refused("file:x.db?mode=all", CREATING, NULL, SQLITE_ERROR, "no such access mode: all");
    is_refused("file://far/x.db", CREATING, NULL, SQLITE_ERROR, "invalid uri authority: far");

    FILE *file = fopen("letter.txt", "w");
    for (int i = 0; i < 100; i++) fputs("Dear reader, this is no database.\n", file);
    fclose(file);
    sqlite3 *db = open_with("letter.txt", "");
    ANSWERS(db, "CREATE TABLE t(a)", "!file is not a database");
    EQUAL(sqlite3_errcode(db), SQLITE_NOTADB);
    OK(sqlite3_close(db));
}

static void names_and_parameters_can_be_read_back(void) {
    sqlite3 *db;
    OK(sqlite3_open_v2("file:a%20b.db?colour=d%61rk&size=0x10&loud=yes", &db, CREATING, NULL));
    const char *name = sqlite3_db_filename(db, "main");
    CHECK(name[0] == '/' && strstr(name, "/a b.db"));
    TEXT(sqlite3_uri_parameter(name, "colour"), "dark");
    TEXT(sqlite3_uri_key(name, 1), "size");
    EQUAL(sqlite3_uri_int64(name, "size", 0), 16);
    CHECK(sqlite3_uri_boolean(name, "loud", 0) && !sqlite3_uri_parameter(name, "other"));
    CHECK(sqlite3_filename_database(sqlite3_filename_wal(name)) == name);

    RUN(db, "ATTACH ':memory:' AS extra");
    TEXT(sqlite3_db_name(db, 2), "extra");
    TEXT(sqlite3_db_filename(db, "extra"), "");
    CHECK(!sqlite3_db_filename(db, "absent") && !sqlite3_db_name(db, 3));
    EQUAL(sqlite3_db_readonly(db, "main"), 0);
    EQUAL(sqlite3_db_readonly(db, "absent"), -1);
    OK(sqlite3_close(db));
}

static void pragmas_are_lenient(void) {
    sqlite3 *db = open_with(":memory:", "PRAGMA no_such_thing; PRAGMA no_such_thing = 3");
    ANSWERS(db, "PRAGMA busy_timeout; PRAGMA journal_mode", "0 memory");
    ANSWERS(db, "PRAGMA read_uncommitted = ON; PRAGMA read_uncommitted", "1");
    OK(sqlite3_close(db));
}

static int all_equal(void *data, int left_length, const void *left, int right_length, const void *right) { return 0; }

static void a_connection_outlives_its_statements(void) {
    sqlite3 *db = open_with(":memory:", "");
    int freed = 0, closed = 0;
    OK(sqlite3_set_clientdata(db, "mine", &freed, count_call));
    CHECK(sqlite3_get_clientdata(db, "mine") == &freed);
    OK(sqlite3_create_collation_v2(db, "unused", SQLITE_UTF8, &closed, all_equal, count_call));
    sqlite3_stmt *first = prepare(db, "SELECT 1"), *second = prepare(db, "SELECT 2");
    CHECK(sqlite3_next_stmt(db, NULL) == second && sqlite3_next_stmt(db, second) == first);
    CHECK(!sqlite3_next_stmt(db, first) && sqlite3_db_handle(first) == db);
    EQUAL(sqlite3_close(db), SQLITE_BUSY);
    OK(sqlite3_close_v2(db));
    EQUAL(sqlite3_exec(db, "SELECT 1", NULL, NULL, NULL), SQLITE_MISUSE);
    EQUAL(sqlite3_step(first), SQLITE_ROW);
    OK(sqlite3_finalize(first));
    CHECK(freed == 1 && closed == 0);
    OK(sqlite3_finalize(second));
    EQUAL(closed, 1);
}

static int give_up_at_third_call(void *calls, int earlier) {
    EQUAL(earlier, *(int *)calls);
    return ++*(int *)calls < 3;
}

static void a_second_writer_is_busy_and_can_try_again(void) {
    sqlite3 *first = open_with("busy.db", "CREATE TABLE t(a)"), *second = open_with("busy.db", "");
    ANSWERS(first, "PRAGMA journal_mode = WAL; BEGIN; INSERT INTO t VALUES (1)", "wal");
    EQUAL(sqlite3_txn_state(first, NULL), SQLITE_TXN_WRITE);
    EQUAL(sqlite3_get_autocommit(first), 0);
    sqlite3_stmt *insert = prepare(second, "INSERT INTO t VALUES (2)");
    EQUAL(sqlite3_step(insert), SQLITE_BUSY);
    TEXT(sqlite3_errmsg(second), "database is locked");
    int calls = 0;
    OK(sqlite3_busy_handler(second, give_up_at_third_call, &calls));
    EQUAL(sqlite3_step(insert), SQLITE_BUSY);
    EQUAL(calls, 3);
    RUN(first, "COMMIT");
    EQUAL(sqlite3_step(insert), SQLITE_DONE);
    CHECK(sqlite3_changes(second) == 1 && sqlite3_last_insert_rowid(second) == 2);
    OK(sqlite3_finalize(insert));
    OK(sqlite3_wal_checkpoint_v2(first, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL));
    OK(sqlite3_close(first) || sqlite3_close(second));
}

static void *insert_rows(void *db) {
    sqlite3_stmt *insert = prepare(db, "INSERT INTO t VALUES (?)");
    for (int i = 1; i <= ROWS_OF_A_THREAD; i++) {
        OK(sqlite3_bind_int(insert, 1, i));
        EQUAL(sqlite3_step(insert), SQLITE_DONE);
        OK(sqlite3_reset(insert));
    }
    OK(sqlite3_finalize(insert));
    return NULL;
}

static void *count_forever(void *statement) {
    EQUAL(sqlite3_step(statement), SQLITE_INTERRUPT);
    return NULL;
}

static void signal_start(sqlite3_context *context, int count, sqlite3_value **values) {
    EQUAL(write(*(int *)sqlite3_user_data(context), "", 1), 1);
    sqlite3_result_int(context, 1);
}

static void threads_share_a_connection(void) {
    sqlite3 *db = open_with(":memory:", "CREATE TABLE t(a)");
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, insert_rows, db);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    ANSWERS(db, "SELECT count(*), sum(a) FROM t", "400 20200");

    int started[2];
    char byte;
    OK(pipe(started));
    OK(sqlite3_create_function(db, "start", 0, SQLITE_UTF8, &started[1], signal_start, NULL, NULL));
    sqlite3_stmt *endless =
        prepare(db, "WITH n(i) AS (SELECT start() UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n");
    pthread_create(&threads[0], NULL, count_forever, endless);
    EQUAL(read(started[0], &byte, 1), 1);
    EQUAL(sqlite3_mutex_try(sqlite3_db_mutex(db)), SQLITE_BUSY);
    sqlite3_interrupt(db);
    pthread_join(threads[0], NULL);
    EQUAL(sqlite3_finalize(endless), SQLITE_INTERRUPT);
    ANSWERS(db, "SELECT 1", "1");
    OK(sqlite3_close(db));
}

static void the_child_of_a_fork_opens_its_own_connection(void) {
    sqlite3 *parent = open_with("forked.db", "CREATE TABLE t(a); INSERT INTO t VALUES ('parent')");
    pid_t child = fork();
    if (child == 0) {
        sqlite3 *own = open_with("forked.db", "INSERT INTO t VALUES ('child')");
        OK(sqlite3_close(own));
        end_child();
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    ANSWERS(parent, "INSERT INTO t VALUES ('again'); SELECT a FROM t; PRAGMA integrity_check", "parent child again ok");
    OK(sqlite3_close(parent));
}

static void interrupt(sqlite3_context *context, int count, sqlite3_value **values) {
    sqlite3_interrupt(sqlite3_context_db_handle(context));
}

static void only_an_interrupted_write_ends_the_transaction(void) {
#define ENDLESS "WITH n(i) AS (SELECT 1 UNION ALL SELECT interrupt() FROM n) SELECT count(*) FROM n"
    sqlite3 *db = open_with(":memory:", "CREATE TABLE t(a); BEGIN; INSERT INTO t VALUES (1)");
    OK(sqlite3_create_function(db, "interrupt", 0, SQLITE_UTF8, NULL, interrupt, NULL, NULL));
    ANSWERS(db, ENDLESS, "!interrupted");
    CHECK(!sqlite3_get_autocommit(db));
    ANSWERS(db, "INSERT INTO t " ENDLESS, "!interrupted");
    CHECK(sqlite3_get_autocommit(db));
    ANSWERS(db, "SELECT count(*) FROM t", "0");
    OK(sqlite3_close(db));
}

static void extensions_can_be_forbidden(void) {
    sqlite3 *db = open_with(":memory:", "");
    int loads = -1, tokenizes = -1;
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION, 0, &loads));
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_FTS3_TOKENIZER, 0, &tokenizes));
    CHECK(!loads && !tokenizes);
    OK(sqlite3_close(db));
}

static int add_statement(unsigned event, void *text, void *statement, void *sql) {
    sqlite3_str_appendf(text, "<%s>", (char *)sql);
    return 0;
}

static void texts_end_where_programs_expect(void) {
    sqlite3 *db = open_with(":memory:", "");
    ANSWERS(db, "ATTACH 'no/such: folder' AS a", "!unable to open database: no/such: folder");
    sqlite3_stmt *statement = prepare(db, "SELECT ?, 2");
    OK(sqlite3_bind_text(statement, 1, "a\0b", 3, SQLITE_STATIC));
    OWNED_TEXT(sqlite3_expanded_sql(statement), "SELECT 'a', 2");
    sqlite3_str *traced = sqlite3_str_new(db);
    OK(sqlite3_trace_v2(db, SQLITE_TRACE_STMT, add_statement, traced));
    RUN(db, "BEGIN;\n  COMMIT; ");
    OWNED_TEXT(sqlite3_str_finish(traced), "<BEGIN;><COMMIT;>");
    OK(sqlite3_finalize(statement) || sqlite3_close(db));
}

int main(void) {
    only_an_interrupted_write_ends_the_transaction();
    extensions_can_be_forbidden();
    texts_end_where_programs_expect();
    a_failed_open_says_why();
    names_and_parameters_can_be_read_back();
    pragmas_are_lenient();
    a_connection_outlives_its_statements();
    a_second_writer_is_busy_and_can_try_again();
    threads_share_a_connection();
    the_child_of_a_fork_opens_its_own_connection();
    return failures;
}
