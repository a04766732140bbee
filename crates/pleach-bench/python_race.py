#!/usr/bin/env python3
"""Races the Python package against the standard `sqlite3` module, on the benchmark's main table.

It needs the packages `pleach`, `pandas`, `pyarrow` and `polars`. The two take turns in one process,
each on its own file, and answers that differ fail the run. It prints one table.
"""

import argparse
import gc
import random
import sqlite3
import statistics
import string
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas
import pleach
import polars

TABLE = """
    CREATE TABLE t(id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER, d INTEGER, e INTEGER,
                   name TEXT, note TEXT)"""
INDEXES = ["t(a)", "t(b)", "t(c)", "t(d, c)", "t(name)"]
INSERT = "INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
LOOKUP = "SELECT a, e, name FROM t WHERE id = ?"
FRAME = "SELECT * FROM t WHERE id <= 1000000"
CONTENTS = "SELECT count(*), sum(a), sum(d), sum(length(note)) FROM t"

SETTINGS = ["cache_size = -65536", "synchronous = NORMAL"]
SQLITE_SETTINGS = ["journal_mode = WAL", "mmap_size = 4000000000"]

FEW_VALUES = 50
MANY_VALUES = 1_000_000_000
ROWS_PER_TRANSACTION = 100_000
LOOKUPS = 100_000
HOT_KEYS = 200_000

Row = tuple[int | str, ...]
Lap = tuple[float, Any]
"""The seconds that an engine took, and its answer."""


class Engine:
    def __init__(self, module: Any, folder: Path) -> None:
        self.module = module
        self.path = folder / f"{module.__name__}.db"

    def connect(self) -> Any:
        connection = self.module.connect(self.path)
        for setting in SETTINGS + (SQLITE_SETTINGS if self.module is sqlite3 else []):
            connection.execute(f"PRAGMA {setting}")
        return connection

    def load(self, indexes: Sequence[str], insert: Callable[[Any], object]) -> Lap:
        """Fills a new file. Closing it is on the clock, since it ends deferred work."""
        for file in self.path.parent.glob(f"{self.path.name}*"):
            file.unlink()
        connection = self.connect()
        connection.execute(TABLE)
        for number, index in enumerate(indexes):
            connection.execute(f"CREATE INDEX i{number} ON {index}")
        seconds, _ = timed(lambda: (insert(connection), connection.close()))
        with closing(self.connect()) as connection:
            return seconds, connection.execute(CONTENTS).fetchone()


def timed(work: Callable[[], object]) -> Lap:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def generate(count: int) -> list[Row]:
    source = random.Random(1)
    letters = bytes(string.ascii_lowercase.encode()[byte % 26] for byte in range(256))
    bounds = [FEW_VALUES, FEW_VALUES, count // 10, MANY_VALUES, MANY_VALUES]

    def text(length: int) -> str:
        return source.randbytes(length).translate(letters).decode()

    return [
        (key, *map(source.randrange, bounds), text(12), text(source.randrange(40, 70)))
        for key in range(1, count + 1)
    ]


def insert_singly(connection: Any, rows: list[Row]) -> None:
    for first in range(0, len(rows), ROWS_PER_TRANSACTION):
        for row in rows[first : first + ROWS_PER_TRANSACTION]:
            connection.execute(INSERT, row)
        connection.commit()


def insert_many(connection: Any, rows: list[Row]) -> None:
    for first in range(0, len(rows), ROWS_PER_TRANSACTION):
        connection.executemany(INSERT, rows[first : first + ROWS_PER_TRANSACTION])
        connection.commit()


def insert_frame(connection: Any, frame: Any) -> None:
    if isinstance(connection, pleach.Connection):
        connection.insert_frame("t", frame)
    else:
        frame.to_sql("t", connection, if_exists="append", index=False)


def look_up(connection: Any, highest: int, seed: int) -> Lap:
    keys = random.Random(seed).choices(range(1, highest + 1), k=LOOKUPS)
    return timed(lambda: [connection.execute(LOOKUP, (key,)).fetchone() for key in keys])


def read_frame(connection: Any, method: str) -> Lap:
    """`sqlite3` always goes through `pandas.read_sql`."""
    if isinstance(connection, pleach.Connection):
        seconds, frame = timed(lambda: getattr(connection.execute(FRAME), method)())
    else:
        seconds, frame = timed(lambda: pandas.read_sql(FRAME, connection))
    return seconds, polars.DataFrame(frame).hash_rows().sum()


def race(title: str, rounds: int, pair: Sequence[Any], lap: Callable[[Any, int], Lap]) -> None:
    """`lap` gets Pleach's or SQLite's half of `pair`, and the number of the round."""
    ours, theirs = [], []
    for number in range(rounds):
        (our_time, our_answer), (their_time, their_answer) = (lap(it, number) for it in pair)
        if our_answer != their_answer:
            raise SystemExit(f"{title}: the answers differ")
        ours.append(our_time * 1000)
        theirs.append(their_time * 1000)
    ratios = [their / our for our, their in zip(ours, theirs, strict=True)]
    median = statistics.median
    figures = f"{median(ours):,.0f} | {median(theirs):,.0f} | {median(ratios):.2f}"
    print(f"| {title} | {figures} | {min(ratios):.2f} to {max(ratios):.2f} |", flush=True)


def race_inserts(engines: list[Engine], rows: list[Row], rounds: int) -> None:
    """The files are left with all their indexes."""
    frame = pandas.DataFrame(rows, columns=["id", "a", "b", "c", "d", "e", "name", "note"])

    def load(title: str, indexes: Sequence[str], insert: Callable[[Any], None]) -> None:
        race(title, rounds, engines, lambda engine, _: engine.load(indexes, insert))

    load("Insert a frame, against `to_sql`", [], lambda it: insert_frame(it, frame))
    load("Insert by `executemany`, no index", [], lambda it: insert_many(it, rows))
    load("Insert by `execute`, no index", [], lambda it: insert_singly(it, rows))
    load("Insert by `execute`, five indexes", INDEXES, lambda it: insert_singly(it, rows))


def race_reads(engines: list[Engine], count: int, rounds: int) -> None:
    with closing(engines[0].connect()) as ours, closing(engines[1].connect()) as theirs:
        theirs.execute("ANALYZE")
        pair, hot = [ours, theirs], min(count, HOT_KEYS)
        title = f"{LOOKUPS:,} point lookups"
        race(f"{title}, keys that fit the cache", rounds, pair, lambda it, n: look_up(it, hot, n))
        race(f"{title} over the whole table", rounds, pair, lambda it, n: look_up(it, count, n))
        title = "Up to a million rows by `{}`, against `read_sql`"
        race(title.format("to_pandas"), rounds, pair, lambda it, _: read_frame(it, "to_pandas"))
        race(title.format("to_polars"), rounds, pair, lambda it, _: read_frame(it, "to_polars"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=5, help="of the workloads that read")
    parser.add_argument("--load-rounds", type=int, default=3, help="of those that insert")
    options = parser.parse_args()
    print(f"{options.rows:,} rows, against SQLite {sqlite3.sqlite_version}\n")
    print("| Workload | Pleach ms | `sqlite3` ms | Ratio | Spread |")
    print("| --- | ---: | ---: | ---: | --- |")
    with tempfile.TemporaryDirectory() as folder:
        engines = [Engine(module, Path(folder)) for module in (pleach, sqlite3)]
        rows = generate(options.rows)
        # The collector would otherwise walk the rows on some engine's clock.
        gc.freeze()
        race_inserts(engines, rows, options.load_rounds)
        race_reads(engines, options.rows, options.rounds)


if __name__ == "__main__":
    main()
