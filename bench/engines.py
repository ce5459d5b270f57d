"""DuckDB and ClickHouse, set up for this job. `peers.py` runs each step as a process of its own.

Both keep ids as UUIDs and events as an enum, sort by requestor and time, and drop repeats while
they load. Each writes what it measured as JSON.
"""

import json
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from reports import COUNTERS, ROLLED_UP, SCANNED, Report, Row

# The fields that the simulator sets. The peers are spared our other, empty, columns.
IDENTIFIERS = ["user_id", "device_id", "session_id"]
DIMENSIONS = [
    *["media_company", "requestor_id", "mvpd", "proxy", "dc", "channel", "resource_id"],
    *["platform", "cdt", "sso_type", "reason"],
]
KINDS = ", ".join(f"'{kind}'" for kind in COUNTERS.values())


def quoted(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def select(report: Report, keys: list[str], figures: list[str], table: str, *tests: str) -> str:
    only = [f"{key} IN ({', '.join(map(quoted, values))})" for key, values in report.only.items()]
    numbers = ", ".join(str(index + 1) for index in range(len(keys)))
    where = " AND ".join([*tests, *only])
    return f"SELECT {', '.join(keys + figures)} FROM {table} WHERE {where} GROUP BY {numbers}"


class Engine(ABC):
    @abstractmethod
    def load(self, source: Path) -> None: ...

    @abstractmethod
    def ask(self, report: Report, without_mvpd: str) -> Any:
        """The whole answer, in the engine's cheapest form."""

    @abstractmethod
    def rows(self, answer: Any) -> list[list[Any]]: ...


class DuckDB(Engine):
    def __init__(self, path: Path) -> None:
        import duckdb

        self.db = duckdb.connect(path)
        self.db.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")

    def load(self, source: Path) -> None:
        types = {"id": "UUID", "time": "TIMESTAMP", "event": "kind", "latency_ms": "INTEGER"}
        types |= dict.fromkeys(IDENTIFIERS + DIMENSIONS, "VARCHAR")
        if source.suffix == ".csv":
            reader = f"read_csv({quoted(source)}, header = true, types = {types})"
        else:
            reader = f"read_ndjson({quoted(source)}, columns = {types})"
        self.db.execute(f"CREATE TYPE kind AS ENUM ({KINDS})")
        self.db.execute(
            f"CREATE TABLE events AS SELECT DISTINCT ON (requestor_id, time, id) * FROM {reader}"
            " ORDER BY requestor_id, time"
        )
        self.db.execute("CHECKPOINT")

    def ask(self, report: Report, without_mvpd: str) -> Any:
        # A fixed offset, which is exact for these zones and far faster than AT TIME ZONE.
        shift = f"INTERVAL {({'UTC': 0, 'Asia/Kolkata': 330})[report.zone]} MINUTE"
        wall = "time" if report.zone == "UTC" else f"(time + {shift})"
        times = {"day": f"{wall}::DATE", "minute": f"date_trunc('minute', {wall})"}
        figures = [f"count(*) FILTER (event = '{kind}'::kind)" for kind in COUNTERS.values()]
        figures.append("count(DISTINCT user_id) FILTER (event <> 'authn_attempt'::kind)")
        start = f"TIMESTAMP '2026-01-01' - {shift}"
        within = f"time >= {start} AND time < {start} + INTERVAL {report.days} DAY"
        keys = [times.get(key, key) for key in report.by]
        sql = select(report, keys, figures, "events", within, f"mvpd <> {quoted(without_mvpd)}")
        return self.db.execute(sql).fetchall()

    def rows(self, answer: Any) -> list[list[Any]]:
        return list(answer)


class ClickHouse(Engine):
    def __init__(self, path: Path) -> None:
        from chdb import session

        self.db = session.Session(str(path))
        self.db.query("CREATE DATABASE IF NOT EXISTS esm")
        self.db.query("USE esm")
        self.db.query("SET date_time_input_format = 'best_effort'")

    def load(self, source: Path) -> None:
        columns = ["id UUID", "time DateTime64(3, 'UTC')", f"event Enum8({KINDS})"]
        columns += ["latency_ms Nullable(UInt32)", *(f"{name} String" for name in IDENTIFIERS)]
        columns += [f"{name} LowCardinality(String)" for name in DIMENSIONS]
        self.db.query(
            f"CREATE TABLE events ({', '.join(columns)}) ENGINE = ReplacingMergeTree"
            " PARTITION BY toYYYYMM(time) ORDER BY (requestor_id, time, id)"
        )
        self.db.query(f"INSERT INTO events SELECT * FROM file({quoted(source)}, JSONEachRow)")
        self.db.query("OPTIMIZE TABLE events FINAL")

    def ask(self, report: Report, without_mvpd: str) -> Any:
        zone = quoted(report.zone)
        times = {"day": f"toDate(time, {zone})", "minute": f"toStartOfMinute(time, {zone})"}
        figures = [f"countIf(event = '{kind}')" for kind in COUNTERS.values()]
        figures.append("uniqExactIf(user_id, event != 'authn_attempt' AND user_id != '')")
        start = f"toDateTime('2026-01-01', {zone})"
        within = f"time >= {start} AND time < {start} + INTERVAL {report.days} DAY"
        keys = [times.get(key, key) for key in report.by]
        sql = select(report, keys, figures, "events", within, f"mvpd != {quoted(without_mvpd)}")
        return self.db.query(sql, "JSONCompactEachRow").bytes()

    def rows(self, answer: Any) -> list[list[Any]]:
        return [json.loads(line) for line in answer.splitlines()]


class ClickHouseView(ClickHouse):
    """Exact-unique states by day, requestor, MVPD and platform, over the table that is loaded.

    It is filled after the repeats are gone: a view that saw the inserts would count them.
    """

    def load(self, source: Path) -> None:
        counts = [f"sumSimpleState(event = '{kind}') AS {kind}" for kind in COUNTERS.values()]
        self.db.query(
            "CREATE MATERIALIZED VIEW daily ENGINE = AggregatingMergeTree"
            " ORDER BY (requestor_id, day, mvpd, platform) POPULATE AS"
            f" SELECT toDate(time) AS day, requestor_id, mvpd, platform, {', '.join(counts)},"
            " uniqExactIfState(user_id, event != 'authn_attempt' AND user_id != '') AS accounts"
            " FROM events GROUP BY day, requestor_id, mvpd, platform"
        )
        self.db.query("OPTIMIZE TABLE daily FINAL")

    def ask(self, report: Report, without_mvpd: str) -> Any:
        figures = [*(f"sum({kind})" for kind in COUNTERS.values()), "uniqExactIfMerge(accounts)"]
        within = f"day BETWEEN '2026-01-01' AND '2026-01-{report.days:02}'"
        sql = select(report, report.by, figures, "daily", within, f"mvpd != {quoted(without_mvpd)}")
        return self.db.query(sql, "JSONCompactEachRow").bytes()


def time_reports(engine: Engine, mvpds: list[str]) -> dict[str, list[tuple[float, list[Row]]]]:
    results: dict[str, list[tuple[float, list[Row]]]] = {}
    for report in ROLLED_UP + ([] if isinstance(engine, ClickHouseView) else SCANNED):
        for mvpd in mvpds:
            started = time.perf_counter()
            answer = engine.ask(report, mvpd)
            seconds = time.perf_counter() - started
            rows = [
                ["None" if value in (None, "") else str(value) for value in row]
                for row in engine.rows(answer)
            ]
            results.setdefault(report.name, []).append((seconds, rows))
    return results


def main(name: str, path: str, step: str, *arguments: str) -> None:
    kinds: dict[str, Callable[[Path], Engine]] = {
        "duckdb": DuckDB,
        "clickhouse": ClickHouse,
        "view": ClickHouseView,
    }
    engine = kinds[name](Path(path))
    if step == "load":
        started = time.perf_counter()
        engine.load(Path(arguments[0]))
        os.sync()
        print(time.perf_counter() - started)
    else:
        json.dump(time_reports(engine, list(arguments)), sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
