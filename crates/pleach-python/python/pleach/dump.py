"""`Connection.iterdump`: a database as SQL, in the form and order that `sqlite3` gives it."""

from collections.abc import Iterator, Sequence
from typing import Any

from ._native import Connection, Cursor, NotSupportedError, OperationalError, _virtual_table

OBJECTS = """
    SELECT name, tbl_name, sql FROM sqlite_master
    WHERE sql IS NOT NULL AND (type = 'table') = :tables AND name LIKE :pattern
"""
GIVEN_COLUMNS = "SELECT name FROM pragma_table_xinfo(?, 'main') WHERE hidden = 0"


def statements(connection: Connection, pattern: str | None) -> Iterator[str]:
    """`pattern` is for LIKE, and picks objects by their names."""
    if breaks_foreign_keys(connection):
        yield "PRAGMA foreign_keys=OFF;"
    yield "BEGIN TRANSACTION;"
    shadows = shadow_tables(connection)

    def objects(sql: str, *, tables: bool) -> list[tuple[str, str]]:
        found = query(connection, sql, {"tables": tables, "pattern": pattern or "%"})
        return [(name, text) for name, table, text in found if table not in shadows]

    tables = dict(objects(OBJECTS + "ORDER BY name", tables=True))
    yield from definitions_and_rows(connection, tables)
    for _, sql in objects(OBJECTS, tables=False):
        yield f"{sql};"
    # The table exists only once a definition has needed it.
    if "sqlite_sequence" in tables:
        yield 'DELETE FROM "sqlite_sequence";'
        yield from inserts(connection, "sqlite_sequence")
    yield "COMMIT;"


def shadow_tables(connection: Connection) -> set[str]:
    """The index of a built-in module has Pleach's own form, so the dump has it built again."""
    tables = list(query(connection, OBJECTS, {"tables": True, "pattern": "%"}))
    names = [name for name, _, _ in tables]
    virtual = filter(None, (_virtual_table(name, sql, names) for name, _, sql in tables))
    return {shadow for _, _, shadows in virtual for shadow in shadows}


def definitions_and_rows(connection: Connection, tables: dict[str, str]) -> Iterator[str]:
    last = []
    for name, sql in tables.items():
        content, hidden, _ = _virtual_table(name, sql, []) or ("own", [], [])
        if name == "sqlite_stat1":
            yield 'ANALYZE "sqlite_master";'
            yield from inserts(connection, name)
        elif name.startswith("sqlite_"):
            continue
        elif content == "own":
            yield f"{sql};"
            yield from inserts(connection, name, hidden)
        elif content == "external":
            yield f"{sql};"
            last.append(f"INSERT INTO {quoted(name)}({quoted(name)}) VALUES('rebuild');")
        elif content == "elsewhere":
            # Its module would create the shadow tables, which the dump has as they are.
            yield "PRAGMA writable_schema=ON;"
            row = f"'table',{string(name)},{string(name)},0,{string(sql)}"
            yield f"INSERT INTO sqlite_master(type,name,tbl_name,rootpage,sql)VALUES({row});"
            last.append("PRAGMA writable_schema=OFF;")
        else:
            raise NotSupportedError(f"{name} is contentless, so no dump can rebuild its index")
    yield from last


def breaks_foreign_keys(connection: Connection) -> bool:
    try:
        return any(query(connection, "PRAGMA foreign_key_check"))
    except OperationalError as error:
        # A key that names no unique parent cannot be checked, and is no reason to dump nothing.
        if "foreign key mismatch" not in str(error):
            raise
        return False


def inserts(connection: Connection, table: str, hidden: Sequence[str] = ()) -> Iterator[str]:
    given = [name for (name,) in query(connection, GIVEN_COLUMNS, [table])]
    columns = [quoted(name) for name in [*hidden, *given]]
    target = quoted(table) + (f"({','.join(columns)})" if hidden else "")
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


def string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
