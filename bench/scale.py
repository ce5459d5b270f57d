"""Loads a month of 300 million simulated events through a pipe, at default settings, and asks every
question of `reports.py`, and two of them through S3. Then
loads one day of 40 million, in order of time and in random order."""

import tempfile
from pathlib import Path

import harness
import s3
from harness import Cost, print_table, size_mib
from reports import OTHERS, QUERIES, USUAL, Period, Report, Sql, variations

# With this share of their events, they are 300 million, of 50 million devices.
MONTH_USERS = 54_000_000
MONTH_SAMPLE = ["--sample", "0.73"]
S3_DELAY_SECONDS = 0.025
DAY_USERS = 142 * harness.USERS


def describe(cost: Cost) -> str:
    return f"{cost.seconds:.0f} s, {cost.cpu_seconds:.0f} s of CPU, {cost.peak_mib:.0f} MiB"


def month(esm: Path, work: Path, users: int) -> None:
    data, period = work / "month", Period(harness.JANUARY, 31)
    command = harness.simulate(esm, users, period.days, *MONTH_SAMPLE)
    print(f"Load: {describe(harness.load_piped(esm, command, data))}")
    print(f"On disk: {size_mib(data):.0f} MiB, of which the index {size_mib(data / 'index'):.0f}")
    with harness.serve(esm, data, "--roles", "query") as server:
        print(server.describe())
        each = variations(server, 2)
        questions: list[Report | Sql] = [*USUAL, *OTHERS, *QUERIES]
        rows = [
            [question.name, *(f"{question.ask(server, period, one)[0]:.2f} s" for one in each)]
            for question in questions
        ]
        print_table(["", "First", "Second"], rows)
        print(f"The server's peak: {server.peak_mib():.0f} MiB", flush=True)
    for report in USUAL[0], USUAL[2]:
        with (
            s3.serve(data, S3_DELAY_SECONDS) as (url, variables),
            harness.serve(
                esm, url, "--roles", "query", "--state", work / "state", variables=variables
            ) as server,
        ):
            first, second = (report.ask(server, period, one)[0] for one in each)
            print(f"From S3, {report.name!r}: {first:.2f} s, then {second:.2f} s", flush=True)


def day(esm: Path, work: Path, users: int) -> None:
    """From a file, since the simulator is slower at one order than at the other."""
    for name, flags in [("In order", []), ("In random order", ["--shuffle"])]:
        with tempfile.TemporaryDirectory(dir=work) as folder:
            events = Path(folder) / "events.jsonl"
            harness.write_events(harness.simulate(esm, users, 1, *flags), events)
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
