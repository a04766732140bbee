"""The module of PEP 249. Its classes are native, and this adds the constants and constructors."""

import datetime as _datetime
import time as _time
from collections.abc import Sequence as _Sequence
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _deprecated
from ._constants import *
from ._native import *

apilevel = "2.0"
paramstyle = "qmark"
threadsafety = 3
"""Threads may share the module, its connections and their cursors."""

sqlite_version_info = tuple(map(int, sqlite_version.split(".")))

Binary = memoryview
Date = _datetime.date
Time = _datetime.time
Timestamp = _datetime.datetime


def DateFromTicks(ticks: float) -> _datetime.date:
    return TimestampFromTicks(ticks).date()


def TimeFromTicks(ticks: float) -> _datetime.time:
    return TimestampFromTicks(ticks).time()


def TimestampFromTicks(ticks: float) -> _datetime.datetime:
    """The local time so many seconds after the epoch, in whole seconds."""
    return Timestamp(*_time.localtime(ticks)[:6])


_deprecated.register_date_conversions()

if not _TYPE_CHECKING:
    _Sequence.register(Row)

    def __getattr__(name: str) -> object:
        return _deprecated.attribute(__name__, name)
