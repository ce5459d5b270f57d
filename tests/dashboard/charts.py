"""Choosing what the chart shows: metric, split, weeks, comparison and zone; and saving it."""

import csv
import random
from collections import Counter
from datetime import timedelta
from statistics import mean
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from .browser import Dashboard, Known, assert_figure
from .events import during, event, having, march, send

DAY = "%a, %b %-d"
MVPDS = ["Télé Nord", "AT&T", "O'Hare, Cable", "D", "E", "F", "Smallest"]


def any_chart(board: Dashboard, _: Known) -> None:
    page, rng = board.page, random.Random(1)
    events = [
        event(
            march(rng.randint(1, 31), rng.randint(4, 23), rng.randrange(60)),
            rng.choice(["authz_denied", "authz_granted", "play_request"]),
            mvpd=rng.choices(MVPDS, weights=[64, 48, 32, 24, 16, 8, 1])[0],
            latency_ms=rng.randrange(2000),
        )
        for _ in range(3000)
    ]
    send(board, events)
    denials = having(events, event="authz_denied")
    shown = during(denials, march(18), march(28))

    board.open("?from=2026-03-18&to=2026-03-27")
    expect(page.locator("#simulated")).to_be_hidden()
    expect(page.locator("#widened")).to_be_empty()
    metrics = [metric["name"] for metric in board.get("/v1/catalog")["metrics"]]
    for metric in metrics:
        board.choose("Metric", metric)
        expect(page.locator(".tile[aria-current]")).to_have_attribute("data-key", metric)
        expect(page.locator(".failed")).to_have_count(0)

    board.choose("Metric", "authz-latency-avg")
    timed = [each for each in during(events, march(18), march(19)) if "authz" in each["event"]]
    figure = {"authz-latency-avg": mean(each["latency_ms"] for each in timed)}
    assert_figure(board.chart()["Wed, Mar 18"], "authz-latency-avg", figure)

    board.choose("Metric", "authz-failed")
    by_day = Counter(each["time"].strftime(DAY) for each in shown)
    assert board.chart() == {day: str(count) for day, count in by_day.items()}

    # Ten days before a Wednesday is a Sunday; the same weekday is two weeks before.
    for compare, first in [("", 8), ("weekdays", 4)]:
        board.choose("Compare with", compare)
        page.locator(".chart").press("Home")
        earlier = len(during(denials, march(first), march(first + 1)))
        expect(page.locator(".tooltip .before > *")).to_have_text(
            [march(first).strftime(DAY), str(earlier)]
        )
        total = len(during(denials, march(first), march(first + 10)))
        expect(board.tile("Denied")).to_contain_text(f"from {total}")

    board.choose("Time zone", "Asia/Tokyo")
    page.reload()
    board.settle()
    expect(page.locator("#zone")).to_have_text("Asia/Tokyo")
    in_tokyo = [each["time"].astimezone(ZoneInfo("Asia/Tokyo")) for each in denials]
    by_day = Counter(
        when.strftime(DAY) for when in in_tokyo if when.month == 3 and 18 <= when.day <= 27
    )
    assert board.chart() == {day: str(count) for day, count in by_day.items()}
    board.back()

    board.choose("Split by", "mvpd")
    expect(page.locator(".legend")).to_contain_text("The top 6")
    expect(page.locator(".legend a")).to_have_count(6)
    for day, lines in board.split_chart().items():
        of_day = Counter(each["mvpd"] for each in shown if each["time"].strftime(DAY) == day)
        assert lines == {mvpd: str(of_day[mvpd]) for mvpd in MVPDS[:6]}
    board.assert_accessible()

    # The server cuts this download into pages of seven rows.
    page.route(
        "**/*limit=100000*format=csv*",
        lambda route: route.continue_(url=route.request.url.replace("limit=100000", "limit=7")),
    )
    saved = list(csv.DictReader(board.download("the chart").splitlines()))
    cells = Counter(
        (each["time"].day, each["mvpd"]) for each in during(events, march(18), march(28))
    )
    assert len(saved) == len(cells) > 50
    assert Counter({(int(row["day"]), row["mvpd"]): int(row["authz-failed"]) for row in saved}) == (
        Counter((each["time"].day, each["mvpd"]) for each in shown)
    )
    board.press(page.locator(".legend a", has_text="AT&T"))
    expect(page.locator(".chip:visible")).to_have_text("MVPD is AT&T")

    board.open("?from=2026-03-18&to=2026-03-27&metric=authz-failed")
    board.follow("week")
    expect(page.locator("#widened")).to_contain_text("Widened to whole weeks: Mar 16")
    weeks = {
        f"Week of Mar {day}": len(during(denials, march(day), march(day) + timedelta(days=7)))
        for day in (16, 23)
    }
    assert board.chart() == {week: str(count) for week, count in weeks.items()}
    expect(board.tile("Denied").locator("strong")).to_have_text(str(sum(weeks.values())))


def rounded_change(board: Dashboard, _: Known) -> None:
    """From 91.14% to 91.06% rounds to a change of 0.1, and both figures to 91.1."""
    events = []
    for day, granted, attempts in [(10, 72, 79), (11, 112, 123), (12, 31, 34)]:
        events += [event(march(day, 12), "authz_attempt")] * attempts
        events += [event(march(day, 12), "authz_granted")] * granted
    send(board, events)
    tile = board.tile("AuthZ conversion").locator("strong, .change")
    board.open("?from=2026-03-11&to=2026-03-11")
    expect(tile).to_have_text(["91.1%", "Unchanged"])
    board.open("?from=2026-03-12&to=2026-03-12")
    expect(tile).to_have_text(["91.2%", "up 0.1 pt from 91.1%"])
