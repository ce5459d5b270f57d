"""How data.tar.gz, clients.toml and credentials.json were made. It is a record: do not run it again.

Usage: make.py ESM LIBFAKETIME, with a binary of commit d3ef6f5 and libfaketimeMT.so.1.

The archive holds `data/`, the events that were sent to it (`sent.jsonl`), and those that still wait
in its journal (`waiting.jsonl`). All events are simulated. All keys, secrets and tokens were made
by this script, for tests only.
"""

import base64
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ESM, LIBFAKETIME = (str(Path(path).resolve()) for path in sys.argv[1:3])
RETURN = "https://player.example/back"
CLIENTS = {
    "operator": "--scopes reports,sql,ingest,entitlement,admin --requestors *",
    "news": "--scopes reports,sql,ingest --requestors NEWS",
    "northlink": "--scopes reports,sql --mvpds Northlink",
    "app": "--scopes entitlement --requestors PLAYER",
}
EVERY_FIELD = {
    "id": "every-field", "time": "2026-03-08T06:59:59.123456Z", "event": "authz_denied",
    "requestor_id": "NEWS", "user_id": "zoë", "device_id": "端末-1", "session_id": "s-1",
    "media_company": "Larkspur Media", "mvpd": "Télé Nord", "proxy": "CoopGate", "dc": "north",
    "channel": "Noticias, \"24\" <&>", "resource_id": "=1+1", "content_category": "ニュース",
    "platform": "web", "platform_version": "007", "device": "Desktop", "os_family": "Linux",
    "os_type": "Debian", "browser_family": "Firefox", "browser_version": "140", "cdt": "kiosk",
    "nsdk": "JS", "nsdk_version": "4.7", "sdk_type": "browser", "sso_type": "passive",
    "eap": "Apple", "api": "v2", "application_name": "Новости", "application_version": "1.2",
    "customer_app": "news-web 📺", "reason": "authorization_denied_by_mvpd", "latency_ms": 1234,
    "campaign": "été", "nested": {"list": [1, 2.5, None]},
}  # fmt: skip
REFUSED = b"""\
{"id":"bad-1","time":"2026-03-01T12:00:00Z","event":"play_request"}
{"id":"bad-2","time":"2026-03-01T12:00:00Z","event":"d\xc3\xa9part","requestor_id":"NEWS"}
{"id":"good-1","time":"2026-03-01T12:00:00Z","event":"shauthzg","requestor_id":"NEWS"}
{"id":"bad-3","time":"1999-03-01T12:00:00Z","event":"play_request","requestor_id":"NEWS"}
{"id":"bad-4", cut short
"""

Event = dict[str, Any]
credentials = {"note": "Made by make.py with the release, for tests only."}


def at(clock: str) -> dict[str, str]:
    """An environment whose wall clock stands still at this time of 2 April 2026, in UTC."""
    return {
        "LD_PRELOAD": LIBFAKETIME,
        "FAKETIME": f"2026-04-02 {clock}:00",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "NO_FAKE_STAT": "1",
        "TZ": "UTC",
    }


def esm(clock: str, line: str, stdin: str = "", code: int = 0) -> str:
    ran = subprocess.run(
        [ESM, *line.split()], env=at(clock), input=stdin, text=True, capture_output=True
    )
    assert ran.returncode == code, ran.stderr
    return ran.stdout


@contextmanager
def server(clock: str, line: str) -> Iterator[str]:
    command = [ESM, *line.split(), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, env=at(clock), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield find(r"(http://[0-9.:]+)", process.stdout.readline())
        finally:
            process.terminate()
    assert process.returncode == 0


def find(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    assert found, text
    return found[1]


class StayOnLoopback(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *args: Any, **kwargs: Any) -> urllib.request.Request | None:
        request = super().redirect_request(*args, **kwargs)
        return request if request and request.host.startswith("127.0.0.1:") else None


def call(url: str, body: str | dict[str, str] | None = None, **headers: str) -> str:
    text = urllib.parse.urlencode(body) if isinstance(body, dict) else body
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    request = urllib.request.Request(url, text.encode() if text else None, headers)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), StayOnLoopback)
    try:
        return str(opener.open(request).read().decode())
    except urllib.error.HTTPError as error:
        assert error.headers["location"] == RETURN, error.read()
        return ""


def sign_in(url: str, client: str) -> str:
    secret = credentials[f"{client}_secret"]
    form = {"grant_type": "client_credentials", "client_id": client, "client_secret": secret}
    credentials[f"{client}_token"] = json.loads(call(f"{url}/o/client/token", form))["access_token"]
    return f"Bearer {credentials[f'{client}_token']}"


def app(url: str, device: str, path: str, body: str | dict[str, str] | None = None) -> Any:
    headers = {
        "authorization": sign_in(url, "app"),
        "ap_device_identifier": f"fingerprint {base64.b64encode(device.encode()).decode()}",
        "ap_temppass_identity": base64.b64encode(b'{"email":"bo"}').decode(),
    }
    if isinstance(body, str):
        headers["content_type"] = "application/json"
    return json.loads(call(f"{url}/api/v2/PLAYER/{path}", body, **headers))


def play(url: str, device: str, mvpd: str, resource: str) -> str:
    reply = app(url, device, f"decisions/authorize/{mvpd}", json.dumps({"resources": [resource]}))
    return str(reply["decisions"][0]["token"]["serializedToken"])


def log_in(url: str, device: str, account: str) -> None:
    form = {"mvpd": "Northlink", "domainName": "player.example", "redirectUrl": RETURN}
    page = call(urllib.parse.urljoin(url, app(url, device, "sessions", form)["url"]))
    for more in ({"account": account}, {}):
        fields = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page))
        page = call(find(r'action="([^"]*)"', page), fields | more)


