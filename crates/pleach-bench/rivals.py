#!/usr/bin/env python3
"""Times DuckDB and Turso beside Pleach, on the scan, join and bulk workloads of the benchmark.

It needs the packages `duckdb` and `pyturso`, and the databases that `pleach-bench --keep` leaves.
Turso opens a copy of SQLite's file. DuckDB gets the rows alone, without the indexes, as its users
would have them. Answers that differ fail the run.
"""

import argparse
import csv
import importlib.metadata
import os
import random
import shutil
import sqlite3
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import duckdb
import turso

MANY_VALUES = 1_000_000_000
SETTINGS = ["PRAGMA cache_size = -65536", "PRAGMA synchronous = NORMAL"]
CONTENTS = "SELECT count(*), sum(a), sum(b), sum(d) FROM t"
TIMER = "Run Time: real "

Rows = list[str]
"""An answer, each row as its values between bars."""

Lap = tuple[float, Rows]


@dataclass(frozen=True)
class Workload:
    title: str
    template: str
    share: float
    """The share of all values that lies between `{low}` and `{high}`."""
    changes: bool = False

    def sql(self, seed: int) -> str:
        width = int(MANY_VALUES * self.share)
        low = random.Random(seed).randrange(MANY_VALUES - width + 1)
        return self.template.format(low=low, high=low + width - 1)


WORKLOADS = [
    Workload(
        "Sum over 2.5% of a covering index",
        "SELECT sum(c) FROM t WHERE d BETWEEN {low} AND {high}",
        0.025,
    ),
    Workload(
        "Filter and group the whole table",
        "SELECT a, count(*), sum(d), max(c) FROM t WHERE e BETWEEN {low} AND {high} "
        "GROUP BY a ORDER BY a",
        0.5,
    ),
    Workload(
        "`ORDER BY` an unindexed column, `LIMIT 100`",
        "SELECT id, e, name FROM t WHERE e >= {low} ORDER BY e, id LIMIT 100",
        0.99,
    ),
    Workload(
        "Join unordered references to a fifth of the rows",
        "SELECT count(*), sum(t.e + {low}), max(t.name) FROM refs JOIN t ON t.id = refs.target",
        0.0,
    ),
    Workload(
        "`UPDATE` three indexed columns in 20% of the rows",
        f"UPDATE t SET a = (a + 1) % 50, b = (b + 7) % 50, d = (d + e) % {MANY_VALUES} "
        "WHERE e BETWEEN {low} AND {high}",
        0.2,
        changes=True,
    ),
    Workload(
        "`DELETE` 20% of the rows",
        "DELETE FROM t WHERE e BETWEEN {low} AND {high}",
        0.2,
        changes=True,
    ),
    Workload("`CREATE INDEX`", "CREATE INDEX t_e ON t(e)", 0.0, changes=True),
]


class Engine(Protocol):
    def run(self, database: Path, statements: list[str]) -> list[Lap]:
        """Opens the database, times each statement, and closes it."""


@dataclass(frozen=True)
class Shell:
    """Pleach, through its shell."""

    program: Path

    def run(self, database: Path, statements: list[str]) -> list[Lap]:
        lines = [f"{sql};" for sql in SETTINGS] + [".timer on"] + [f"{sql};" for sql in statements]
        command = [str(self.program), "-bail", str(database)]
        output = subprocess.run(
            command, input="\n".join(lines), stdout=subprocess.PIPE, text=True, check=True
        ).stdout
        laps: list[Lap] = []
        rows: Rows = []
        for line in output.splitlines():
            if line.startswith(TIMER):
                laps.append((float(line.removeprefix(TIMER)), rows))
                rows = []
            else:
                rows.append(line)
        return laps


