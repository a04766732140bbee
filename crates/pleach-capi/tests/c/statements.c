/* Preparing, binding, stepping and reading columns. */

#include "check.h"

static void tails_follow_each_statement(sqlite3 *db) {
    const char *script = " SELECT ';' ; ; /* next */ SELECT 2; -- end", *tail;
    sqlite3_stmt *statement;
    OK(sqlite3_prepare_v2(db, script, -1, &statement, &tail));
    TEXT(sqlite3_sql(statement), " SELECT ';' ;");
    OK(sqlite3_finalize(statement));
    OK(sqlite3_prepare_v3(db, tail, -1, SQLITE_PREPARE_PERSISTENT, &statement, &tail));
    TEXT(tail, " -- end");
    OK(sqlite3_finalize(statement));
    OK(sqlite3_prepare_v2(db, tail, -1, &statement, &tail));
    CHECK(!statement && !*tail);

    char *unterminated = memcpy(malloc(8), "SELECT 7", 8);
    OK(sqlite3_prepare_v2(db, unterminated, 8, &statement, &tail));
    CHECK(tail == unterminated + 8);
    free(unterminated);
    OK(sqlite3_finalize(statement));

    char *long_script = sqlite3_mprintf("SELECT length('%.*c'); SELECT 2", 5000, ';');
    ANSWERS(db, long_script, "5000 2");
    sqlite3_free(long_script);
    ANSWERS(db, "SELECT hex('caf\xe9''s'), typeof('\xff') -- \xfe", "636166E92773 text");
}

static void wide_text_goes_in_and_out(sqlite3 *db) {
    const void *script = u"SELECT ?||'é😀' AS ñ;SELECT 2", *tail;
    sqlite3_stmt *statement;
    OK(sqlite3_prepare16_v2(db, script, -1, &statement, &tail));
    CHECK(!memcmp(tail, u"SELECT 2", 18));
    OK(sqlite3_bind_text16(statement, 1, u"ü", -1, SQLITE_STATIC));
    EQUAL(sqlite3_step(statement), SQLITE_ROW);
    TEXT(sqlite3_column_text(statement, 0), "üé😀");
    CHECK(!memcmp(sqlite3_column_text16(statement, 0), u"üé😀", 10));
    EQUAL(sqlite3_column_bytes16(statement, 0), 8);
    CHECK(!memcmp(sqlite3_column_name16(statement, 0), u"ñ", 4));
    OK(sqlite3_finalize(statement));
}

static void columns_convert_and_their_pointers_last(sqlite3 *db) {
    sqlite3_stmt *statement = prepare(db, "SELECT 4294967298, 2.5, '12abc', x'4100', NULL, x''");
    EQUAL(sqlite3_data_count(statement), 0);
    EQUAL(sqlite3_step(statement), SQLITE_ROW);
    int types[] = {SQLITE_INTEGER, SQLITE_FLOAT, SQLITE_TEXT, SQLITE_BLOB, SQLITE_NULL};
    for (int i = 0; i < 5; i++) EQUAL(sqlite3_column_type(statement, i), types[i]);
    const void *texts[5];
    for (int i = 0; i < 5; i++) texts[i] = sqlite3_column_text(statement, i);
    EQUAL(sqlite3_column_int(statement, 0), 2);
    EQUAL(sqlite3_column_int64(statement, 2), 12);
    CHECK(sqlite3_column_double(statement, 1) == 2.5);
    EQUAL(sqlite3_column_bytes(statement, 0), 10);
    EQUAL(sqlite3_column_bytes(statement, 3), 2);
    CHECK(!memcmp(sqlite3_column_blob(statement, 3), "A", 2));
    CHECK(!texts[4] && !sqlite3_column_blob(statement, 5));
    TEXT(sqlite3_column_text(statement, 5), "");
    TEXT(texts[0], "4294967298");
    TEXT(texts[1], "2.5");
    TEXT(texts[2], "12abc");

    sqlite3_value *copy = sqlite3_value_dup(sqlite3_column_value(statement, 2));
    EQUAL(sqlite3_errcode(db), SQLITE_ROW);
    EQUAL(sqlite3_column_type(statement, 6), SQLITE_NULL);
    EQUAL(sqlite3_errcode(db), SQLITE_RANGE);
    CHECK(!sqlite3_column_text(statement, -1) && !sqlite3_column_name(statement, 6));
    OK(sqlite3_finalize(statement));
    TEXT(sqlite3_value_text(copy), "12abc");
    sqlite3_value_free(copy);
}

