/* Virtual tables: a writable module that keeps its rows in a shadow table, and a table-valued function. */

#include "check.h"

/* The methods that have been called since it was last checked. */
static char heard[512];
#define HEARD(expected) (heard[0] && heard[strlen(heard) - 1] == ' ' ? heard[strlen(heard) - 1] = 0 : 0); TEXT(heard, expected); heard[0] = 0

static int hear(const char *format, int number) {
    sqlite3_snprintf(sizeof heard - strlen(heard), heard + strlen(heard), format, number);
    return SQLITE_OK;
}

typedef struct {
    sqlite3_vtab base;
    sqlite3 *db;
    char *name;
    /* Kept from one change to the next, so it must not keep the connection from closing. */
    sqlite3_stmt *insert;
} Shelf;

typedef struct {
    sqlite3_vtab_cursor base;
    sqlite3_stmt *rows;
    int has_ended;
} ShelfCursor;

static int run(sqlite3 *db, char *sql) {
    int code = sqlite3_exec(db, sql, NULL, NULL, NULL);
    sqlite3_free(sql);
    return code;
}

static int shelf_connect(sqlite3 *db, void *data, int count, const char *const *words, sqlite3_vtab **table, char **message) {
    if (count > 3 && !strcmp(words[3], "refuse")) {
        *message = sqlite3_mprintf("%s.%s refuses %s", words[1], words[2], words[4]);
        return SQLITE_ERROR;
    }
    if (count == 3) OK(sqlite3_declare_vtab(db, "CREATE TABLE x(name TEXT, weight INT)"));
    OK(sqlite3_vtab_config(db, SQLITE_VTAB_CONSTRAINT_SUPPORT, 1));
    Shelf *shelf = calloc(1, sizeof *shelf);
    shelf->db = db;
    shelf->name = sqlite3_mprintf("%s", words[2]);
    *table = &shelf->base;
    return SQLITE_OK;
}

static int shelf_create(sqlite3 *db, void *data, int count, const char *const *words, sqlite3_vtab **table, char **message) {
    OK(run(db, sqlite3_mprintf("CREATE TABLE %s_rows(id INTEGER PRIMARY KEY, name UNIQUE, weight)", words[2])));
    return shelf_connect(db, data, count, words, table, message);
}

static int shelf_disconnect(sqlite3_vtab *table) {
    Shelf *shelf = (Shelf *)table;
    sqlite3_finalize(shelf->insert);
    sqlite3_free(shelf->name);
    free(shelf);
    return SQLITE_OK;
}

static int shelf_destroy(sqlite3_vtab *table) {
    Shelf *shelf = (Shelf *)table;
    OK(run(shelf->db, sqlite3_mprintf("DROP TABLE %s_rows", shelf->name)));
    return shelf_disconnect(table);
}

static int shelf_rename(sqlite3_vtab *table, const char *to) {
    Shelf *shelf = (Shelf *)table;
    return run(shelf->db, sqlite3_mprintf("ALTER TABLE %s_rows RENAME TO %s_rows", shelf->name, to));
}

enum { EVERY_ROW, ONE_NAME, SOME_NAMES, HEAVIER };

static int shelf_best_index(sqlite3_vtab *table, sqlite3_index_info *info) {
    for (int i = 0; i < info->nConstraint && info->idxNum == EVERY_ROW; i++) {
        const struct sqlite3_index_constraint *it = &info->aConstraint[i];
        if (it->usable && it->iColumn == 0 && it->op == SQLITE_INDEX_CONSTRAINT_EQ && !strcmp(sqlite3_vtab_collation(info, i), "BINARY"))
            info->idxNum = sqlite3_vtab_in(info, i, 1) ? SOME_NAMES : ONE_NAME;
        else if (it->usable && it->op == SQLITE_INDEX_CONSTRAINT_FUNCTION)
            info->idxNum = HEAVIER;
        else
            continue;
        info->aConstraintUsage[i] = (struct sqlite3_index_constraint_usage){1, 1};
    }
    info->orderByConsumed = info->nOrderBy == 1 && info->aOrderBy[0].iColumn == 1;
    info->idxStr = sqlite3_mprintf(!info->orderByConsumed ? "id" : info->aOrderBy[0].desc ? "weight DESC" : "weight");
    info->needToFreeIdxStr = 1;
    info->estimatedCost = info->idxNum == EVERY_ROW ? 1000 : 10;
    return SQLITE_OK;
}

