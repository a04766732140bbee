/* Functions and collations that the application defines. */

#include "check.h"

#define FUNCTION(name) static void name(sqlite3_context *context, int count, sqlite3_value **values)
#define DEFINE(db, name, count, flags) \
    OK(sqlite3_create_function(db, #name, count, SQLITE_UTF8 | (flags), NULL, name, NULL, NULL))

FUNCTION(echo) { sqlite3_result_value(context, values[0]); }

FUNCTION(describe) {
    int type = sqlite3_value_type(values[0]), numeric = sqlite3_value_numeric_type(values[0]);
    char *text = sqlite3_mprintf("%d:%d:%s", type, numeric, sqlite3_value_text(values[0]));
    sqlite3_result_text(context, text, -1, sqlite3_free);
}

FUNCTION(refuse) {
    sqlite3_result_error(context, "no thanks, really", 9);
    if (count) sqlite3_result_error_code(context, sqlite3_value_int(values[0]));
}

FUNCTION(huge) { sqlite3_result_zeroblob64(context, 1ULL << 40); }

static void scalars_take_and_give_every_type(sqlite3 *db) {
    DEFINE(db, echo, 1, SQLITE_DETERMINISTIC);
    DEFINE(db, describe, 1, 0);
    DEFINE(db, refuse, -1, 0);
    DEFINE(db, huge, 0, 0);
    ANSWERS(db, "SELECT echo(1), echo(2.5), echo('a'), quote(echo(x'00')), echo(NULL)", "1 2.5 a X'00' NULL");
    ANSWERS(db, "SELECT describe('12'), describe('1x'), describe(0.5)", "3:1:12 3:3:1x 2:2:0.5");
    ANSWERS(db, "SELECT echo()", "!wrong number of arguments to function echo()");
    ANSWERS(db, "SELECT refuse(5)", "!no thanks");
    EQUAL(sqlite3_errcode(db), SQLITE_BUSY);
    ANSWERS(db, "SELECT huge()", "!string or blob too big");
    EQUAL(sqlite3_create_function(db, "bad", -2, SQLITE_UTF8, NULL, echo, NULL, NULL), SQLITE_MISUSE);
    EQUAL(sqlite3_create_function(db, "bad", 1, SQLITE_UTF8, NULL, NULL, echo, NULL), SQLITE_MISUSE);
}

FUNCTION(factorial) {
    sqlite3_stmt *inner = prepare(sqlite3_context_db_handle(context), "SELECT iif(?1 < 2, 1, ?1 * factorial(?1 - 1))");
    OK(sqlite3_bind_value(inner, 1, values[0]));
    EQUAL(sqlite3_step(inner), SQLITE_ROW);
    sqlite3_result_int64(context, sqlite3_column_int64(inner, 0));
    OK(sqlite3_finalize(inner));
}

static void a_function_may_use_its_connection(sqlite3 *db) {
    DEFINE(db, factorial, 1, 0);
    ANSWERS(db, "CREATE TABLE f(a); INSERT INTO f VALUES (factorial(5)); SELECT factorial(a / 40) FROM f", "6");
}

static int compiled, discarded;

FUNCTION(remembering) {
    if (!sqlite3_get_auxdata(context, 0)) compiled++, sqlite3_set_auxdata(context, 0, &discarded, count_call);
    sqlite3_result_int(context, compiled);
}

FUNCTION(tagged) { sqlite3_result_int(context, 1), sqlite3_result_subtype(context, 7); }
FUNCTION(tag_of) { sqlite3_result_int(context, sqlite3_value_subtype(values[0])); }
FUNCTION(boxed) { sqlite3_result_pointer(context, strdup("inside"), "box", free); }
FUNCTION(unboxed) { sqlite3_result_text(context, sqlite3_value_pointer(values[0], "box"), -1, SQLITE_TRANSIENT); }

static void data_passes_beside_the_values(sqlite3 *db) {
    DEFINE(db, remembering, 2, 0);
    ANSWERS(db, "SELECT remembering('pattern', column1) FROM (VALUES (1), (2), (3))", "1 1 1");
    EQUAL(discarded, 1);
    DEFINE(db, tagged, 0, SQLITE_RESULT_SUBTYPE);
    DEFINE(db, tag_of, 1, SQLITE_SUBTYPE);
    ANSWERS(db, "SELECT tag_of(tagged()), tag_of(1), tag_of(json('[]'))", "7 0 74");
    DEFINE(db, boxed, 0, 0);
    DEFINE(db, unboxed, 1, 0);
    ANSWERS(db, "SELECT unboxed(boxed()), boxed(), unboxed('x')", "inside NULL NULL");

    sqlite3_stmt *statement = prepare(db, "SELECT unboxed(?), unboxed(?)");
    OK(sqlite3_bind_pointer(statement, 1, strdup("bound"), "box", free));
    OK(sqlite3_bind_pointer(statement, 2, strdup("other"), "bag", free));
    EQUAL(sqlite3_step(statement), SQLITE_ROW);
    TEXT(sqlite3_column_text(statement, 0), "bound");
    EQUAL(sqlite3_column_type(statement, 1), SQLITE_NULL);
    OK(sqlite3_finalize(statement));
}

/* The sum is on the heap, so that valgrind sees whether every group is finished. */
static int *sum_of(sqlite3_context *context) {
    int **sum = sqlite3_aggregate_context(context, sizeof *sum);
    return *sum ? *sum : (*sum = calloc(1, sizeof **sum));
}

FUNCTION(add) {
    *sum_of(context) += sqlite3_value_int(values[0]);
    if (sqlite3_value_int(values[0]) < 0) sqlite3_result_error(context, "negative", -1);
}

FUNCTION(subtract) { *sum_of(context) -= sqlite3_value_int(values[0]); }

static int finished;

static void current(sqlite3_context *context) { sqlite3_result_int(context, *sum_of(context)); }

static void finish(sqlite3_context *context) {
    if (sqlite3_aggregate_context(context, 0)) current(context), free(sum_of(context)), finished++;
}

static void aggregates_finish_every_group(sqlite3 *db) {
    OK(sqlite3_create_window_function(db, "total_of", 1, SQLITE_UTF8, NULL, add, finish, current, subtract, NULL));
    RUN(db, "CREATE TABLE n(a); INSERT INTO n VALUES (1), (2), (3), (4)");
    ANSWERS(db, "SELECT total_of(a) FROM n GROUP BY a % 2 ORDER BY 1", "4 6");
    ANSWERS(db, "SELECT total_of(a) FROM n WHERE 0", "NULL");
    EQUAL(finished, 2);
    ANSWERS(db, "SELECT total_of(a) OVER (ORDER BY a ROWS 1 PRECEDING) FROM n", "1 3 5 7");
    EQUAL(finished, 3);
    ANSWERS(db, "SELECT total_of(2 - a) FROM n", "!negative");
    EQUAL(finished, 4);
}

static int backwards(void *data, int left_length, const void *left, int right_length, const void *right) {
    int order = memcmp(right, left, left_length < right_length ? left_length : right_length);
    return order ? order : right_length - left_length;
}

static void supply(void *data, sqlite3 *db, int encoding, const char *name) {
    if (!strcmp(name, "backwards")) OK(sqlite3_create_collation(db, name, SQLITE_UTF8, NULL, backwards));
}

static void collations_order_indexes_and_come_on_demand(sqlite3 *db) {
    OK(sqlite3_collation_needed(db, NULL, supply));
    RUN(db, "CREATE TABLE w(a COLLATE backwards UNIQUE); INSERT INTO w VALUES ('b'), ('c'), ('a')");
    ANSWERS(db, "SELECT a FROM w WHERE a > 'c' ORDER BY a", "b a");
    ANSWERS(db, "SELECT a FROM w ORDER BY a COLLATE sideways", "!no such collation sequence: sideways");
    OK(sqlite3_create_collation(db, "wide", SQLITE_UTF16BE, NULL, backwards));
    ANSWERS(db, "SELECT a FROM w ORDER BY a COLLATE wide", "c b a");
}

static void destructors_run_once_when_replaced_or_closed(void) {
    sqlite3 *db = open_with(":memory:", "");
    int calls = 0;
    for (int i = 0; i < 2; i++) {
        OK(sqlite3_create_function_v2(db, "f", 1, SQLITE_UTF8, &calls, echo, NULL, NULL, count_call));
        OK(sqlite3_create_collation_v2(db, "c", SQLITE_UTF8, &calls, backwards, count_call));
        ANSWERS(db, "SELECT f('a') < 'b' COLLATE c", "0");
    }
    EQUAL(calls, 2);
    sqlite3_stmt *running = prepare(db, "SELECT f(1)");
    EQUAL(sqlite3_step(running), SQLITE_ROW);
    EQUAL(sqlite3_create_function_v2(db, "f", 1, SQLITE_UTF8, &calls, echo, NULL, NULL, count_call), SQLITE_BUSY);
    EQUAL(calls, 3);
    OK(sqlite3_finalize(running));
    OK(sqlite3_close(db));
    EQUAL(calls, 5);
}

int main(void) {
    sqlite3 *db = open_with(":memory:", "");
    scalars_take_and_give_every_type(db);
    a_function_may_use_its_connection(db);
    data_passes_beside_the_values(db);
    aggregates_finish_every_group(db);
    collations_order_indexes_and_come_on_demand(db);
    OK(sqlite3_close(db));
    destructors_run_once_when_replaced_or_closed();
    return failures;
}