static int frees;

static void count_free(void *text) { frees++, free(text); }

static void parameters_keep_their_values_across_resets(sqlite3 *db) {
    sqlite3_stmt *statement = prepare(db, "SELECT :a, ?3, :a, quote(@b)");
    EQUAL(sqlite3_bind_parameter_count(statement), 4);
    EQUAL(sqlite3_bind_parameter_index(statement, "@b"), 4);
    TEXT(sqlite3_bind_parameter_name(statement, 3), "?3");
    CHECK(!sqlite3_bind_parameter_name(statement, 2) && !sqlite3_bind_parameter_name(statement, 0));

    OK(sqlite3_bind_text(statement, 1, strdup("it's"), -1, count_free));
    OK(sqlite3_bind_double(statement, 3, 1.5));
    OK(sqlite3_bind_zeroblob(statement, 4, 2));
    EQUAL(sqlite3_bind_text(statement, 5, strdup("x"), 1, count_free), SQLITE_RANGE);
    EQUAL(sqlite3_bind_zeroblob64(statement, 2, 1ULL << 40), SQLITE_TOOBIG);
    EQUAL(frees, 1);
    for (int run = 0; run < 2; run++) {
        EQUAL(sqlite3_step(statement), SQLITE_ROW);
        TEXT(sqlite3_column_text(statement, 2), "it's");
        TEXT(sqlite3_column_text(statement, 3), "X'0000'");
        EQUAL(sqlite3_bind_int(statement, 1, 0), SQLITE_MISUSE);
        OK(sqlite3_reset(statement));
    }
    OK(sqlite3_bind_blob(statement, 4, "\x01", 1, SQLITE_TRANSIENT));
    OWNED_TEXT(sqlite3_expanded_sql(statement), "SELECT 'it''s', 1.5, 'it''s', quote(x'01')");
    OK(sqlite3_clear_bindings(statement));
    EQUAL(frees, 2);
    OWNED_TEXT(sqlite3_expanded_sql(statement), "SELECT NULL, NULL, NULL, quote(NULL)");
    EQUAL(sqlite3_stmt_status(statement, SQLITE_STMTSTATUS_RUN, 0), 2);
    CHECK(sqlite3_stmt_status(statement, SQLITE_STMTSTATUS_VM_STEP, 0) > 0);
    RUN(db, "CREATE TABLE measured(a)");
    for (int counter = SQLITE_DBSTATUS_CACHE_USED; counter <= SQLITE_DBSTATUS_STMT_USED; counter++) {
        int bytes, peak;
        OK(sqlite3_db_status(db, counter, &bytes, &peak, 0));
        CHECK(bytes > 0);
    }
    OK(sqlite3_finalize(statement));
}

