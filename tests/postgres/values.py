"""Reads PostgreSQL's text and Arrow's cells as Python values, and says when two are the same."""

import json
import math
import re
import struct
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import pyarrow

TOLERANCE = 1e-12
NUMBERS = ("int2", "int4", "int8", "numeric", "float4", "float8")
DAY_MICROS = 86_400_000_000


@dataclass
class Interval:
    """Days count as 24 hours, as they do when PostgreSQL compares intervals."""

    months: int
    micros: int


@dataclass
class Json:
    value: Any


def from_text(text: str | None, kind: str) -> Any:
    if text is None:
        return None
    if kind.endswith("[]"):
        return array(text, kind.removesuffix("[]"))
    match kind:
        case "int2" | "int4" | "int8":
            return int(text)
        case "numeric":
            return Decimal(text)
        case "float4":
            return struct.unpack("f", struct.pack("f", float(text)))[0]
        case "float8":
            return float(text)
        case "bool":
            return text == "t"
        case "date" | "timestamp" | "timestamptz":
            return datetime.fromisoformat(text)
        case "time":
            return time.fromisoformat(text)
        case "interval":
            return interval(text)
        case "json" | "jsonb":
            return Json(json.loads(text))
        case "bytea":
            return bytes.fromhex(text[2:])
    return text


def array(text: str, kind: str) -> Any:
    levels: list[list[Any]] = [[]]
    for token in re.findall(r'"(?:[^"\\]|\\.)*"|[{}]|[^{},]+', text, re.DOTALL):
        if token == "{":
            levels.append([])
        elif token == "}":
            finished = levels.pop()
            levels[-1].append(finished)
        elif token.startswith('"'):
            levels[-1].append(from_text(re.sub(r"\\(.)", r"\1", token[1:-1]), kind))
        else:
            levels[-1].append(from_text(None if token == "NULL" else token, kind))
    return levels[0][-1]


def interval(text: str) -> Interval:
    parts = {unit: int(count) for count, unit in re.findall(r"([-+]?\d+) (year|mon|day)", text)}
    micros = parts.get("day", 0) * DAY_MICROS
    if clock := re.search(r"(-?)(\d+):(\d+):([\d.]+)", text):
        seconds = int(clock[2]) * 3600 + int(clock[3]) * 60 + Decimal(clock[4])
        micros += int(seconds * 1_000_000) * (-1 if clock[1] else 1)
    return Interval(parts.get("year", 0) * 12 + parts.get("mon", 0), micros)


def from_arrow(cell: Any) -> Any:
    match cell:
        case pyarrow.MonthDayNano():
            return Interval(cell.months, cell.days * DAY_MICROS + cell.nanoseconds // 1000)
        case timedelta():
            return Interval(0, cell // timedelta(microseconds=1))
        case date() if not isinstance(cell, datetime):
            return datetime.combine(cell, time())
        case list():
            return [from_arrow(item) for item in cell]
    return cell


def same(theirs: Any, ours: Any) -> bool:
    match theirs, ours:
        case (bool(), _) | (_, bool()):
            return theirs is ours
        case (int() | Decimal() | float(), int() | Decimal() | float()):
            if math.isnan(theirs) or math.isnan(ours):
                return math.isnan(theirs) and math.isnan(ours)
            if isinstance(theirs, float) or isinstance(ours, float):
                return math.isclose(theirs, ours, rel_tol=TOLERANCE)
        case (list(), list()):
            return len(theirs) == len(ours) and all(map(same, theirs, ours))
        case (dict(), dict()):
            return list(theirs) == list(ours) and all(same(theirs[k], ours[k]) for k in theirs)
        case (datetime(), datetime()):
            if theirs.tzinfo and ours.tzinfo:
                # Python holds a time in a repeated hour unequal to any in another zone.
                return theirs.astimezone(UTC) == ours.astimezone(UTC)
            return theirs.replace(tzinfo=None) == ours.replace(tzinfo=None)
        case (Json(), str()):
            try:
                return bool(theirs.value == json.loads(ours))
            except ValueError:
                return False
    return bool(theirs == ours)
