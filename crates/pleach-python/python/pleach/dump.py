"""`Connection.iterdump`: a database as SQL, in the form and order that `sqlite3` gives it."""

from collections.abc import Iterator
from typing import Any

from ._native import Connection, Cursor, OperationalError

OBJECTS = """
    SELECT name, sql FROM sqlite_master
    WHERE sql IS NOT NULL AND (type = 'table') = :tables AND name LIKE :pattern
"""
SHADOW_TABLES = "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'shadow'"
GIVEN_COLUMNS = "SELECT name FROM pragma_table_xinfo(?, 'main') WHERE hidden = 0"


def statements(connection: Connection, pattern: str | None) -> Iterator[str]:
    """`pattern` is for LIKE, and picks objects by their names."""
    if breaks_foreign_keys(connection):
        yield "PRAGMA foreign_keys=OFF;"
    yield "BEGIN TRANSACTION;"
    wanted = {"tables": True, "pattern": pattern or "%"}
    tables = dict(query(connection, OBJECTS + "ORDER BY name", wanted))
    shadows = {name for (name,) in query(connection, SHADOW_TABLES)}
    for name, sql in tables.items():
        if name == "sqlite_stat1":
            yield 'ANALYZE "sqlite_master";'
        elif name.startswith("sqlite_") or name in shadows:
            continue
        else:
            yield f"{sql};"
        yield from inserts(connection, name, is_virtual=sql.startswith("CREATE VIRTUAL TABLE"))
    for _, sql in list(query(connection, OBJECTS, {**wanted, "tables": False})):
        yield f"{sql};"
    # The table exists only once a definition has needed it.
    if "sqlite_sequence" in tables:
        yield 'DELETE FROM "sqlite_sequence";'
        yield from inserts(connection, "sqlite_sequence", is_virtual=False)
    yield "COMMIT;"


def breaks_foreign_keys(connection: Connection) -> bool:
    try:
        return any(query(connection, "PRAGMA foreign_key_check"))
    except OperationalError as error:
        # A key that names no unique parent cannot be checked, and is no reason to dump nothing.
        if "foreign key mismatch" not in str(error):
            raise
        return False


def inserts(connection: Connection, table: str, *, is_virtual: bool) -> Iterator[str]:
    """A virtual table is filled through its module, and other tables may refer to its rowids."""
    columns = [quoted(name) for (name,) in query(connection, GIVEN_COLUMNS, [table])]
    target = quoted(table)
    if is_virtual:
        columns.insert(0, "rowid")
        target += f"({','.join(columns)})"
    literals = ", ".join(f"quote({column})" for column in columns)
    for row in query(connection, f"SELECT {literals} FROM main.{quoted(table)}"):
        yield f"INSERT INTO {target} VALUES({','.join(row)});"


def query(
    connection: Connection, sql: str, parameters: list[str] | dict[str, object] | None = None
) -> Iterator[Any]:
    """Tuples with text as `str`, whatever factories the application has set."""
    for row in Cursor(connection).execute(sql, parameters or ()):
        yield tuple(it.decode() if isinstance(it, bytes | bytearray) else it for it in row)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
