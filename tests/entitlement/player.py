"""Drives the player page of the demo at the given URL, as a viewer would.

Usage: player.py URL [SCREENSHOT]
"""

import shutil
import sys

from playwright.sync_api import Page, expect, sync_playwright

PATIENCE_MS = 120_000


def watch(page: Page, url: str) -> None:
    def press(name: str, then: str = "") -> None:
        page.get_by_role("button", name=name).click()
        if then:
            expect(page.get_by_role("status")).to_contain_text(then)

    def reported(step: str, count: int) -> None:
        expect(page.get_by_role("row", name=step).get_by_role("cell")).to_have_text(str(count))

    page.goto(f"{url}/demo/player")
    expect(page.get_by_text("The provider is a stand-in too")).to_be_visible()
    press("Stand-in Cable")
    expect(page.get_by_text("This is a stand-in MVPD, not a real provider.")).to_be_visible()
    press("nobody", then="Not logged in")
    press("Stand-in Cable")
    press("family", then="Choose a title")

    press("Evening Bulletin", then="Playing Evening Bulletin")
    reported("Played", 1)
    press("The Long Harbour", then="Your package does not include Premium.")
    press("Night Shift", then="Parental controls")
    page.reload()
    press("Evening Bulletin", then="Playing Evening Bulletin")
    reported("Played", 2)
    if len(sys.argv) > 2:
        page.screenshot(path=sys.argv[2])
    press("Log out", then="Choose a provider")

    press("Three free titles")
    expect(page.get_by_text("Titles left: 3.")).to_be_visible()
    for title in ["Cup Final", "Night Shift", "The Long Harbour"]:
        press(title, then=f"Playing {title}")
    press("Evening Bulletin", then="All the titles of this pass have been used.")
    press("Cup Final", then="Playing Cup Final")
    for step, count in [("Played", 6), ("Sent to log in", 2), ("Login failed", 1), ("Denied", 3)]:
        reported(step, count)


def main() -> None:
    chromium = shutil.which("chromium")
    assert chromium, "chromium is missing: run the tests with scripts/test"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        quiet = ["--no-proxy-server", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page = browser.new_page(viewport={"width": 1100, "height": 720})
        page.set_default_timeout(PATIENCE_MS)
        errors: list[str] = []
        page.on("pageerror", lambda error: errors.append(str(error)))
        watch(page, sys.argv[1])
        assert not errors, errors
        browser.close()


if __name__ == "__main__":
    main()
