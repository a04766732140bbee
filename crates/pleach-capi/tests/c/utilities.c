/* What needs no database: formatting, memory, text, mutexes and the error log. */

#include <stdarg.h>

#include "check.h"

static char *through_a_list(const char *format, ...) {
    va_list list;
    va_start(list, format);
    char *text = sqlite3_vmprintf(format, list);
    va_end(list);
    return text;
}

static void formats_take_their_arguments_from_c(void) {
    OWNED_TEXT(sqlite3_mprintf("%d %u %x %lld %,d|%-4d|%*d", -1, -1, 255, 1LL << 40, 1234567, 7, 3, 8),
               "-1 4294967295 ff 1099511627776 1,234,567|7   |  8");
    OWNED_TEXT(through_a_list("%.2f %s %g %c%%", 1.005, "and", 1e100, 'x'), "1.00 and 1e+100 x%");
    OWNED_TEXT(sqlite3_mprintf("%q %Q %Q \"%w\" %s.", "it's", "a'b", NULL, "a\"b", NULL), "it''s 'a''b' NULL \"a\"\"b\" .");
    OWNED_TEXT(sqlite3_mprintf("%z!", sqlite3_mprintf("freed")), "freed!");
    char *unterminated = memcpy(malloc(3), "abc", 3);
    OWNED_TEXT(sqlite3_mprintf("%.*s %.3s", 2, unterminated, unterminated), "ab abc");
    free(unterminated);

    char buffer[6] = "xxxxx";
    TEXT(sqlite3_snprintf(0, buffer, "%d", 1), "xxxxx");
    TEXT(sqlite3_snprintf(sizeof buffer, buffer, "%s", "truncated"), "trunc");
}

static void a_text_is_built_in_pieces(void) {
    sqlite3_str *text = sqlite3_str_new(NULL);
    sqlite3_str_appendall(text, "gone");
    sqlite3_str_reset(text);
    sqlite3_str_append(text, "abc", 2);
    sqlite3_str_appendchar(text, 3, '-');
    sqlite3_str_appendf(text, "%03d", 7);
    EQUAL(sqlite3_str_length(text), 8);
    TEXT(sqlite3_str_value(text), "ab---007");
    sqlite3_str_appendchar(text, 2000000000, 'x');
    CHECK(sqlite3_str_errcode(text) != SQLITE_OK);
    sqlite3_free(sqlite3_str_finish(text));
}

static void memory_is_counted(void) {
    sqlite3_int64 before = sqlite3_memory_used();
    char *block = strcpy(sqlite3_malloc(8), "kept");
    block = sqlite3_realloc64(block, 4096);
    TEXT(block, "kept");
    CHECK(sqlite3_msize(block) >= 4096 && sqlite3_memory_used() >= before + 4096);
    CHECK(!sqlite3_realloc64(block, 1ULL << 40) && !sqlite3_malloc(0) && !sqlite3_malloc(-1));
    CHECK(!sqlite3_realloc(block, 0));
    EQUAL(sqlite3_memory_used(), before);
}

static void text_is_compared_and_classified(void) {
    CHECK(!sqlite3_stricmp("Lime", "lIME") && sqlite3_stricmp("a", "B") < 0 && !sqlite3_strnicmp("abX", "ABy", 2));
    CHECK(!sqlite3_strglob("a[b-d]*", "acorn") && sqlite3_strglob("A*", "acorn"));
    CHECK(!sqlite3_strlike("A!%_", "a%b", '!') && sqlite3_strlike("a_", "a", 0));
    CHECK(sqlite3_complete("SELECT 1;") && !sqlite3_complete("SELECT ';") && sqlite3_complete16(u";"));
    const char *keyword;
    int length;
    OK(sqlite3_keyword_name(sqlite3_keyword_count() - 1, &keyword, &length));
    CHECK(sqlite3_keyword_check(keyword, length) && sqlite3_keyword_check("selected", 6));
    CHECK(!sqlite3_keyword_check("selected", 8));
    TEXT(sqlite3_errstr(SQLITE_CONSTRAINT_UNIQUE), "constraint failed");
}

static void mutexes_are_recursive(void) {
    sqlite3_mutex *mutex = sqlite3_mutex_alloc(SQLITE_MUTEX_RECURSIVE);
    sqlite3_mutex_enter(mutex);
    OK(sqlite3_mutex_try(mutex));
    sqlite3_mutex_leave(mutex);
    sqlite3_mutex_leave(mutex);
    sqlite3_mutex_free(mutex);
    CHECK(sqlite3_mutex_alloc(SQLITE_MUTEX_STATIC_APP1) == sqlite3_mutex_alloc(SQLITE_MUTEX_STATIC_APP1));
}

static void the_system_is_served(void) {
    unsigned char first[16], second[16];
    sqlite3_randomness(sizeof first, first);
    sqlite3_randomness(sizeof second, second);
    CHECK(memcmp(first, second, sizeof first));

    sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);
    sqlite3_int64 milliseconds;
    OK(vfs->xCurrentTimeInt64(vfs, &milliseconds));
    CHECK(milliseconds / 86400000 > 2460000 && !sqlite3_vfs_find("tape"));

    const char *name = sqlite3_create_filename("db", "journal", "log", 1, (const char *[]){"key", "value"});
    TEXT(sqlite3_uri_parameter(name, "key"), "value");
    TEXT(sqlite3_filename_wal(name), "log");
    sqlite3_free_filename(name);
}

static void keep_message(void *last, int code, const char *message) { sqlite3_snprintf(100, last, "%d %s", code, message); }

int main(void) {
    static char last[100];
    OK(sqlite3_config(SQLITE_CONFIG_LOG, keep_message, last));
    OK(sqlite3_config(SQLITE_CONFIG_SERIALIZED));
    OK(sqlite3_initialize());
    sqlite3_log(SQLITE_NOTICE, "%d%%", 50);
    TEXT(last, "27 50%");
    EQUAL(sqlite3_config(SQLITE_CONFIG_MULTITHREAD), SQLITE_MISUSE);
    TEXT(sqlite3_libversion(), sqlite3_version);
    CHECK(sqlite3_threadsafe() && sqlite3_compileoption_used("SQLITE_THREADSAFE"));

    formats_take_their_arguments_from_c();
    a_text_is_built_in_pieces();
    memory_is_counted();
    text_is_compared_and_classified();
    mutexes_are_recursive();
    the_system_is_served();
    return failures;
}
