"""Says how our answer differs from PostgreSQL's.

Through the port, names, classes of types and the text of all but numbers must agree. Over HTTP,
which keeps its own names and types, values must.
"""

from typing import Any

from tests.postgres import values
from tests.postgres.corpus import Query
from tests.postgres.ways import Refusal, TextAnswer

Rows = list[list[Any]]
CLASSES = {
    **dict.fromkeys(["int2", "int4", "int8"], "integer"),
    **dict.fromkeys(["numeric", "float4", "float8"], "fraction"),
    **dict.fromkeys(["text", "varchar", "bpchar", "name"], "text"),
    "jsonb": "json",
}


def of_answers(query: Query, theirs: TextAnswer, ours: Any) -> list[str]:
    if query.refused:
        if not isinstance(ours, Refusal):
            return ["answered, but is marked as refused"]
        return [] if ours.hint else [f"refused without a hint: {brief(ours.message)}"]
    if isinstance(ours, Refusal):
        return [f"refused: {brief(ours.message)}"]
    try:
        if isinstance(ours, TextAnswer):
            return of_texts(query, theirs, ours)
        return of_values(query, theirs, ours)
    except (ValueError, ArithmeticError) as error:
        return [f"unreadable value: {error!r}"]


def of_texts(query: Query, theirs: TextAnswer, ours: TextAnswer) -> list[str]:
    found = []
    if theirs.names != ours.names:
        found.append(f"names: theirs {theirs.names}, ours {ours.names}")
    if list(map(type_class, theirs.types)) != list(map(type_class, ours.types)):
        found.append(f"types: theirs {theirs.types}, ours {ours.types}")
    return found + of_rows(numbers_read(theirs), numbers_read(ours), ordered=query.ordered)


def of_values(query: Query, theirs: TextAnswer, table: Any) -> list[str]:
    their_rows = [list(map(values.from_text, row, theirs.types)) for row in theirs.rows]
    columns = [column.to_pylist() for column in table.columns]
    our_rows = [list(map(values.from_arrow, row)) for row in zip(*columns, strict=True)]
    return of_rows(their_rows, our_rows, ordered=query.ordered)


def of_rows(theirs: Rows, ours: Rows, *, ordered: bool) -> list[str]:
    if values.same(theirs, ours):
        return []
    # Sorting only makes the search short: a match is nearly always the first candidate.
    missing, surplus = [], sorted(ours, key=show)
    for row in sorted(theirs, key=show):
        at = next((at for at, other in enumerate(surplus) if values.same(row, other)), None)
        if at is None:
            missing.append(row)
        else:
            del surplus[at]
    if missing or surplus:
        return [
            f"theirs, {len(missing)} of {len(theirs)} rows: {brief(show(missing[:3]))}",
            f"ours,   {len(surplus)} of {len(ours)} rows: {brief(show(surplus[:3]))}",
        ]
    if not ordered:
        return []
    at = list(map(values.same, theirs, ours)).index(False)
    return [f"order, at row {at + 1}: theirs {show(theirs[at])}, ours {show(ours[at])}"]


def type_class(name: str) -> str:
    return "array" if name.endswith("[]") else CLASSES.get(name, name)


def numbers_read(answer: TextAnswer) -> Rows:
    def read(text: str | None, kind: str) -> Any:
        return values.from_text(text, kind) if kind.removesuffix("[]") in values.NUMBERS else text

    return [list(map(read, row, answer.types)) for row in answer.rows]


def show(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(show, value))}]"
    return repr(value) if isinstance(value, str) else str(value)


def brief(text: str) -> str:
    line = text.replace("\n", " ")
    return line if len(line) <= 400 else line[:400] + "…"