static int shelf_open(sqlite3_vtab *table, sqlite3_vtab_cursor **cursor) {
    *cursor = calloc(1, sizeof(ShelfCursor));
    return SQLITE_OK;
}

static int shelf_close(sqlite3_vtab_cursor *cursor) {
    sqlite3_finalize(((ShelfCursor *)cursor)->rows);
    free(cursor);
    return SQLITE_OK;
}

static int shelf_next(sqlite3_vtab_cursor *base) {
    ShelfCursor *cursor = (ShelfCursor *)base;
    cursor->has_ended = sqlite3_step(cursor->rows) != SQLITE_ROW;
    return SQLITE_OK;
}

static int shelf_filter(sqlite3_vtab_cursor *base, int number, const char *order, int count, sqlite3_value **values) {
    ShelfCursor *cursor = (ShelfCursor *)base;
    Shelf *shelf = (Shelf *)base->pVtab;
    sqlite3_str *sql = sqlite3_str_new(NULL);
    sqlite3_str_appendf(sql, "SELECT name, weight, id FROM %s_rows WHERE %d", shelf->name, number == EVERY_ROW);
    sqlite3_value *name;
    if (number == ONE_NAME) sqlite3_str_appendf(sql, " OR name = %Q", sqlite3_value_text(values[0]));
    if (number == HEAVIER) sqlite3_str_appendf(sql, " OR weight > %d", sqlite3_value_int(values[0]));
    if (number == SOME_NAMES)
        for (int code = sqlite3_vtab_in_first(values[0], &name); code == SQLITE_OK; code = sqlite3_vtab_in_next(values[0], &name))
            sqlite3_str_appendf(sql, " OR name = %Q", sqlite3_value_text(name));
    sqlite3_str_appendf(sql, " ORDER BY %s", order);
    sqlite3_finalize(cursor->rows);
    cursor->rows = prepare(shelf->db, sqlite3_str_value(sql));
    sqlite3_free(sqlite3_str_finish(sql));
    hear("filter%d ", number);
    return shelf_next(base);
}

static int shelf_eof(sqlite3_vtab_cursor *cursor) { return ((ShelfCursor *)cursor)->has_ended; }

static int shelf_column(sqlite3_vtab_cursor *cursor, sqlite3_context *context, int column) {
    if (!sqlite3_vtab_nochange(context)) sqlite3_result_value(context, sqlite3_column_value(((ShelfCursor *)cursor)->rows, column));
    return SQLITE_OK;
}

static int shelf_rowid(sqlite3_vtab_cursor *cursor, sqlite3_int64 *rowid) {
    *rowid = sqlite3_column_int64(((ShelfCursor *)cursor)->rows, 2);
    return SQLITE_OK;
}

static int shelf_update(sqlite3_vtab *table, int count, sqlite3_value **values, sqlite3_int64 *rowid) {
    Shelf *shelf = (Shelf *)table;
    int old = sqlite3_value_int(values[0]);
    if (count == 1) return run(shelf->db, sqlite3_mprintf("DELETE FROM %s_rows WHERE id = %d", shelf->name, old));
    if (old) {
        CHECK(sqlite3_value_nochange(values[2]) && !sqlite3_value_nochange(values[3]));
        return run(shelf->db, sqlite3_mprintf("UPDATE %s_rows SET weight = %d WHERE id = %d", shelf->name, sqlite3_value_int(values[3]), old));
    }
    if (sqlite3_vtab_on_conflict(shelf->db) == SQLITE_REPLACE)
        OK(run(shelf->db, sqlite3_mprintf("DELETE FROM %s_rows WHERE name = %Q", shelf->name, sqlite3_value_text(values[2]))));
    if (!shelf->insert) {
        char *sql = sqlite3_mprintf("INSERT INTO %s_rows VALUES (?, ?, ?)", shelf->name);
        shelf->insert = prepare(shelf->db, sql);
        sqlite3_free(sql);
    }
    for (int i = 1; i < count; i++) sqlite3_bind_value(shelf->insert, i, values[i]);
    sqlite3_step(shelf->insert);
    *rowid = sqlite3_last_insert_rowid(shelf->db);
    int code = sqlite3_reset(shelf->insert);
    if (code) table->zErrMsg = sqlite3_mprintf("%s is on the shelf already", sqlite3_value_text(values[2]));
    return code;
}

