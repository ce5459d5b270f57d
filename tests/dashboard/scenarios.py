"""What viewers do on the dashboard. page.rs names a scenario and a server, and pipes in the recount."""

import csv
import json
import subprocess
import sys
from datetime import UTC, datetime

from playwright.sync_api import expect

from .browser import BREAKDOWNS, Dashboard, Known, assert_figure, dashboard
from .causes import alert_link, demo_outage, planted_cause
from .charts import any_chart, rounded_change
from .people import audience, viewer


def assert_chart(board: Dashboard, rows: list[Known], metric: str, name: str, points: int) -> None:
    """`name` is the strftime format of a bucket in the tooltip. Buckets without events read 0."""
    shown = {label.removesuffix(", so far"): value for label, value in board.chart().items()}
    assert len(shown) == points, list(shown)
    for row in rows:
        parts = [int(row.get(part, 1)) for part in ("year", "month", "day", "hour")]
        bucket = datetime(parts[0], parts[1], parts[2], parts[3])
        assert_figure(shown.pop(bucket.strftime(name)), metric, row)
    assert set(shown.values()) <= {"0"}, shown


def explore(board: Dashboard, known: Known) -> None:
    page, recent = board.page, known["recent"]
    board.open()
    expect(page.locator("#zone")).to_have_text("America/Los Angeles")
    board.assert_overview(recent)
    now, before = recent["totals"]["media-tokens"], known["before"]["media-tokens"]
    expect(board.tile("Plays")).to_contain_text(f"up {now / before - 1:.1%} from {before:,.0f}")
    assert_chart(board, recent["day"], "media-tokens", "%a, %b %-d", points=30)
    assert list(board.chart())[-1].endswith(", so far")
    board.assert_accessible()

    board.press(board.tile("Unique users"))
    expect(board.tile("Unique users")).to_be_focused()
    expect(page.locator("#trend")).to_contain_text("A user who returns counts once")
    assert_chart(board, recent["day"], "unique-accounts", "%a, %b %-d", points=30)
    assert recent["totals"]["unique-accounts"] < sum(
        day["unique-accounts"] for day in recent["day"]
    )

    # A row filters everything, and so does any dimension from the dialog.
    page.locator("#mvpds tr", has_text="AT&T").locator("td").first.click()
    board.assert_url("where.mvpd=AT%26T")
    board.settle()
    board.assert_overview(known["one_mvpd"])
    page.get_by_role("button", name="Filter by Other").press("Enter")
    page.get_by_label("Dimension").select_option(label="OS type")
    page.get_by_label("Relation").select_option("is not")
    page.get_by_role("checkbox", name="mobile").check()
    page.get_by_role("checkbox", name="None").check()
    board.assert_accessible()
    board.press(page.get_by_role("button", name="Apply"))
    board.assert_overview(known["two_filters"])
    page.reload()
    board.settle()
    board.assert_overview(known["two_filters"])
    board.back()
    board.assert_overview(known["one_mvpd"])
    board.follow("Remove the filter on MVPD")

    board.follow("month")
    board.assert_overview(known["all"])
    assert_chart(board, known["all"]["month"], "unique-accounts", "%B %Y", points=12)
    board.back()
    board.assert_overview(recent)

    board.press(page.locator("#mvpds th[data-metric=authz-attempts] a"))
    attempts = [int(cells["authz-attempts"]) for cells in board.table("mvpds").values()]
    assert attempts == sorted((row["authz-attempts"] for row in recent["mvpd"]), reverse=True)
    saved = {row["mvpd"]: row for row in csv.DictReader(board.download("MVPDs").splitlines())}
    assert len(saved) == len(recent["mvpd"])
    for row in recent["mvpd"]:
        for metric in ("authn-attempts", "media-tokens", "unique-accounts"):
            assert int(saved[row["mvpd"]][metric]) == row[metric]
    saved = {
        row["platform"]: row for row in csv.DictReader(board.download("platforms").splitlines())
    }
    assert all(
        int(saved[row["platform"]]["media-tokens"]) == row["media-tokens"]
        for row in recent["platform"]
    )

    board.tab("SQL", "#query")
    sql = "SELECT requestor_id, count(*) AS events FROM events GROUP BY 1 ORDER BY 1"
    rows = [[row["requestor-id"], f"{row['count']:.0f}"] for row in known["all"]["requestor-id"]]
    assert board.run_sql(sql) == [["requestor_id", "events"], *rows]
    assert list(csv.reader(board.download("the result").splitlines()))[1:] == rows
    assert board.run_sql("SELECT 9007199254740993 AS big, NULL AS absent")[1] == [
        "9007199254740993",
        "null",
    ]
    page.locator("#tables summary").first.press("Enter")
    board.assert_accessible()
    run_examples(board)
    with board.refused("400"):
        board.run_sql("SELECT no_such_column FROM events")
        expect(page.get_by_role("alert")).to_contain_text("no_such_column")


