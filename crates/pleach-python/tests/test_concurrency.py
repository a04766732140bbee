"""Threads, signals and forks."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pleach
import pyarrow
import pytest

ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)"


@contextmanager
def ctrl_c_soon() -> Iterator[None]:
    """A timer of the system's has the handler of Ctrl-C run. The block must end by that."""
    earlier = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)


WORK: dict[str, Callable[[pleach.Connection], object]] = {
    "query": lambda db: db.execute(f"{ENDLESS} SELECT count(*) FROM n"),
    "join": lambda db: db.execute("SELECT max(a.a * b.a % c.a) FROM t a, t b, t c"),
    "fetchall": lambda db: db.execute(f"{ENDLESS} SELECT i FROM n").fetchall(),
    "function": lambda db: db.execute("SELECT wait()"),
    "frame": lambda db: db.execute(f"{ENDLESS} SELECT i FROM n").to_arrow(),
    "stream": lambda db: pyarrow.table(db.execute(f"{ENDLESS} SELECT i FROM n")),
    "insert": lambda db: db.execute(f"INSERT INTO t {ENDLESS} SELECT i FROM n"),
}


@pytest.mark.parametrize("work", WORK)
def test_ctrl_c_stops_only_the_statement(db: pleach.Connection, work: str) -> None:
    db.create_function("wait", 0, threading.Event().wait)
    db.execute("CREATE TABLE t(a)")
    db.execute("INSERT INTO t SELECT value FROM generate_series(1, 9000)")
    bystander = db.execute("SELECT a FROM t")
    with ctrl_c_soon():
        WORK[work](db)
    assert db.in_transaction
    assert db.execute("SELECT count(*) FROM t").fetchone() == (9000,)
    assert len(bystander.fetchall()) == 9000


def test_ctrl_c_undoes_the_insertion_of_a_frame(db: pleach.Connection) -> None:
    batch = pyarrow.record_batch({"a": range(100_000)})
    with ctrl_c_soon():
        db.insert_frame("t", pyarrow.Table.from_batches([batch] * 10_000))
    assert db.execute("SELECT * FROM sqlite_master").fetchall() == []


def test_another_thread_runs_during_a_query_and_interrupts_it(db: pleach.Connection) -> None:
    threading.Timer(0.2, db.interrupt).start()
    with pytest.raises(pleach.OperationalError, match="interrupted"):
        db.execute(f"{ENDLESS} SELECT count(*) FROM n")


def test_waiting_for_a_lock_lets_its_holder_commit(tmp_path: Path) -> None:
    with (
        closing(pleach.connect(tmp_path / "db", check_same_thread=False)) as holder,
        closing(pleach.connect(tmp_path / "db", timeout=60)) as waiter,
    ):
        holder.executescript("CREATE TABLE t(a); BEGIN EXCLUSIVE; INSERT INTO t VALUES (1)")
        threading.Timer(0.1, holder.commit).start()
        waiter.execute("INSERT INTO t VALUES (2)")
        assert waiter.execute("SELECT sum(a) FROM t").fetchone() == (3,)


def test_threads_share_a_connection_that_calls_back() -> None:
    def work(thread: int) -> None:
        for _ in range(200):
            shared.execute("INSERT INTO t VALUES (echo(?))", [thread])
            assert shared.execute("SELECT echo(value) FROM generate_series(1, 99)").fetchone()
            assert not shared.in_transaction

    with closing(pleach.connect(":memory:", check_same_thread=False, autocommit=True)) as shared:
        shared.create_function("echo", 1, lambda it: shared.execute("SELECT ?", [it]).fetchone()[0])
        shared.execute("CREATE TABLE t(a)")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
        counts = shared.execute("SELECT a, count(*) FROM t GROUP BY a").fetchall()
        assert counts == [(thread, 200) for thread in range(4)]


def test_a_child_opens_its_own_connection_to_a_file(run_script: Callable[[str], str]) -> None:
    program = """
        import os, warnings, pleach
        warnings.simplefilter("ignore", DeprecationWarning)
        file, memory = pleach.connect("db", autocommit=True), pleach.connect(":memory:")
        file.execute("CREATE TABLE t AS SELECT value FROM generate_series(1, 5000)")
        running = file.execute("SELECT * FROM t")
        if os.fork() == 0:
            try:
                file.execute("SELECT 1")
            except pleach.ProgrammingError as error:
                print(error)
            del running
            file.close()
            own = pleach.connect("db", autocommit=True)
            own.execute("INSERT INTO t VALUES (?)", memory.execute("SELECT 0").fetchone())
        else:
            os.wait()
            print(len(running.fetchall()), *file.execute("SELECT count(*) FROM t").fetchone())
    """
    refusal = "a connection to a file does not survive a fork: open another"
    assert run_script(program).splitlines() == [refusal, "5000 5001"]


def test_python_exits_while_a_daemon_is_in_a_query(run_script: Callable[[str], str]) -> None:
    program = f"""
        import threading, time, pleach
        work = lambda: pleach.connect(":memory:").execute("{ENDLESS} SELECT count(*) FROM n")
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.2)
        print("done")
    """
    assert run_script(program) == "done"
