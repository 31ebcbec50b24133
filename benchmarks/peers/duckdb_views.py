"""Distinct viewers per item and minute of a file, in DuckDB on one thread: FILE."""

import json
import sys
import time

import duckdb

QUERY = """
    SELECT count(*), approx_count_distinct(viewer)
    FROM read_json(?, format = 'newline_delimited',
                   columns = {ts: 'BIGINT', item: 'VARCHAR', viewer: 'VARCHAR'})
    GROUP BY item, ts // 60000
"""

database = duckdb.connect(config={"threads": 1})
database.execute("SET enable_progress_bar = false")
began = time.perf_counter()
rows = database.execute(QUERY, [sys.argv[1]]).fetchall()
seconds = time.perf_counter() - began
events, distinct = map(sum, zip(*rows, strict=True))
answer = {"events": events, "windows": len(rows), "distinct": distinct}
print(json.dumps({"rate": events / seconds, "version": duckdb.__version__, "answer": answer}))
