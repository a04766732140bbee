"""`pleach.convert`. What is carried over is tested in depth with the shell, on the same code."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import pleach
import pytest

DATABASE = """
    CREATE TABLE kept(id INTEGER PRIMARY KEY AUTOINCREMENT,   value);
    CREATE TABLE plain(name TEXT COLLATE backwards); CREATE INDEX by_name ON plain(name);
    CREATE TABLE pair(a, b, PRIMARY KEY (b, a)) WITHOUT ROWID;
    CREATE VIEW names AS SELECT name FROM plain;
    INSERT INTO kept(value) VALUES (NULL), (-9223372036854775808), (0.1), (9e999), (''), (x''),
        ('é' || char(0) || 'z'), (x'00ff'), (CAST(x'ff41' AS TEXT)), ('deleted');
    DELETE FROM kept WHERE value = 'deleted';
    INSERT INTO plain(rowid, name) VALUES (-5, 'a'), (1000, 'b');
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 5000)
        INSERT INTO pair SELECT i, hex(i) FROM n;
    PRAGMA user_version = 7; PRAGMA application_id = -9;
"""
QUERIES = [
    "SELECT type, name, sql FROM sqlite_master ORDER BY name",
    "SELECT id, typeof(value), value FROM kept",
    "SELECT rowid, name FROM plain ORDER BY rowid",
    "SELECT * FROM pair ORDER BY a",
    "SELECT * FROM sqlite_sequence",
    "SELECT * FROM pragma_user_version, pragma_application_id",
]


def connect(module: Any, path: Path) -> Any:
    connection = module.connect(path, isolation_level=None)
    connection.create_collation("backwards", lambda a, b: (a < b) - (a > b))
    return closing(connection)


def contents(module: Any, path: Path) -> list[Any]:
    with connect(module, path) as connection:
        connection.text_factory = bytes
        return [connection.execute(sql).fetchall() for sql in QUERIES]


def files(folder: Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def old(tmp_path: Path) -> Path:
    with connect(sqlite3, tmp_path / "old ?.sqlite") as connection:
        connection.executescript(DATABASE)
    return tmp_path / "old ?.sqlite"


def test_a_database_goes_to_pleach_and_back(old: Path, tmp_path: Path) -> None:
    before, steps = old.read_bytes(), []
    there = pleach.convert(old, tmp_path / "new", progress=lambda *step: steps.append(step))
    back = pleach.convert(bytes(tmp_path / "new"), str(tmp_path / "back"))
    assert (there.format, there.tables, there.rows, there.left_out) == ("Pleach", 3, 5011, [])
    assert (back.format, back.tables, back.rows) == ("SQLite", 3, 5011)
    assert any("backwards" in note for note in there.notes)
    assert contents(pleach, tmp_path / "new") == contents(sqlite3, old)
    assert contents(sqlite3, tmp_path / "back") == contents(sqlite3, old)
    assert [done for _, done, _ in steps] == sorted(done for _, done, _ in steps) != []
    assert old.read_bytes() == before
    assert set(files(tmp_path)) == {old.name, "new", "back"}


def test_commits_in_a_wal_are_kept(old: Path, tmp_path: Path) -> None:
    (tmp_path / "crash").mkdir()
    with connect(sqlite3, old) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; DELETE FROM pair WHERE a > 1")
        for ending in ("", "-wal"):
            shutil.copy(f"{old}{ending}", tmp_path / f"crash/db{ending}")
    before = files(tmp_path / "crash")
    assert pleach.convert(tmp_path / "crash/db", tmp_path / "new").rows == 12
    assert files(tmp_path / "crash") == before


def test_what_is_left_out_is_named(old: Path, tmp_path: Path) -> None:
    with connect(sqlite3, old) as connection:
        connection.execute("CREATE VIRTUAL TABLE odd USING fts5(body, content='')")
        connection.execute("INSERT INTO odd VALUES ('only in the index')")
    with pytest.warns(UserWarning, match="not carried over: .*odd"):
        assert len(pleach.convert(old, tmp_path / "new").left_out) == 1


def test_a_full_text_table_is_searchable_in_both_formats(old: Path, tmp_path: Path) -> None:
    with connect(sqlite3, old) as connection:
        connection.execute("CREATE VIRTUAL TABLE notes USING fts5(body)")
        connection.execute("INSERT INTO notes(rowid, body) VALUES (5, 'lime'), (9, 'old yew')")
    pleach.convert(old, tmp_path / "new")
    pleach.convert(tmp_path / "new", tmp_path / "back")
    for module, name in [(pleach, "new"), (sqlite3, "back")]:
        with connect(module, tmp_path / name) as connection:
            assert connection.execute("SELECT rowid FROM notes('yew')").fetchall() == [(9,)]


def test_an_sqlite_file_is_refused_with_advice(old: Path) -> None:
    with (
        connect(pleach, old) as connection,
        pytest.raises(pleach.DatabaseError, match="pleach.convert"),
    ):
        connection.execute("SELECT * FROM kept")


def test_nothing_is_overwritten(old: Path, tmp_path: Path) -> None:
    (tmp_path / "new").write_text("mine")
    with pytest.raises(FileExistsError):
        pleach.convert(old, tmp_path / "new")
    assert (tmp_path / "new").read_text() == "mine"


def test_a_bad_source_leaves_nothing(old: Path, tmp_path: Path) -> None:
    with pytest.raises(FileNotFoundError):
        pleach.convert(tmp_path / "missing", tmp_path / "new")
    old.write_bytes(old.read_bytes()[:-9000] + b"\xff" * 9000)
    with pytest.raises(pleach.DatabaseError, match="damaged"):
        pleach.convert(old, tmp_path / "new")
    old.write_text("no database" * 999)
    with pytest.raises(pleach.DatabaseError, match="not a database"):
        pleach.convert(old, tmp_path / "new")
    assert set(files(tmp_path)) == {old.name}


def test_a_locked_source_is_an_error(old: Path, tmp_path: Path) -> None:
    hold = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.execute('BEGIN EXCLUSIVE')"
    command = [sys.executable, "-uc", f"{hold}; print(); sys.stdin.read()", str(old)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout and holder.stdout.readline()
        with pytest.raises(pleach.OperationalError, match="locked"):
            pleach.convert(old, tmp_path / "new")
    assert set(files(tmp_path)) == {old.name}


@pytest.mark.parametrize("source", ["old", "new"])
def test_ctrl_c_leaves_nothing(old: Path, tmp_path: Path, source: str) -> None:
    def interrupt(step: str, done: int, total: int) -> None:
        if done > 0:
            signal.raise_signal(signal.SIGINT)

    pleach.convert(old, tmp_path / "new")
    with pytest.raises(KeyboardInterrupt):
        pleach.convert(
            old if source == "old" else tmp_path / "new", tmp_path / "x", progress=interrupt
        )
    assert set(files(tmp_path)) == {old.name, "new"}


def test_it_works_after_replacing_sqlite3(old: Path, run_script: Callable[[str], str]) -> None:
    program = f"""
        import pleach
        pleach.replace_sqlite3()
        print(pleach.convert({old.name!r}, "new").rows)
    """
    assert run_script(program) == "5011"
