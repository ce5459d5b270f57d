"""The questions that are timed: each as a request to esm, and as what the peers need to write its SQL."""

import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from urllib.parse import urlencode

from harness import Server

COUNTERS = {
    "authn-attempts": "authn_attempt",
    "authn-pending": "authn_pending",
    "authn-successful": "authn_granted",
    "authn-failed": "authn_failed",
    "authz-attempts": "authz_attempt",
    "authz-successful": "authz_granted",
    "authz-failed": "authz_denied",
    "authz-rejected": "authz_rejected",
    "media-tokens": "play_request",
}
# Each with its column, and a condition on the events that it takes in.
UNIQUES = {
    "unique-accounts": ("user_id", "event <> 'authn_attempt'"),
    "unique-viewers": ("user_id", "event = 'play_request'"),
    "unique-devices": ("device_id", "true"),
    "unique-sessions": ("session_id", "true"),
}
TIMES = ["month", "day", "hour", "minute"]

Row = list[str]


@dataclass
class Variation:
    """What makes one run's question differ from the last, so that no stored answer could serve."""

    # An MVPD to leave out.
    mvpd: str
    title: str
    user: str


@dataclass
class Period:
    first: date
    days: int

    def end(self) -> date:
        return self.first + timedelta(self.days)


@dataclass
class Report:
    name: str
    # Times, and columns.
    by: list[str]
    only: dict[str, list[str]] = field(default_factory=dict)
    zone: str = "UTC"
    # So many days at the end of the workload, in that zone. By default all.
    days: int | None = None
    unique: str = "unique-accounts"
    is_of_one_title: bool = False
    hides_plays: bool = False

    def period(self, whole: Period) -> Period:
        days = min(self.days or whole.days, whole.days)
        return Period(whole.end() - timedelta(days), days)

    def values(self, variation: Variation) -> dict[str, list[str]]:
        return self.only | ({"resource_id": [variation.title]} if self.is_of_one_title else {})

    def ask(self, server: Server, whole: Period, variation: Variation) -> tuple[float, list[Row]]:
        period, metrics = self.period(whole), [*COUNTERS, self.unique]
        query = [
            ("start", str(period.first)),
            ("end", str(period.end() - timedelta(1))),
            ("tz", self.zone),
            ("limit", "100000"),
            ("metrics", ",".join(metrics)),
            ("where.mvpd!", variation.mvpd),
        ]
        for column, values in self.values(variation).items():
            query += [("where." + api_name(column), value) for value in values]
        if self.hides_plays:
            query.append(("where.event!", "play_request"))
        seconds, rows = server.report(f"/{'/'.join(map(api_name, self.by))}?{urlencode(query)}")
        return seconds, [
            [cell(row, key) for key in self.by] + [row[metric] for metric in metrics]
            for row in rows
        ]


@dataclass
class Sql:
    name: str
    # All three engines take it, once `day` is spelt their way.
    text: str

    def written(self, variation: Variation, day: str = "day") -> str:
        return self.text.format(day=day, **vars(variation))

    def ask(self, server: Server, _: Period, variation: Variation) -> tuple[float, list[Row]]:
        body = json.dumps({"sql": self.written(variation)}).encode()
        seconds, reply = server.request("/v1/sql", body, "application/json")
        return seconds, [[str(value) for value in row.values()] for row in json.loads(reply)]


def api_name(column: str) -> str:
    return column.replace("_", "-")


def cell(row: dict[str, str], key: str) -> str:
    """A key of our row, as the peers write it."""
    if key not in TIMES:
        return row[api_name(key)]
    day = date(int(row["year"]), int(row["month"]), int(row.get("day", 1)))
    if key in ("month", "day"):
        return str(day)
    return f"{day} {int(row['hour']):02}:{int(row.get('minute', 0)):02}:00"


USUAL = [
    Report("By day", ["day"]),
    Report("By day and MVPD, one requestor", ["day", "mvpd"], {"requestor_id": ["NEWS"]}),
    Report("By requestor and MVPD", ["requestor_id", "mvpd"]),
    Report("By platform, two platforms", ["platform"], {"platform": ["roku", "ios"]}),
    Report("The last 30 days by MVPD", ["mvpd"], days=30),
]
OTHERS = [
    Report("By hour", ["hour"]),
    Report("By minute, one week", ["minute"], days=7),
    Report("By day in another zone", ["day"], zone="Asia/Kolkata"),
    Report("By data centre", ["dc"]),
    Report("By title", ["resource_id"]),
    Report("By four dimensions", ["requestor_id", "platform", "channel", "dc"]),
    Report("By day, one title", ["day"], is_of_one_title=True),
    Report("Viewers by requestor", ["requestor_id"], unique="unique-viewers"),
    Report("Devices by platform", ["platform"], unique="unique-devices"),
    Report("Sessions by month and MVPD", ["month", "mvpd"], unique="unique-sessions"),
    Report(
        "By day, with the filters of an MVPD's client",
        ["day", "requestor_id"],
        {"mvpd": ["Northlink"]},
        hides_plays=True,
    ),
]
QUERIES = [
    Sql(
        "SQL: distinct users by platform",
        "SELECT platform, count(DISTINCT user_id) FILTER (WHERE event <> 'authn_attempt'"
        " AND event <> 'authn_failed') FROM events WHERE mvpd <> '{mvpd}' GROUP BY 1",
    ),
    Sql(
        "SQL: counts by day and requestor",
        "SELECT {day}, requestor_id, count(*) FROM events WHERE mvpd <> '{mvpd}' GROUP BY 1, 2",
    ),
    Sql(
        "SQL: top titles under a LIKE",
        "SELECT resource_id, count(*) AS n FROM events WHERE resource_id LIKE '%garden%'"
        " AND mvpd <> '{mvpd}' GROUP BY 1 ORDER BY n DESC, 1 LIMIT 20",
    ),
    Sql(
        "SQL: one user's events",
        "SELECT id, event, requestor_id, mvpd, platform, device_id FROM events"
        " WHERE user_id = '{user}' ORDER BY time",
    ),
]


def variations(server: Server, count: int) -> list[Variation]:
    """The smallest MVPDs, the most played titles, and users picked evenly from a day's events."""
    _, mvpds = server.report("/mvpd?metrics=media-tokens&sort=-media-tokens")
    _, titles = server.report(f"/resource-id?metrics=media-tokens&sort=-media-tokens&limit={count}")
    sql = (
        "SELECT user_id FROM events WHERE day = (SELECT min(day) FROM daily)"
        f" AND event = 'play_request' ORDER BY id LIMIT {count}"
    )
    _, users = server.request("/v1/sql", json.dumps({"sql": sql}).encode(), "application/json")
    return [
        Variation(mvpd["mvpd"], title["resource-id"], user["user_id"])
        for mvpd, title, user in zip(mvpds[-count:], titles, json.loads(users), strict=True)
    ]