static int shelf_begin(sqlite3_vtab *table) { return hear("begin ", 0); }
static int shelf_sync(sqlite3_vtab *table) { return hear("sync ", 0); }
static int shelf_commit(sqlite3_vtab *table) { return hear("commit ", 0); }
static int shelf_rollback(sqlite3_vtab *table) { return hear("rollback ", 0); }
static int shelf_savepoint(sqlite3_vtab *table, int level) { return SQLITE_OK; }
static int shelf_rollback_to(sqlite3_vtab *table, int level) { return level ? SQLITE_OK : hear("back%d ", level); }
static int shelf_is_shadow(const char *suffix) { return !strcmp(suffix, "rows"); }

static void exceeds(sqlite3_context *context, int count, sqlite3_value **values) {
    TEXT(sqlite3_user_data(context), "data");
    sqlite3_result_int(context, sqlite3_value_int(values[0]) > sqlite3_value_int(values[1]));
}

static int shelf_find_function(sqlite3_vtab *table, int count, const char *name, void (**function)(sqlite3_context *, int, sqlite3_value **), void **data) {
    if (strcmp(name, "exceeds")) return 0;
    *function = exceeds;
    *data = "data";
    return SQLITE_INDEX_CONSTRAINT_FUNCTION;
}

static int shelf_check(sqlite3_vtab *table, const char *schema, const char *name, int is_quick, char **fault) {
    if (!is_quick) *fault = sqlite3_mprintf("%s.%s is dusty", schema, name);
    return SQLITE_OK;
}

static const sqlite3_module shelves = {
    4, shelf_create, shelf_connect, shelf_best_index, shelf_disconnect, shelf_destroy, shelf_open, shelf_close,
    shelf_filter, shelf_next, shelf_eof, shelf_column, shelf_rowid, shelf_update, shelf_begin, shelf_sync,
    shelf_commit, shelf_rollback, shelf_find_function, shelf_rename, shelf_savepoint, shelf_savepoint,
    shelf_rollback_to, shelf_is_shadow, shelf_check,
};

static sqlite3 *open_shelves(const char *name, const char *script) {
    sqlite3 *db = open_with(name, "");
    OK(sqlite3_create_module(db, "shelf", &shelves, NULL));
    OK(sqlite3_overload_function(db, "exceeds", 2));
    RUN(db, script);
    heard[0] = 0;
    return db;
}

#define STOCKED "CREATE VIRTUAL TABLE s USING shelf; INSERT INTO s VALUES ('fig', 3), ('pear', 9), ('plum', 5)"

static void constraints_and_order_are_offered(void) {
    sqlite3 *db = open_shelves(":memory:", STOCKED);
    ANSWERS(db, "SELECT rowid, * FROM s WHERE name = 'pear'", "2 pear 9");
    ANSWERS(db, "SELECT weight FROM s WHERE name = 'PEAR' COLLATE NOCASE", "9");
    ANSWERS(db, "SELECT name FROM s WHERE name IN ('plum', 'fig', 'yam') ORDER BY weight DESC", "plum fig");
    ANSWERS(db, "SELECT name FROM s WHERE exceeds(weight, 4) ORDER BY weight", "plum pear");
    HEARD("filter1 filter0 filter2 filter3");
    ANSWERS(db, "SELECT exceeds(weight, 4) FROM s", "0 1 1");
    ANSWERS(db, "SELECT exceeds(1, 2)", "!unable to use function exceeds in the requested context");
    ANSWERS(db, "PRAGMA integrity_check; PRAGMA quick_check", "main.s is dusty ok");
    OK(sqlite3_close(db));
}

