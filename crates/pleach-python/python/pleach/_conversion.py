"""Conversion from and to SQLite's file format, with the SQLite that Python has."""

import collections
import contextlib
import importlib
import os
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

from . import _native

Progress = Callable[[str, int, int], object]
Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]

OLDEST_SQLITE = (3, 26)
STEPS_BETWEEN_SIGNAL_CHECKS = 100_000
SECONDS_BETWEEN_DRAWS = 0.1
BAR_WIDTH = 20


@dataclass(frozen=True)
class Conversion:
    """What `convert` has done."""

    format: str
    """That of the new file: "Pleach" or "SQLite"."""
    tables: int
    rows: int
    left_out: list[str]
    """A sentence for each object that is not in the new file, with the reason."""
    notes: list[str]
    """A sentence for each other thing that differs, or that you have to do."""


def convert(source: Path, target: Path, *, progress: Progress | None = None) -> Conversion:
    """Make `target` a copy of the database `source`: Pleach's of SQLite's, or SQLite's of Pleach's.

    `source` is only read. `target` must not exist, and appears only once each table has been read
    back and found equal. Each object that cannot be carried over is named in a warning.

    `progress` is called with the step, the work done and all the work. Without it a bar is drawn,
    if standard error is a terminal.
    """
    paths = os.fsdecode(source), os.fsdecode(target)
    with progress_bar() as bar:
        done = Conversion(*_native._convert(*paths, StandardConnection, progress or bar))
    for sentence in done.left_out:
        warnings.warn(f"not carried over: {sentence}", stacklevel=2)
    return done


class StandardConnection:
    """A connection of the standard module, as the native code calls it."""

    def __init__(self, uri: str, is_stopped: Callable[[], bool]) -> None:
        # `sqlite3` itself may be Pleach by now.
        sqlite = importlib.import_module("_sqlite3")
        if tuple(map(int, sqlite.sqlite_version.split("."))) < OLDEST_SQLITE:
            message = f"SQLite {sqlite.sqlite_version} is too old: use `pleach --convert`"
            raise _native.NotSupportedError(message)
        self.connection = sqlite.connect(uri, uri=True, isolation_level=None)
        # Unlike `str` it takes any bytes, and unlike `bytes` it tells text from a blob.
        self.connection.text_factory = bytearray
        self.connection.set_progress_handler(is_stopped, STEPS_BETWEEN_SIGNAL_CHECKS)

    def run(self, sql: str) -> None:
        collections.deque(self.connection.execute(sql), maxlen=0)

    def run_each(self, sql: str, rows: list[tuple[object, ...]]) -> None:
        self.connection.executemany(sql, rows)

    def query(self, sql: str) -> tuple[Any, int]:
        """A cursor, and the number of its columns."""
        cursor = self.connection.execute(sql)
        return cursor, len(cursor.description or ())

    def define_collation(self, name: str) -> None:
        self.connection.create_collation(name, lambda one, other: (one > other) - (one < other))

    def define_function(self, name: str) -> None:
        def fail(*_: object) -> NoReturn:
            raise LookupError(f"no such function: {name}")

        self.connection.create_function(name, -1, fail, deterministic=True)

    def close(self) -> None:
        self.connection.close()


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """A line on the terminal, which appears after a moment and is erased at the end."""
    start = last_draw = time.monotonic()
    is_terminal = sys.stderr is not None and sys.stderr.isatty()

    def draw(line: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print(line[:width].ljust(width), end="\r", file=sys.stderr, flush=True)

    def show(step: str, done: int, total: int) -> None:
        nonlocal last_draw
        if is_terminal and time.monotonic() - last_draw >= SECONDS_BETWEEN_DRAWS:
            share, last_draw = min(done / max(total, 1), 1), time.monotonic()
            printable = "".join(filter(str.isprintable, step))
            draw(f"[{'=' * round(share * BAR_WIDTH):<{BAR_WIDTH}}] {share:4.0%} {printable}")

    try:
        yield show
    finally:
        if last_draw != start:
            draw("")
