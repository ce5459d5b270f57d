"""The reports that are timed, each as a path of the API and as what the peers need to write its SQL."""

from dataclasses import dataclass, field
from datetime import date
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
METRICS = [*COUNTERS, "unique-accounts"]

Row = list[str]


@dataclass
class Report:
    name: str
    # "day" and "minute" are times; the rest are columns.
    by: list[str]
    only: dict[str, list[str]] = field(default_factory=dict)
    zone: str = "UTC"
    # Days of January 2026 in that zone.
    days: int = 31

    def path(self, without_mvpd: str) -> str:
        query = [
            ("start", "2026-01-01"),
            ("end", f"2026-01-{self.days:02}"),
            ("tz", self.zone),
            ("limit", "100000"),
            ("metrics", ",".join(METRICS)),
            ("where.mvpd!", without_mvpd),
        ]
        for column, values in self.only.items():
            query += [("where." + api_name(column), value) for value in values]
        return "/" + "/".join(map(api_name, self.by)) + "?" + urlencode(query)

    def ask(self, server: Server, without_mvpd: str) -> tuple[float, list[Row]]:
        seconds, rows = server.report(self.path(without_mvpd))
        return seconds, [
            [cell(row, key) for key in self.by] + [row[metric] for metric in METRICS]
            for row in rows
        ]


def api_name(column: str) -> str:
    return column.replace("_", "-")


def cell(row: dict[str, str], key: str) -> str:
    """A key of our row, as the peers write it."""
    if key not in ("day", "minute"):
        return row[api_name(key)]
    day = date(int(row["year"]), int(row["month"]), int(row["day"]))
    return str(day) if key == "day" else f"{day} {int(row['hour']):02}:{int(row['minute']):02}:00"


ROLLED_UP = [
    Report("By day", ["day"]),
    Report("By day and MVPD, one requestor", ["day", "mvpd"], {"requestor_id": ["NEWS"]}),
    Report("By requestor and MVPD", ["requestor_id", "mvpd"]),
    Report("By platform, two platforms", ["platform"], {"platform": ["roku", "ios"]}),
]
SCANNED = [
    Report("By minute, one week", ["minute"], days=7),
    Report("By day in another zone", ["day"], zone="Asia/Kolkata"),
    Report("A deep path", ["day", "requestor_id", "platform", "channel", "dc"]),
]


def small_mvpds(server: Server, count: int) -> list[str]:
    """Each run leaves another of these out, so that no stored answer could serve."""
    _, rows = server.report("/mvpd?metrics=media-tokens&sort=-media-tokens")
    return [row["mvpd"] for row in rows[-count:]]