static void a_failed_step_is_reported_again_by_the_reset(sqlite3 *db) {
    RUN(db, "CREATE TABLE once(a UNIQUE); INSERT INTO once VALUES (1)");
    sqlite3_stmt *statement = prepare(db, "INSERT INTO once VALUES (1)");
    EQUAL(sqlite3_step(statement), SQLITE_CONSTRAINT);
    EQUAL(sqlite3_extended_errcode(db), SQLITE_CONSTRAINT_UNIQUE);
    RUN(db, "");
    EQUAL(sqlite3_reset(statement), SQLITE_CONSTRAINT);
    OK(sqlite3_finalize(statement));
    TEXT(sqlite3_errmsg(db), "UNIQUE constraint failed: once.a");

    OK(sqlite3_prepare(db, "INSERT INTO once(rowid) VALUES (1)", -1, &statement, NULL));
    OK(sqlite3_extended_result_codes(db, 1));
    EQUAL(sqlite3_step(statement), SQLITE_ERROR);
    EQUAL(sqlite3_finalize(statement), SQLITE_CONSTRAINT_ROWID);
    OK(sqlite3_extended_result_codes(db, 0));

    EQUAL(sqlite3_prepare_v2(db, "SELECT rowyd FROM once", -1, &statement, NULL), SQLITE_ERROR);
    TEXT(sqlite3_errmsg(db), "no such column: rowyd");
    EQUAL(sqlite3_error_offset(db), 7);
    ANSWERS(db, "SELECT * FROM onse", "!no such table: onse");
    EQUAL(sqlite3_error_offset(db), -1);
    ANSWERS(db, "CREATE TABLE last(id INTEGER PRIMARY KEY AUTOINCREMENT); INSERT INTO last VALUES (0x7fffffffffffffff), (NULL)",
            "!database or disk is full");
    EQUAL(sqlite3_errcode(db), SQLITE_FULL);
}

static void a_statement_follows_the_schema_and_starts_again(sqlite3 *db) {
    RUN(db, "CREATE TABLE grown(a TEXT); INSERT INTO grown VALUES ('x')");
    sqlite3_stmt *statement = prepare(db, "SELECT * FROM grown");
    TEXT(sqlite3_column_decltype(statement, 0), "TEXT");
    RUN(db, "ALTER TABLE grown ADD b DEFAULT 5");
    for (int run = 0; run < 2; run++) {
        EQUAL(sqlite3_step(statement), SQLITE_ROW);
        CHECK(sqlite3_stmt_busy(statement) && sqlite3_stmt_readonly(statement));
        EQUAL(sqlite3_column_count(statement), 2);
        TEXT(sqlite3_column_name(statement, 1), "b");
        EQUAL(sqlite3_step(statement), SQLITE_DONE);
        CHECK(!sqlite3_stmt_busy(statement));
    }
    EQUAL(sqlite3_stmt_status(statement, SQLITE_STMTSTATUS_REPREPARE, 0), 1);
    OK(sqlite3_finalize(statement));
}

static void columns_tell_where_they_come_from(sqlite3 *db) {
    RUN(db, "CREATE TABLE known(id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL COLLATE NOCASE)");
    sqlite3_stmt *statement = prepare(db, "SELECT name AS n, id + 1 FROM known");
    TEXT(sqlite3_column_database_name(statement, 0), "main");
    TEXT(sqlite3_column_table_name(statement, 0), "known");
    TEXT(sqlite3_column_origin_name(statement, 0), "name");
    CHECK(!sqlite3_column_table_name(statement, 1) && !sqlite3_column_decltype(statement, 1));
    OK(sqlite3_finalize(statement));

    statement = prepare(db, "DELETE FROM known RETURNING name");
    TEXT(sqlite3_column_decltype(statement, 0), "TEXT");
    OK(sqlite3_finalize(statement));

    const char *type, *collation;
    int required, key, counts;
    OK(sqlite3_table_column_metadata(db, NULL, "known", "name", &type, &collation, &required, &key, &counts));
    TEXT(type, "TEXT");
    TEXT(collation, "NOCASE");
    CHECK(required && !key && !counts);
    OK(sqlite3_table_column_metadata(db, "main", "known", "rowid", NULL, NULL, NULL, &key, &counts));
    CHECK(key && counts);
    OK(sqlite3_table_column_metadata(db, NULL, "known", NULL, NULL, NULL, NULL, NULL, NULL));
    EQUAL(sqlite3_table_column_metadata(db, NULL, "known", "x", &type, NULL, NULL, NULL, NULL), SQLITE_ERROR);
    TEXT(sqlite3_errmsg(db), "no such table column: known.x");
}

