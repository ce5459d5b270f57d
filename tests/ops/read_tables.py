"""Reads the public tables with deltalake and DuckDB, and prints what they hold as JSON.

Usage: read_tables.py DATA_LOCATION
"""

import json
import sys
from typing import Any

import duckdb
from deltalake import DeltaTable

QUERIES = {
    "events": """
        SELECT year(day) AS year, month(day) AS month, day(day) AS day, requestor_id, mvpd,
               count(*) AS count,
               count(DISTINCT user_id) FILTER (event <> 'authn_attempt') AS unique_accounts
        FROM source GROUP BY ALL""",
    # Filters are pushed down to the files' statistics, which must not hide rows.
    "events/filtered": """
        SELECT count(*) AS count FROM source
        WHERE requestor_id = 'NEWS' AND event = 'play_request' AND day > DATE '2000-01-01'""",
    "daily": "SELECT year(day) AS year, month(day) AS month, * REPLACE (day(day) AS day) FROM source",
    "monthly": "SELECT year(month) AS year, * REPLACE (month(month) AS month) FROM source",
}


def read(location: str, name: str) -> Any:
    table = name.split("/")[0]
    connection = duckdb.connect()
    connection.register("source", DeltaTable(f"{location}/{table}").to_pyarrow_dataset())
    return connection.sql(QUERIES[name]).to_arrow_table().to_pylist()


if __name__ == "__main__":
    print(json.dumps({name: read(sys.argv[1], name) for name in QUERIES}))
