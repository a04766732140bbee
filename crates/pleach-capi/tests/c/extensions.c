/* Loading `greeter.c`, and extensions for every connection. */

#include "check.h"

static void fails_to_load(sqlite3 *db, const char *file, const char *entry, const char *pattern) {
    char *message = NULL;
    EQUAL(sqlite3_load_extension(db, file, entry, &message), SQLITE_ERROR);
    if (!message || sqlite3_strglob(pattern, message)) FAIL("%s: %s\n", file, message);
    sqlite3_free(message);
}

static void c_may_be_allowed_to_load_without_sql(void) {
    sqlite3 *db = open_with(":memory:", "");
    int is_on = -1;
    OK(sqlite3_enable_load_extension(db, 0));
    fails_to_load(db, "./libGreeter-2", NULL, "not authorized");
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION, 1, &is_on));
    EQUAL(is_on, 1);
    ANSWERS(db, "SELECT load_extension('./libGreeter-2')", "!not authorized");
    OK(sqlite3_load_extension(db, "./libGreeter-2", NULL, NULL));
    ANSWERS(db, "SELECT greet('pear')", "hello, pear");
    fails_to_load(db, "./absent", NULL, "*./absent.so*");
    fails_to_load(db, "", NULL, "*");
    fails_to_load(db, "./libGreeter-2.so", "absent", "*absent*");
    fails_to_load(db, "./libGreeter-2.so", "sulk", "error during initialization: not on a Monday");
    OK(sqlite3_close(db));
}

static void sql_may_load_but_the_schema_may_not(void) {
    sqlite3 *db = open_with(":memory:", "CREATE VIEW v AS SELECT load_extension('./libGreeter-2')");
    OK(sqlite3_enable_load_extension(db, 1));
    ANSWERS(db, "SELECT * FROM v", "!unsafe use of load_extension()");
    ANSWERS(db, "SELECT load_extension('./libGreeter-2', 'sqlite3_greeter_init'); SELECT greet('fig')", "NULL hello, fig");
    OK(sqlite3_enable_load_extension(db, 0));
    ANSWERS(db, "SELECT load_extension('./libGreeter-2')", "!not authorized");
    fails_to_load(db, "./libGreeter-2", NULL, "not authorized");
    OK(sqlite3_close(db));
}

static int starts;

static int start(sqlite3 *db, char **message, const void *routines) {
    CHECK(routines);
    if (++starts < 3) return SQLITE_OK;
    *message = sqlite3_mprintf("too many");
    return SQLITE_PERM;
}

static void an_automatic_extension_starts_once_on_each_connection(void) {
    sqlite3 *db;
    OK(sqlite3_auto_extension((void (*)(void))start));
    OK(sqlite3_auto_extension((void (*)(void))start));
    OK(sqlite3_close(open_with(":memory:", "")));
    OK(sqlite3_close(open_with(":memory:", "")));
    EQUAL(sqlite3_open(":memory:", &db), SQLITE_PERM);
    TEXT(sqlite3_errmsg(db), "automatic extension loading failed: too many");
    OK(sqlite3_close(db));
    EQUAL(sqlite3_cancel_auto_extension((void (*)(void))start), 1);
    EQUAL(sqlite3_cancel_auto_extension((void (*)(void))start), 0);
    OK(sqlite3_auto_extension((void (*)(void))start));
    sqlite3_reset_auto_extension();
    OK(sqlite3_close(open_with(":memory:", "")));
    EQUAL(starts, 3);
}

int main(void) {
    c_may_be_allowed_to_load_without_sql();
    sql_may_load_but_the_schema_may_not();
    an_automatic_extension_starts_once_on_each_connection();
    return failures != 0;
}