static void changes_follow_their_transactions(void) {
    sqlite3 *db = open_shelves("shelves.db", STOCKED);
    RUN(db, "INSERT INTO s(rowid, name) VALUES (7, 'yam')");
    HEARD("begin sync commit");
    CHECK(sqlite3_last_insert_rowid(db) == 7 && sqlite3_changes(db) == 1);
    RUN(db, "BEGIN; SAVEPOINT a; INSERT INTO s VALUES ('nut', 1); ROLLBACK TO a; ROLLBACK");
    HEARD("begin back0 rollback");
    ANSWERS(db, "INSERT INTO s VALUES ('nut', 1), ('fig', 1)", "!fig is on the shelf already");
    EQUAL(sqlite3_errcode(db), SQLITE_CONSTRAINT);
    RUN(db, "INSERT OR IGNORE INTO s VALUES ('fig', 1), ('oat', 2); REPLACE INTO s VALUES ('pear', 8)");
    RUN(db, "UPDATE s SET weight = weight + 1 WHERE name = 'fig'; DELETE FROM s WHERE weight IS NULL");
    RUN(db, "ALTER TABLE s RENAME TO t; BEGIN; INSERT INTO t VALUES ('lost', 0)");
    OK(sqlite3_close(db));

    db = open_with("shelves.db", "");
    ANSWERS(db, "SELECT * FROM t", "!no such module: shelf");
    OK(sqlite3_close(db));
    db = open_shelves("shelves.db", "");
    ANSWERS(db, "SELECT * FROM t ORDER BY weight", "oat 2 fig 4 plum 5 pear 8");
    const char *type;
    OK(sqlite3_table_column_metadata(db, NULL, "t", "weight", &type, NULL, NULL, NULL, NULL));
    TEXT(type, "INT");
    ANSWERS(db, "DROP TABLE t; SELECT count(*) FROM sqlite_schema", "0");
    OK(sqlite3_close(db));
}

static void a_deferred_close_ends_with_the_last_statement(void) {
    sqlite3 *db = open_shelves("deferred.db", STOCKED "; BEGIN; INSERT INTO s VALUES ('lost', 0)");
    sqlite3_stmt *last = prepare(db, "SELECT 1");
    OK(sqlite3_close_v2(db));
    OK(sqlite3_finalize(last));
    db = open_shelves("deferred.db", "INSERT INTO s VALUES ('nut', 1)");
    ANSWERS(db, "SELECT count(*) FROM s", "4");
    OK(sqlite3_close(db));
}

static void only_the_module_changes_its_shadow_tables_in_defensive_mode(void) {
    sqlite3 *db = open_shelves(":memory:", STOCKED);
    OK(sqlite3_db_config(db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL));
    RUN(db, "DELETE FROM s WHERE name = 'fig'");
    ANSWERS(db, "DELETE FROM s_rows WHERE id = 1", "!table s_rows may not be modified");
    ANSWERS(db, "DROP TABLE s_rows", "!table s_rows may not be dropped");
    ANSWERS(db, "ALTER TABLE s_rows ADD more", "!table s_rows may not be altered");
    ANSWERS(db, "SELECT count(*) FROM s_rows; DROP TABLE s", "2");
    OK(sqlite3_close(db));
}

static void a_constructor_that_fails_leaves_nothing(void) {
    sqlite3 *db = open_shelves(":memory:", "");
    ANSWERS(db, "CREATE VIRTUAL TABLE s USING shelf(refuse, all that)", "!main.s refuses all that");
    ANSWERS(db, "CREATE VIRTUAL TABLE s USING shelf(mute)", "!vtable constructor did not declare schema: s");
    ANSWERS(db, "SELECT count(*) FROM sqlite_schema", "0");
    EQUAL(sqlite3_declare_vtab(db, "CREATE TABLE x(a)"), SQLITE_MISUSE);
    EQUAL(sqlite3_vtab_config(db, SQLITE_VTAB_INNOCUOUS), SQLITE_MISUSE);
    OK(sqlite3_close(db));
}

/* `countdown(n)` gives n down to 1, and fails at 13. */
typedef struct {
    sqlite3_vtab_cursor base;
    int value;
} Countdown;

static int countdown_connect(sqlite3 *db, void *data, int count, const char *const *words, sqlite3_vtab **table, char **message) {
    *table = calloc(1, sizeof **table);
    return sqlite3_declare_vtab(db, "CREATE TABLE x(value, start HIDDEN)");
}

