"""Extensions, and virtual tables in frames and dumps."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import pleach
import polars
import pytest
import sqlite_vec

NEAREST = "SELECT rowid FROM v WHERE at MATCH '[2.4, 0]' AND k = 2"


def with_vectors(path: Path) -> closing[pleach.Connection]:
    connection = pleach.connect(path, autocommit=True)
    connection.enable_load_extension(True)
    sqlite_vec.load(connection)
    return closing(connection)


def test_an_extension_loads_only_once_it_is_allowed(db: pleach.Connection) -> None:
    library = sqlite_vec.loadable_path()
    with pytest.raises(pleach.OperationalError, match="not authorized"):
        db.load_extension(library)
    db.setconfig(pleach.SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION)
    with pytest.raises(pleach.OperationalError, match="not authorized"):
        db.execute("SELECT load_extension(?)", [library])
    with pytest.raises(pleach.OperationalError, match="no entry point"):
        db.load_extension(library, entrypoint="missing")
    db.load_extension(library)
    assert db.execute("SELECT vec_length('[1, 2]')").fetchone() == (2,)
    db.enable_load_extension(False)
    assert not db.getconfig(pleach.SQLITE_DBCONFIG_ENABLE_LOAD_EXTENSION)


def test_an_extensions_table_takes_a_frame_and_is_dumped(tmp_path: Path) -> None:
    with with_vectors(tmp_path / "db") as db:
        db.execute("CREATE VIRTUAL TABLE v USING vec0(at float[2])")
        points = polars.DataFrame({"rowid": [1, 2, 3], "at": [[1.0, 0.0], [2.0, 0.0], [3.0, 0.0]]})
        assert db.insert_frame("v", points) == 3
        assert db.execute(NEAREST).fetchall() == [(2,), (3,)]
        dump = "\n".join(db.iterdump())
    with with_vectors(tmp_path / "copy") as copy:
        assert copy.executescript(dump).execute(NEAREST).fetchall() == [(2,), (3,)]
    assert {file.name for file in tmp_path.iterdir()} == {"db", "copy"}


@pytest.mark.parametrize("module", [pleach, sqlite3])
def test_a_dump_rebuilds_full_text_indexes(db: pleach.Connection, module: Any) -> None:
    db.executescript("""
        CREATE VIRTUAL TABLE own USING fts5(body);
        INSERT INTO own(rowid, body) VALUES (9, 'old yew');
        CREATE TABLE page(id INTEGER PRIMARY KEY, body);
        INSERT INTO page VALUES (4, 'young yew');
        CREATE VIRTUAL TABLE external USING fts5(body, content=page, content_rowid=id);
        INSERT INTO external(external) VALUES ('rebuild');
        CREATE VIRTUAL TABLE older USING fts4(body);
        INSERT INTO older(docid, body) VALUES (7, 'yew');
    """)
    with closing(module.connect(":memory:")) as copy:
        copy.executescript("\n".join(db.iterdump()))
        for table, rowid in [("own", 9), ("external", 4), ("older", 7)]:
            found = copy.execute(f"SELECT rowid FROM {table} WHERE {table} MATCH 'yew'")
            assert found.fetchall() == [(rowid,)]


@pytest.mark.parametrize("module", [pleach, sqlite3])
@pytest.mark.parametrize("pattern", [None, "box%"])
def test_a_dump_rebuilds_r_trees(db: pleach.Connection, module: Any, pattern: str | None) -> None:
    db.executescript("""
        CREATE VIRTUAL TABLE box USING rtree(id, low, high, +name);
        INSERT INTO box VALUES (3, 0.5, 2, 'near'), (8, 7, 9, 'far');
    """)
    with closing(module.connect(":memory:")) as copy:
        copy.executescript("\n".join(db.iterdump(filter=pattern)))
        assert copy.execute("SELECT * FROM box WHERE low < 1").fetchall() == [(3, 0.5, 2, "near")]


def test_a_contentless_table_is_not_dumped(db: pleach.Connection) -> None:
    db.execute("CREATE VIRTUAL TABLE bare USING fts5(body, content='')")
    with pytest.raises(pleach.NotSupportedError, match="bare is contentless"):
        list(db.iterdump())
