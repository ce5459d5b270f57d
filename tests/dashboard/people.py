"""The tabs about people: the audience with its retention, and one viewer's timeline."""

import csv
import random
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta

from playwright.sync_api import expect

from .browser import Dashboard, Known
from .events import Event, event, having, march, send


def accounts_by(events: list[Event], bucket: Callable[[date], date]) -> dict[date, set[str]]:
    active: dict[date, set[str]] = {}
    for each in events:
        active.setdefault(bucket(each["time"].date()), set()).add(each["user_id"])
    return dict(sorted(active.items()))


def turnover(active: dict[date, set[str]]) -> dict[date, dict[str, set[str]]]:
    seen: set[str] = set()
    before: set[str] = set()
    kinds = {}
    for start, users in active.items():
        kinds[start] = {
            "Active": users,
            "New": users - seen,
            "Returning": users & seen,
            "Lapsed": before - users,
        }
        seen, before = seen | users, users
    return kinds


def sizes(kinds: dict[str, set[str]]) -> dict[str, str]:
    return {kind: str(len(users)) for kind, users in kinds.items()}


def audience(board: Dashboard, _: Known) -> None:
    page, rng = board.page, random.Random(2)
    events = [
        event(
            march(rng.randint(2, 29), rng.randint(4, 23)),
            "play_request",
            user_id=str(rng.randrange(600)),
            platform=rng.choice(["roku", "ios"]),
        )
        for _ in range(1200)
    ]
    send(board, events)

    for query, kept in [("", events), ("&where.platform=roku", having(events, platform="roku"))]:
        board.open(f"?tab=audience&from=2026-03-04&to=2026-03-29{query}")
        weeks = turnover(accounts_by(kept, lambda day: day - timedelta(day.weekday())))
        assert board.split_chart() == {
            f"Week of Mar {monday.day}": sizes(kinds) for monday, kinds in weeks.items()
        }
        expect(page.locator("#latest h2")).to_have_text("Week of Mar 23")
        expect(page.locator("#latest strong")).to_have_text(
            list(sizes(weeks[date(2026, 3, 23)]).values())
        )
        retained = {
            monday: [
                len(kinds["New"] & weeks[later]["Active"]) for later in weeks if later >= monday
            ]
            for monday, kinds in weeks.items()
        }
        for row, counts in zip(
            page.locator(".cohorts tbody tr").all(), retained.values(), strict=True
        ):
            new, *shares = filter(None, row.locator("td").all_text_contents())
            assert int(new) == counts[0]
            for share, count in zip(shares, counts[1:], strict=True):
                assert abs(float(share.removesuffix("%")) - 100 * count / counts[0]) < 0.051
        assert list(csv.reader(board.download("retention").splitlines()))[1:] == [
            [str(monday), str(later), str(count)]
            for monday, counts in retained.items()
            for later, count in enumerate(counts)
        ]
    expect(page.locator("#widened")).to_contain_text("Widened to whole weeks: Mar 2")
    expect(page.locator("#data-start")).to_contain_text(
        "in the week of Mar 2, 2026. Near its start"
    )
    board.assert_accessible()

    board.follow("Remove the filter on Platform")
    board.follow("day")
    days = turnover(accounts_by(events, lambda day: day))
    assert list(csv.reader(board.download("the accounts").splitlines()))[1:] == [
        [str(day), *sizes(kinds).values()] for day, kinds in days.items() if day.day >= 4
    ]
    board.assert_fits_a_phone()


def viewer(board: Dashboard, known: Known) -> None:
    page, user = board.page, f"{known['name']} a/b?c&d"
    tv = {"mvpd": "Northlink", "device_id": "tv-1", "platform": "roku"}
    story = [
        event(march(18, 20, 0), "authn_attempt", **tv),
        event(march(18, 20, 10), "authn_attempt", **tv),
        event(march(18, 20, 11), "authn_granted", user_id=user, **tv),
        event(march(18, 20, 12), "authz_attempt", user_id=user, **tv),
        event(march(18, 20, 12), "authz_denied", user_id=user, reason="not subscribed", **tv),
    ]
    plays = [
        event(march(17, 9) + timedelta(minutes=n), "play_request", user_id=user, device_id="phone")
        for n in range(120)
    ]
    send(board, [*story, *plays, event(datetime.now(UTC), "authz_denied", user_id="just now")])
    moments, trouble = (
        page.locator(".moments li"),
        page.locator(".failure .what, .unanswered .what"),
    )
    search = page.get_by_label("User ID or device ID")

    board.open()
    board.tab("Viewers", "#timeline")
    board.press(page.get_by_role("button", name="denied last"))
    expect(search).to_have_value("just now")
    search.fill("nobody")
    board.press(search)
    expect(page.locator("#timeline")).to_contain_text("No events have this ID")

    search.fill(f" {user} ")
    board.press(search)
    expect(page.locator(".gist")).to_contain_text(
        "Denied by the MVPD: not subscribed, Mar 18, 20:12"
    )
    expect(trouble).to_have_text(["Denied by the MVPD: not subscribed"])
    expect(moments).to_have_count(100)
    board.press(page.get_by_role("button", name="Show older events"))
    newest_first = [each["time"].strftime("%H:%M:%S") for each in reversed(plays + story[2:])]
    expect(moments.locator("time")).to_have_text(newest_first)
    expect(page.locator("#timeline h3")).to_have_text(
        ["Wednesday, Mar 18, 2026", "Tuesday, Mar 17, 2026"]
    )
    moments.first.locator("summary").press("Enter")
    expect(moments.first.locator("dl")).to_contain_text(f"user_id{user}")
    expect(page.locator("img")).to_have_count(1)
    board.assert_accessible()
    board.assert_fits_a_phone()

    # The device has the attempts too, which carry no user.
    board.follow("tv-1")
    page.reload()
    expect(moments).to_have_count(5)
    page.get_by_label("Only failures").check()
    expect(moments.locator("time")).to_have_text(["20:12:00", "20:00:00"])
    expect(trouble).to_have_text(
        ["Denied by the MVPD: not subscribed", "Sent to log in: no outcome"]
    )
