"""Loads a month of 300 million simulated events through a pipe, at default settings, and asks every
question of `reports.py`. Then loads one day of 40 million, in order of time and in random order."""

import os
import subprocess
import tempfile
from pathlib import Path

import harness
from harness import Cost, print_table, size_mib
from reports import OTHERS, QUERIES, USUAL, Period, Report, Sql, variations

MONTH_USERS = 30 * harness.USERS
DAY_USERS = 125 * harness.USERS


def load(esm: Path, data: Path, users: int, days: int, *flags: str) -> Cost:
    command = harness.simulate(esm, users, days, *flags)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator:
        assert simulator.stdout is not None
        return harness.load(esm, simulator.stdout, data)


def describe(cost: Cost) -> str:
    return f"{cost.seconds:.0f} s, {cost.cpu_seconds:.0f} s of CPU, {cost.peak_mib:.0f} MiB"


def month(esm: Path, work: Path, users: int) -> None:
    data, period = work / "month", Period(harness.JANUARY, 31)
    print(f"Load: {describe(load(esm, data, users, period.days))}")
    print(f"On disk: {size_mib(data):.0f} MiB, of which the index {size_mib(data / 'index'):.0f}")
    with harness.serve(esm, data, "--roles", "query") as server:
        print(server.report("?metrics=count,unique-accounts,unique-devices,unique-sessions")[1][0])
        each = variations(server, 2)
        questions: list[Report | Sql] = [*USUAL, *OTHERS, *QUERIES]
        rows = [
            [question.name, *(f"{question.ask(server, period, one)[0]:.2f} s" for one in each)]
            for question in questions
        ]
        print_table(["", "First", "Second"], rows)
        print(f"The server's peak: {server.peak_mib():.0f} MiB", flush=True)


def day(esm: Path, work: Path, users: int) -> None:
    """From a file, since the simulator is slower at one order than at the other."""
    for name, flags in [("In order", []), ("In random order", ["--shuffle"])]:
        with tempfile.TemporaryDirectory(dir=work) as folder:
            events = Path(folder) / "events.jsonl"
            with events.open("wb") as file:
                subprocess.run(harness.simulate(esm, users, 1, *flags), stdout=file, check=True)
            os.sync()
            cost = harness.load(esm, events, Path(folder) / "data")
            print(f"{name}: {describe(cost)}. {cost.output.splitlines()[-1]}", flush=True)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", choices=["month", "day"])
    parser.add_argument("--share", type=float, default=1.0, help="of the full sizes")
    args = parser.parse_args()
    for name, run, users in [("month", month, MONTH_USERS), ("day", day, DAY_USERS)]:
        if args.only in (None, name):
            with tempfile.TemporaryDirectory(dir=args.work) as folder:
                run(args.esm, Path(folder), int(users * args.share))


if __name__ == "__main__":
    main()
