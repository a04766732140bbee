/* What all the test programs use. A failed check prints its line, and the program goes on. */

#define SQLITE_ENABLE_PREUPDATE_HOOK
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int failures;

#define FAIL(...) (failures++, fprintf(stderr, "%s:%d: ", __FILE__, __LINE__), fprintf(stderr, __VA_ARGS__))

#define CHECK(condition) ((condition) ? 0 : FAIL("%s\n", #condition))

#define EQUAL(actual, expected)                                               \
    do {                                                                      \
        long long got = (actual), wanted = (expected);                        \
        if (got != wanted) FAIL("%s is %lld, not %lld\n", #actual, got, wanted); \
    } while (0)

#define TEXT(actual, expected)                                                          \
    do {                                                                                \
        const char *got = (const char *)(actual);                                       \
        if (!got || strcmp(got, expected))                                              \
            FAIL("%s is <%s>, not <%s>\n", #actual, got ? got : "null pointer", expected); \
    } while (0)

/* As TEXT, for a text that the caller must free. */
#define OWNED_TEXT(actual, expected) \
    do {                             \
        char *owned = (actual);      \
        TEXT(owned, expected);       \
        sqlite3_free(owned);         \
    } while (0)

#define OK(call) EQUAL(call, SQLITE_OK)

/* The script's values with a space between them, or its error after an exclamation mark. */
#define ANSWERS(db, sql, expected) OWNED_TEXT(answer(db, sql), expected)

#define RUN(db, sql) ANSWERS(db, sql, "")

static inline int add_row(void *text, int count, char **values, char **names) {
    for (int i = 0; i < count; i++)
        sqlite3_str_appendf(text, "%s%s", sqlite3_str_length(text) ? " " : "", values[i] ? values[i] : "NULL");
    return 0;
}

static inline char *answer(sqlite3 *db, const char *sql) {
    sqlite3_str *text = sqlite3_str_new(db);
    char *message;
    int code = sqlite3_exec(db, sql, add_row, text, &message);
    char *rows = sqlite3_str_finish(text);
    if (code == SQLITE_OK) return sqlite3_mprintf("%z", rows);
    sqlite3_free(rows);
    return sqlite3_mprintf("!%z", message);
}

static inline sqlite3 *open_with(const char *name, const char *script) {
    sqlite3 *db;
    OK(sqlite3_open(name, &db));
    RUN(db, script);
    return db;
}

static inline sqlite3_stmt *prepare(sqlite3 *db, const char *sql) {
    sqlite3_stmt *statement;
    if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL)) FAIL("%s: %s\n", sql, sqlite3_errmsg(db));
    return statement;
}

/* A destructor for a counter. */
static inline void count_call(void *calls) { ++*(int *)calls; }

/* Ends the child of a fork through another program, since valgrind would count as leaked what the
 * child has inherited and must not free. */
static inline void end_child(void) { execlp(failures ? "false" : "true", "child", NULL); }
