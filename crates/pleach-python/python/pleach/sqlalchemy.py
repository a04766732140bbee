"""The dialect behind SQLAlchemy's `sqlite+pleach://` URLs."""

from typing import Any

from sqlalchemy.dialects.sqlite.pysqlite import SQLiteDialect_pysqlite

from . import dbapi2


class PleachDialect(SQLiteDialect_pysqlite):
    driver = "pleach"
    supports_statement_cache = True

    @classmethod
    def import_dbapi(cls) -> Any:
        return dbapi2

    @classmethod
    def load_provisioning(cls) -> None:
        """SQLAlchemy's test suite would look for its set-up in this package."""
        SQLiteDialect_pysqlite.load_provisioning()  # type: ignore[no-untyped-call]