def record(file: str, events: list[Event]) -> str:
    lines = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)
    with open(file, "a", encoding="utf-8") as out:
        out.write(lines)
    return lines


def event(name: str, when: str, kind: str, **fields: Any) -> Event:
    return {"id": name, "time": when, "event": kind, "requestor_id": "NEWS", **fields}


def outage(name: str, start: str, kind: str, **fields: Any) -> list[Event]:
    """120 attempts in two minutes, none of which succeeds."""
    times = (datetime.fromisoformat(start) + timedelta(seconds=second) for second in range(120))
    return [
        event(f"{name}-{n}", when.isoformat(), kind, device_id=f"{name}-{n % 40}", **fields)
        for n, when in enumerate(times)
    ]


def configure(mvpd: str) -> None:
    clients = "\n# Made by make.py, for tests only. credentials.json has the secrets.\n"
    for client, flags in CLIENTS.items():
        made = json.loads(esm("17:00", f"client new {client} {flags} --format json"))
        credentials[f"{client}_secret"] = made["client_secret"]
        credentials[f"{client}_statement"] = made["software_statement"]
        clients += "\n" + made["config"]
    (HERE / "clients.toml").write_text(clients.lstrip())
    settings = (HERE / "settings.toml").read_text().replace("{{mvpd}}", mvpd)
    Path("esm.toml").write_text(settings + clients)


def import_history() -> None:
    """Days around a new year, two ends of months and the start of daylight saving time."""
    events: list[Event] = []
    for start, days in ("2025-12-31", 1), ("2026-02-28", 2), ("2026-03-07", 2), ("2026-03-31", 2):
        lines = esm("17:00", f"simulate --users 400 --repeats 0.02 --start {start} --days {days}")
        events += map(json.loads, lines.splitlines())
    events += outage("past", "2026-03-01T20:00:00Z", "authz_attempt", mvpd="Télé Nord")
    events += [EVERY_FIELD, event("abuse", "2026-03-08T07:00:00Z", "authz_rejected")]
    # More than 50 commits, so that compaction writes a checkpoint.
    size = len(events) // 52
    for first in range(0, len(events), size):
        lines = record("sent.jsonl", events[first : first + size])
        esm("17:00", "import - --timezone America/New_York", lines)
    Path("refused.jsonl").write_bytes(REFUSED)
    esm("17:00", "import refused.jsonl", code=1)
    record("sent.jsonl", [json.loads(REFUSED.splitlines()[2])])
    esm("17:00", "compact")
    esm("17:30", "compact")  # Deletes the files that the first one replaced.


def log_in_and_use_trials() -> None:
    with server("18:00", "serve") as url:
        log_in(url, "ada-tv", "premium-ada")
        play(url, "ada-tv", "Northlink", "News")
        play(url, "bo-tv", "Preview", "News")
        play(url, "bo-tv", "Promo", "News")
        play(url, "bo-tv", "Promo", "Ciné")


def open_an_incident() -> None:
    with server("19:00", "serve") as url:
        token = sign_in(url, "operator")
        events = outage("now", "2026-04-02T18:58:00Z", "authn_attempt", mvpd="Northlink")
        call(f"{url}/v1/events", record("sent.jsonl", events), authorization=token)
        while True:
            listed = json.loads(call(f"{url}/v1/incidents", authorization=token))["incidents"]
            if len(listed) == 2 and listed[0]["alerted"]:
                break
            time.sleep(0.1)
    esm("19:00", "compact")
    # A file that has no rollups yet, and that `daily` and `monthly` do not count yet.
    late = event("late", "2026-04-02T12:00:00Z", "play_request", mvpd="Northlink", user_id="cy")
    esm("19:00", "import -", record("sent.jsonl", [late]))


def leave_records_waiting() -> None:
    now = "2026-04-02T18:59:59Z"
    fresh = event("waiting-1", now, "play_request", mvpd="Télé Nord", user_id="zoë", note="ü")
    without_id = {"time": now, "event": "authz_granted", "requestor_id": "SPORT", "latency_ms": 7}
    late = event("waiting-2", "2026-02-28T20:00:00Z", "play_request", user_id="dee")
    lines = record("waiting.jsonl", [fresh, fresh, without_id, late, EVERY_FIELD])
    refused = json.dumps(event("waiting-3", now, "pause"))
    with server("19:00", "serve --roles ingest,entitlement") as url:
        call(f"{url}/v1/events", lines + refused, authorization=sign_in(url, "operator"))
        credentials["media_token"] = play(url, "ada-tv", "Northlink", "News")
        credentials["waiting_code"] = app(url, "cy-tv", "sessions", {"mvpd": "Northlink"})["code"]
        for client in CLIENTS:
            sign_in(url, client)


def main() -> None:
    with server("18:00", "demo --users 1") as demo:
        Path("mvpd.xml").write_text(Path("demo-data/state/stand-in-mvpd.xml").read_text())
        configure(f"{demo}/demo/mvpd")
        import_history()
        log_in_and_use_trials()
    open_an_incident()
    leave_records_waiting()
    (HERE / "credentials.json").write_text(json.dumps(credentials, indent=2) + "\n")
    made = datetime(2026, 4, 2, 19, tzinfo=UTC).isoformat()
    flags = f"--sort=name --owner=0 --group=0 --numeric-owner --mtime={made}"
    files = ["data", "sent.jsonl", "waiting.jsonl"]
    subprocess.run(["tar", *flags.split(), "-czf", HERE / "data.tar.gz", *files], check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
