"""The standard interface, where CPython's own tests leave it open."""

import gc
import sqlite3
import subprocess
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pleach
import pytest

SCHEMA = """
    CREATE TABLE t(id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, twice AS (id * 2));
    CREATE INDEX by_name ON t(name); CREATE VIEW v AS SELECT * FROM t;
    INSERT INTO t(name) VALUES ('it''s'), (NULL);
"""
STATEMENTS: list[tuple[str, Any]] = [
    ("SELECT ?, ?, ?, ?, ?, ?", (1, 2.5, "é\0", b"\xff", None, True)),
    ("SELECT ?, ?", [bytearray(b"a"), memoryview(b"b")]),
    ("SELECT :a, @b, $c, :a", {"a": 1, "b": 2, "c": 3, "unused": object()}),
    ("SELECT ?2, ?1", range(2)),
    ("SELECT ?", (2**63,)),
    ("SELECT ?", (object(),)),
    ("SELECT ?", ()),
    ("SELECT 1", (1,)),
    ("SELECT 1", None),
    ("SELECT :a", {}),
    ("SELECT nmae FROM t", (object(),)),
    ("SELEC 1; SELECT 2", ()),
    ("SELECT 1; SELECT 2", ()),
    ("  -- nothing", ()),
    ("INSERT INTO t(name) VALUES (?)", ("new",)),
    ("INSERT INTO t(name) VALUES (?)", ("it's",)),
    ("INSERT INTO t(id) VALUES ('x')", ()),
    ("/* c */ UPDATE t SET name = name || ? RETURNING id", ("!",)),
    ("WITH one(n) AS (VALUES (1)) DELETE FROM t WHERE id IN one", ()),
    ("DELETE FROM t WHERE 0", ()),
    ("CREATE TABLE u(a)", ()),
    ("COMMIT", ()),
    ("SELECT abs(-9223372036854775807 - 1)", ()),
    ("PRAGMA user_version", ()),
]


def outcome(module: Any, sql: str, parameters: Any) -> object:
    with closing(module.connect(":memory:")) as connection:
        cursor = connection.executescript(SCHEMA).execute("SELECT 1")
        try:
            result: object = cursor.execute(sql, parameters).fetchall()
        except (module.Error, OverflowError) as error:
            result = type(error).__name__
        state = cursor.description, cursor.rowcount, cursor.lastrowid, connection.in_transaction
        return result, state if isinstance(result, list) else None


@pytest.mark.parametrize(("sql", "parameters"), STATEMENTS)
def test_a_statement_ends_as_in_sqlite3(sql: str, parameters: Any) -> None:
    assert outcome(pleach, sql, parameters) == outcome(sqlite3, sql, parameters)


def test_it_has_every_name_of_sqlite3() -> None:
    incidental = {"collections", "datetime", "time", "dump"}
    pairs: list[tuple[Any, Any]] = [(pleach, sqlite3)]
    classes = ["Connection", "Cursor", "Row", "Blob"]
    pairs += [(getattr(pleach, it), getattr(sqlite3, it, object)) for it in classes]
    for ours, theirs in pairs:
        names = {name for name in dir(theirs) if not name.startswith("_")} - incidental
        assert [name for name in names if not hasattr(ours, name)] == []
    numbers = {name: it for name, it in vars(sqlite3).items() if isinstance(it, int)}
    assert {name: getattr(pleach, name) for name in numbers} == numbers


def test_an_error_has_sqlites_words_and_pleachs_advice(db: pleach.Connection) -> None:
    db.executescript(SCHEMA)
    with pytest.raises(pleach.OperationalError) as raised:
        db.execute("SELECT nmae FROM t")
    assert str(raised.value) == "no such column: nmae"
    assert raised.value.sqlite_errorname == "SQLITE_ERROR"
    assert vars(raised.value)["__notes__"] == ["no such column: nmae (did you mean name?)"]


def test_rows_before_a_failure_are_given(db: pleach.Connection) -> None:
    db.create_function("inverse", 1, lambda n: 1 / n)
    cursor = db.execute("SELECT inverse(column1) FROM (VALUES (1), (2), (0), (4))")
    assert cursor.fetchmany(2) == [(1.0,), (0.5,)]
    with pytest.raises(pleach.OperationalError):
        cursor.fetchone()
    assert cursor.fetchone() is None


def test_long_results_interleave_with_writes(db: pleach.Connection) -> None:
    db.execute("CREATE TABLE n AS SELECT value FROM generate_series(1, 5000)")
    one, other = db.execute("SELECT * FROM n"), db.execute("SELECT * FROM n")
    for number, pair in enumerate(zip(one, other, strict=True), 1):
        assert pair == ((number,), (number,))
        db.execute("INSERT INTO n VALUES (0)")
    assert db.execute("SELECT count(*) FROM n").fetchone() == (10000,)


def test_a_statement_stops_with_its_last_row_or_its_cursor(db: pleach.Connection) -> None:
    db.create_function("f", 0, int)
    finished = db.execute("SELECT 1")
    assert finished.fetchone() == (1,)
    running = db.execute("SELECT * FROM generate_series(1, 5000)")
    with pytest.raises(pleach.OperationalError, match="active statements"):
        db.create_function("f", 0, float)
    del running
    db.create_function("f", 0, float)


