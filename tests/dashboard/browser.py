"""Drives the dashboard in Debian's Chromium, and reads its figures as a viewer would."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import ConsoleMessage, Locator, Page, expect, sync_playwright

Row = dict[str, Any]
# What page.rs pipes in.
Known = dict[str, Any]

PATIENCE_MS = 120_000
AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
HEADLINE = {
    "Plays": "media-tokens",
    "Unique users": "unique-accounts",
    "Logins": "authn-successful",
    "AuthN conversion": "authn-conversion",
    "AuthZ conversion": "authz-conversion",
}
BREAKDOWNS = ["requestor-id", "platform", "channel", "resource-id", "sso-type", "reason"]


def assert_figure(text: str, metric: str, row: Row) -> None:
    """Counts must be exact; the rest may differ by the page's rounding, percentiles by 2%."""
    figure = row[metric]
    if figure is None:
        assert text == "–", f"{metric} reads {text}, and has no value"
    elif metric.endswith("conversion"):
        assert abs(float(text.replace(",", "").removesuffix("%")) - 100 * figure) < 0.06, (
            text,
            row,
        )
    elif "latency" in metric:
        number, unit = text.replace(",", "").split()
        scale, rounding = {"ms": (1, 0.51), "s": (1000, 51)}[unit]
        slack = rounding + (0.02 * figure if metric.endswith("p95") else 0)
        assert abs(float(number) * scale - figure) <= slack, (metric, text, figure)
    else:
        assert text == f"{int(figure):,}", f"{metric} reads {text}, and is {figure}"