static int countdown_best_index(sqlite3_vtab *table, sqlite3_index_info *info) {
    for (int i = 0; i < info->nConstraint; i++) {
        if (info->aConstraint[i].iColumn != 1 || !info->aConstraint[i].usable) continue;
        info->aConstraintUsage[i] = (struct sqlite3_index_constraint_usage){1, 1};
        return SQLITE_OK;
    }
    return SQLITE_CONSTRAINT;
}

static int countdown_disconnect(sqlite3_vtab *table) { return free(table), SQLITE_OK; }
static int countdown_open(sqlite3_vtab *table, sqlite3_vtab_cursor **cursor) { return *cursor = malloc(sizeof(Countdown)), SQLITE_OK; }
static int countdown_close(sqlite3_vtab_cursor *cursor) { return free(cursor), SQLITE_OK; }
static int countdown_next(sqlite3_vtab_cursor *cursor) { return ((Countdown *)cursor)->value--, SQLITE_OK; }
static int countdown_eof(sqlite3_vtab_cursor *cursor) { return ((Countdown *)cursor)->value < 1; }
static int countdown_rowid(sqlite3_vtab_cursor *cursor, sqlite3_int64 *rowid) { return *rowid = ((Countdown *)cursor)->value, SQLITE_OK; }

static int countdown_filter(sqlite3_vtab_cursor *cursor, int number, const char *text, int count, sqlite3_value **values) {
    int *pointed = sqlite3_value_pointer(values[0], "int");
    ((Countdown *)cursor)->value = pointed ? *pointed : sqlite3_value_int(values[0]);
    return SQLITE_OK;
}

static int countdown_column(sqlite3_vtab_cursor *cursor, sqlite3_context *context, int column) {
    int value = ((Countdown *)cursor)->value;
    if (value == 13) sqlite3_result_error(context, "unlucky", -1); else sqlite3_result_int(context, value);
    return SQLITE_OK;
}

static void a_table_valued_function_takes_arguments(void) {
    /* A module of version 1 ends before xSavepoint. */
    size_t size = (char *)&shelves.xSavepoint - (char *)&shelves;
    void *module = memcpy(malloc(size), &(sqlite3_module){1, NULL, countdown_connect, countdown_best_index, countdown_disconnect, NULL,
        countdown_open, countdown_close, countdown_filter, countdown_next, countdown_eof, countdown_column, countdown_rowid}, size);
    int freed = 0, start = 2;
    sqlite3 *db = open_shelves(":memory:", "");
    OK(sqlite3_create_module_v2(db, "countdown", module, &freed, count_call));
    ANSWERS(db, "SELECT b.value FROM countdown(a.value) b, countdown(2) a", "2 1 1");
    ANSWERS(db, "SELECT value FROM countdown(14)", "!unlucky");
    ANSWERS(db, "SELECT value FROM countdown", "!no query solution");
    ANSWERS(db, "DELETE FROM countdown", "!table countdown may not be modified");
    ANSWERS(db, "CREATE VIRTUAL TABLE c USING countdown", "!no such module: countdown");
    sqlite3_stmt *sum = prepare(db, "SELECT sum(value) FROM countdown(?)");
    OK(sqlite3_bind_pointer(sum, 1, &start, "int", NULL));
    CHECK(sqlite3_step(sum) == SQLITE_ROW && sqlite3_column_int(sum, 0) == 3);
    OK(sqlite3_finalize(sum));

    OK(sqlite3_drop_modules(db, (const char *[]){"countdown", NULL}));
    ANSWERS(db, "CREATE VIRTUAL TABLE s USING shelf", "!no such module: shelf");
    ANSWERS(db, "SELECT value FROM countdown(1)", "1");
    EQUAL(freed, 0);
    OK(sqlite3_close(db));
    EQUAL(freed, 1);
    free(module);
}

int main(void) {
    constraints_and_order_are_offered();
    changes_follow_their_transactions();
    a_deferred_close_ends_with_the_last_statement();
    only_the_module_changes_its_shadow_tables_in_defensive_mode();
    a_constructor_that_fails_leaves_nothing();
    a_table_valued_function_takes_arguments();
    return failures != 0;
}
