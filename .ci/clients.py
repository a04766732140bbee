#!/usr/bin/env python3
"""Runs SQLite's clients on the C library: their own test suites, and a small program for each.

Given a wheel of the Python package in place of the library, it runs the Python suites on that.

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
PACKAGE_KNOWN_FAILURES = ROOT / "crates/pleach-python/known-failures.txt"

PYTHON_VERSION = "{}.{}".format(*sys.version_info)
PIP = ["-m", "pip", "-q", "--disable-pip-version-check"]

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
DJANGO_SETTINGS = """from test_sqlite import *
for database in DATABASES.values():
    database["ENGINE"] = "pleach.django"
"""
SQLALCHEMY = "sqlalchemy==2.1.10"
SQLALCHEMY_TESTS = ["test/dialect/test_suite.py", "test/dialect/sqlite"]
TEST_TOOLS = ["asgiref", "greenlet", "pytest", "sqlparse", "typing_extensions"]

UNITTEST_TOTAL = r"^(Ran \d+ tests?|OK.*|FAILED.*)"
UNITTEST_FAILURE = r"^(?:FAIL|ERROR|UNEXPECTED SUCCESS): \S+ \(([^)]+)\)"
PYTEST_FAILURE = r"^(?:FAILED|ERROR) (test/.+?)(?: - .*)?$"


@dataclass
class Setup:
    """Where the work is done, and the environment in which the clients find Pleach."""

    folder: Path
    environment: dict[str, str]
    # Tests to run in place of a suite's usual ones.
    only: list[str]
    # The Python package, if that is tested. Otherwise the C library is `libsqlite3.so.0`.
    wheel: Path | None

    @classmethod
    def of(cls, subject: Path, folder: Path, only: list[str]) -> "Setup":
        links = folder / "lib"
        links.mkdir(parents=True, exist_ok=True)
        if subject.suffix == ".whl":
            return cls(folder, dict(os.environ), only, subject)
        (links / "libsqlite3.so.0").unlink(missing_ok=True)
        (links / "libsqlite3.so.0").symlink_to(subject)
        return cls(folder, {**os.environ, "LD_LIBRARY_PATH": str(links)}, only, None)

    def python(self) -> Path:
        """A Python with the test tools, and with the wheel if there is one."""
        python = self.folder / f"python-{PYTHON_VERSION}/bin/python"
        if not python.exists():
            subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
            subprocess.run([python, *PIP, "install", *TEST_TOOLS], check=True)
        if self.wheel:
            subprocess.run([python, *PIP, "install", "--force-reinstall", self.wheel], check=True)
        return python

    def source_of(self, requirement: str) -> tuple[Path, Path]:
        """That Python, and the unpacked source package."""
        python, source = self.python(), self.folder / requirement.replace("==", "-")
        if not source.exists():
            download = ["download", "--no-deps", "--no-binary", requirement.split("=")[0]]
            subprocess.run([python, *PIP, *download, "-d", self.folder, requirement], check=True)
            with tarfile.open(f"{source}.tar.gz") as package:
                package.extractall(self.folder, filter="data")
        return python, source

    def add_module(self, name: str, text: str) -> None:
        """Puts a module where the next suite can import it."""
        folder = self.folder / f"module-{name}"
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.py").write_text(text)
        paths = [str(folder), self.environment.get("PYTHONPATH", "")]
        self.environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    def check_sqlite3(self, python: Path) -> None:
        """Makes sure that a suite which imports `sqlite3` gets Pleach."""
        query = "import sqlite3; print(*sqlite3.connect('').execute('SELECT sqlite_source_id()'))"
        probe = subprocess.check_output([python, "-c", query], env=self.environment, text=True)
        if "Pleach" not in probe:
            sys.exit(f"{python} does not load Pleach: it has SQLite {probe}")

    def run_suite(
        self, name: str, command: list[str | Path], folder: Path, total: str, failure: str
    ) -> bool:
        """Runs a Python suite. `total` matches its last line, and `failure` a failed test."""
        log = self.folder / f"{name}.log"
        with log.open("w") as file:
            status = subprocess.call(
                command, cwd=folder, env=self.environment, stdout=file, stderr=file
            )
        output = log.read_text(errors="replace")
        summary = re.findall(total, output, re.MULTILINE)
        # SQLAlchemy names a test after its driver, and one list serves both.
        failures = re.findall(failure, output, re.MULTILINE)
        failed = {test.replace("sqlite+pleach", "sqlite+pysqlite") for test in failures}
        if not summary or status < 0 or (status > 0 and not failed):
            print(output[-4000:], f"{name} did not finish: status {status}", sep="\n")
            return False
        known = known_failures(name, KNOWN_FAILURES)
        if self.wheel:
            known |= known_failures(name, PACKAGE_KNOWN_FAILURES)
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


def known_failures(suite: str, file: Path) -> set[str]:
    """A line names its suite, alone or with the one version of Python that it is for."""
    lines = (line.split(maxsplit=1) for line in file.read_text().splitlines())
    names = (suite, f"{suite}-{PYTHON_VERSION}")
    return {words[1] for words in lines if words and words[0] in names}


def cpython(setup: Setup) -> bool:
    python = setup.python() if setup.wheel else Path(sys.executable)
    if setup.wheel:
        setup.add_module("sitecustomize", "import pleach\npleach.replace_sqlite3()\n")
    setup.check_sqlite3(python)
    command = ["-m", "test", "-v", "test_sqlite3", *setup.only]
    return setup.run_suite(
        "cpython", [python, *command], setup.folder, UNITTEST_TOTAL, UNITTEST_FAILURE
    )


def django(setup: Setup) -> bool:
    python, source = setup.source_of(DJANGO)
    setup.environment["PYTHONPATH"] = str(source)
    command = ["runtests.py", "--parallel=1", "--noinput", *(setup.only or DJANGO_TESTS)]
    if setup.wheel:
        setup.add_module("pleach_settings", DJANGO_SETTINGS)
        command.append("--settings=pleach_settings")
    else:
        setup.check_sqlite3(python)
    return setup.run_suite(
        "django", [python, *command], source / "tests", UNITTEST_TOTAL, UNITTEST_FAILURE
    )


def sqlalchemy(setup: Setup) -> bool:
    python, source = setup.source_of(SQLALCHEMY)
    setup.environment["PYTHONPATH"] = str(source / "lib")
    command = ["-m", "pytest", "-q", "-rfE", "--tb=short", *(setup.only or SQLALCHEMY_TESTS)]
    if setup.wheel:
        command.append("--dburi=sqlite+pleach:///:memory:")
    else:
        setup.check_sqlite3(python)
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
    parser.add_argument(
        "subject", type=Path, help="the path of libpleach_sqlite3.so, or of a wheel"
    )
    parser.add_argument("clients", nargs="+", choices=list(RUNNERS))
    parser.add_argument("--folder", type=Path, default=ROOT / "target/clients", help="for the work")
    parser.add_argument(
        "--only", nargs=argparse.REMAINDER, default=[], help="the suite's arguments"
    )
    options = parser.parse_args()
    subject, folder = options.subject.resolve(strict=True), options.folder.resolve()
    passed = [RUNNERS[name](Setup.of(subject, folder, options.only)) for name in options.clients]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
