"""Results as data frames, and frames into tables."""

import json
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any

import pandas
import pleach
import polars
import pyarrow
import pytest
from pandas.testing import assert_frame_equal

UTC = timezone.utc
MOMENT = datetime.fromisoformat("2024-02-29 23:59:01.250000")

# A declared type, the stored values, and what Arrow gets.
COLUMNS: list[tuple[str, list[Any], Any, list[Any]]] = [
    ("", [1, None, -(2**63)], pyarrow.int64(), [1, None, -(2**63)]),
    ("", [1, 2.5, None], pyarrow.float64(), [1.0, 2.5, None]),
    ("", [2**53 + 1, 0.5], pyarrow.large_string(), ["9007199254740993", "0.5"]),
    ("", [None, "é", 7, "", "x"], pyarrow.large_string(), [None, "é", "7", "", "x"]),
    ("", ["a", None, b"\xff", 1], pyarrow.large_binary(), [b"a", None, b"\xff", b"1"]),
    ("", [None], pyarrow.null(), [None]),
    ("INTEGER", [], pyarrow.int64(), []),
    ("INTEGER", [1, "n/a"], pyarrow.large_string(), ["1", "n/a"]),
    ("VARCHAR(9)", [None], pyarrow.large_string(), [None]),
    ("DOUBLE", [None], pyarrow.float64(), [None]),
    ("BLOB", [], pyarrow.large_binary(), []),
    ("BOOLEAN", [1, 0, None], pyarrow.bool_(), [True, False, None]),
    ("BOOLEAN", [1, 2], pyarrow.int64(), [1, 2]),
    ("DATE", ["2024-02-29", None], pyarrow.date32(), [MOMENT.date(), None]),
    ("DATE", ["2023-02-29"], pyarrow.large_string(), ["2023-02-29"]),
    ("TEXT", ["2024-02-29"], pyarrow.large_string(), ["2024-02-29"]),
    ("TIME", ["23:59:01.25", "08:30"], pyarrow.time64("us"), [MOMENT.time(), time(8, 30)]),
    ("DATETIME", ["2024-02-29T23:59:01.25"], pyarrow.timestamp("us"), [MOMENT]),
    ("DATETIME", [1700000000], pyarrow.int64(), [1700000000]),
    (
        "TIMESTAMP",
        ["2024-03-01 01:29:01.25+01:30", "2024-02-29 23:59:01.25Z"],
        pyarrow.timestamp("us", "UTC"),
        [MOMENT.replace(tzinfo=UTC)] * 2,
    ),
]

# An Arrow array, the declared type of its column, and the stored values.
ARRAYS: list[tuple[Any, str, list[Any]]] = [
    (pyarrow.array([-8, None], pyarrow.int8()), "INTEGER", [-8, None]),
    (pyarrow.array([2**63 - 1], pyarrow.uint64()), "INTEGER", [2**63 - 1]),
    (pyarrow.array([0.5, float("nan")], pyarrow.float32()), "REAL", [0.5, None]),
    (pyarrow.array([True, False, None]), "BOOLEAN", [1, 0, None]),
    (pyarrow.array(["skipped", "007", None]).slice(1), "TEXT", ["007", None]),
    (pyarrow.array(["x" * 99], pyarrow.string_view()), "TEXT", ["x" * 99]),
    (pyarrow.array([b"ab"], pyarrow.binary(2)), "BLOB", [b"ab"]),
    (pyarrow.array(["b", None, "a", "b"]).dictionary_encode(), "TEXT", ["b", None, "a", "b"]),
    (pyarrow.array([None], pyarrow.string()).dictionary_encode(), "TEXT", [None]),
    (pyarrow.array([None, None]), "", [None, None]),
    (pyarrow.array([date(1969, 12, 31)]), "DATE", ["1969-12-31"]),
    (pyarrow.array([time(8, 30)], pyarrow.time32("s")), "TIME", ["08:30:00"]),
    (pyarrow.array([MOMENT], pyarrow.timestamp("ms")), "TIMESTAMP", [str(MOMENT)]),
    (
        pyarrow.array([-1], pyarrow.timestamp("ns", "Asia/Tokyo")),
        "TIMESTAMP",
        ["1969-12-31 23:59:59.999999999+00:00"],
    ),
    (pyarrow.array([timedelta(minutes=1.5)]), "REAL", [90.0]),
    (pyarrow.array([Decimal("12.50")]), "NUMERIC", [12.5]),
    (pyarrow.array([Decimal("1234567890.1234567890")]), "TEXT", ["1234567890.1234567890"]),
    (pyarrow.array([[1], [2, None], None, []]).slice(1), "TEXT", ["[2,null]", None, "[]"]),
    (pyarrow.array([[1, 2], [3, 4]], pyarrow.list_(pyarrow.int8(), 2))[1:], "TEXT", ["[3,4]"]),
]