@dataclass(frozen=True)
class Package:
    """An engine with Python's usual database interface."""

    connect: Callable[[str], Any]
    settings: list[str]

    def run(self, database: Path, statements: list[str]) -> list[Lap]:
        with closing(self.connect(str(database))) as connection:
            for sql in self.settings:
                connection.execute(sql).fetchall()
            laps: list[Lap] = []
            for sql in statements:
                start = time.perf_counter()
                rows = connection.execute(sql).fetchall()
                elapsed = time.perf_counter() - start
                laps.append((elapsed, ["|".join(map(str, row)) for row in rows]))
            return laps


def load_duckdb(source: Path, target: Path) -> None:
    rows = target.with_suffix(".csv")
    with closing(sqlite3.connect(source)) as sqlite, rows.open("w", newline="") as file:
        csv.writer(file).writerows(sqlite.execute("SELECT * FROM t"))
    integers = ", ".join(f"{name} BIGINT" for name in ["id", "a", "b", "c", "d", "e"])
    with duckdb.connect(target) as connection:
        connection.execute(f"CREATE TABLE t({integers}, name TEXT, note TEXT)")
        connection.execute("COPY t FROM ? (HEADER false)", [str(rows)])


def measure(engine: Engine, original: Path, workload: Workload, rounds: int) -> list[Lap]:
    """A query has one round more, to warm the caches. A change is timed from open to close."""
    if not workload.changes:
        return engine.run(original, [workload.sql(seed) for seed in range(rounds + 1)])[1:]
    laps: list[Lap] = []
    for seed in range(rounds):
        with tempfile.TemporaryDirectory(dir=original.parent) as folder:
            copy = copy_database(original, Path(folder))
            start = time.perf_counter()
            engine.run(copy, [workload.sql(seed)])
            laps.append((time.perf_counter() - start, engine.run(copy, [CONTENTS])[0][1]))
    return laps


def copy_database(original: Path, folder: Path) -> Path:
    """Copies it with any log beside it, and syncs the copy, or the first commit would pay for that."""
    for file in original.parent.glob(f"{original.name}*"):
        with Path(shutil.copy(file, folder)).open("rb") as copy:
            os.fsync(copy.fileno())
    return folder / original.name


def prepare(kept: Path, rows: int, folder: Path) -> list[Path]:
    """A database for Pleach, DuckDB and Turso."""
    ours, sqlite = (
        copy_database(kept / f"table-{rows}.{side}", folder) for side in ["pleach", "sqlite"]
    )
    load_duckdb(sqlite, folder / "table.duckdb")
    return [ours, folder / "table.duckdb", sqlite]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pleach", type=Path, help="the shell, built with --release")
    parser.add_argument("kept", type=Path, help="the folder that was given to --keep")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    engines: list[Engine] = [
        Shell(options.pleach.resolve()),
        Package(duckdb.connect, []),
        Package(lambda path: turso.connect(path, isolation_level=None), SETTINGS),
    ]
    references = [
        "CREATE TABLE refs(id INTEGER PRIMARY KEY, target INTEGER)",
        f"INSERT INTO refs SELECT id, e % {options.rows} + 1 FROM t WHERE id % 5 = 0",
        "ANALYZE refs",
    ]
    versions = [importlib.metadata.version(name) for name in ["duckdb", "pyturso"]]
    print(f"| Workload | Pleach ms | DuckDB {versions[0]} | Turso {versions[1]} |")
    print("| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory(dir=options.kept) as folder:
        field = list(zip(engines, prepare(options.kept, options.rows, Path(folder)), strict=True))
        for engine, database in field:
            engine.run(database, references)
        for workload in WORKLOADS:
            results = [measure(*entrant, workload, options.rounds) for entrant in field]
            answers = [[rows for _, rows in laps] for laps in results]
            if any(answer != answers[0] for answer in answers):
                raise SystemExit(f"the answers differ: {workload.title}")
            medians = [statistics.median(seconds for seconds, _ in laps) for laps in results]
            cells = " | ".join(f"{seconds * 1000:,.1f}" for seconds in medians)
            print(f"| {workload.title} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
