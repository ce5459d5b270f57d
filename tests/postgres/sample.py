"""The events that both databases hold: 45 days with two ends of a month and a change of clocks.

No two events share a time, so `ORDER BY time` is a total order. The answers in
`queries/released.jsonl` are of these very events.
"""

import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

START = datetime(2026, 2, 20, 8, tzinfo=UTC)
DAYS = 45
EVENTS = 4000
KINDS = {
    "authn_attempt": 14,
    "authn_pending": 6,
    "authn_granted": 9,
    "authn_failed": 3,
    "authz_attempt": 20,
    "authz_granted": 15,
    "authz_denied": 4,
    "authz_rejected": 1,
    "play_request": 28,
}
DIMENSIONS: dict[str, list[str | None]] = {
    "requestor_id": ["NEWS", "NEWS", "NEWS", "KIDS", "KIDS", "SPORT"],
    "mvpd": ["AT&T", "AT&T", "Northlink", "Northlink", "Télé Québec", "cox_west", None],
    "platform": ["roku", "roku", "web", "ios", "android", "tvOS", None],
    "platform_version": ["8.1", "10.0.2", "9", "12.4.1", None],
    "dc": ["east", "west"],
    "channel": ["News 24", "kids' corner", "100% Sport", "Ñandú TV", "日本語", None],
    "resource_id": ["show/12/ep-3", "show/7/ep-11", "live/main", "film/Amélie (2001)", None],
}
EXTRAS: dict[str, list[Any]] = {
    "campaign": ["spring", "spring", "Fall-25", "été", 'say "hi"'],
    "score": [0, 3, 7, 10, 42, -5],
    "price": [0.5, 4.99, 12.25],
    "trial": [True, False],
    "geo": [
        {"country": "US", "city": "Austin", "zip": 73301},
        {"country": "CA", "city": "Montréal"},
        {"country": "US", "city": None},
    ],
    "tags": [["hd", "live"], ["hd"], ["4k", "kids", "new"], []],
}


def events() -> Iterator[dict[str, Any]]:
    rng = random.Random(1)
    for number, second in enumerate(sorted(rng.sample(range(DAYS * 86_400), EVENTS))):
        micros = rng.choice([0, rng.randrange(1000) * 1000, rng.randrange(1_000_000)])
        kind = rng.choices(list(KINDS), list(KINDS.values()))[0]
        user = min(rng.randrange(150), rng.randrange(150))
        event: dict[str, Any] = {
            "id": f"e{number:05}",
            "time": (START + timedelta(seconds=second, microseconds=micros)).isoformat(),
            "event": kind,
            "user_id": None if kind == "authn_attempt" else f"u{user:03}",
            "device_id": f"d{user:03}-{rng.randrange(3)}",
            "session_id": f"s{user}-{second // 86_400}",
            **{name: rng.choice(values) for name, values in DIMENSIONS.items()},
        }
        if kind in ("authz_granted", "authz_denied", "authn_pending"):
            event["latency_ms"] = rng.randrange(20, 400) + rng.choice([0, 0, 0, 300, 1500])
        if kind in ("authn_failed", "authz_denied"):
            event["reason"] = rng.choice(["not_subscribed", "Timeout: 30 s", "error 503, retry"])
        if rng.random() < 0.6:
            event |= {key: rng.choice(some) for key, some in EXTRAS.items() if rng.random() < 0.6}
        yield {name: value for name, value in event.items() if value is not None}
