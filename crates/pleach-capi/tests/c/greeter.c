/* An extension, which reaches the library only through its table of routines. */

#include <sqlite3ext.h>
SQLITE_EXTENSION_INIT1

static void greet(sqlite3_context *context, int count, sqlite3_value **values) {
    sqlite3_result_text(context, sqlite3_mprintf("hello, %s", sqlite3_value_text(values[0])), -1, sqlite3_free);
}

int sqlite3_greeter_init(sqlite3 *db, char **message, const sqlite3_api_routines *routines) {
    SQLITE_EXTENSION_INIT2(routines)
    return sqlite3_create_function(db, "greet", 1, SQLITE_UTF8, 0, greet, 0, 0);
}

int sulk(sqlite3 *db, char **message, const sqlite3_api_routines *routines) {
    SQLITE_EXTENSION_INIT2(routines)
    *message = sqlite3_mprintf("not on a %s", "Monday");
    return SQLITE_ERROR;
}
