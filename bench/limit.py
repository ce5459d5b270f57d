"""Compares the load and each report with the time that the machine takes just to read their bytes.

A load's bytes are its file's, read from the page cache. A report's are those that a new server reads from
files to answer it, read from memory. Both rates are those of one core, times the number of cores.
"""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import harness
from harness import MIB, Server
from reports import OTHERS, USUAL, Period, variations


def least_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(3)) / (os.cpu_count() or 1)


def memory_rate() -> float:
    """Bytes a second, over far more than the processor's caches hold."""
    block = b"\1" * (1024 * MIB)
    return len(block) / least_seconds(lambda: block.find(0))


def read_through(path: Path) -> None:
    block = bytearray(MIB)
    with path.open("rb", buffering=0) as file:
        while file.readinto(block):
            pass


def bytes_read(server: Server) -> int:
    lines = Path(f"/proc/{server.process.pid}/io").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("rchar"))


def row(name: str, size: int, limit: float, seconds: float) -> list[str]:
    times = [f"{figure * 1000:,.1f} ms" for figure in (limit, seconds)]
    return [name, f"{size / MIB:,.0f} MiB", *times, f"{seconds / limit:.0f}"]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, default=harness.USERS)
    args = parser.parse_args()
    period, rate = Period(harness.JANUARY, 31), memory_rate()
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        events, data = Path(folder) / "events.jsonl", Path(folder) / "data"
        harness.write_events(harness.simulate(args.esm, args.users, period.days), events)
        limit = least_seconds(lambda: read_through(events))
        load = harness.load(args.esm, events, data)
        rows = [row("Load", events.stat().st_size, limit, load.seconds)]
        with harness.serve(args.esm, data, "--roles", "query") as server:
            each = variations(server, 7)
        for report in [*USUAL, *OTHERS]:
            with harness.serve(args.esm, data, "--roles", "query") as server:
                server.wait_ready()
                before = bytes_read(server)
                report.ask(server, period, each[0])
                size = bytes_read(server) - before
                seconds = median(report.ask(server, period, one)[0] for one in each[1:])
            rows.append(row(report.name, size, size / rate, seconds))
    print(f"Memory is read at {rate / 1e9:.0f} GB a second.")
    harness.print_table(["", "Reads", "At the limit", "esm", "Times the limit"], rows)


if __name__ == "__main__":
    main()
