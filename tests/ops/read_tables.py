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
    "daily": "SELECT year(day) AS year, month(day) AS month, * REPLACE (day(day) AS day) FROM source",
    "monthly": "SELECT year(month) AS year, * REPLACE (month(month) AS month) FROM source",
}


def read(location: str, table: str) -> Any:
    connection = duckdb.connect()
    connection.register("source", DeltaTable(f"{location}/{table}").to_pyarrow_table())
    return connection.sql(QUERIES[table]).to_arrow_table().to_pylist()


if __name__ == "__main__":
    print(json.dumps({table: read(sys.argv[1], table) for table in QUERIES}))
