"""Plants faults in slices of simulated events, and counts how often an explanation finds the slice first,
and how often it names a cause in a period without a fault.

Each half day of the second and fourth week gets one fault for each of four metrics. A slice has one to three
conditions, each of which leaves out at least a third of the events, and 1% to 30% of the metric's traffic."""

import json
import random
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any

import harness
from harness import Server

Event = dict[str, Any]
Slice = dict[str, str]

DAYS = 28
# By metric: the kind of event that a fault changes.
KINDS = {
    "authz-conversion": "authz_granted",
    "authn-conversion": "authn_granted",
    "authz-latency-avg": "authz_granted",
    "media-tokens": "play_request",
}
DIMENSIONS = [
    "requestor_id",
    "mvpd",
    "platform",
    "dc",
    "channel",
    "device",
    "os_family",
    "platform_version",
    "browser_family",
    "browser_version",
    "nsdk",
    "nsdk_version",
    "application_name",
    "application_version",
]
NOT_DIMENSIONS = {"id", "time", "event", "user_id", "device_id", "session_id", "latency_ms"}


@dataclass
class Trial:
    metric: str
    start: datetime
    planted: Slice
    # The events of the metric's kind before the fault, by their dimensions.
    traffic: Counter[tuple[tuple[str, str], ...]]

    def size(self, conditions: Slice) -> int:
        def meets(row: Slice) -> bool:
            missing = ("None", "N/A", "Direct")
            return all(
                row[name] == value if name in row else value in missing
                for name, value in conditions.items()
            )

        return sum(count for row, count in self.traffic.items() if meets(dict(row)))

    def is_planted(self, where: Slice) -> bool:
        """Whether it names the same events, as `os-family` may do for a platform."""
        found = {name.replace("-", "_"): value for name, value in where.items()}
        if any(self.planted.get(name, value) != value for name, value in found.items()):
            return False
        return self.size(found) == self.size(self.planted) == self.size(found | self.planted)


def choose(events: list[Event], conditions: int, rng: random.Random) -> Slice:
    def size(chosen: Slice) -> int:
        return sum(chosen.items() <= event.items() for event in sample)

    sample = rng.sample(events, min(len(events), 2000))
    while True:
        example = rng.choice(events)
        names = rng.sample([name for name in DIMENSIONS if name in example], conditions)
        chosen = {name: example[name] for name in names}
        own = size(chosen)
        wider = ({key: chosen[key] for key in names if key != name} for name in names)
        if 0.01 <= own / len(sample) <= 0.3 and all(size(one) >= 1.5 * own for one in wider):
            return chosen


def plant(
    metric: str, start: datetime, events: list[Event], conditions: int, rng: random.Random
) -> Trial:
    """Changes `events`: 30% to 90% of the slice's successes or plays go, or its latency grows 2 to 5 times."""
    own = [event for event in events if event.get("event") == KINDS[metric]]
    rows = (tuple(item for item in e.items() if item[0] not in NOT_DIMENSIONS) for e in own)
    trial = Trial(metric, start, choose(own, conditions, rng), Counter(rows))
    loss, slowdown = rng.uniform(0.3, 0.9), rng.uniform(2, 5)
    for event in events:
        if not trial.planted.items() <= event.items():
            continue
        if metric == "authz-latency-avg":
            if "latency_ms" in event:
                event["latency_ms"] = round(event["latency_ms"] * slowdown)
        elif event["event"] == KINDS[metric] and rng.random() < loss:
            if metric == "media-tokens":
                event.clear()
            else:
                event["event"] = "authz_denied" if metric.startswith("authz") else "authn_failed"
    return trial


def write_planted(command: list[str], target: Path, seed: int) -> list[Trial]:
    rng, trials = random.Random(seed), list[Trial]()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator, target.open("wb") as out:
        assert simulator.stdout is not None
        # A line starts with {"time":"2026-01-08T19.
        for (day, is_late), lines in groupby(
            simulator.stdout, lambda line: (line[9:19], line[20:22] >= b"12")
        ):
            start = datetime.fromisoformat(day.decode()) + timedelta(hours=12 * is_late)
            if (start.day - 1) // 7 % 2 == 0:
                out.writelines(lines)
                continue
            events = [json.loads(line) for line in lines]
            for metric in KINDS:
                trials.append(plant(metric, start, events, 1 + len(trials) % 3, rng))
            out.writelines(json.dumps(event).encode() + b"\n" for event in events if event)
    return trials


def causes(server: Server, metric: str, start: datetime, hours: int) -> list[Slice]:
    """Against a week before."""
    end = start + timedelta(hours=hours - 1)
    path = f"/v1/explain?metric={metric}&start={start:%Y-%m-%dT%H}&end={end:%Y-%m-%dT%H}"
    return [cause["where"] for cause in json.loads(server.request(path)[1])["causes"]]


def quiet_periods(hours: int) -> Iterator[datetime]:
    first = datetime.fromisoformat(f"{harness.JANUARY}") + timedelta(days=7)
    return (first + timedelta(hours=n) for n in range(0, (DAYS - 7) * 24, max(hours, 5)))


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--users", type=int, default=harness.USERS)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    command = [str(args.esm), "simulate", "--users", str(args.users), "--days", str(DAYS)]
    command += ["--start", f"{harness.JANUARY}T00:00:00Z", "--seed", str(args.seed)]
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        events, planted, quiet = (Path(folder) / name for name in ("e.jsonl", "planted", "quiet"))
        trials = write_planted(command, events, args.seed)
        harness.load(args.esm, events, planted)
        events.unlink()
        right = dict[str, list[bool]]()
        with harness.serve(args.esm, planted, "--roles", "query") as server:
            for trial in trials:
                found = causes(server, trial.metric, trial.start, 12)
                is_right = any(map(trial.is_planted, found[:1]))
                for group in ("all", trial.metric, f"{len(trial.planted)} conditions"):
                    right.setdefault(group, []).append(is_right)
                if not is_right:
                    size = trial.size(trial.planted)
                    print(
                        f"{trial.metric} {trial.start}: {trial.planted} ({size}), found {found[:2]}"
                    )
        rows = [[name, str(len(each)), str(sum(each))] for name, each in sorted(right.items())]
        harness.print_table(["Faults", "Planted", "Found first"], rows)

        harness.load_piped(args.esm, command, quiet)
        rows = []
        with harness.serve(args.esm, quiet, "--roles", "query") as server:
            for metric in KINDS:
                for hours in (1, 24):
                    named = [bool(causes(server, metric, at, hours)) for at in quiet_periods(hours)]
                    rows.append([f"{metric}, {hours} h", str(len(named)), str(sum(named))])
        harness.print_table(["Quiet periods", "Asked", "With a cause"], rows)


if __name__ == "__main__":
    main()
