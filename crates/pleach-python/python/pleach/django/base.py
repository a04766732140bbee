"""Django's SQLite backend, with each of its uses of `sqlite3` turned to Pleach."""

import contextlib
import itertools
import multiprocessing
import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any

from django.db.backends.sqlite3 import _functions, base, client, creation, features, operations
from django.utils.asyncio import async_unsafe

import pleach

ADOPTED: dict[type | str, object] = {}
"""What has been taken over from `sqlite3`, by an adapter's type or a converter's name."""


class DatabaseFeatures(features.DatabaseFeatures):
    # Django goes by the version of Python's own SQLite for these.
    can_alter_table_drop_column = True
    can_return_columns_from_insert = True


class DatabaseOperations(operations.DatabaseOperations):
    def force_group_by(self) -> list[str]:
        return []


class DatabaseClient(client.DatabaseClient):
    executable_name = "pleach"


class DatabaseCreation(creation.DatabaseCreation):
    """A worker of a parallel test run that is not forked gets its database through a file."""

    def _clone_test_db(self, suffix: str, verbosity: int, keepdb: bool = False) -> None:
        if self.connection.is_in_memory_db() and multiprocessing.get_start_method() == "fork":
            return
        name = self.get_test_db_clone_settings(suffix)["NAME"]
        with contextlib.closing(pleach.connect(name, uri=True)) as clone:
            if not (keepdb and clone.execute("SELECT 1 FROM sqlite_master").fetchone()):
                self.connection.ensure_connection()
                self.connection.connection.backup(clone)

    def setup_worker_connection(self, _worker_id: int) -> None:
        if multiprocessing.get_start_method() == "fork":
            super().setup_worker_connection(_worker_id)
            return
        settings = self.get_test_db_clone_settings(_worker_id)
        in_memory = f"file:memorydb_{self.connection.alias}_{_worker_id}?mode=memory&cache=shared"
        self.connection.settings_dict.update(settings, NAME=in_memory)
        self.connection.connect()
        with contextlib.closing(pleach.connect(f"file:{settings['NAME']}?mode=ro", uri=True)) as it:
            it.backup(self.connection.connection)


class Cursor(pleach.Cursor):
    """Takes Django's `%s` and `%(name)s` for parameters."""

    def execute(self, query: str, params: Any = None, /) -> Any:
        if params is None:
            return super().execute(query)
        return super().execute(self.with_marks(query, params), params)

    def executemany(self, query: str, param_list: Iterable[Any], /) -> Any:
        if isinstance(param_list, list | tuple):
            first = list(param_list[:1])
        else:
            rest = iter(param_list)
            first = list(itertools.islice(rest, 1))
            param_list = itertools.chain(first, rest)
        return super().executemany(self.with_marks(query, *first), param_list)

    def with_marks(self, query: str, params: object = ()) -> str:
        names = list(params) if isinstance(params, Mapping) else None
        return str(base.SQLiteCursorWrapper.convert_query(self, query, param_names=names))


class DatabaseWrapper(base.DatabaseWrapper):
    Database = pleach.dbapi2
    client_class = DatabaseClient
    creation_class = DatabaseCreation
    features_class = DatabaseFeatures
    ops_class = DatabaseOperations

    @async_unsafe
    def get_new_connection(self, conn_params: dict[str, Any]) -> pleach.Connection:
        adopt_conversions()
        connection: pleach.Connection = pleach.connect(**conn_params)
        _functions.register(connection)
        connection.execute("PRAGMA foreign_keys = ON")
        for command in getattr(self, "init_commands", []):
            connection.execute(command)
        return connection

    def create_cursor(self, name: str | None = None) -> Any:
        return self.connection.cursor(factory=Cursor)


def adopt_conversions() -> None:
    """Django and its applications register their adapters and converters with `sqlite3`.

    Each is taken over once, so that one which is then registered with Pleach stays.
    """
    for (kind, _), adapter in list(sqlite3.adapters.items()):
        if ADOPTED.get(kind) is not adapter:
            pleach.register_adapter(kind, adapter)
            ADOPTED[kind] = adapter
    for name, converter in list(sqlite3.converters.items()):
        if ADOPTED.get(name) is not converter:
            pleach.register_converter(name, converter)
            ADOPTED[name] = converter
