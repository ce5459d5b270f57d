"""Loads the same simulated events into esm, DuckDB and ClickHouse, checks that all give the same
numbers, and prints times, ratios, peak memory and size on disk."""

import json
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from statistics import geometric_mean, median

import harness
from engines import DIMENSIONS, IDENTIFIERS, quoted
from harness import Cost, measure, print_table, size_mib
from reports import OTHERS, QUERIES, USUAL, Period, Report, Row, Sql, Variation, variations

PERIODS = {
    "month": Period(harness.JANUARY, 31),
    "across": Period(date(2026, 1, 17), 31),
    "year": Period(date(2025, 1, 1), 365),
}
GROUPS: dict[str, Sequence[Report | Sql]] = {
    "Usual reports": USUAL,
    "Other reports": OTHERS,
    "SQL": QUERIES,
}

Answers = dict[str, list[tuple[float, list[Row]]]]


@dataclass
class Result:
    load: Cost
    disk_mib: float
    answers: Answers
    reports_peak_mib: float

    def seconds(self, report: str) -> float:
        return median(seconds for seconds, _ in self.answers[report])


def ask_esm(
    esm: Path, load: Cost, data: Path, period: Period, runs: int
) -> tuple[Result, list[Variation]]:
    print(load.output, end="")
    with harness.serve(esm, data, "--roles", "query") as server:
        first, _ = USUAL[0].ask(server, period, Variation("None", "", ""))
        print(f"The first report of a server that has just started: {first * 1000:.0f} ms")
        each = variations(server, runs)
        answers = {
            question.name: [question.ask(server, period, variation) for variation in each]
            for questions in GROUPS.values()
            for question in questions
        }
        peak = server.peak_mib()
        print(server.describe(), flush=True)
        return Result(load, size_mib(data), answers, peak), each


def engine(name: str, path: Path, *arguments: str | Path) -> Cost:
    return measure([sys.executable, Path(__file__).with_name("engines.py"), name, path, *arguments])


def load_peer(name: str, events: Path, path: Path) -> Cost:
    """Starting Python and the engine is not counted."""
    os.sync()
    cost = engine(name, path, "load", events)
    return replace(cost, seconds=float(cost.output))


def run_peer(name: str, events: Path, path: Path, period: Period, each: list[Variation]) -> Result:
    load = load_peer(name, events, path)
    asked = engine(
        name,
        path,
        "ask",
        str(period.first),
        str(period.days),
        json.dumps([vars(variation) for variation in each]),
    )
    return Result(load, size_mib(path), json.loads(asked.output), asked.peak_mib)


def check_agreement(ours: Result, peers: dict[str, Result]) -> None:
    compared = 0
    for name, peer in peers.items():
        for report, runs in peer.answers.items():
            for (_, theirs), (_, rows) in zip(runs, ours.answers[report], strict=True):
                if not rows:
                    raise SystemExit(f"{report!r} has no rows to compare")
                if sorted(rows) != sorted(theirs):
                    odd = sorted(set(map(tuple, rows)) ^ set(map(tuple, theirs)))[:4]
                    raise SystemExit(f"{name} and esm differ on {report!r}: {odd}")
                compared += len(rows)
    print(f"The peers agree with esm on all {compared} rows.")


