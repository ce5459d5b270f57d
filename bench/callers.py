"""32 callers ask for reports without a pause while events flow: latency, errors and peak memory.

It first times each report for one caller alone. It fails on any error, on a peak over 2 GiB, or if
the final count is not every event that was loaded or acknowledged.
"""

import http.client
import json
import random
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import harness

MONTH = "start=2026-01&end=2026-01"
# Each with how often it is asked for.
REPORTS = {
    "a month's totals for one MVPD": (4, f"?{MONTH}&where.mvpd={{mvpd}}"),
    "by day": (4, f"/day?{MONTH}&where.mvpd!={{mvpd}}"),
    "by day and MVPD for one requestor": (
        4,
        f"/day/mvpd?{MONTH}&requestor-id={{requestor}}&limit=10000",
    ),
    "top MVPDs": (4, f"/mvpd?{MONTH}&where.requestor-id={{requestor}}&sort=-media-tokens&limit=10"),
    "denials by reason": (2, f"/reason?{MONTH}&event=authzf&where.mvpd={{mvpd}}"),
    "a day by minute": (1, "/minute?start=2026-01-{day}&end=2026-01-{day}&limit=1440"),
    "a day by platform and data centre": (
        1,
        "/day/requestor-id/platform/dc?start=2026-01-{day}&end=2026-01-{day}",
    ),
}
POSTS_A_SECOND = 10

Timings = dict[str, list[float]]


class Workload:
    def __init__(self, server: harness.Server) -> None:
        def values(dimension: str) -> list[str]:
            return [row[dimension] for row in server.report(f"/{dimension}?metrics=count")[1]]

        self.address = server.url.removeprefix("http://")
        self.mvpds, self.requestors = values("mvpd"), values("requestor-id")

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection(self.address, timeout=120)

    def ask(self, connection: http.client.HTTPConnection, name: str, rng: random.Random) -> float:
        path = REPORTS[name][1].format(
            mvpd=quote(rng.choice(self.mvpds), safe=""),
            requestor=quote(rng.choice(self.requestors), safe=""),
            day=f"{rng.randint(1, 31):02}",
        )
        started = time.perf_counter()
        connection.request("GET", "/esm/v3" + path, headers={"Accept-Encoding": "gzip"})
        finish(connection, path, 200)
        return time.perf_counter() - started

    def call(self, seed: int, until: float) -> Timings:
        rng, connection = random.Random(seed), self.connect()
        timings: Timings = {name: [] for name in REPORTS}
        weights = [weight for weight, _ in REPORTS.values()]
        while time.monotonic() < until:
            [name] = rng.choices(list(REPORTS), weights)
            timings[name].append(self.ask(connection, name, rng))
        return timings

    def send(self, rate: int, until: float) -> int:
        """Posts plays on the month's last day, which the reports cover. Returns how many."""
        rng, connection, sent = random.Random(0), self.connect(), 0
        due = time.monotonic()
        while time.monotonic() < until:
            lines = []
            for _ in range(rate // POSTS_A_SECOND):
                sent += 1
                event = {
                    "id": f"live-{sent}",
                    "time": f"2026-01-31T23:59:{sent // rate % 60:02}Z",
                    "event": "play_request",
                    "requestor_id": rng.choice(self.requestors),
                    "mvpd": rng.choice(self.mvpds),
                    "user_id": f"live-{rng.randrange(100_000)}",
                }
                lines.append(json.dumps(event))
            connection.request("POST", "/v1/events", "\n".join(lines).encode())
            finish(connection, "/v1/events", 202)
            due += 1 / POSTS_A_SECOND
            time.sleep(max(0.0, due - time.monotonic()))
        return sent


def finish(connection: http.client.HTTPConnection, path: str, status: int) -> None:
    response = connection.getresponse()
    body = response.read()
    if response.status != status:
        raise SystemExit(f"{path}: {response.status} {body[:500]!r}")


def percentile(seconds: list[float], percent: int) -> str:
    """By nearest rank, in milliseconds."""
    rank = -(-len(seconds) * percent // 100)
    return f"{sorted(seconds)[rank - 1] * 1000:.1f}" if seconds else "-"


def count(server: harness.Server) -> int:
    # The server closes a connection that has been idle for long.
    server.connection.close()
    return int(server.report("?metrics=count")[1][0]["count"])


def measure(server: harness.Server, callers: int, seconds: int, rate: int) -> None:
    loaded, workload, rng = count(server), Workload(server), random.Random(0)
    connection = workload.connect()
    alone = {name: [workload.ask(connection, name, rng) for _ in range(9)] for name in REPORTS}

    until = time.monotonic() + seconds
    with ThreadPoolExecutor(callers + 1) as pool:
        sender = pool.submit(workload.send, rate, until)
        calls = [pool.submit(workload.call, seed, until) for seed in range(callers)]
        timings, sent = [call.result() for call in calls], sender.result()
    stopped = time.monotonic()
    while (counted := count(server)) != loaded + sent:
        if time.monotonic() > stopped + 60:
            raise SystemExit(f"{loaded} loaded and {sent} acknowledged, but {counted} counted")
        time.sleep(0.05)
    behind = time.monotonic() - stopped

    together = {name: [one for timing in timings for one in timing[name]] for name in REPORTS}
    together["all"] = [one for name in REPORTS for one in together[name]]
    rows = [
        [name, percentile(alone.get(name, []), 50), str(len(times))]
        + [percentile(times, percent) for percent in (50, 99)]
        for name, times in together.items()
    ]
    harness.print_table(["Report", "Alone, p50 ms", "Replies", "p50 ms", "p99 ms"], rows)
    peak = server.peak_mib()
    print(
        f"\n{callers} callers over {loaded:,} events for {seconds} s: no error,"
        f" {len(together['all']) / seconds:.0f} reports a second, peak memory {peak:.0f} MiB."
        f" Meanwhile {sent / seconds:,.0f} events a second came in,"
        f" and all were counted {behind:.1f} s after the last reply."
    )
    if peak >= 2048:
        raise SystemExit("the server went over 2 GiB")


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--events", type=Path, help="events of January 2026, else simulated ones")
    parser.add_argument("--users", type=int, default=harness.USERS, help="how many to simulate")
    parser.add_argument("--callers", type=int, default=32)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--rate", type=int, default=5000, help="events a second")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory(dir=args.work) as work:
        data = Path(work) / "data"
        if args.events:
            harness.load(args.esm, args.events, data)
        else:
            command = harness.simulate(args.esm, args.users, 31)
            with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator:
                assert simulator.stdout is not None
                harness.load(args.esm, simulator.stdout, data)
        with harness.serve(args.esm, data) as server:
            measure(server, args.callers, args.seconds, args.rate)


if __name__ == "__main__":
    main()