def rows_of(db: pleach.Connection, sql: str = "SELECT * FROM t") -> list[Any]:
    return db.execute(sql).fetchall()


@pytest.mark.parametrize(("declared", "stored", "arrow_type", "expected"), COLUMNS)
def test_a_column_gets_the_type_that_holds_its_values(
    db: pleach.Connection, declared: str, stored: list[Any], arrow_type: Any, expected: list[Any]
) -> None:
    db.execute(f"CREATE TABLE t(c {declared})")
    db.executemany("INSERT INTO t VALUES (?)", [(value,) for value in stored])
    table = pyarrow.table(db.execute("SELECT c FROM t"))
    table.validate(full=True)
    assert (table["c"].type, table["c"].to_pylist()) == (arrow_type, expected)
    assert polars.DataFrame(db.execute("SELECT c FROM t"))["c"].to_list() == expected


def test_text_that_is_not_utf8_is_given_as_bytes(db: pleach.Connection) -> None:
    sql = "SELECT CAST(column1 AS TEXT) AS c FROM (VALUES (x'c3'), (x'a9'))"
    assert db.execute(sql).to_arrow()["c"].to_pylist() == [b"\xc3", b"\xa9"]


def test_a_frame_has_the_rows_that_were_not_fetched(db: pleach.Connection) -> None:
    cursor = db.execute("SELECT value, 'n' || value AS name FROM generate_series(1, 300000)")
    assert cursor.fetchone() == (1, "n1")
    frame = cursor.to_polars()
    assert frame["value"].to_list() == list(range(2, 300001))
    assert frame["name"].to_list() == [f"n{n}" for n in range(2, 300001)]
    assert cursor.fetchone() is None


def test_a_late_value_of_another_type_fails_only_a_stream(db: pleach.Connection) -> None:
    sql = "SELECT iif(value < 200, value, 'n/a') AS c, zeroblob(1e6) FROM generate_series(1, 200)"
    reader = pyarrow.RecordBatchReader.from_stream(db.execute(sql))
    assert reader.schema.field("c").type == pyarrow.int64()
    with pytest.raises(pyarrow.ArrowException, match="column c has a value that does not fit"):
        reader.read_all()
    assert db.execute(sql).to_arrow()["c"].to_pylist()[-2:] == ["199", "n/a"]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_stream_is_read_by_the_batch_and_keeps_its_connection() -> None:
    endless = "SELECT value, zeroblob(1e5) FROM generate_series(1, 1e15)"
    reader = pyarrow.RecordBatchReader.from_stream(pleach.connect("").execute(endless))
    numbers = [n for _ in range(5) for n in reader.read_next_batch()["value"].to_pylist()]
    assert numbers == list(range(1, len(numbers) + 1))


def test_a_statement_without_a_result_has_no_frame(db: pleach.Connection) -> None:
    with pytest.raises(pleach.ProgrammingError, match="no result"):
        db.execute("CREATE TABLE t(a)").to_pandas()


@pytest.mark.parametrize(("array", "declared", "stored"), ARRAYS)
def test_an_array_is_stored(
    db: pleach.Connection, array: Any, declared: str, stored: list[Any]
) -> None:
    assert db.insert_frame('a "t"', pyarrow.table({"a c": array})) == len(stored)
    assert rows_of(db, """SELECT name, type FROM pragma_table_info('a "t"')""") == [
        ("a c", declared)
    ]
    assert rows_of(db, 'SELECT * FROM "a ""t"""') == [(value,) for value in stored]


def test_nested_values_become_json(db: pleach.Connection) -> None:
    value = {"text": 'a "b"\n\\', "flags": [True, None], "inner": {"real": 0.1}, "gone": None}
    db.insert_frame("t", polars.DataFrame({"c": [value]}))
    assert json.loads(rows_of(db)[0][0]) == value


def test_a_pandas_frame_comes_back_equal(db: pleach.Connection) -> None:
    frame = pandas.DataFrame(
        {
            "count": [1, 2, 3],
            "share": [0.5, None, 2.0],
            "flag": [True, False, True],
            "name": ["é" * 100_000, None, ""],
            "kind": pandas.Categorical(["b", "a", "b"]),
            "seen": pandas.to_datetime([MOMENT, None, MOMENT]).as_unit("us"),
            "exact": pandas.to_datetime([1, 2, 3], unit="ns", utc=True),
        }
    )
    db.insert_frame("t", frame.iloc[[0, 1, 2]].set_axis([5, 3, 9]))
    back = db.execute("SELECT * FROM t").to_pandas(categories=["kind"])
    assert_frame_equal(back, frame, check_categorical=False)
    assert rows_of(db, "SELECT date(seen) FROM t LIMIT 1") == [("2024-02-29",)]


