"""Loads one month and ten months of simulated events through a pipe, in order and shuffled, and
compares the time for an event, January's reports, and peak memory."""

import subprocess
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

import harness
from reports import ROLLED_UP, small_mvpds


def run(esm: Path, work: Path | None, users: int, days: int, *flags: str) -> list[str]:
    with tempfile.TemporaryDirectory(dir=work) as folder:
        data = Path(folder)
        command = harness.simulate(esm, users, days, *flags)
        with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator:
            assert simulator.stdout is not None
            load = harness.load(esm, simulator.stdout, data)
        with harness.serve(esm, data, "--roles", "query") as server:
            events = int(server.report("?metrics=count")[1][0]["count"])
            mvpds = small_mvpds(server, 9)
            times = [median(report.ask(server, mvpd)[0] for mvpd in mvpds) for report in ROLLED_UP]
            whole, _ = server.report("/requestor-id?metrics=unique-accounts")
            row = [
                f"{events / 1e6:.1f} million" + (", shuffled" if flags else ""),
                f"{load.seconds / events * 1e6:.2f} µs",
                f"{load.cpu_seconds / events * 1e6:.2f} µs",
                f"{load.peak_mib:.0f} MiB",
                f"{geometric_mean(times) * 1000:.1f} ms",
                f"{whole * 1000:.0f} ms",
                f"{server.peak_mib():.0f} MiB",
            ]
    print(*row, flush=True)
    return row


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, default=harness.USERS)
    args = parser.parse_args()
    rows = [
        run(args.esm, args.work, args.users, days, *flags)
        for flags in ([], ["--shuffle"])
        for days in (31, 304)
    ]
    header = ["Events", "Load, an event", "Of CPU", "Peak memory", "January's reports"]
    harness.print_table([*header, "First uniques of all time", "Server's peak"], rows)


if __name__ == "__main__":
    main()
