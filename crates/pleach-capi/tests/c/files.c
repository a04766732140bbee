/* Names of files, rights, journal modes, and the locks of a process that forks. */

#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

#define CREATING (SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI)
#define NOBODY 65534

static int ends_with(const char *text, const char *end) {
    return text && strlen(text) >= strlen(end) && !strcmp(text + strlen(text) - strlen(end), end);
}

static void is_opened_as(const char *name, const char *file) {
    sqlite3 *db;
    OK(sqlite3_open_v2(name, &db, CREATING, NULL));
    RUN(db, "CREATE TABLE IF NOT EXISTS t(a)");
    CHECK(ends_with(sqlite3_db_filename(db, "main"), file) && !access(file + 1, F_OK));
    char *listed = answer(db, "SELECT file FROM pragma_database_list");
    TEXT(listed, sqlite3_db_filename(db, "main"));
    sqlite3_free(listed);
    OK(sqlite3_close(db));
}

static void a_name_is_any_bytes_and_links_are_resolved(void) {
    is_opened_as("plain\xff", "/plain\xff");
    is_opened_as("file:raw\xff?mode=rwc", "/raw\xff");
    is_opened_as("file:escaped%FF", "/escaped\xff");
    CHECK(!symlink("target.db", "link.db"));
    is_opened_as("link.db", "/target.db");
}

static void an_empty_file_is_a_database_and_reading_leaves_it_empty(void) {
    fclose(fopen("empty.db", "w"));
    sqlite3 *db = open_with("empty.db", "SELECT * FROM sqlite_master");
    OK(sqlite3_close(db));
    struct stat file;
    CHECK(!stat("empty.db", &file) && file.st_size == 0);
}

static void a_file_remembers_only_wal_mode(void) {
    sqlite3 *db = open_with("modes.db", "CREATE TABLE t(a); ATTACH ':memory:' AS held");
    ANSWERS(db, "PRAGMA journal_mode; PRAGMA journal_mode = truncate; PRAGMA journal_mode = odd",
            "delete truncate truncate");
    ANSWERS(db, "PRAGMA held.journal_mode = WAL; PRAGMA held.journal_mode = OFF", "memory off");
    ANSWERS(db, "BEGIN; PRAGMA journal_mode = WAL", "!cannot change into wal mode from within a transaction");
    OK(sqlite3_close(db));
    db = open_with("modes.db", "");
    ANSWERS(db, "PRAGMA journal_mode; PRAGMA journal_mode = WAL", "delete wal");
    OK(sqlite3_close(db));
    db = open_with("modes.db", "");
    ANSWERS(db, "PRAGMA journal_mode; PRAGMA journal_mode = DELETE", "wal delete");
    OK(sqlite3_close(db));
}

static int commit_other(void *other, int calls) { return sqlite3_exec(other, "COMMIT", NULL, NULL, NULL) == SQLITE_OK; }

static void an_exclusive_transaction_keeps_readers_out_unless_in_wal_mode(void) {
    sqlite3 *writer = open_with("exclusive.db", "CREATE TABLE t(a); BEGIN EXCLUSIVE; INSERT INTO t VALUES (1)");
    sqlite3 *reader = open_with("exclusive.db", "");
    ANSWERS(reader, "SELECT count(*) FROM t", "!database is locked");
    ANSWERS(writer, "PRAGMA locking_mode; ROLLBACK", "normal");
    ANSWERS(reader, "SELECT count(*) FROM t", "0");

    RUN(writer, "BEGIN EXCLUSIVE; INSERT INTO t VALUES (1)");
    OK(sqlite3_busy_handler(reader, commit_other, writer));
    ANSWERS(reader, "SELECT count(*) FROM t", "1");
    OK(sqlite3_busy_handler(reader, NULL, NULL));

    ANSWERS(writer, "PRAGMA journal_mode = WAL; BEGIN EXCLUSIVE; DELETE FROM t", "wal");
    ANSWERS(reader, "SELECT count(*) FROM t", "1");
    OK(sqlite3_close(writer) || sqlite3_close(reader));
}

static void is_only_read(const char *name) {
    sqlite3 *db = open_with(name, "");
    ANSWERS(db, "SELECT a FROM t", "1");
    EQUAL(sqlite3_exec(db, "DELETE FROM t", NULL, NULL, NULL), SQLITE_READONLY);
    TEXT(sqlite3_errmsg(db), "attempt to write a readonly database");
    OK(sqlite3_close(db));
}

static void a_file_or_folder_without_the_right_to_write_is_read(void) {
    const char *names[] = {"/sealed.db", "/open.db"}, *script = "CREATE TABLE t(a); INSERT INTO t VALUES (1)";
    char folder[] = "/tmp/pleach-rights-XXXXXX", paths[2][64];
    CHECK(mkdtemp(folder) != NULL);
    for (int i = 0; i < 2; i++) {
        sprintf(paths[i], "%s%s", folder, names[i]);
        OK(sqlite3_close(open_with(paths[i], script)));
        CHECK(!chmod(paths[i], i ? 0666 : 0444));
    }
    /* Root has every right. */
    uid_t user = geteuid();
    CHECK(!chmod(folder, 0555) && (user || !seteuid(NOBODY)));
    is_only_read(paths[0]);
    is_only_read(paths[1]);
    CHECK(!seteuid(user) && !chmod(folder, 0700) && !unlink(paths[0]) && !unlink(paths[1]) && !rmdir(folder));
}

static void a_child_does_not_keep_its_dead_parents_lock(void) {
    OK(sqlite3_close(open_with("orphan.db", "CREATE TABLE t(a)")));
    int started[2], finished[2], status;
    char byte;
    CHECK(!pipe(started) && !pipe(finished));
    pid_t parent = fork();
    if (parent == 0) {
        open_with("orphan.db", "INSERT INTO t VALUES ('kept'); BEGIN; INSERT INTO t VALUES ('lost')");
        if (fork() == 0) {
            close(finished[1]);
            CHECK(write(started[1], "", 1) == 1 && read(finished[0], &byte, 1) == 0);
            end_child();
        }
        raise(SIGKILL);
    }
    CHECK(read(started[0], &byte, 1) == 1 && waitpid(parent, &status, 0) == parent);
    sqlite3 *db = open_with("orphan.db", "INSERT INTO t VALUES ('later')");
    ANSWERS(db, "SELECT a FROM t", "kept later");
    OK(sqlite3_close(db));
    close(finished[1]);
}

int main(void) {
    a_name_is_any_bytes_and_links_are_resolved();
    an_empty_file_is_a_database_and_reading_leaves_it_empty();
    a_file_remembers_only_wal_mode();
    an_exclusive_transaction_keeps_readers_out_unless_in_wal_mode();
    a_file_or_folder_without_the_right_to_write_is_read();
    a_child_does_not_keep_its_dead_parents_lock();
    return failures;
}
