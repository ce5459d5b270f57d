"""Makes a commit for each of many events, and compares start-up, commit time, report time and the
number of files after 200 commits with those after 20,000."""

import json
import tempfile
import time
from pathlib import Path
from statistics import median

import harness
from harness import Server

# Hours of a commit a second pass in minutes here, so the grace shrinks with them.
CONFIG = "stream.commit_interval = '1ms'\nstorage.grace = '1s'\nincidents.enabled = false\n"
REPORT = "/day/requestor-id/mvpd?start=2026-01&end=2026-01"
SAMPLE = 100
# Idle time before reports and files are measured: several rounds of upkeep at this grace.
IDLE_SECONDS = 5


def commit(server: Server, numbers: range) -> None:
    """Sends each event once the one before it is in the table."""
    deadline = time.monotonic() + 1800
    for number in numbers:
        before = server.metric("esm_events_accepted_total")
        event = {
            "id": str(number),
            "time": 1_767_268_800_000 + number * 1000,
            "event": "play_request",
            "requestor_id": "NEWS",
            "mvpd": f"MVPD {number % 20}",
            "user_id": str(number % 1000),
        }
        server.request("/v1/events", json.dumps(event).encode())
        while server.metric("esm_events_accepted_total") == before:
            if time.monotonic() > deadline:
                raise SystemExit("the commits take too long")
            time.sleep(0.001)


def measure(esm: Path, work: Path, numbers: range) -> list[float]:
    data, flags = work / "data", ["--config", str(work / "esm.toml")]
    with harness.serve(esm, data, *flags) as server:
        commit(server, numbers[:-SAMPLE])
        before = server.metric("esm_commit_seconds_sum")
        commit(server, numbers[-SAMPLE:])
        commit_seconds = (server.metric("esm_commit_seconds_sum") - before) / SAMPLE
        time.sleep(IDLE_SECONDS)
        report_seconds = median(server.report(REPORT)[0] for _ in range(50))
    starts = []
    for _ in range(15):
        started = time.perf_counter()
        with harness.serve(esm, data, *flags) as server:
            server.wait_ready()
            starts.append(time.perf_counter() - started)
    files = sum(path.is_file() for path in data.rglob("*"))
    return [median(starts) * 1000, commit_seconds * 1000, report_seconds * 1000, files]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--commits", type=int, default=20_000)
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        work = Path(folder)
        (work / "esm.toml").write_text(CONFIG)
        for numbers in (
            range(200),
            range(200, args.commits // 2),
            range(args.commits // 2, args.commits),
        ):
            *times, files = measure(args.esm, work, numbers)
            rows.append([str(numbers.stop), *(f"{ms:.1f} ms" for ms in times), str(files)])
    harness.print_table(["Commits", "Start-up", "Commit", "Report", "Files"], rows)


if __name__ == "__main__":
    main()
