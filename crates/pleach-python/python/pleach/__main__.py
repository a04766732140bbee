"""`python -m pleach`: the small shell that `python -m sqlite3` is."""

import argparse
import code
import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

import pleach

COMMANDS = {
    ".help": "Show this list",
    ".quit": "Leave the shell",
    ".version": "Show the version of SQLite whose dialect this is",
}
NAMES = """
    SELECT name FROM sqlite_master
    UNION SELECT c.name FROM pragma_table_list t, pragma_table_xinfo(t.name, t.schema) c
    UNION SELECT name || '(' FROM pragma_function_list
"""


class Console(code.InteractiveConsole):
    def __init__(self, connection: pleach.Connection) -> None:
        super().__init__()
        self.connection = connection

    def runsource(self, source: str, filename: str = "<input>", symbol: str = "single") -> bool:
        """Runs what has been typed, or returns True if it needs more lines."""
        if source.startswith("."):
            run_command("." + source[1:].strip())
        elif pleach.complete_statement(source):
            run_statement(self.connection, source)
        else:
            return bool(source.strip())
        return False


def run_command(command: str) -> None:
    if command == ".quit":
        sys.exit(0)
    elif command == ".version":
        print(pleach.sqlite_version)
    elif command == ".help":
        print("Enter SQL that ends with a semicolon, or one of these:")
        print(*(f"{name:<12}{purpose}" for name, purpose in COMMANDS.items()), sep="\n")
    elif command != ".":
        print(f'Error: unknown command: "{command[1:]}"', file=sys.stderr)


def run_statement(connection: pleach.Connection, sql: str) -> bool:
    """Prints its rows or its error, and says whether it succeeded."""
    try:
        for row in connection.execute(sql):
            print(row)
    except pleach.Error as error:
        report(error)
        return False
    return True


def report(error: pleach.Error) -> None:
    code = f" ({error.sqlite_errorname})" if hasattr(error, "sqlite_errorname") else ""
    message = getattr(error, "__notes__", [error])[0]
    print(f"{type(error).__name__}{code}: {message}", file=sys.stderr)


def completions(connection: pleach.Connection, start: str) -> list[str]:
    words = [*COMMANDS, *pleach.SQLITE_KEYWORDS]
    with contextlib.suppress(pleach.Error):
        words += [name for (name,) in connection.execute(NAMES)]
    return [word for word in words if word.lower().startswith(start.lower())]


@contextlib.contextmanager
def completion(connection: pleach.Connection) -> Iterator[None]:
    """Has Tab complete keywords and names, where Python has `readline`."""
    try:
        import readline
    except ImportError:
        yield
        return
    found: list[str] = []

    def complete(start: str, number: int) -> str | None:
        if number == 0:
            found[:] = completions(connection, start)
        return found[number] if number < len(found) else None

    earlier = readline.get_completer()
    readline.set_completer(complete)
    is_editline = "libedit" in (readline.__doc__ or "")
    readline.parse_and_bind("bind ^I rl_complete" if is_editline else "tab: complete")
    try:
        yield
    finally:
        readline.set_completer(earlier)


def interact(connection: pleach.Connection, filename: str) -> None:
    database = "a transient in-memory database" if filename == ":memory:" else repr(filename)
    banner = (
        f"Pleach {pleach.__version__}, with the dialect of SQLite {pleach.sqlite_version}\n"
        f"Connected to {database}\n\n"
        'Type ".help" for the commands, and ".quit" to leave.'
    )
    sys.ps1, sys.ps2 = "sqlite> ", "    ... "
    with completion(connection):
        Console(connection).interact(banner, exitmsg="")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    # After `replace_sqlite3` this module also goes by the other name.
    parser = argparse.ArgumentParser(f"python -m {__package__}", description="Run SQL on Pleach.")
    parser.add_argument(
        "filename", nargs="?", default=":memory:", help="the database, which is made if missing"
    )
    parser.add_argument("sql", nargs="?", help="one statement to run, in place of a prompt")
    version = f"Pleach {pleach.__version__}, SQLite version {pleach.sqlite_version}"
    parser.add_argument("-v", "--version", action="version", version=version)
    options = parser.parse_args(arguments)
    try:
        connection = pleach.connect(options.filename, isolation_level=None)
    except pleach.Error as error:
        report(error)
        sys.exit(1)
    with contextlib.closing(connection):
        if options.sql:
            sys.exit(0 if run_statement(connection, options.sql) else 1)
        interact(connection, options.filename)
    sys.exit(0)


if __name__ == "__main__":
    main()