@pytest.mark.parametrize("bad", [(0,), (object(),), ()])
def test_executemany_keeps_the_rows_before_a_bad_one(db: pleach.Connection, bad: Any) -> None:
    db.execute("CREATE TABLE n(n UNIQUE)")
    rows = [(n,) for n in range(700)]
    with pytest.raises(pleach.DatabaseError):
        db.executemany("INSERT INTO n VALUES (?)", [*rows, bad, (-1,)])
    assert db.execute("SELECT n FROM n ORDER BY n").fetchall() == rows


def test_a_generator_sees_the_rows_that_it_has_given(db: pleach.Connection) -> None:
    def counts() -> Iterator[Any]:
        for _ in range(3):
            yield db.execute("SELECT count(*) FROM n").fetchone()

    db.execute("CREATE TABLE n(n)")
    assert db.executemany("INSERT INTO n VALUES (?)", counts()).rowcount == 3
    assert db.execute("SELECT n FROM n").fetchall() == [(0,), (1,), (2,)]


def test_a_block_whose_commit_fails_is_rolled_back(db: pleach.Connection) -> None:
    db.setconfig(pleach.SQLITE_DBCONFIG_ENABLE_FKEY)
    db.execute(
        "CREATE TABLE n(id INTEGER PRIMARY KEY, up REFERENCES n DEFERRABLE INITIALLY DEFERRED)"
    )
    with pytest.raises(pleach.IntegrityError), db:
        db.execute("INSERT INTO n VALUES (1, 2)")
    assert not db.in_transaction


def test_closing_ends_cursors_and_blobs_and_leaves_one_file(tmp_path: Path) -> None:
    connection = pleach.connect(tmp_path / "db", autocommit=True)
    connection.execute("CREATE TABLE b AS SELECT x'0000' AS b FROM generate_series(1, 5000)")
    cursor, blob = connection.execute("SELECT * FROM b"), connection.blobopen("b", "b", 1)
    blob[::-1] = b"ab"
    connection.close()
    assert [file.name for file in tmp_path.iterdir()] == ["db"]
    with pytest.raises(pleach.ProgrammingError, match="closed database"):
        cursor.fetchone()
    with closing(pleach.connect(tmp_path / "db")) as connection:
        assert connection.execute("SELECT b FROM b").fetchone() == (b"ba",)


def test_a_callback_cannot_close_its_connection(db: pleach.Connection) -> None:
    db.create_function("close", 0, db.close)
    with pytest.raises(pleach.OperationalError):
        db.execute("SELECT close()")
    assert db.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cycle_through_a_function_is_collected() -> None:
    class Looped(pleach.Connection):
        def answer(self) -> int:
            return 42

    connection = pleach.connect(":memory:", factory=Looped)
    connection.create_function("answer", 0, connection.answer)
    gc.collect()
    assert connection.execute("SELECT answer()").fetchone() == (42,)
    reference = weakref.ref(connection)
    del connection
    gc.collect()
    assert reference() is None
    assert not any(isinstance(it, Looped) for it in gc.get_objects())


def test_a_dump_loads_in_sqlite3_whatever_the_factories(db: pleach.Connection) -> None:
    rows = db.executescript(SCHEMA).execute("SELECT * FROM v").fetchall()
    db.text_factory, db.row_factory = bytes, lambda cursor, row: None
    with closing(sqlite3.connect(":memory:")) as other:
        other.executescript("\n".join(db.iterdump()))
        assert other.execute("SELECT * FROM v").fetchall() == rows
    only_view = ["BEGIN TRANSACTION;", "CREATE VIEW v AS SELECT * FROM t;", "COMMIT;"]
    assert list(db.iterdump(filter="v")) == only_view


def test_a_backup_of_uncommitted_changes_is_refused(db: pleach.Connection) -> None:
    db.executescript(SCHEMA).execute("DELETE FROM t")
    with closing(pleach.connect(":memory:")) as target:
        with pytest.raises(pleach.OperationalError, match="uncommitted"):
            db.backup(target)
        db.rollback()
        db.backup(target)
        assert target.execute("SELECT count(*) FROM t").fetchone() == (2,)


def test_other_libraries_can_be_given_pleach(run_script: Callable[[str], str]) -> None:
    program = """
        import pleach
        pleach.replace_sqlite3()
        from sqlite3.dbapi2 import connect
        print(connect("", isolation_level=None).execute("SELECT sqlite_source_id()").fetchone()[0])
    """
    assert run_script(program) == f"Pleach {pleach.__version__}"


def test_the_command_line_runs_statements(tmp_path: Path) -> None:
    def shell(*arguments: str, typed: str = "") -> subprocess.CompletedProcess[str]:
        command = [sys.executable, "-m", "pleach", str(tmp_path / "db"), *arguments]
        return subprocess.run(command, input=typed, capture_output=True, text=True, check=False)

    session = shell(typed="CREATE TABLE t AS\nSELECT 7 AS a;\n.wrong\n.quit\n")
    assert 'unknown command: "wrong"' in session.stderr
    assert shell("SELECT a FROM t").stdout == "(7,)\n"
    failed = shell("SELECT * FROM missing")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert failed.stderr.startswith("OperationalError (SQLITE_ERROR): no such table: missing")