def print_results(ours: Result, peers: dict[str, Result], compares_loads: bool) -> None:
    everyone = [ours, *peers.values()]
    raw = [peers["DuckDB"], peers["ClickHouse"]]
    fastest = min(peer.load.seconds for peer in raw)
    rows = [
        [
            "Load",
            *(f"{r.load.seconds:.1f} s" for r in everyone),
            f"{fastest / ours.load.seconds:.1f}" if compares_loads else "",
        ]
    ]
    ratios = {}
    for name in ours.answers:
        ratios[name] = min(peer.seconds(name) for peer in raw) / ours.seconds(name)
        times = [f"{r.seconds(name) * 1000:.1f} ms" if name in r.answers else "" for r in everyone]
        rows.append([name, *times, f"{ratios[name]:.1f}"])
    rows += [
        ["Peak memory, load", *(f"{r.load.peak_mib:.0f} MiB" for r in everyone), ""],
        ["Peak memory, reports", *(f"{r.reports_peak_mib:.0f} MiB" for r in everyone), ""],
        ["On disk", *(f"{r.disk_mib:.0f} MiB" for r in everyone), ""],
    ]
    print_table(["", "esm", *peers, "Times as fast as the faster peer"], rows)
    print()
    for group, questions in GROUPS.items():
        own = [ratios[question.name] for question in questions]
        print(
            f"{group}: {geometric_mean(own):.1f} times as fast by geometric mean, at least {min(own):.1f}."
        )
    print(f"On disk: {ours.disk_mib / peers['DuckDB'].disk_mib:.2f} times DuckDB's file.")


def compare_csv(esm: Path, events: Path, work: Path) -> None:
    import duckdb

    csv = work / "events.csv"
    columns = dict.fromkeys(
        ["id", "time", "event", "latency_ms", *IDENTIFIERS, *DIMENSIONS], "VARCHAR"
    )
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.execute(
        f"COPY (FROM read_ndjson({quoted(events)}, columns = {columns})) TO {quoted(csv)}"
    )
    os.sync()
    ours = harness.load(esm, csv, work / "esm-csv")
    theirs = load_peer("duckdb", csv, work / "csv.duckdb")
    print(ours.output, end="")
    print(f"As CSV: esm loads in {ours.seconds:.1f} s, DuckDB in {theirs.seconds:.1f} s.")


def delete_superseded(esm: Path, data: Path) -> None:
    """So that the folder `events` has each event once."""
    config = data.with_name("no-grace.toml")
    config.write_text('[storage]\ngrace = "0s"\n')
    measure([esm, "compact", "--data", data, "--config", config])


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, help="by default, as many as make 10 million events")
    parser.add_argument(
        "--period", choices=PERIODS, default="month", help="`across` has a month's end"
    )
    parser.add_argument("--runs", type=int, default=5, help="of each question; the median is shown")
    parser.add_argument("--csv", action="store_true", help="also compare the load from CSV")
    parser.add_argument(
        "--large",
        action="store_true",
        help="60 million events of 20 million users, piped into esm; the peers load its Parquet files",
    )
    args = parser.parse_args()
    if args.large and args.csv:
        parser.error("--large writes no file to turn into CSV")
    period = PERIODS[args.period]
    users = args.users or (harness.LARGE_USERS if args.large else harness.USERS) * 31 // period.days
    command = harness.simulate(args.esm, users, period.days, first=period.first)
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        work = Path(folder)
        data = work / "esm"
        if args.large:
            load = harness.load_piped(args.esm, [*command, *harness.LARGE_SAMPLE], data)
            delete_superseded(args.esm, data)
            events = data / "events"
        else:
            events = work / "events.jsonl"
            harness.write_events(command, events)
            print(f"{size_mib(events):.0f} MiB of simulated events, {os.cpu_count()} cores")
            load = harness.load(args.esm, events, data)

        ours, each = ask_esm(args.esm, load, data, period, args.runs)
        peers = {
            "DuckDB": run_peer("duckdb", events, work / "events.duckdb", period, each),
            "ClickHouse": run_peer("clickhouse", events, work / "clickhouse", period, each),
        }
        if not args.large:
            view = run_peer("view", events, work / "clickhouse", period, each)
            peers["ClickHouse with a view"] = replace(
                view, load=peers["ClickHouse"].load.then(view.load)
            )
        check_agreement(ours, peers)
        print_results(ours, peers, compares_loads=not args.large)
        if args.csv:
            compare_csv(args.esm, events, work)


if __name__ == "__main__":
    main()
