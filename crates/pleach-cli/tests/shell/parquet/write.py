#!/usr/bin/env python3
"""Writes the Parquet files of this folder, with DuckDB and pyarrow."""

import datetime
import importlib
from decimal import Decimal
from pathlib import Path

# Neither has type stubs.
duckdb = importlib.import_module("duckdb")
arrow = importlib.import_module("pyarrow")
parquet = importlib.import_module("pyarrow.parquet")

FOLDER = Path(__file__).parent

DUCKDB_ROWS = """
    SELECT true AS flag, -8::TINYINT AS tiny, 4000000000::UINTEGER AS unsigned,
        18446744073709551615::UBIGINT AS huge, 1.5::FLOAT AS single,
        -12.34::DECIMAL(4, 2) AS price, 1234.5::DECIMAL(38, 10) AS wide,
        0.1234567890123456789::DECIMAL(30, 19) AS precise, 'é' AS word, '\\x00\\xFF'::BLOB AS bytes,
        DATE '1900-03-01' AS day, TIME '01:02:03.5' AS clock,
        TIMESTAMP '1969-12-31 23:59:59.000001' AS moment,
        TIMESTAMPTZ '2024-02-29 12:00:00+02' AS instant, INTERVAL '14 months 3 days 1.5 seconds' AS span,
        '00112233-4455-6677-8899-aabbccddeeff'::UUID AS id, '{"a":1}'::JSON AS document,
        [[1, NULL], [], NULL] AS lists, {'n': [{'d': DATE '2024-01-01'}], 's': 'x"'} AS record,
        MAP {1: true, 2: NULL} AS pairs
    UNION ALL BY NAME SELECT []::INTEGER[][] AS lists, MAP {}::MAP(INTEGER, BOOLEAN) AS pairs
"""


def main() -> None:
    duckdb.sql(f"COPY ({DUCKDB_ROWS}) TO '{FOLDER / 'duckdb.parquet'}' (COMPRESSION zstd)")
    moment = datetime.datetime(2024, 3, 15, 14, 30, tzinfo=datetime.UTC)
    types = {
        "half": arrow.array([0.5, float("nan")], arrow.float16()),
        "spark": arrow.array([moment, None], arrow.timestamp("ns")),
        "long": arrow.array([Decimal("-" + "9" * 50 + ".5"), None], arrow.decimal256(60, 1)),
        "nothing": arrow.array([None, None]),
        "kind": arrow.array(["a", "a"]).dictionary_encode(),
    }
    parquet.write_table(
        arrow.table(types),
        FOLDER / "pyarrow.parquet",
        store_schema=False,
        use_deprecated_int96_timestamps=True,
    )
    codecs = ["snappy", "gzip", "zstd", "lz4", "brotli"]
    numbers = list(range(2500))
    columns = {codec: [n % 7 for n in numbers] for codec in codecs}
    parquet.write_table(
        arrow.table({**columns, "items": [[1] * (n % 3) for n in numbers]}),
        FOLDER / "codecs.parquet",
        compression={codec: codec for codec in codecs},
        row_group_size=2000,
        data_page_version="2.0",
        store_schema=False,
        write_page_checksum=True,
    )


if __name__ == "__main__":
    main()
