"""Asking "Why?" of a headline number, a point of the chart and an incident."""

from datetime import datetime, timedelta
from itertools import product

from playwright.sync_api import expect

from .browser import Dashboard, Known
from .events import Event, conversion, during, event, eventually, having, march, send


def planted_cause(board: Dashboard, known: Known) -> None:
    """Every slice has one denial in ten, but one MVPD on roku has seven on the 18th."""
    page, mvpd = board.page, known["name"]
    slices = list(product([mvpd, "Northlink", "Skyharbor"], ["roku", "ios", "web"]))
    events: list[Event] = []
    for day, (name, platform), n in product(range(10, 19), slices, range(60)):
        is_struck = (day, name, platform) == (18, mvpd, "roku")
        fields = {"mvpd": name, "platform": platform, "user_id": f"{name}{platform}{n}"}
        when = march(day, 10 + n % 12, n)
        events.append(event(when, "authz_attempt", **fields))
        if n % 10 >= (7 if is_struck else 1):
            events.append(event(when, "authz_granted", **fields))
        else:
            events.append(
                event(when, "authz_denied", reason="expired" if n % 10 else "unpaid", **fields)
            )
    send(board, events)
    overall = f"{conversion(during(events, march(18), march(19)), 'authz'):.1%}"

    def assert_cause(against: str) -> None:
        expect(page.locator(".moved strong")).to_have_text(overall)
        expect(page.locator(".moved")).to_contain_text(f"against {against}, 2026")
        expect(page.locator(".cause")).to_have_count(1)
        expect(page.locator(".slice span")).to_have_text([f"MVPD {mvpd}", "Platform roku"])
        expect(page.locator(".sentence")).to_have_text(
            "AuthZ conversion fell from 90.0% to 30.0% here. That is all of the change."
        )
        expect(page.locator(".cause")).to_contain_text(
            "Reasons: expired (36, was 0), unpaid (6, was 6)"
        )
        expect(page.locator(".spark svg")).to_be_visible()
        expect(page.locator("img")).to_have_count(1)

    board.open("?from=2026-03-18&to=2026-03-18")
    tile = board.tile("AuthZ conversion").locator(".change").text_content()
    board.follow("Why? AuthZ conversion")
    assert_cause(against="Mar 17")
    assert page.locator(".moved .change").text_content() == tile
    board.assert_accessible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="Why? AuthZ conversion")).to_be_focused()
    assert "why" not in page.url

    board.follow("Why? Unique users")
    expect(page.locator(".moved")).to_contain_text("so this explains events")
    board.back()
    expect(page.locator("dialog")).to_have_count(0)

    # A point, by the keyboard and then by the pointer.
    board.open("?from=2026-03-12&to=2026-03-18&metric=authz-conversion")
    for key in ("End", "ArrowLeft"):
        page.locator(".chart").press(key)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text("no more than chance")
    expect(page.locator(".cause")).to_have_count(0)
    board.press(page.get_by_role("button", name="Close"))
    expect(page.locator(".chart")).to_be_focused()

    plot = page.locator(".u-over").bounding_box()
    assert plot
    right, bottom = plot["x"] + plot["width"] - 5, plot["y"] + plot["height"]
    page.mouse.move(right, bottom - 50)
    page.mouse.move(right, bottom + 15, steps=10)
    page.mouse.click(right, bottom + 15)
    board.assert_url("why=authz-conversion&at=2026-03-18T00%3A00")
    page.reload()
    board.settle()
    assert_cause(against="Mar 11")

    board.press(page.locator(".cause"))
    expect(page.locator(".chip:visible")).to_have_text([f"MVPD is {mvpd}", "Platform is roku"])
    assert list(board.chart().values()) == ["90.0%"] * 6 + ["30.0%"]


