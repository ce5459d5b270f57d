"""Makes the events of a scenario, sends them, and recounts them the plain way."""

import time
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from .browser import PATIENCE_MS, Dashboard

Event = dict[str, Any]

REPORT_ZONE = ZoneInfo("America/Los_Angeles")


def march(day: int, hour: int = 0, minute: int = 0) -> datetime:
    """A time of March 2026, in the report zone. The 2nd is a Monday, and the clocks change on the 8th."""
    return datetime(2026, 3, day, hour, minute, tzinfo=REPORT_ZONE)


def event(when: datetime, kind: str, **fields: Any) -> Event:
    return {"time": when, "event": kind, "requestor_id": "NEWS", **fields}


def send(board: Dashboard, events: list[Event]) -> None:
    """Returns once reports count them all."""
    for first in range(0, len(events), 5000):
        batch = [{**each, "time": each["time"].isoformat()} for each in events[first:][:5000]]
        assert board.page.request.post(f"{board.url}/v1/events", data=batch).status == 202
    total = [{"count": str(len(events))}]
    eventually("the events", lambda: board.get("/esm/v3?metrics=count")["report"] == total)


def eventually(what: str, has_happened: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not has_happened():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


def during(events: Iterable[Event], start: datetime, end: datetime) -> list[Event]:
    return [each for each in events if start <= each["time"] < end]


def having(events: Iterable[Event], **fields: Any) -> list[Event]:
    return [each for each in events if fields.items() <= each.items()]


def conversion(events: list[Event], stage: str) -> float:
    granted, attempts = (having(events, event=f"{stage}_{kind}") for kind in ("granted", "attempt"))
    return len(granted) / len(attempts)
