"""Holds `/v1/sql` to the names, types and values that the release gave.

`queries/released.jsonl` has a line for each query of `queries/released.sql`. To add a query, run
`--pin` with the released binary, never with a newer one.
"""

import json
from collections.abc import Iterator
from typing import Any

from tests.postgres import corpus, differences
from tests.postgres.corpus import Query
from tests.postgres.ways import Http, Port, Refusal

QUERIES = corpus.FOLDER / "released.sql"
PINS = QUERIES.with_suffix(".jsonl")


def check(queries: list[Query], http: Http) -> Iterator[tuple[Query, list[str]]]:
    lines = PINS.read_text(encoding="utf-8").splitlines()
    pins = {pin["sql"]: pin for pin in map(json.loads, lines)}
    for query in queries:
        theirs, ours = pins.get(query.sql), answer(query, http)
        if theirs is None:
            yield query, ["not pinned"]
        elif isinstance(ours, Refusal):
            yield query, [f"refused: {differences.brief(ours.message)}"]
        else:
            found = differences.of_rows(rows(theirs), rows(ours), ordered=query.ordered)
            if theirs["columns"] != ours["columns"]:
                found.append(f"columns: theirs {theirs['columns']}, ours {ours['columns']}")
            elif keys(theirs) != keys(ours):
                found.append(f"keys: theirs {keys(theirs)}, ours {keys(ours)}")
            yield query, found


def pin(http: Http, postgres: Port) -> Iterator[tuple[Query, list[str]]]:
    """Leaves out a query that PostgreSQL answers otherwise, since that answer is a correction."""
    lines = []
    for query in corpus.read(QUERIES):
        theirs, ours = postgres.ask(query), answer(query, http)
        found = []
        if isinstance(ours, Refusal):
            found = [f"refused: {differences.brief(ours.message)}"]
        elif not isinstance(theirs, Refusal):
            found = differences.of_answers(query, theirs, http.ask(query))
        if not found:
            lines.append(json.dumps(ours, ensure_ascii=False, separators=(",", ":")) + "\n")
        yield query, found
    PINS.write_text("".join(lines), encoding="utf-8")


def answer(query: Query, http: Http) -> dict[str, Any] | Refusal:
    table = http.ask(query)
    if isinstance(table, Refusal):
        return table
    body = http.post(query, "json")
    if isinstance(body, Refusal):
        return body
    columns = [[field.name, str(field.type)] for field in table.schema]
    return {"sql": query.sql, "columns": columns, "body": json.loads(body)}


def rows(pinned: dict[str, Any]) -> differences.Rows:
    return [list(row.values()) for row in pinned["body"]]


def keys(pinned: dict[str, Any]) -> set[tuple[str, ...]]:
    return {tuple(row) for row in pinned["body"]}