def test_a_named_index_is_a_column(db: pleach.Connection) -> None:
    db.insert_frame("t", pandas.DataFrame({"key": ["k"], "a": [1]}).set_index("key"))
    assert rows_of(db, "SELECT key, a FROM t") == [("k", 1)]


def test_a_named_index_of_evenly_spaced_integers_is_a_column(db: pleach.Connection) -> None:
    db.insert_frame("t", pandas.DataFrame({"a": [7, 8]}, pandas.RangeIndex(1, 3, name="id")))
    assert rows_of(db, "SELECT id, a FROM t") == [(1, 7), (2, 8)]


def test_periods_are_refused_and_do_not_become_counts(db: pleach.Connection) -> None:
    frame = pandas.DataFrame({"month": pandas.period_range("2024-01", periods=2, freq="M")})
    with pytest.raises(pleach.NotSupportedError, match=r"column month: .*pandas\.period"):
        db.insert_frame("t", frame)


def test_a_polars_frame_comes_back_equal(db: pleach.Connection) -> None:
    columns: dict[str, Any] = {"n": [1, None], "day": [MOMENT.date(), None], "seen": [MOMENT, None]}
    columns |= {"bytes": [b"\0" * 99, None], "none": [None, None], "kind": ["long" * 9, None]}
    frame = polars.DataFrame(columns)
    db.insert_frame("t", frame.cast({"kind": polars.Categorical}))
    assert db.execute("SELECT * FROM t").to_polars().equals(frame)


def test_columns_are_matched_by_name_and_others_get_defaults(db: pleach.Connection) -> None:
    db.execute("CREATE TABLE t(id INTEGER PRIMARY KEY, a, b DEFAULT 'd', c)")
    db.insert_frame("t", polars.DataFrame({"C": [3], "a": [1]}))
    assert (rows_of(db), db.in_transaction) == ([(1, 1, "d", 3)], False)
    db.insert_frame("t", polars.DataFrame({"z": [9]}), replace=True)
    assert rows_of(db) == [(9,)]


def test_a_result_goes_into_a_table_of_its_own_connection(db: pleach.Connection) -> None:
    assert db.insert_frame("t", db.execute("SELECT value FROM generate_series(1, 5000)")) == 5000
    assert rows_of(db, "SELECT sum(value) FROM t") == [(5000 * 5001 // 2,)]


def failing_batches() -> Iterator[Any]:
    yield pyarrow.record_batch({"a": [5]})
    raise ValueError("the producer failed")


def failing_stream() -> Any:
    return pyarrow.RecordBatchReader.from_batches(pyarrow.schema({"a": "int64"}), failing_batches())


BAD_FRAMES: dict[str, Callable[[], Any]] = {
    "UNIQUE constraint failed": lambda: polars.DataFrame({"a": [2, 3, 2]}),
    "no column named b": lambda: polars.DataFrame({"b": [2]}),
    "column a: the value 9223372036854775808": lambda: pandas.DataFrame({"a": [2, 2**63]}),
    "column a: the Arrow type Interval": lambda: pyarrow.table({"a": [pandas.DateOffset(1)]}),
    "the producer failed": failing_stream,
    "no columns": pandas.DataFrame,
    "not a table": lambda: polars.Series([1]),
    "list lacks": list,
}


@pytest.mark.parametrize("message", BAD_FRAMES)
@pytest.mark.parametrize("in_transaction", [False, True])
def test_a_bad_frame_changes_nothing(
    db: pleach.Connection, message: str, in_transaction: bool
) -> None:
    db.execute("CREATE TABLE t(a UNIQUE)").execute("INSERT INTO t VALUES (1)")
    if not in_transaction:
        db.commit()
    with pytest.raises((pleach.DatabaseError, TypeError), match=message):
        db.insert_frame("t", BAD_FRAMES[message]())
    assert (rows_of(db), db.in_transaction) == ([(1,)], in_transaction)


def test_a_failed_replacement_keeps_the_table(db: pleach.Connection) -> None:
    db.insert_frame("t", polars.DataFrame({"old": [1]}))
    with pytest.raises(pleach.DataError):
        db.insert_frame("t", failing_stream(), replace=True)
    assert rows_of(db, "SELECT old FROM t") == [(1,)]


def test_each_library_is_needed_only_by_its_user(run_script: Callable[[str], str]) -> None:
    program = """
        import sys
        sys.modules.update(pyarrow=None, pandas=None, numpy=None)
        import pleach
        assert "polars" not in sys.modules
        db = pleach.connect(":memory:")
        db.insert_frame("t", db.execute("SELECT 'a' AS c").to_polars())
        print(db.execute("SELECT * FROM t").fetchall())
    """
    assert run_script(program) == "[('a',)]"
