"""Times explanations, audiences and viewers' timelines on about 60 million events a month, with every field
that the simulator fills."""

import json
import statistics
import tempfile
from pathlib import Path
from urllib.parse import quote

import harness
from harness import Server

DAY = "start=2026-01-29&end=2026-01-29"
HALVES = "start=2026-01-16&end=2026-01-30&baseline-start=2026-01-01&baseline-end=2026-01-15"
MONTH = "start=2026-01-01&end=2026-01-31"
QUESTIONS = {
    "Why, a day, authz-conversion": f"/v1/explain?metric=authz-conversion&{DAY}",
    "Why, a day, authn-conversion": f"/v1/explain?metric=authn-conversion&{DAY}",
    "Why, a day, mean latency": f"/v1/explain?metric=authz-latency-avg&{DAY}",
    "Why, a day, plays": f"/v1/explain?metric=media-tokens&{DAY}",
    "Why, a day, all events": f"/v1/explain?metric=count&{DAY}",
    "Why, the day of an outage": "/v1/explain?metric=authz-conversion&start=2026-01-28&end=2026-01-28",
    "Why, 15 days, authz-conversion": f"/v1/explain?metric=authz-conversion&{HALVES}",
    "Why, 15 days, plays": f"/v1/explain?metric=media-tokens&{HALVES}",
    "Audience by day": f"/v1/audience?by=day&{MONTH}",
    "Audience by week": f"/v1/audience?by=week&{MONTH}",
    "Audience by week, one MVPD": f"/v1/audience?by=week&{MONTH}&where.mvpd=Northlink",
    "A report by day": f"/esm/v3/day?{MONTH}",
    "A report by requestor and MVPD": f"/esm/v3/requestor-id/mvpd?{MONTH}",
}
OUTAGE = "authorizations,Northlink,2026-01-28T02:00:00Z,4h,platform=roku"
RUNS = 5


def some_ids(server: Server, column: str) -> list[str]:
    """Those of the first events after noon, so that busy viewers are picked as often as they have events."""
    sql = f"""SELECT {column} AS id FROM events WHERE {column} IS NOT NULL
        AND time >= '2026-01-15T12:00:00Z' AND time < '2026-01-15T13:00:00Z' ORDER BY time LIMIT 300"""
    rows = json.loads(server.request("/v1/sql", json.dumps({"sql": sql}).encode())[1])
    return list(dict.fromkeys(row["id"] for row in rows))


def time_viewers(server: Server, column: str, query: str) -> list[str]:
    times, events = [], []
    for viewer in some_ids(server, column):
        seconds, reply = server.request(f"/v1/viewers/{quote(viewer)}{query}")
        times.append(seconds * 1000)
        events.append(len(json.loads(reply)["events"]))
    if min(events) == 0:
        raise SystemExit("a viewer has no events")
    percentiles = statistics.quantiles(times, n=100)
    figures = [percentiles[49], percentiles[94], max(times), statistics.mean(events)]
    return [column + query, str(len(times)), *(f"{figure:.0f}" for figure in figures)]


def run(server: Server) -> None:
    server.wait_ready()
    rows = []
    for name, path in QUESTIONS.items():
        times = [server.request(path)[0] for _ in range(RUNS)]
        rows.append([name, f"{times[0]:.2f}", f"{statistics.median(times):.2f}"])
    harness.print_table(["Question", "First, s", "Median, s"], rows)
    harness.print_table(
        ["Viewers by", "Asked for", "Median, ms", "p95, ms", "Slowest, ms", "Mean events"],
        [
            time_viewers(server, column, query)
            for column in ("user_id", "device_id")
            for query in ("", "?limit=100")
        ],
    )
    print(f"peak {server.peak_mib():.0f} MiB; {server.describe()}")


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, default=harness.LARGE_USERS)
    parser.add_argument("--data", type=Path, help="keep the data here, or use what is there")
    parser.add_argument(
        "--no-versions", action="store_true", help="as the other benchmarks simulate"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.work) as work:
        data = args.data or Path(work) / "data"
        if not data.exists():
            flags = [*harness.LARGE_SAMPLE, "--outage", OUTAGE]
            events = harness.simulate(
                args.esm, args.users, 31, *flags, versions=not args.no_versions
            )
            harness.load_piped(args.esm, events, data)
        with harness.serve(args.esm, data, "--roles", "query") as server:
            run(server)


if __name__ == "__main__":
    main()