def run_examples(board: Dashboard) -> None:
    examples = board.page.locator("#examples button").all()
    assert examples
    for example in examples:
        board.press(example)
        expect(board.page.locator("#result header")).to_contain_text(" in ")


def clock_change(board: Dashboard, known: Known) -> None:
    page = board.page
    board.open("?period=nonsense&by=nonsense&metric=constructor&sort=-&from=2026-02-30&to=x")
    expect(page.get_by_label("Period")).to_have_value("30d")
    board.open("?from=2025-01-01&to=2025-01-31")
    expect(page.locator(".notice")).to_contain_text("No events in this period")

    page.get_by_label("Last day").fill("2026-03-09")
    page.get_by_label("First day").fill("2026-03-07")
    board.assert_url("from=2026-03-07&to=2026-03-09")
    board.settle()
    page.locator(".chart").hover()
    expect(page.locator(".tooltip")).to_contain_text("Sun, Mar 8")
    page.locator(".chart").click()
    board.assert_url("from=2026-03-08&to=2026-03-08")
    board.back()
    for key in ("Home", "ArrowRight", "Enter"):
        page.locator(".chart").press(key)
    board.assert_url("from=2026-03-08&to=2026-03-08")
    board.settle()
    board.assert_overview(known["day"])
    assert_chart(board, known["hour"], "media-tokens", "%b %-d, %H:00", points=23)

    # A failure says what to do, and doing it works.
    with board.refused("ERR_FAILED"):
        page.route("**/esm/v3/mvpd?*", lambda route: route.abort())
        board.open("?from=2026-03-08&to=2026-03-08")
        expect(page.locator("#mvpds")).to_contain_text("Check that esm is running")
    page.unroute_all()
    board.press(page.get_by_role("button", name="Try again"))
    board.assert_overview(known["day"])


def sign_in(board: Dashboard, known: Known) -> None:
    page = board.page

    def enter(client: str, secret: str) -> None:
        page.get_by_label("Client ID").fill(client)
        page.get_by_label("Client secret").fill(secret)
        page.keyboard.press("Enter")

    def enter_as(client: str) -> None:
        enter(client, known["secrets"][client])
        expect(page.locator(".tiles")).to_be_visible()
        board.settle()

    board.open()
    board.assert_accessible()
    with board.refused("400"):
        enter("news", "a wrong secret")
        expect(page.get_by_role("alert")).to_contain_text("do not match")
    enter_as("news")
    page.reload()
    board.settle()
    board.assert_overview(known["news"])
    expect(page.locator("#tabs a")).to_have_text(["Overview", "Live", "Audience"])
    stored = page.evaluate("JSON.stringify([sessionStorage, localStorage, document.cookie])")
    assert known["secrets"]["news"] not in stored + page.url

    # A support desk sees viewers, and no reports.
    page.get_by_role("button", name="Sign out").press("Enter")
    enter("support", known["secrets"]["support"])
    expect(page.locator("#tabs a")).to_have_text(["Viewers"])
    page.get_by_label("User ID or device ID").fill("d7-0")
    page.keyboard.press("Enter")
    expect(page.locator(".moments li")).to_have_count(known["device_events"])

    # An MVPD sees no plays.
    page.get_by_role("button", name="Sign out").press("Enter")
    enter_as("northlink")
    expect(page.get_by_text("Plays", exact=True)).to_have_count(0)
    authorized = board.tile("Authorized").locator("strong").inner_text()
    assert_figure(authorized, "authz-successful", known["northlink"])
    assert list(board.table("mvpds")) == ["Northlink"]
    board.tab("SQL", "#query")
    run_examples(board)

    with board.refused("401"):
        page.evaluate("sessionStorage.setItem('esm.token', 'no-longer-good')")
        board.follow("Overview")
        expect(page.get_by_role("alert")).to_contain_text("Sign in again")


