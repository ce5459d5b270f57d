"""The rules against usual levels: how often they cry wolf, and how soon they see an outage.

Four simulated weeks are history, 60 quiet days follow, and then six days with planted outages of the
largest MVPD. The incidents are those that the server lists. A minute is judged on the minutes before it, so
an incident's `opened` is the minute in which a live server would have raised its alert.
"""

import json
import random
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from typing import Any

import harness

HISTORY_DAYS, QUIET_DAYS, PLANTED_DAYS = 28, 60, 6
# The simulator counts days on a clock that must not change among them.
FIRST = datetime(2026, 4, 1, tzinfo=UTC)
MVPD = "Northlink"
LENGTH = timedelta(minutes=30)
# No whole number of hours or minutes, so that outages begin at all times of the day.
GAP = timedelta(hours=2, minutes=23, seconds=17)
CONFIG = """
[incidents]
authn_conversion_drop = 0.25
authz_conversion_drop = 0.25
traffic_stop = true
"""
FAULTS = {
    "traffic-stop": "It falls silent",
    "authn-conversion-drop": "Half of its logins fail",
    "authz-conversion-drop": "Half of its authorizations are denied",
}
SPOILED = {
    "authn-conversion-drop": ("authn_granted", "authn_failed"),
    "authz-conversion-drop": ("authz_granted", "authz_denied"),
}


@dataclass
class Outage:
    rule: str
    start: datetime


def plan(first: datetime) -> list[Outage]:
    rules = list(FAULTS)
    count = timedelta(days=PLANTED_DAYS) // GAP
    return [Outage(rules[n % len(rules)], first + n * GAP + LENGTH) for n in range(count)]


def plant(lines: Iterator[str], outages: list[Outage]) -> Iterator[str]:
    for line in lines:
        if f'"mvpd":"{MVPD}"' in line:
            event = json.loads(line)
            number, since = divmod(datetime.fromisoformat(event["time"]) - outages[0].start, GAP)
            if 0 <= number < len(outages) and since < LENGTH:
                rule = outages[number].rule
                if rule == "traffic-stop":
                    continue
                success, failure = SPOILED[rule]
                # By the id, so that a repeat meets the same fate.
                if event["event"] == success and random.Random(event["id"]).random() < 0.5:
                    line = json.dumps(event | {"event": failure}) + "\n"
        yield line


def opened(incident: dict[str, Any]) -> datetime:
    return datetime.fromisoformat(incident["opened"])


def judge(esm: Path, data: Path, config: Path) -> tuple[float, list[dict[str, Any]]]:
    """The seconds that the server takes to judge all of the data, and the new rules' incidents."""
    config.write_text(CONFIG)
    with harness.serve(esm, data, "--config", config) as server:
        server.wait_ready()
        started = time.perf_counter()
        behind = b'\nesm_publisher_behind{task="incidents"} 0\n'
        while behind not in server.request("/metrics")[1]:
            time.sleep(0.5)
        seconds = time.perf_counter() - started
        listed = json.loads(server.request("/v1/incidents?limit=10000")[1])["incidents"]
    return seconds, [incident for incident in listed if incident["rule"] in FAULTS]


def delays(outages: list[Outage], incidents: list[dict[str, Any]]) -> list[float]:
    """For each outage, the minutes until its first incident. Infinite if it had none."""
    result = []
    for outage in outages:
        own = [one for one in incidents if (one["rule"], one["mvpd"]) == (outage.rule, MVPD)]
        waits = [opened(one) - outage.start for one in own]
        minutes = [wait.total_seconds() / 60 for wait in waits if timedelta() <= wait <= LENGTH]
        result.append(min(minutes, default=float("inf")))
    return result


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, default=6 * harness.USERS, help="subscribers")
    parser.add_argument("--seed", default="1")
    args = parser.parse_args()
    quiet = FIRST + timedelta(days=HISTORY_DAYS)
    planted = quiet + timedelta(days=QUIET_DAYS)
    outages = plan(planted)

    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        data = Path(folder) / "data"
        days, seed = HISTORY_DAYS + QUIET_DAYS, ["--seed", args.seed]
        command = harness.simulate(args.esm, args.users, days, *seed, first=FIRST.date())
        harness.load_piped(args.esm, command, data)
        command = harness.simulate(args.esm, args.users, PLANTED_DAYS, *seed, first=planted.date())
        spoiled = Path(folder) / "planted.jsonl"
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator,
            spoiled.open("w") as file,
        ):
            assert simulator.stdout is not None
            file.writelines(plant(simulator.stdout, outages))
        harness.load(args.esm, spoiled, data)
        seconds, incidents = judge(args.esm, data, Path(folder) / "esm.toml")

    false = [incident for incident in incidents if quiet <= opened(incident) < planted]
    print(
        f"{args.users:,} simulated subscribers; {days + PLANTED_DAYS} days judged in {seconds:.0f} s"
    )
    print(f"Incidents in {QUIET_DAYS} quiet days: {len(false)}", *false[:20], sep="\n")
    rows = []
    for rule, fault in FAULTS.items():
        waits = delays([outage for outage in outages if outage.rule == rule], incidents)
        in_time = f"{sum(wait <= 10 for wait in waits)} of {len(waits)}"
        rows.append([fault, in_time, f"{median(waits):.1f} min", f"{max(waits):.1f} min"])
    harness.print_table([MVPD, "Within 10 minutes", "Median", "Slowest"], rows)


if __name__ == "__main__":
    main()
