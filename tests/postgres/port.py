"""The port under test, and a recount of the events that its server was given."""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import psycopg

Event = dict[str, Any]
Connection = psycopg.Connection[tuple[Any, ...]]

PATIENCE = 120
REPORT_ZONE = ZoneInfo("America/Los_Angeles")
TABLES = ["daily", "events", "incidents", "monthly"]
CABLE = "O'Hare, Cable"
COUNT = "SELECT count(*) FROM events"
# Needs almost no memory, and never finishes.
ENDLESS = (
    "SELECT sum(a.latency_ms * b.latency_ms + c.latency_ms * d.latency_ms + e.latency_ms) "
    "FROM events a, events b, events c, events d, events e"
)


def secret(client: str) -> str:
    return f"the-long-secret-of-{client}"


@dataclass
class Port:
    url: str
    http_url: str
    # The server's own: it runs there, and its configuration and data lie there.
    folder: Path
    # With `time` as a datetime, and with `day`.
    events: list[Event]

    @property
    def address(self) -> tuple[str, int]:
        return "127.0.0.1", urlsplit(self.url).port or 0

    def url_of(self, client: str = "analyst") -> str:
        return self.url.replace("://", f"://{client}:{secret(client)}@")

    def connect(self, client: str = "analyst", **options: Any) -> Connection:
        return psycopg.connect(self.url_of(client), **{"autocommit": True, **options})

    def assert_answers(self) -> None:
        with self.connect() as connection:
            assert value(connection, COUNT) == len(self.events)


def value(connection: Connection, sql: str, *parameters: Any) -> Any:
    [(only,)] = connection.execute(sql, parameters or None).fetchall()
    return only


def refusal(connection: Connection, sql: str, *states: str) -> psycopg.Error:
    """The error that `sql` must end in, with one of these SQLSTATEs if any is given."""
    try:
        connection.execute(sql)
    except psycopg.Error as error:
        assert error.sqlstate and error.sqlstate in (states or [error.sqlstate]), (
            f"{sql:.200}: {error.sqlstate} {error}"
        )
        return error
    raise AssertionError(f"{sql:.200} was not refused")


def same(actual: object, expected: object) -> None:
    assert actual == expected, f"got\n{actual!r:.3000}\nexpected\n{expected!r:.3000}"


def eventually(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


def per_day(events: Iterable[Event]) -> list[tuple[date, int]]:
    return sorted(Counter(event["day"] for event in events).items())


def with_day(event: Event) -> Event:
    if isinstance(event["time"], int):
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=event["time"])
    else:
        moment = datetime.fromisoformat(event["time"]).astimezone(UTC)
    return {**event, "time": moment, "day": moment.astimezone(REPORT_ZONE).date()}


def run_scenario(*scenarios: Callable[[Port], None]) -> None:
    """Runs the one that the command line names, on what mod.rs pipes in."""
    # libpq would take a zone, a password or options from these.
    for name in [name for name in os.environ if name.startswith("PG")]:
        del os.environ[name]
    known = json.load(sys.stdin)
    events = [with_day(event) for event in known["events"]]
    port = Port(known["url"], known["http_url"], Path(known["folder"]), events)
    {each.__name__: each for each in scenarios}[sys.argv[1]](port)
