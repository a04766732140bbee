#!/usr/bin/env python3
"""Runs SQLite's clients on the C library: their own test suites, and a small program for each.

The suites come from their packages. A run fails if a test fails that is not in the list of known
failures, or if one in that list passes.
"""

import argparse
import os
import re
import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CLIENTS = ROOT / "crates/pleach-capi/clients"
KNOWN_FAILURES = CLIENTS / "known-failures.txt"

DJANGO = "django==5.2.20"
DJANGO_TESTS = [
    "aggregation",
    "aggregation_regress",
    "backends",
    "expressions",
    "expressions_case",
    "expressions_window",
    "migrations",
    "queries",
    "schema",
    "transactions",
]
SQLALCHEMY = "sqlalchemy==2.1.10"
SQLALCHEMY_TESTS = ["test/dialect/test_suite.py", "test/dialect/sqlite"]
TEST_TOOLS = ["asgiref", "greenlet", "pytest", "sqlparse", "typing_extensions"]

UNITTEST_FAILURE = r"^(?:FAIL|ERROR|UNEXPECTED SUCCESS): \S+ \(([^)]+)\)"
PYTEST_FAILURE = r"^(?:FAILED|ERROR) (test/.+?)(?: - .*)?$"


@dataclass
class Setup:
    """Where the work is done, and the environment in which the library is `libsqlite3.so.0`."""

    folder: Path
    environment: dict[str, str]
    # Tests to run in place of a suite's usual ones.
    only: list[str]

    @classmethod
    def of(cls, library: Path, folder: Path, only: list[str]) -> "Setup":
        links = folder / "lib"
        links.mkdir(parents=True, exist_ok=True)
        (links / "libsqlite3.so.0").unlink(missing_ok=True)
        (links / "libsqlite3.so.0").symlink_to(library)
        return cls(folder, {**os.environ, "LD_LIBRARY_PATH": str(links)}, only)

    def source_of(self, requirement: str) -> tuple[Path, Path]:
        """A Python with the test tools, and the unpacked source package."""
        python = self.folder / "python/bin/python"
        pip = [str(python), "-m", "pip", "-q", "--disable-pip-version-check"]
        source = self.folder / requirement.replace("==", "-")
        if not source.exists():
            subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
            subprocess.run([*pip, "install", *TEST_TOOLS], check=True)
            download = ["download", "--no-deps", "--no-binary", requirement.split("=")[0]]
            subprocess.run([*pip, *download, "-d", self.folder, requirement], check=True)
            with tarfile.open(f"{source}.tar.gz") as package:
                package.extractall(self.folder, filter="data")
        return python, source

    def run_suite(
        self, name: str, command: list[str | Path], folder: Path, total: str, failure: str
    ) -> bool:
        """Runs a Python suite. `total` matches its last line, and `failure` a failed test."""
        query = "import sqlite3; print(*sqlite3.connect('').execute('SELECT sqlite_source_id()'))"
        probe = subprocess.check_output([command[0], "-c", query], env=self.environment, text=True)
        if "Pleach" not in probe:
            sys.exit(f"{command[0]} does not load libsqlite3.so.0: it has SQLite {probe}")
        log = self.folder / f"{name}.log"
        with log.open("w") as file:
            status = subprocess.call(
                command, cwd=folder, env=self.environment, stdout=file, stderr=file
            )
        output = log.read_text(errors="replace")
        summary = re.findall(total, output, re.MULTILINE)
        failed = set(re.findall(failure, output, re.MULTILINE))
        if not summary or status < 0 or (status > 0 and not failed):
            print(output[-4000:], f"{name} did not finish: status {status}", sep="\n")
            return False
        known = known_failures(name)
        surprises = [f"fails: {test}" for test in sorted(failed - known)]
        if not self.only:
            surprises += [f"is listed, but passes: {test}" for test in sorted(known - failed)]
        print(*surprises, f"{name}: {', '.join(summary)}; the log is {log}", sep="\n")
        return not surprises

    def run_program(self, command: list[str | Path]) -> bool:
        """Runs a program that checks its own answers, and prints the engine's name last."""
        database = self.folder / "program.db"
        for file in self.folder.glob("program.db*"):
            file.unlink()
        done = subprocess.run(
            [*command, database],
            env=self.environment,
            stdout=subprocess.PIPE,
            text=True,
            check=False,
        )
        print(f"{Path(command[-1]).name}: {done.stdout.strip()}")
        return done.returncode == 0 and done.stdout.startswith("Pleach ")


