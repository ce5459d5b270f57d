"""DuckDB and ClickHouse, set up for this job. `peers.py` runs each step as a process of its own.

Both keep ids as UUIDs and events as an enum, sort by requestor and time, and drop repeats while
they load text. Each writes what it measured as JSON.
"""

import json
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from reports import COUNTERS, OTHERS, QUERIES, UNIQUES, USUAL, Period, Report, Row, Sql, Variation

# The fields that the simulator sets. The peers are spared our other, empty, columns.
IDENTIFIERS = ["user_id", "device_id", "session_id"]
DIMENSIONS = [
    *["media_company", "requestor_id", "mvpd", "proxy", "dc", "channel", "resource_id"],
    *["platform", "cdt", "sso_type", "reason"],
]
MEMORY_GIB = 14
KINDS = ", ".join(f"'{kind}'" for kind in COUNTERS.values())


def quoted(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def select(
    report: Report,
    variation: Variation,
    keys: list[str],
    figures: list[str],
    table: str,
    within: str,
) -> str:
    tests = [within, f"mvpd <> {quoted(variation.mvpd)}"]
    tests += [
        f"{key} IN ({', '.join(map(quoted, values))})"
        for key, values in report.values(variation).items()
    ]
    if report.hides_plays:
        tests.append("event <> 'play_request'")
    numbers = ", ".join(str(index + 1) for index in range(len(keys)))
    return f"SELECT {', '.join(keys + figures)} FROM {table} WHERE {' AND '.join(tests)} GROUP BY {numbers}"


class Engine(ABC):
    # The date of an event.
    day: str

    @abstractmethod
    def load(self, source: Path) -> None: ...

    @abstractmethod
    def write(self, report: Report, period: Period, variation: Variation) -> str:
        """The report as SQL."""

    @abstractmethod
    def run(self, sql: str) -> Any:
        """The whole answer, in the engine's cheapest form."""

    @abstractmethod
    def rows(self, answer: Any) -> list[list[Any]]: ...


class DuckDB(Engine):
    day = "time::DATE"

    def __init__(self, path: Path) -> None:
        import duckdb

        self.db = duckdb.connect(path)
        self.db.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
        self.db.execute(f"SET memory_limit = '{MEMORY_GIB}GiB'")

    def load(self, source: Path) -> None:
        types = {"id": "UUID", "time": "TIMESTAMP", "event": "kind", "latency_ms": "INTEGER"}
        types |= dict.fromkeys(IDENTIFIERS + DIMENSIONS, "VARCHAR")
        self.db.execute(f"CREATE TYPE kind AS ENUM ({KINDS})")
        if source.is_dir():
            self.load_parquet(source, types)
            return
        if source.suffix == ".csv":
            reader = f"read_csv({quoted(source)}, header = true, types = {types})"
        else:
            reader = f"read_ndjson({quoted(source)}, columns = {types})"
        self.db.execute(
            f"CREATE TABLE events AS SELECT DISTINCT ON (requestor_id, time, id) * FROM {reader}"
            " ORDER BY requestor_id, time"
        )
        self.db.execute("CHECKPOINT")

    def load_parquet(self, folder: Path, types: dict[str, str]) -> None:
        """The files are in order of time and free of repeats, so no sort has to fit into memory."""
        files = f"read_parquet({quoted(folder / '*.parquet')})"
        columns = ", ".join(f"{name} {kind}" for name, kind in types.items())
        self.db.execute("SET preserve_insertion_order = true; SET TimeZone = 'UTC'")
        self.db.execute(f"CREATE TABLE events ({columns})")
        requestors = self.db.execute(f"SELECT DISTINCT requestor_id FROM {files} ORDER BY 1")
        for (requestor,) in requestors.fetchall():
            self.db.execute(
                f"INSERT INTO events SELECT {', '.join(types)} FROM {files}"
                f" WHERE requestor_id = {quoted(requestor)}"
            )
        self.db.execute("CHECKPOINT")

    def write(self, report: Report, period: Period, variation: Variation) -> str:
        # A fixed offset, which is exact for these zones and far faster than AT TIME ZONE.
        shift = f"INTERVAL {({'UTC': 0, 'Asia/Kolkata': 330})[report.zone]} MINUTE"
        wall = "time" if report.zone == "UTC" else f"(time + {shift})"
        times = {unit: f"date_trunc('{unit}', {wall})" for unit in ["hour", "minute"]}
        times |= {"day": f"{wall}::DATE", "month": f"date_trunc('month', {wall})::DATE"}
        column, test = UNIQUES[report.unique]
        figures = [f"count(*) FILTER (event = '{kind}')" for kind in COUNTERS.values()]
        figures.append(f"count(DISTINCT {column}) FILTER ({test})")
        start, end = (f"TIMESTAMP '{day}' - {shift}" for day in [period.first, period.end()])
        keys = [times.get(key, key) for key in report.by]
        return select(
            report, variation, keys, figures, "events", f"time >= {start} AND time < {end}"
        )

    def run(self, sql: str) -> Any:
        for kind in COUNTERS.values():
            sql = sql.replace(f"'{kind}'", f"'{kind}'::kind")
        return self.db.execute(sql).fetchall()

    def rows(self, answer: Any) -> list[list[Any]]:
        return list(answer)


class ClickHouse(Engine):
    day = "toDate(time)"

    def __init__(self, path: Path) -> None:
        from chdb import session

        self.db = session.Session(str(path))
        self.db.query("CREATE DATABASE IF NOT EXISTS esm")
        self.db.query("USE esm")
        self.db.query("SET date_time_input_format = 'best_effort'")
        self.db.query(f"SET max_memory_usage = {MEMORY_GIB << 30}")

    def load(self, source: Path) -> None:
        columns = ["id UUID", "time DateTime64(3, 'UTC')", f"event Enum8({KINDS})"]
        columns += ["latency_ms Nullable(UInt32)", *(f"{name} String" for name in IDENTIFIERS)]
        columns += [f"{name} LowCardinality(String)" for name in DIMENSIONS]
        self.db.query(
            f"CREATE TABLE events ({', '.join(columns)}) ENGINE = ReplacingMergeTree"
            " PARTITION BY toYYYYMM(time) ORDER BY (requestor_id, time, id)"
        )
        names = ", ".join(column.split()[0] for column in columns)
        rows = f"* FROM file({quoted(source)}, JSONEachRow)"
        if source.is_dir():
            rows = f"{names} FROM file({quoted(source / '*.parquet')}, Parquet)"
        self.db.query(f"INSERT INTO events SELECT {rows}")
        self.db.query("OPTIMIZE TABLE events FINAL")

    def write(self, report: Report, period: Period, variation: Variation) -> str:
        zone = quoted(report.zone)
        times = {
            unit: f"toStartOf{unit.title()}(time, {zone})" for unit in ["month", "hour", "minute"]
        }
        times["day"] = f"toDate(time, {zone})"
        column, test = UNIQUES[report.unique]
        figures = [f"countIf(event = '{kind}')" for kind in COUNTERS.values()]
        figures.append(f"uniqExactIf({column}, {test} AND {column} != '')")
        start, end = (f"toDateTime('{day}', {zone})" for day in [period.first, period.end()])
        keys = [times.get(key, key) for key in report.by]
        return select(
            report, variation, keys, figures, "events", f"time >= {start} AND time < {end}"
        )

    def run(self, sql: str) -> Any:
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

    def write(self, report: Report, period: Period, variation: Variation) -> str:
        figures = [*(f"sum({kind})" for kind in COUNTERS.values()), "uniqExactIfMerge(accounts)"]
        within = f"day >= '{period.first}' AND day < '{period.end()}'"
        return select(report, variation, report.by, figures, "daily", within)


def time_questions(
    engine: Engine, whole: Period, variations: list[Variation]
) -> dict[str, list[tuple[float, list[Row]]]]:
    results: dict[str, list[tuple[float, list[Row]]]] = {}
    questions: list[Report | Sql] = [*USUAL]
    if not isinstance(engine, ClickHouseView):
        questions += [*OTHERS, *QUERIES]
    for question in questions:
        for variation in variations:
            if isinstance(question, Sql):
                sql = question.written(variation, engine.day)
            else:
                sql = engine.write(question, question.period(whole), variation)
            started = time.perf_counter()
            answer = engine.run(sql)
            seconds = time.perf_counter() - started
            rows = [
                ["None" if value in (None, "") else str(value) for value in row]
                for row in engine.rows(answer)
            ]
            results.setdefault(question.name, []).append((seconds, rows))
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
        whole = Period(date.fromisoformat(arguments[0]), int(arguments[1]))
        variations = [Variation(**fields) for fields in json.loads(arguments[2])]
        json.dump(time_questions(engine, whole, variations), sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
