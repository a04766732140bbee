"""The package's own tests. CPython's, SQLAlchemy's and Django's are run by `.ci/clients.py`."""

import subprocess
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import pleach
import pytest


@pytest.fixture
def db() -> Iterator[pleach.Connection]:
    with closing(pleach.connect(":memory:")) as connection:
        yield connection


@pytest.fixture
def run_script(tmp_path: Path) -> Callable[[str], str]:
    """Runs a program in an empty folder, and gives what it prints. It must print no error."""

    def run(program: str) -> str:
        (tmp_path / "script.py").write_text(textwrap.dedent(program))
        command = [sys.executable, "script.py"]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run