def known_failures(suite: str) -> set[str]:
    lines = (line.split(maxsplit=1) for line in KNOWN_FAILURES.read_text().splitlines())
    return {words[1] for words in lines if words[:1] == [suite]}


def cpython(setup: Setup) -> bool:
    command = [sys.executable, "-m", "test", "-v", "test_sqlite3", *setup.only]
    total = r"^(Ran \d+ tests?|OK.*|FAILED.*)"
    return setup.run_suite("cpython", [*command], setup.folder, total, UNITTEST_FAILURE)


def django(setup: Setup) -> bool:
    python, source = setup.source_of(DJANGO)
    setup.environment["PYTHONPATH"] = str(source)
    command = ["runtests.py", "--parallel=1", "--noinput", *(setup.only or DJANGO_TESTS)]
    total = r"^(Ran \d+ tests?|OK.*|FAILED.*)"
    return setup.run_suite("django", [python, *command], source / "tests", total, UNITTEST_FAILURE)


def sqlalchemy(setup: Setup) -> bool:
    python, source = setup.source_of(SQLALCHEMY)
    setup.environment["PYTHONPATH"] = str(source / "lib")
    command = ["-m", "pytest", "-q", "-rfE", "--tb=short", *(setup.only or SQLALCHEMY_TESTS)]
    total = r"^=* ?(\d+ (?:passed|failed).*) in [\d.]+s"
    return setup.run_suite("sqlalchemy", [python, *command], source, total, PYTEST_FAILURE)


def script(interpreter: str, name: str) -> Callable[[Setup], bool]:
    return lambda setup: setup.run_program([interpreter, CLIENTS / name])


def rust_program(name: str) -> Callable[[Setup], bool]:
    """It is linked with the system's SQLite, as it would be anywhere."""

    def run(setup: Setup) -> bool:
        manifest, target = CLIENTS / "rust/Cargo.toml", setup.folder / "rust"
        build = ["cargo", "build", "-q", "--locked", "--bin", name]
        build += ["--manifest-path", str(manifest), "--target-dir", str(target)]
        unbundled = {**os.environ, "LIBSQLITE3_SYS_USE_PKG_CONFIG": "1"}
        subprocess.run(build, env=unbundled, check=True)
        return setup.run_program([target / "debug" / name])

    return run


RUNNERS: dict[str, Callable[[Setup], bool]] = {
    "cpython": cpython,
    "django": django,
    "sqlalchemy": sqlalchemy,
    "perl": script("perl", "orchard.pl"),
    "php": script("php", "orchard.php"),
    "ruby": script("ruby", "orchard.rb"),
    "diesel": rust_program("diesel"),
    "sqlx": rust_program("sqlx"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path, help="the path of libpleach_sqlite3.so")
    parser.add_argument("clients", nargs="+", choices=list(RUNNERS))
    parser.add_argument("--folder", type=Path, default=ROOT / "target/clients", help="for the work")
    parser.add_argument(
        "--only", nargs=argparse.REMAINDER, default=[], help="the suite's arguments"
    )
    options = parser.parse_args()
    library, folder = options.library.resolve(strict=True), options.folder.resolve()
    passed = [RUNNERS[name](Setup.of(library, folder, options.only)) for name in options.clients]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