def hostile_name(board: Dashboard, known: Known) -> None:
    page, name = board.page, known["name"]

    def assert_inert() -> None:
        expect(page.locator("img")).to_have_count(1)
        assert page.title().endswith("esm")

    board.open()
    for panel in ["mvpds", *(f"by-{dimension}" for dimension in BREAKDOWNS)]:
        assert list(board.table(panel)) == [name]
    expect(page.locator("#incidents")).to_contain_text(name)
    assert_inert()
    page.get_by_role("button", name="Filter by MVPD").press("Enter")
    expect(page.locator("dialog label")).to_contain_text(name)
    assert_inert()
    page.keyboard.press("Escape")

    board.press(page.locator("#incidents a").first)
    expect(page.locator(".chips .chip")).to_have_text([f"Requestor is {name}", f"MVPD is {name}"])
    page.locator(".chart").press("Home")
    for _ in range(125):
        if page.locator(".tooltip .alarm").count() == 0:
            page.keyboard.press("ArrowRight")
    expect(page.locator(".tooltip .alarm").first).to_contain_text(f"{name} on {name}")
    assert_inert()
    board.assert_accessible()

    board.tab("SQL", "#query")
    assert board.run_sql(f'SELECT DISTINCT mvpd AS "{name}" FROM events') == [[name], [name]]
    assert_inert()
    with board.refused("400"):
        board.run_sql(f'SELECT "{name}" FROM events')
        expect(page.get_by_role("alert")).to_contain_text("<img src=x")
    assert_inert()


def first_event(board: Dashboard, _: Known) -> None:
    page = board.page
    board.open("?tab=live")
    expect(page.get_by_role("heading", name="No events yet")).to_be_visible()
    board.assert_accessible()
    command = page.locator("pre").first.inner_text()
    assert command.startswith(f"curl {board.url}/v1/events")
    subprocess.run(["sh", "-c", command], check=True, timeout=120)
    expect(board.tile("Unique users").locator("strong")).to_have_text("1")

    play = {"time": datetime.now(UTC).isoformat(), "event": "play_request", "requestor_id": "NEWS"}
    assert page.request.post(f"{board.url}/v1/events", data=[play] * 3).status == 202
    expect(board.tile("Plays").locator("strong")).to_have_text("3")
    expect(page.locator("#freshness")).to_contain_text("Newest event")
    expect(page.locator("#trend h2")).to_have_text("Plays by minute")
    board.assert_accessible()


def phone(board: Dashboard, _: Known) -> None:
    page = board.page
    board.assert_fits_a_phone()
    board.open()
    board.assert_accessible()
    assert len(board.table("mvpds")) == 10
    page.locator("#mvpds").get_by_role("button", name="Show all").press("Enter")
    assert len(board.table("mvpds")) > 300
    board.assert_fits_a_phone()
    page.get_by_label("Find an MVPD").fill("199 w")
    assert list(board.table("mvpds")) == [f"199 {'W' * 80}"]
    board.press(page.locator("#mvpds tbody a"))
    board.assert_fits_a_phone()
    board.tab("Live", "#freshness")
    board.assert_fits_a_phone()
    board.tab("SQL", "#query")
    board.run_sql("SELECT * FROM events LIMIT 3")
    board.assert_fits_a_phone()
    board.assert_accessible()


if __name__ == "__main__":
    scenarios = [explore, clock_change, sign_in, hostile_name, first_event, phone]
    scenarios += [any_chart, rounded_change, planted_cause, alert_link, demo_outage]
    scenarios += [audience, viewer]
    with dashboard(sys.argv[2]) as opened:
        {each.__name__: each for each in scenarios}[sys.argv[1]](opened, json.load(sys.stdin))
