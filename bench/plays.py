"""Plays a second from cached authorizations, with every event durable. Needs wrk.

Each device logs in by SAML and is authorized by XACML at the demo's stand-in MVPD, which is then
stopped. wrk, on the same machine, asks for media tokens as fast as it is answered, with a bearer
token, from a server that runs every role. Afterwards the server is killed with SIGKILL, and the
report of a new one must hold every play that was answered.
"""

import base64
import hashlib
import http.client
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import harness

SECRET = "a-secret-for-this-benchmark-only"
AUTHORIZE = "/api/v2/NEWS/decisions/authorize/Northlink"
DEVICE_INFO = {"primaryHardwareType": "SetTopBox", "osName": "Roku OS", "osVersion": "14.1"}
# The throttles still run, but all the load comes from one address and few devices.
CONFIG = """
[entitlement]
device_throttle = {{ per_second = 1000, burst = 1000 }}
address_throttle = {{ per_second = 1000000, burst = 1000000 }}

[[clients]]
id = "app"
secret_sha256 = "{secret_sha256}"
scopes = ["entitlement"]
requestors = ["NEWS"]
rate_limit = 1000000

[[requestors]]
id = "NEWS"
media_company = "Acme"
domains = ["news.example"]
mvpds = ["Northlink"]

[[mvpds]]
id = "Northlink"
saml = {{ metadata = "demo/state/stand-in-mvpd.xml" }}
xacml = {{ url = "{stand_in}/demo/mvpd/decide" }}
authz_ttl = "24h"
"""


def fetch(url: str, body: str | None = None, headers: dict[str, str] | None = None) -> str:
    """The body of the reply, or where it redirects to."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    method = "GET" if body is None else "POST"
    connection.request(method, f"{parts.path}?{parts.query}", body, form | (headers or {}))
    response = connection.getresponse()
    text = response.read().decode()
    connection.close()
    if response.status >= 400:
        raise SystemExit(f"{parts.path}: {response.status} {text[:500]}")
    return response.getheader("Location", text)


def log_in_and_play(url: str, account: str, headers: dict[str, str]) -> None:
    form = {
        "mvpd": "Northlink",
        "domainName": "news.example",
        "redirectUrl": "https://news.example/",
    }
    session = json.loads(fetch(f"{url}/api/v2/NEWS/sessions", urlencode(form), headers))
    login, query = fetch(url + session["url"]).split("?")
    answer = re.findall(r'name="(\w+)" value="([^"]*)"', fetch(login, f"{query}&account={account}"))
    fetch(f"{url}/sp/saml/SAMLAssertionConsumer", urlencode(answer))
    as_json = headers | {"Content-Type": "application/json"}
    decisions = json.loads(fetch(url + AUTHORIZE, '{"resources":["News 24"]}', as_json))
    assert decisions["decisions"][0]["authorized"], decisions


def app_headers(url: str) -> dict[str, str]:
    form = {"grant_type": "client_credentials", "client_id": "app", "client_secret": SECRET}
    token = json.loads(fetch(f"{url}/o/client/token", urlencode(form)))["access_token"]
    info = base64.b64encode(json.dumps(DEVICE_INFO).encode()).decode()
    return {"Authorization": f"Bearer {token}", "X-Device-Info": info}


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def reported_plays(esm: Path, data: Path, at_least: int) -> int:
    with harness.serve(esm, data) as server:
        deadline = time.monotonic() + 60
        while True:
            plays = int(server.report("?metrics=media-tokens")[1][0]["media-tokens"])
            if plays >= at_least or time.monotonic() > deadline:
                return plays
            time.sleep(0.5)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--devices", type=int, default=2000)
    parser.add_argument("--connections", type=int, default=64)
    parser.add_argument("--seconds", type=int, default=30)
    args = parser.parse_args()
    if not shutil.which("wrk"):
        raise SystemExit("wrk is missing; on Debian: apt-get install wrk")

    with tempfile.TemporaryDirectory(dir=args.work) as name:
        work = Path(name)
        ids = (base64.b64encode(f"device-{n}".encode()).decode() for n in range(args.devices))
        devices = [f"fingerprint {each}" for each in ids]
        (work / "devices").write_text("\n".join(devices))
        demo = [
            args.esm,
            "demo",
            "--listen",
            "127.0.0.1:0",
            "--users",
            "1",
            "--data",
            work / "demo",
        ]
        stand_in = subprocess.Popen(
            demo, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        )
        try:
            secret_sha256 = hashlib.sha256(SECRET.encode()).hexdigest()
            config = CONFIG.format(
                secret_sha256=secret_sha256, stand_in=harness.Server(stand_in).url
            )
            (work / "esm.toml").write_text(config)
            with harness.serve(args.esm, work / "data", "--config", work / "esm.toml") as server:
                headers = app_headers(server.url)
                for number, device in enumerate(devices):
                    log_in_and_play(
                        server.url, f"basic-{number}", headers | {"AP-Device-Identifier": device}
                    )
                stand_in.kill()

                wrk = ["wrk", "-t1", f"-c{args.connections}", f"-d{args.seconds}s"]
                wrk += [f"-H{key}: {value}" for key, value in headers.items()]
                wrk += ["-s", str(Path(__file__).with_suffix(".lua")), server.url + AUTHORIZE]
                cpu_before = cpu_seconds(server.process.pid)
                output = harness.measure([*wrk, "--", work / "devices"]).output
                cpu = cpu_seconds(server.process.pid) - cpu_before
                load, peak_mib = json.loads(output.splitlines()[-1]), server.peak_mib()
                server.process.kill()
        finally:
            stand_in.kill()
            stand_in.wait()

        answered = load["answers"] + args.devices
        plays = reported_plays(args.esm, work / "data", answered)

    figures = {
        "Plays a second": f"{load['answers'] / load['seconds']:,.0f}",
        **{f"{name} ms": f"{load[name]:.1f}" for name in ["p50", "p99", "max"]},
        "Server CPU ms a play": f"{cpu / load['answers'] * 1000:.3f}",
        "Peak MiB": f"{peak_mib:.0f}",
        "Errors": str(load["errors"]),
        "Answered": f"{answered:,}",
        "Reported after SIGKILL": f"{plays:,}",
    }
    harness.print_table(list(figures), [list(figures.values())])
    # A call under way when wrk stops is a play whose answer nobody read.
    if load["errors"] or not answered <= plays <= answered + args.connections:
        raise SystemExit("the report does not match the plays that were answered")


if __name__ == "__main__":
    main()
