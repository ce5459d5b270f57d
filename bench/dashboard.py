"""Times the dashboard in Chromium on about 60 million events of 20 million users, all within its 30 days.

A page is complete at the first frame after its last panel is drawn, counted from the start of the
navigation. Every load has a new browser profile, so nothing is cached. Needs `chromium` on PATH.
"""

import shutil
import statistics
import tempfile
from pathlib import Path

import harness
from playwright.sync_api import Browser, sync_playwright

VIEWS = {
    "Last 30 days": "",
    "Unique users by day": "?metric=unique-accounts",
    "One MVPD": "?where.mvpd=Northlink",
    "One requestor": "?where.requestor-id=NEWS",
    "One platform": "?where.platform=roku",
    "One data centre": "?where.dc=east",
    "One channel": "?where.channel=News+24",
    "One title": "?where.resource-id=sport-one-live",
    "Last 7 days": "?period=7d",
    "Today by hour": "?period=today",
    "Live": "?tab=live",
}

WATCH = """
window.complete = new Promise((resolve) => {
    new MutationObserver(() => {
        if (document.querySelector(".tiles, .failed") && !document.querySelector("[aria-busy]")) {
            requestAnimationFrame(() => setTimeout(() => resolve(performance.now())));
        }
    }).observe(document, {subtree: true, childList: true, attributeFilter: ["aria-busy"]});
});
"""

OWN_BYTES = """() => performance.getEntries()
    .filter(({entryType, name}) => entryType === "navigation" || name.includes("/assets/"))
    .reduce((sum, {encodedBodySize}) => sum + encodedBodySize, 0)"""


def visit(browser: Browser, url: str) -> tuple[float, int]:
    """The milliseconds until the page is complete, and the bytes of its own files as sent."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.add_init_script(WATCH)
    # Until then the browser is busy with this profile's start, and the last one's end.
    page.wait_for_timeout(1000)
    page.goto(url, wait_until="commit")
    milliseconds = page.evaluate("window.complete")
    if failures := page.locator(".failed, .notice:not(:empty)").all_inner_texts():
        raise SystemExit(f"{url}: {failures}")
    own_bytes = page.evaluate(OWN_BYTES)
    page.context.close()
    return milliseconds, own_bytes


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, default=harness.LARGE_USERS * 31 // 30)
    parser.add_argument("--days", type=int, default=30, help="61 adds the period before")
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    chromium = shutil.which("chromium")
    if not chromium:
        raise SystemExit("chromium is not on PATH")

    with tempfile.TemporaryDirectory(dir=args.work) as work:
        data = Path(work) / "data"
        flags = f"simulate --users {args.users} --days {args.days} --long-ids --no-versions".split()
        harness.load_piped(args.esm, [str(args.esm), *flags, *harness.LARGE_SAMPLE], data)
        with sync_playwright() as playwright, harness.serve(args.esm, data) as server:
            browser = playwright.chromium.launch(executable_path=chromium)
            browser.new_page().goto(f"{server.url}/healthz")
            rows = []
            for name, query in VIEWS.items():
                visits = [visit(browser, f"{server.url}/{query}") for _ in range(args.runs)]
                times = [milliseconds for milliseconds, _ in visits]
                figures = [times[0], statistics.median(times), max(times)]
                rows.append([name, *(f"{figure:,.0f}" for figure in figures)])
            print(
                f"{server.describe()}; the page's own files are {visits[0][1] / 1024:.0f} KiB as sent"
            )
            harness.print_table(["View", "First, ms", "Median, ms", "Slowest, ms"], rows)


if __name__ == "__main__":
    main()
