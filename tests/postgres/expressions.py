"""Seeded random expressions, each of a known type, over constants or the columns of a few rows.

A `quotient` is a numeric whose last digits depend on where a division stopped. Neither it nor a
float becomes text, and a numeric only once it is rounded, since trailing zeros differ. A `small`
integer keeps dates within range and strings short.
"""

import random
import re
from collections.abc import Iterator
from dataclasses import dataclass

from tests.postgres.corpus import Query

ZONES = ["UTC", "America/New_York"]


def typed(kind: str, texts: str) -> list[str]:
    return [f"{kind} '{text}'" for text in texts.split("|")]


CONSTANTS = {
    "small": ["0", "1", "2", "3", "5", "12", "(-1)", "(-4)"],
    "int": ["0", "1", "2", "7", "10", "45", "365", "(-3)", "(-7)", "9::bigint", "1000::bigint"],
    "numeric": ["0.5", "1.5", "2.5", "0.1", "12.75", "100.0", "3.125", "(-2.5)", "(-0.25)"],
    "float": ["0.5::float8", "2.5::float8", "3.5::float8", "0.1::float8", "(-1.5)::float8"],
    "date": typed("date", "2026-03-08|2026-01-31|2024-02-29|2025-12-29|2027-01-01|1969-07-20"),
    "timestamp": typed(
        "timestamp",
        "2026-03-08 02:30:00|2026-11-01 01:30:00|2026-01-31 23:59:59.5|2024-02-29 12:00:00"
        "|1969-12-31 18:45:10.25",
    ),
    "timestamptz": typed(
        "timestamptz",
        "2026-03-08 06:59:59+00|2026-03-07 12:00:00-05|2026-11-01 06:30:00+00"
        "|2026-04-01 00:15:00.125+05:30|2025-12-31 23:00:00",
    ),
    "interval": typed(
        "interval",
        "1 day|1 month|90 minutes|36 hours|-2 days|1 year 2 months|3 days 04:05:06|1.5 seconds"
        "|1 month -1 day",
    ),
    "text": ["''", "'a'", "'NEWS'", "'AT&T'", "' two words '", "'Télé'", "'a_b,c'", "'42'"],
    "bool": ["true", "false"],
}
SQL_TYPES = {"small": "int", "float": "float8"}
# `{name}` is an operand of that type, and `<a|b>` is one of the words.
FORMS = {
    "small": ["({int} % 7)::int", "length({text})", "extract(<dow|month> from {date})::int"],
    "int": [
        "{int} <+|-|*|/|%> {int}",
        "{int} <+|-|*|/> {small} <+|-|*> {int}",
        "- {int}",
        "abs({int})",
        "{numeric}::<int|bigint>",
        "{float}::<int|bigint>",
        "{bool}::int",
        "{date} - {date}",
        "<length|octet_length|ascii>({text})",
        "strpos({text}, {text})",
        "mod({int}, {int})",
    ],
    "numeric": [
        "{numeric} <+|-|*|%> {numeric}",
        "{numeric} <+|-|*> {int}",
        "{int}::numeric",
        "<abs|round|trunc|ceil|floor|sign>({numeric})",
        "<round|trunc>({numeric}, <0|1|2|-1>)",
        "round({quotient}, <1|2|4>)",
        "{numeric}::numeric(12, <0|1|3>)",
        "extract(<year|quarter|month|week|day|dow|isodow|doy|isoyear|epoch> from {date})",
        "extract(<year|week|day|hour|minute|second|epoch> from {timestamp})",
        "extract(<month|day|dow|hour|second|epoch> from {timestamptz})",
        "extract(<year|month|day|hour|minute|second|epoch> from {interval})",
    ],
    "quotient": ["{numeric} / {numeric}", "{int} / {numeric}", "{numeric} / {int}"],
    "float": [
        "{float} <+|-|*|/> {float}",
        "{float} <+|*|/> {int}",
        "{numeric} <-|*|/> {float}",
        "{int}::float8",
        "{numeric}::float8",
        "<abs|round|trunc|ceil|floor|sign>({float})",
        "sqrt(abs({float}))",
        "power({float}, <2|3>)",
        "date_part('<day|hour|second|epoch>', {timestamptz})",
        "date_part('<day|hour|epoch>', {interval})",
    ],
    "date": [
        "{date} <+|-> {small}",
        "{small} + {date}",
        "{timestamp}::date",
        "{timestamptz}::date",
        "date_trunc('<week|month|quarter|year>', {date})::date",
    ],
    "timestamp": [
        "{timestamp} <+|-> {interval}",
        "{date} <+|-> {interval}",
        "{date}::timestamp",
        "{timestamptz}::timestamp",
        "{timestamptz} at time zone '<UTC|America/Los_Angeles|Asia/Kolkata>'",
        "date_trunc('<second|minute|hour|day|week|month|year>', {timestamp})",
    ],
    "timestamptz": [
        "{timestamptz} <+|-> {interval}",
        "{date}::timestamptz",
        "{timestamp}::timestamptz",
        "{timestamp} at time zone '<UTC|America/New_York|Europe/Berlin>'",
        "date_trunc('<minute|hour|day|week|month|quarter>', {timestamptz})",
        "date_trunc('<week|month>', {date})",
    ],
    "interval": [
        "{interval} <+|-> {interval}",
        "- {interval}",
        "{interval} * {small}",
        "{interval} * <0.5|1.5>",
        "{interval} / <2|4>",
        "{timestamp} - {timestamp}",
        "{timestamptz} - {timestamptz}",
        "age({timestamp}, {timestamp})",
        "justify_<hours|days|interval>({interval})",
    ],
    "text": [
        "{text} || {text}",
        "{text} || {int}",
        "concat({text}, {int}, {date})",
        "concat_ws('-', {text}, {bool}, {text})",
        "<upper|lower|initcap|btrim|reverse>({text})",
        "<left|right>({text}, {small})",
        "substr({text}, {small})",
        "substr({text}, {small}, {small})",
        "<lpad|rpad>({text}, {small}, '*')",
        "replace({text}, {text}, {text})",
        *(f"{{{kind}}}::text" for kind in CONSTANTS if kind not in ("numeric", "float", "text")),
        "round({numeric}, <0|2|5>)::text",
        "to_char({date}, '<YYYY-MM-DD|Dy DD Mon|IYYY-IW|FMMonth FMDD>')",
        "to_char({timestamptz}, '<YYYY-MM-DD HH24:MI:SS|HH12:MI AM|SS.MS OF>')",
    ],
    "bool": [
        "{bool} <and|or> {bool}",
        "{bool} or {bool} and not {bool}",
        "not {bool}",
        "{bool} is <true|not true|false|unknown>",
        "{int} <in|not in> ({int}, {int})",
        "{int} <between|not between> {int} and {int}",
        "{text} <like|ilike|not like> '<%a%|_|N%|%e_>'",
        "{int} = {numeric}",
        "{numeric} >= {float}",
        "{date} >= {timestamp}",
        "{date} > {timestamptz}",
        "{timestamp} >= {timestamptz}",
        *(f"{{{kind}}} <=|!=|is distinct from> {{{kind}}}" for kind in ("int", "text", "date")),
        *(f"{{{kind}}} > {{{kind}}}" for kind in ("numeric", "text", "interval", "timestamptz")),
        *(f"{{{kind}}} is <null|not null>" for kind in ("int", "timestamp")),
    ],
}
FORMS_OF_ANY_TYPE = [
    "<coalesce|nullif|greatest|least>({T}, {T})",
    "case when {bool} then {T} else {T} end",
    "case when {bool} then {T} end",
]