static void what_might_write_is_not_read_only(sqlite3 *db) {
    const char *texts[] = {"BEGIN", "DETACH x", "BEGIN IMMEDIATE", "DROP TABLE IF EXISTS x", "EXPLAIN DELETE FROM once"};
    for (int i = 0; i < 5; i++) {
        sqlite3_stmt *statement = prepare(db, texts[i]);
        EQUAL(sqlite3_stmt_readonly(statement), i < 2);
        OK(sqlite3_finalize(statement));
    }
}

static void plans_have_their_columns(sqlite3 *db) {
    sqlite3_stmt *statement = prepare(db, "EXPLAIN QUERY PLAN SELECT * FROM once");
    EQUAL(sqlite3_stmt_isexplain(statement), 2);
    EQUAL(sqlite3_column_count(statement), 4);
    EQUAL(sqlite3_step(statement), SQLITE_ROW);
    EQUAL(sqlite3_column_int(statement, 1), 0);
    TEXT(sqlite3_column_name(statement, 3), "detail");
    CHECK(strstr((const char *)sqlite3_column_text(statement, 3), "once"));
    OK(sqlite3_finalize(statement));
    statement = prepare(db, "EXPLAIN SELECT * FROM once");
    EQUAL(sqlite3_column_count(statement), 8);
    OK(sqlite3_finalize(statement));
}

static int stop(void *data, int count, char **values, char **names) { return 1; }

static void scripts_give_their_rows_as_text(sqlite3 *db) {
    char **table, *message;
    int rows, columns;
    OK(sqlite3_get_table(db, "SELECT 1 AS a, NULL AS b; SELECT 'x', 2.5", &table, &rows, &columns, &message));
    CHECK(rows == 2 && columns == 2 && !table[3] && !message);
    TEXT(table[1], "b");
    TEXT(table[5], "2.5");
    sqlite3_free_table(table);
    EQUAL(sqlite3_get_table(db, "SELECT 1; SELECT 1, 2", &table, &rows, &columns, NULL), SQLITE_ERROR);
    EQUAL(sqlite3_exec(db, "SELECT 1; DROP TABLE once", stop, NULL, &message), SQLITE_ABORT);
    OWNED_TEXT(message, "query aborted");
    ANSWERS(db, "SELECT a FROM once", "1");
}

static void null_handles_are_harmless(void) {
    EQUAL(sqlite3_step(NULL), SQLITE_MISUSE);
    EQUAL(sqlite3_bind_int(NULL, 1, 1), SQLITE_MISUSE);
    EQUAL(sqlite3_exec(NULL, "SELECT 1", NULL, NULL, NULL), SQLITE_MISUSE);
    EQUAL(sqlite3_column_type(NULL, 0), SQLITE_NULL);
    EQUAL(sqlite3_column_count(NULL), 0);
    OK(sqlite3_reset(NULL) || sqlite3_finalize(NULL) || sqlite3_close(NULL));
    TEXT(sqlite3_errmsg(NULL), "out of memory");
}

int main(void) {
    sqlite3 *db = open_with(":memory:", "");
    tails_follow_each_statement(db);
    wide_text_goes_in_and_out(db);
    columns_convert_and_their_pointers_last(db);
    parameters_keep_their_values_across_resets(db);
    a_failed_step_is_reported_again_by_the_reset(db);
    a_statement_follows_the_schema_and_starts_again(db);
    columns_tell_where_they_come_from(db);
    what_might_write_is_not_read_only(db);
    plans_have_their_columns(db);
    scripts_give_their_rows_as_text(db);
    null_handles_are_harmless();
    OK(sqlite3_close(db));
    return failures;
}