def alert_link(board: Dashboard, _: Known) -> None:
    """Half an hour of slow answers, late on the 18th."""
    page = board.page
    events = []
    for minute, n in product(range(90), range(30)):
        when = march(18, 22, 30) + timedelta(minutes=minute, seconds=n)
        latency = 60_000 if 20 <= minute < 50 else 200
        events.append(event(when, "authz_attempt", mvpd="Northlink"))
        events.append(event(when, "authz_granted", mvpd="Northlink", latency_ms=latency))
    send(board, events)
    eventually("the incident", lambda: board.get("/v1/incidents?state=closed")["total"] == 1)
    incident = board.get("/v1/incidents")["incidents"][0]

    board.open(f"?incident={incident['id']}&from=2026-03-18")
    board.assert_url("from=2026-03-18T21%3A00&to=2026-03-19T00%3A59")
    expect(page.locator("#incident")).to_contain_text("Northlink on NEWS: AuthZ latency rose")
    expect(page.locator("#incidents li")).to_have_count(1)
    expect(page.locator("#trend h2")).to_have_text("Mean latency by minute")
    points = board.chart()
    assert len(points) == 240
    assert [points[f"Mar 18, 22:{minute}"] for minute in (29, 49, 50)] == ["–", "200 ms", "60.0 s"]
    board.assert_accessible()

    board.choose("Time zone", "UTC")
    board.assert_url("from=2026-03-19T04%3A00&to=2026-03-19T07%3A59")
    board.follow("Leave the incident")
    expect(page.locator("#incident")).to_be_hidden()
    expect(page.locator(".chip:visible")).to_have_count(0)

    board.open("?incident=long-gone&from=2026-03-18")
    expect(page.locator("#incident")).to_contain_text("not in this view")
    board.assert_url("from=2026-03-18&to=2026-03-18")


def demo_outage(board: Dashboard, _: Known) -> None:
    page = board.page

    def latest() -> Known | None:
        closed = board.get("/v1/incidents?state=closed&requestor-id=NEWS&mvpd=Fiberline")
        fixed = [each for each in closed["incidents"] if each["rule"] == "authn-conversion"]
        return next(iter(fixed), None)

    eventually("the outage", latest)
    incident = latest()
    assert incident
    sql = """SELECT time, event, platform, application_version FROM events
             WHERE requestor_id = 'NEWS' AND mvpd = 'Fiberline' AND time > now() - INTERVAL '1 day'"""
    rows = page.request.post(f"{board.url}/v1/sql", data={"sql": sql}).json()
    events = during(
        [{**row, "time": datetime.fromisoformat(row["time"])} for row in rows],
        datetime.fromisoformat(incident["affected"]["start"]),
        datetime.fromisoformat(incident["affected"]["end"]),
    )
    struck = having(events, platform="firetv", application_version="4.2.0")

    board.open()
    expect(page.get_by_text("Simulated data")).to_be_visible()
    page.locator(f"#incidents [data-key='{incident['id']}']").click()
    expect(page.locator("#trend h2")).to_have_text("AuthN conversion by minute")
    expect(page.locator("#incident")).to_be_in_viewport()
    page.get_by_role("link", name="Why? This incident").click()
    cause = page.locator(".cause").first
    expect(cause.locator(".slice span")).to_have_text(
        ["Application version 4.2.0", "Platform firetv"]
    )
    expect(cause).to_contain_text(f"to {conversion(struck, 'authn'):.1%} here")
    expect(page.locator(".moved strong")).to_have_text(f"{conversion(events, 'authn'):.1%}")

    # Or the incident's own "Why?", and then its cause, which filters the page.
    board.open()
    page.locator(f"#incidents [data-key='{incident['id']}'] + .why").click()
    cause.click()
    board.assert_url("where.application-version=4.2.0&where.platform=firetv")
    expect(page.locator("#incident")).to_contain_text("Fiberline on NEWS")
    board.settle()
    board.assert_fits_a_phone()
    board.follow("Why? This incident")
    board.assert_fits_a_phone()