@dataclass(frozen=True)
class Expression:
    sql: str
    operands: tuple["Expression", ...] = ()


@dataclass(frozen=True)
class Batch:
    """Expressions that share a SELECT. Its rows have a column `a_TYPE` of each type, or are none."""

    expressions: list[Expression]
    zone: str
    rows: list[dict[str, str]]

    def query(self, expressions: list[Expression]) -> Query:
        sql = "select " + ", ".join(f"{e.sql} as c{at}" for at, e in enumerate(expressions))
        if used := [kind for kind in CONSTANTS if re.search(rf"\ba_{kind}\b", sql)]:
            rows = ", ".join(
                f"({at}, {', '.join(row[kind] for kind in used)})"
                for at, row in enumerate(self.rows)
            )
            sql += f", n from (values {rows}) v(n, {', '.join(f'a_{kind}' for kind in used)})"
        return Query(sql, self.zone, "expression")


def batches(seed: int, cases: int, size: int = 6) -> Iterator[Batch]:
    rng = random.Random(seed)
    for number, done in enumerate(range(0, cases, size)):
        columns = number % 2 == 1
        rows = [{kind: constant(rng, kind) for kind in CONSTANTS} for _ in range(4 * columns)]
        kinds = rng.choices(list(FORMS), k=min(size, cases - done))
        expressions = [grow(rng, kind, rng.randint(1, 4), columns) for kind in kinds]
        yield Batch(expressions, ZONES[number // 2 % 2], rows)


def constant(rng: random.Random, kind: str) -> str:
    if rng.random() < 0.06:
        return f"null::{SQL_TYPES.get(kind, kind)}"
    return rng.choice(CONSTANTS[kind])


def grow(rng: random.Random, kind: str, depth: int, columns: bool) -> Expression:
    if depth <= 0 and kind in CONSTANTS:
        return Expression(f"a_{kind}" if columns and rng.random() < 0.6 else constant(rng, kind))
    form = rng.choice(FORMS_OF_ANY_TYPE if depth > 0 and rng.random() < 0.15 else FORMS[kind])
    form = re.sub(r"<([^<>]+)>", lambda words: rng.choice(words[1].split("|")), form)
    operands = []

    def operand(slot: re.Match[str]) -> str:
        below = rng.choice([0, depth - 1, depth - 1])
        operands.append(grow(rng, kind if slot[1] == "T" else slot[1], below, columns))
        return operands[-1].sql

    sql = re.sub(r"\{(\w+)\}", operand, form)
    is_call = re.fullmatch(r"\w+\([^()]*\)", form)
    return Expression(sql if is_call else f"({sql})", tuple(operands))
