"""Loads labelled incidents of a video service as events, asks why each happened, and counts how
often a right cause comes first and among the first three.

The folder holds `minutes.csv.gz` and `causes.jsonl`, cut from the data set that the authors of
RobustSpot published and labelled."""

import csv
import gzip
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

import harness
from harness import Server

# The data's columns, and the dimensions that stand in for them.
DIMENSIONS = {
    "cdn": "dc",
    "bitrate": "channel",
    "p2p": "platform",
    "device": "device",
    "isp": "mvpd",
}
BASELINE_MINUTES = 4


@dataclass
class Incident:
    case: str
    epoch_seconds: int
    causes: list[dict[str, str]]


def read_incidents(folder: Path) -> Iterator[Incident]:
    for line in (folder / "causes.jsonl").read_text(encoding="utf-8").splitlines():
        label = json.loads(line)
        causes = [
            {DIMENSIONS[column]: value for column, value in cause.items()}
            for cause in label["causes"]
        ]
        yield Incident(str(label["case"]), label["minute"], causes)


def write_events(folder: Path, target: Path) -> None:
    """Each viewer is an attempt, and then a denial if they stalled or else a grant."""
    with (
        gzip.open(folder / "minutes.csv.gz", "rt", encoding="utf-8", newline="") as source,
        gzip.open(target, "wt", compresslevel=1, encoding="utf-8") as events,
    ):
        for row in csv.DictReader(source):
            fields = {name: row[column] for column, name in DIMENSIONS.items() if row[column]}
            shared = fields | {"time": int(row["minute"]) * 1000, "requestor_id": row["case"]}
            viewers, stalled = int(row["viewers"]), int(row["stalled"])
            for event, count in (
                ("authz_attempt", viewers),
                ("authz_denied", stalled),
                ("authz_granted", viewers - stalled),
            ):
                # Without an id, each line is an event of its own.
                events.write((json.dumps(shared | {"event": event}) + "\n") * count)


def explain(server: Server, incident: Incident) -> tuple[float, list[dict[str, str]]]:
    """The seconds that the answer took, and its causes."""

    def minute(before: int) -> str:
        time = datetime.fromtimestamp(incident.epoch_seconds - 60 * before, UTC)
        return time.strftime("%Y-%m-%dT%H:%MZ")

    query = {
        "metric": "authz-conversion",
        "start": minute(0),
        "end": minute(0),
        "baseline-start": minute(BASELINE_MINUTES),
        "baseline-end": minute(1),
        "where.requestor-id": incident.case,
    }
    seconds, reply = server.request("/v1/explain?" + urlencode(query))
    return seconds, [cause["where"] for cause in json.loads(reply)["causes"]]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("folder", type=Path, help="the incidents")
    args = parser.parse_args()
    first, among_three, times = 0, 0, []
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        events, data = Path(folder) / "events.jsonl.gz", Path(folder) / "data"
        write_events(args.folder, events)
        harness.load(args.esm, events, data)
        with harness.serve(args.esm, data) as server:
            server.wait_ready()
            for incident in read_incidents(args.folder):
                seconds, causes = explain(server, incident)
                times.append(seconds)
                right = [cause in incident.causes for cause in causes]
                first += any(right[:1])
                among_three += any(right[:3])
                if not any(right[:1]):
                    print(f"case {incident.case}: labelled {incident.causes}, found {causes[:3]}")
    harness.print_table(
        ["Incidents", "Right first", "Among three", "Median time"],
        [[str(len(times)), str(first), str(among_three), f"{median(times) * 1000:.0f} ms"]],
    )


if __name__ == "__main__":
    main()
