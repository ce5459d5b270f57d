"""Prints the protocol, the columns and the number of rows of each public table, as deltalake sees them.

Usage: describe_tables.py DATA_DIRECTORY
"""

import json
import sys
from typing import Any

from deltalake import DeltaTable


def describe(location: str) -> dict[str, Any]:
    table = DeltaTable(location)
    protocol = table.protocol()
    fields = json.loads(table.schema().to_json())["fields"]
    return {
        "reader": protocol.min_reader_version,
        "writer": protocol.min_writer_version,
        "partitions": table.metadata().partition_columns,
        "rows": table.to_pyarrow_dataset().count_rows(),
        "columns": [
            f"{field['name']} {field['type']}{'' if field['nullable'] else ' not null'}"
            for field in fields
        ],
    }


if __name__ == "__main__":
    names = ["events", "rejects", "daily", "monthly"]
    print(json.dumps({name: describe(f"{sys.argv[1]}/{name}") for name in names}))