class Dashboard:
    def __init__(self, page: Page, url: str) -> None:
        self.page = page
        self.url = url
        self.errors: list[str] = []
        page.on("console", self._note)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self._note_stray(request.url))

    def _note(self, message: ConsoleMessage) -> None:
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def _note_stray(self, url: str) -> None:
        if not url.removeprefix("blob:").startswith((f"{self.url}/", "data:")):
            self.errors.append(f"the page loaded {url}")

    @contextmanager
    def refused(self, sign: str) -> Iterator[None]:
        """Chromium itself logs each request that fails. Nothing else may be logged meanwhile."""
        yield
        logged = [
            text for text in self.errors if "Failed to load resource" in text and sign in text
        ]
        assert logged, f"no request failed with {sign}"
        self.errors[:] = [text for text in self.errors if text not in logged]

    def get(self, path: str) -> Any:
        return self.page.request.get(self.url + path).json()

    def open(self, query: str = "") -> None:
        self.page.goto(f"{self.url}/{query}")
        self.settle()

    def settle(self) -> None:
        expect(self.page.locator("[aria-busy]")).to_have_count(0)

    def press(self, target: Locator) -> None:
        """By the keyboard, so that all that the tests do is known to work without a mouse."""
        target.press("Enter")
        self.settle()

    def choose(self, label: str, value: str) -> None:
        self.page.get_by_label(label, exact=True).select_option(value)
        self.settle()

    def follow(self, name: str) -> None:
        self.press(self.page.get_by_role("link", name=name, exact=True))

    def tab(self, name: str, landmark: str) -> None:
        self.follow(name)
        expect(self.page.locator(landmark)).to_be_visible()
        self.settle()

    def back(self) -> None:
        self.page.go_back()
        self.settle()

    def tile(self, label: str) -> Locator:
        return self.page.locator(".tile").filter(has=self.page.get_by_text(label, exact=True))

    def table(self, panel: str, part: str = "tbody") -> dict[str, dict[str, str]]:
        """Each row's cells by their metric, by the row's name, in the order shown."""
        rows = self.page.locator(f"#{panel} {part} tr").evaluate_all(
            """rows => rows.map(({cells: [name, ...rest]}) =>
                [name.textContent, rest.map(cell => [cell.dataset.metric, cell.textContent])])"""
        )
        return {name: dict(cells) for name, cells in rows}

    def chart(self) -> dict[str, str]:
        """Every point of a chart with one line."""
        return {label: value for _, label, value in self._tooltips()}

    def split_chart(self) -> dict[str, dict[str, str]]:
        """Each line's value by its name, by the bucket."""
        return {
            bucket: dict(zip(readings[::2], readings[1::2], strict=True))
            for bucket, *readings in self._tooltips()
        }

    def _tooltips(self) -> list[list[str]]:
        """The title, then each line's label and value, at every point that the arrow keys reach."""
        points: list[list[str]] = []
        self.page.locator(".chart").press("Home")
        while True:
            point = self.page.locator(".tooltip-title, .tooltip .current > *").all_text_contents()
            if points[-1:] == [point]:
                return points
            points.append(point)
            self.page.keyboard.press("ArrowRight")

    def download(self, subject: str) -> str:
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=f"Download {subject} as CSV").press("Enter")
        text = Path(started.value.path()).read_text(encoding="utf-8")
        assert text.startswith("\ufeff"), "Excel needs a byte-order mark"
        return text[1:]

    def run_sql(self, sql: str) -> list[list[str]]:
        self.page.get_by_label("SQL query").fill(sql)
        self.page.keyboard.press("Control+Enter")
        self.settle()
        rows = self.page.locator("#result tr").all()
        return [row.locator("th, td").all_text_contents() for row in rows]

    def assert_overview(self, known: Known) -> None:
        """Holds the headline, the funnel and every table to the recount."""
        totals = known["totals"]
        for label, metric in HEADLINE.items():
            assert_figure(self.tile(label).locator("strong").inner_text(), metric, totals)
        steps = self.page.locator(".step").all()
        assert len(steps) == 6
        for step in steps:
            metric = step.get_attribute("data-metric") or ""
            assert_figure(step.locator("strong").inner_text(), metric, totals)
        self._assert_rows(self.table("mvpds", "tfoot"), {"All MVPDs": totals}, columns=10)
        by_mvpd = {row["mvpd"]: row for row in known["mvpd"]}
        self._assert_rows(self.table("mvpds"), by_mvpd, columns=10)
        for dimension in BREAKDOWNS:
            shown = self.table(f"by-{dimension}")
            metrics = list(next(iter(shown.values())))
            rows = {row[dimension]: row for row in known[dimension] if any(map(row.get, metrics))}
            self._assert_rows(shown, rows, columns=2)
            ranks = [rows[name][metrics[0]] for name in shown]
            assert ranks == sorted(ranks, reverse=True), (dimension, ranks)

    @staticmethod
    def _assert_rows(shown: dict[str, dict[str, str]], rows: dict[str, Row], columns: int) -> None:
        assert shown.keys() == rows.keys(), (list(shown), list(rows))
        for name, cells in shown.items():
            assert len(cells) == columns
            for metric, text in cells.items():
                assert_figure(text, metric, rows[name])

    def assert_accessible(self) -> None:
        for scheme in ("dark", "light"):
            self.page.emulate_media(color_scheme=scheme)
            self._assert_no_findings()

    def _assert_no_findings(self) -> None:
        # Evaluated from outside, since the page's policy admits no added script.
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(AXE.read_text())
        findings = self.page.evaluate(
            """async () => {
                await Promise.allSettled(document.getAnimations().map(each => each.finished));
                const {violations} = await axe.run({preload: false, resultTypes: ["violations"]});
                return violations.map(({id, impact, nodes}) => [impact, id, nodes[0].html]);
            }"""
        )
        assert not findings, findings

    def assert_fits_a_phone(self) -> None:
        """Leaves the window at that size. Only tables may scroll sideways."""
        self.page.set_viewport_size({"width": 375, "height": 760})
        for frame in self.page.locator("html, dialog").all():
            assert frame.evaluate("frame => frame.scrollWidth") <= 375

    def assert_url(self, part: str) -> None:
        expect(self.page).to_have_url(re.compile(re.escape(part)))


@contextmanager
def dashboard(url: str) -> Iterator[Dashboard]:
    """Fails if the page logged an error, or loaded anything from elsewhere."""
    chromium = shutil.which("chromium")
    assert chromium, "chromium is missing: run the tests with scripts/test"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--no-proxy-server"])
        # Far from the report zone, so that any use of the browser's own zone shows.
        page = browser.new_page(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Tokyo")
        page.set_default_timeout(PATIENCE_MS)
        board = Dashboard(page, url)
        try:
            yield board
        finally:
            print("\n".join(board.errors))
        assert not board.errors
        browser.close()
