"""Pleach, an embedded SQL database, with the interface of the standard `sqlite3` module.

    import pleach as sqlite3

    connection = sqlite3.connect("orchard.db")

Beyond that interface there are `convert`, `replace_sqlite3`, `Connection.insert_frame`, and
`Cursor.to_pandas`, `to_polars` and `to_arrow`.
"""

import importlib as _importlib
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _deprecated
from ._native import __version__ as __version__
from .dbapi2 import *

if _TYPE_CHECKING:
    from ._conversion import Conversion as Conversion
    from ._conversion import convert as convert
else:

    def __getattr__(name: str) -> object:
        # Their imports would double the time that this one takes.
        if name in ("Conversion", "convert"):
            return getattr(_importlib.import_module("pleach._conversion"), name)
        return _deprecated.attribute(__name__, name)


def replace_sqlite3() -> None:
    """Make every later `import sqlite3` in this process give Pleach, in other libraries too."""
    for suffix in ("", ".dbapi2", ".dump"):
        _sys.modules["sqlite3" + suffix] = _importlib.import_module("pleach" + suffix)
