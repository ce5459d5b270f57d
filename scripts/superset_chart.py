"""What scripts/superset does once Superset is installed: an analyst's steps, through its API."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

from playwright.sync_api import Page, sync_playwright

PATIENCE = 120
ADMIN = "admin"
PLAYS = {
    "expressionType": "SIMPLE",
    "aggregate": "SUM",
    "column": {"column_name": "media_tokens"},
    "label": "Plays",
}
CHART = {
    "viz_type": "echarts_timeseries_line",
    "x_axis": "day",
    "time_grain_sqla": "P1D",
    "metrics": [PLAYS],
    "groupby": ["requestor_id"],
    "adhoc_filters": [
        {
            "expressionType": "SIMPLE",
            "clause": "WHERE",
            "subject": "day",
            "operator": "TEMPORAL_RANGE",
            "comparator": "2026-03-03 : 2026-03-29",
        }
    ],
    "show_legend": True,
}
SAME_IN_SQL = """
    SELECT day, requestor_id, sum(media_tokens) AS plays FROM daily
    WHERE day >= '2026-03-03' AND day < '2026-03-29' GROUP BY 1, 2
"""

fetch = build_opener(ProxyHandler({})).open


def say(text: str) -> None:
    print(f"scripts/superset: {text}", file=sys.stderr)


@contextmanager
def running(command: list[str], log: Path, **options: Any) -> Iterator[subprocess.Popen[str]]:
    """Shows the end of its log if anything fails meanwhile."""
    with log.open("w") as file:
        process = subprocess.Popen(command, text=True, **{"stdout": file, **options}, stderr=file)
        try:
            yield process
        except Exception:
            say(f"the end of {log.name}:\n" + "\n".join(log.read_text().splitlines()[-60:]))
            raise
        finally:
            process.kill()
            process.wait()


def await_answer(url: str, process: subprocess.Popen[str]) -> None:
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), fetch(url, timeout=PATIENCE):
            return
        time.sleep(0.5)
    raise RuntimeError(f"{url} never answered")


@contextmanager
def esm(folder: Path) -> Iterator[tuple[str, ...]]:
    """A server with a simulated month. Gives its PostgreSQL URL and its HTTP URL."""
    binary = str(Path(os.environ["ESM_TEST_BINARY"]).absolute())
    env = {name: text for name, text in os.environ.items() if not name.startswith("ESM_")}
    with (folder / "events.jsonl").open("w") as events:
        month = ["--users", "5000", "--days", "31", "--start", "2026-03-01"]
        subprocess.run([binary, "simulate", *month], stdout=events, cwd=folder, env=env, check=True)
    for arguments in (["import", "events.jsonl"], ["compact"]):
        subprocess.run([binary, *arguments], cwd=folder, env=env, check=True)

    serve = [binary, "serve", "--listen", "127.0.0.1:0", "--postgres-listen", "127.0.0.1:0"]
    with running(serve, folder / "esm.log", stdout=subprocess.PIPE, cwd=folder, env=env) as server:
        assert server.stdout
        http_url, postgres_url = (server.stdout.readline().strip() for _ in range(2))
        assert postgres_url, "esm did not start"
        await_answer(f"{http_url}/readyz", server)
        yield postgres_url.replace("://", "://superset@"), http_url


@contextmanager
def superset(program: str, folder: Path, password: str) -> Iterator[str]:
    """A new Superset with its default settings. Gives its URL."""
    env = {**os.environ, "SUPERSET_HOME": str(folder), "SUPERSET_SECRET_KEY": secrets.token_hex()}
    env.pop("SUPERSET_CONFIG_PATH", None)
    person = ["--firstname", "A", "--lastname", "Analyst", "--email", "analyst@esm.example"]
    admin = ["fab", "create-admin", "--username", ADMIN, f"--password={password}", *person]
    for arguments in (["db", "upgrade"], admin, ["init"]):
        with running([program, *arguments], folder / "setup.log", cwd=folder, env=env) as step:
            assert step.wait() == 0, f"superset {arguments[0]} failed"

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    run = [program, "run", "--host", "127.0.0.1", "--port", str(port), "--with-threads"]
    with running(run, folder / "superset.log", cwd=folder, env=env) as server:
        await_answer(f"http://127.0.0.1:{port}/health", server)
        yield f"http://127.0.0.1:{port}"


def make_chart(page: Page, postgres_url: str) -> int:
    def ask(path: str, body: dict[str, Any] | None = None) -> Any:
        method = "POST" if body else "GET"
        reply = page.request.fetch(f"/api/v1/{path}", method=method, data=body, headers=headers)
        assert reply.ok, f"{path}: {reply.status} {reply.text()}"
        return reply.json()

    headers: dict[str, str] = {}
    headers["X-CSRFToken"] = ask("security/csrf_token/")["result"]
    connection = {"database_name": "esm", "sqlalchemy_uri": postgres_url}
    ask("database/test_connection/", connection)
    database = ask("database/", connection)["id"]
    assert "public" in ask(f"database/{database}/schemas/")["result"]
    tables = ask(f"database/{database}/tables/?q=(schema_name:public)")["result"]
    assert {"events", "daily", "monthly"} <= {table["value"] for table in tables}, tables
    # What SQL Lab asks for when a table is picked, and when a query is run.
    ask(f"database/{database}/table_metadata/?name=events&schema=public")
    sample = {"database_id": database, "schema": "public", "sql": "SELECT * FROM events"}
    rows = ask("sqllab/execute/", {**sample, "queryLimit": 5})["data"]
    assert len(rows) == 5, rows

    dataset = ask("dataset/", {"database": database, "schema": "public", "table_name": "daily"})
    chart = {
        "slice_name": "Plays by day",
        "viz_type": CHART["viz_type"],
        "datasource_id": dataset["id"],
        "datasource_type": "table",
        "params": json.dumps({**CHART, "datasource": f"{dataset['id']}__table"}),
    }
    return int(ask("chart/", chart)["id"])


def draw(page: Page, chart: int, picture: Path) -> dict[tuple[str, str], int]:
    """Gives the figures that the page was sent, by day and requestor."""
    with page.expect_response(lambda reply: "/api/v1/chart/data" in reply.url) as asked:
        page.goto(f"/explore/?slice_id={chart}")
    assert asked.value.ok, asked.value.text()
    page.locator(".chart-container canvas").first.wait_for()
    # The lines are drawn by an animation, whose end nothing in the page shows.
    page.wait_for_timeout(3000)
    page.screenshot(path=picture)

    figures: dict[tuple[str, str], int] = {}
    for row in asked.value.json()["result"][0]["data"]:
        day = datetime.fromtimestamp(row.pop("day") / 1000, UTC).date().isoformat()
        figures |= {(day, name): plays for name, plays in row.items() if plays is not None}
    return figures


def figures_over_http(http_url: str) -> dict[tuple[str, str], int]:
    body = json.dumps({"sql": SAME_IN_SQL}).encode()
    with fetch(Request(f"{http_url}/v1/sql", body, {"Content-Type": "application/json"})) as reply:
        return {(row["day"], row["requestor_id"]): row["plays"] for row in json.load(reply)}


def main(program: str, picture: str, *urls: str) -> None:
    password = secrets.token_hex()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        postgres_url, http_url = urls or stack.enter_context(esm(folder))
        say("starting Superset")
        url = stack.enter_context(superset(program, folder, password))
        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-proxy-server"]
        )
        page = browser.new_page(base_url=url, viewport={"width": 1600, "height": 900})
        page.context.set_default_timeout(PATIENCE * 1000)
        # Superset's pages load a tracking pixel from elsewhere.
        page.route(lambda address: not address.startswith(url), lambda route: route.abort())

        login = page.goto("/login/")
        assert login and login.ok, "Superset cannot show its login page"
        page.locator("#username").fill(ADMIN)
        page.locator("#password").fill(password)
        page.locator("#password").press("Enter")
        page.wait_for_url("**/welcome/")
        # Leave it, or its own requests would replace the cookie that holds our CSRF token.
        page.goto("/health")
        drawn = draw(page, make_chart(page, postgres_url), Path(picture))
        expected = figures_over_http(http_url)
        assert drawn and drawn == expected, f"the chart has\n{drawn}\nand /v1/sql\n{expected}"
    say(f"drew {picture}; its {len(drawn)} points equal those of /v1/sql")


if __name__ == "__main__":
    main(*sys.argv[1:])
