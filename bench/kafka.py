"""Through Apache Kafka: draining a backlog, freshness under steady traffic, and takeover.

The broker, the producers and esm all share the same cores.
"""

import math
import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import confluent_kafka
import harness

PARTITIONS = 12
TICKS_A_SECOND = 50
PATIENCE_SECONDS = 900


@contextmanager
def broker(folder: Path) -> Iterator[str]:
    script, port = Path(__file__).parent.parent / "scripts/kafka", harness.free_port()
    subprocess.run([script, "--fetch"], check=True)
    options = {
        "KAFKA_JAVA_OPTS": "-Xmx1g -XX:+UseSerialGC",
        "KAFKA_CONTROLLER_PORT": str(harness.free_port()),
    }
    command: list[str | Path] = [script, str(port), folder]
    with subprocess.Popen(command, env=os.environ | options, stderr=subprocess.DEVNULL) as process:
        try:
            client = confluent_kafka.Producer(
                {"bootstrap.servers": f"127.0.0.1:{port}", "log_level": 0}
            )
            client.list_topics(timeout=120)
            del client
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


def config(work: Path, name: str, brokers: str) -> Path:
    """A deployment with topics of its own."""
    kinds = ["events", "rejects", "metrics", "alerts"]
    topics = "".join(f'topics.{kind} = "{name}.{kind}"\n' for kind in kinds)
    path = work / f"{name}.toml"
    path.write_text(f'timezone = "UTC"\n[kafka]\nbrokers = "{brokers}"\n{topics}')
    return path


def wait_until(holds: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.05)


def await_read(server: harness.Server, count: int) -> None:
    wait_until(lambda: server.metric("esm_events_read_total") >= count, f"{count} records")


def await_partitions(server: harness.Server) -> None:
    wait_until(lambda: b"esm_lag_records{" in server.request("/metrics")[1], "partitions")


def cpu_seconds(server: harness.Server) -> float:
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stored(server: harness.Server) -> int:
    return sum(int(row["count"]) for row in server.report("/event")[1])


def backlog(esm: Path, work: Path, brokers: str, events: Path) -> None:
    imported = harness.measure(
        [esm, "import", events, "--data", work / "imported", "--timezone", "UTC"]
    )
    read, accepted = (int(figure) for figure in re.findall(r"\d+", imported.output)[:2])
    settings = config(work, "backlog", brokers)
    produced = harness.measure([esm, "import", events, "--config", settings, "--kafka", brokers])

    started = time.perf_counter()
    flags = ["--config", str(settings), "--roles", "aggregate,query"]
    with harness.serve(esm, work / "drained", *flags) as server:
        await_read(server, read)
        seconds = time.perf_counter() - started
        drained = harness.Cost(seconds, cpu_seconds(server), server.peak_mib(), "")
        if stored(server) != accepted:
            raise SystemExit(f"Kafka gave {stored(server)} events, and the import {accepted}")

    def row(name: str, cost: harness.Cost) -> list[str]:
        rates = [f"{read / cost.seconds:,.0f}", f"{imported.seconds / cost.seconds:.2f}"]
        used = [f"{cost.cpu_seconds:.1f}", f"{cost.peak_mib:.0f}"]
        return [name, f"{cost.seconds:.1f}", *rates, *used]

    harness.print_table(
        [f"{read:,} lines", "Seconds", "Lines a second", "Of import's rate", "CPU s", "Peak MiB"],
        [
            row("Import", imported),
            row("Produce to Kafka", produced),
            row("Drain the backlog, from the server's start", drained),
        ],
    )


class Traffic(threading.Thread):
    """Simulated events at a steady rate through kcat, stamped as they go, with a probe each tick.

    A probe's requestor names its partition, so that requestor's count tells which probes show.
    """

    def __init__(self, brokers: str, events: Path, rate: int, seconds: int) -> None:
        super().__init__(daemon=True)
        with events.open("rb") as file:
            lines = [
                re.sub(rb'"time":"[^"]*"', b'"time":@NOW', line)
                for line in dict.fromkeys(islice(file, 500_000))
            ]
        size = rate // TICKS_A_SECOND
        starts = range(0, len(lines) - size + 1, size)
        self.blocks = [b"".join(lines[start : start + size]) for start in starts]
        self.brokers, self.ticks = brokers, seconds * TICKS_A_SECOND
        self.sent = self.ticks * (size + 1)
        self.seconds = math.nan
        self.acknowledged: list[list[float]] = [[] for _ in range(PARTITIONS)]

    def note(self, partition: int, error: object, _: object) -> None:
        if error is None:
            self.acknowledged[partition].append(time.perf_counter())

    def run(self) -> None:
        settings = {"bootstrap.servers": self.brokers, "enable.idempotence": True, "linger.ms": 0}
        probes = confluent_kafka.Producer(settings)
        command = ["kcat", "-P", "-b", self.brokers, "-t", "steady.events", "-z", "lz4"]
        started = time.perf_counter()
        with subprocess.Popen([*command, "-X", "linger.ms=20"], stdin=subprocess.PIPE) as kcat:
            assert kcat.stdin is not None
            for tick, block in enumerate(islice(cycle(self.blocks), self.ticks)):
                now, partition = int(time.time() * 1000), tick % PARTITIONS
                kcat.stdin.write(block.replace(b"@NOW", b"%d" % now))
                probe = (
                    f'{{"time":{now},"event":"play_request","requestor_id":"probe-{partition}"}}'
                )
                noted = partial(self.note, partition)
                probes.produce("steady.events", probe, partition=partition, on_delivery=noted)
                while (wait := started + (tick + 1) / TICKS_A_SECOND - time.perf_counter()) > 0:
                    probes.poll(max(wait, 0.001))
                probes.poll(0)
            probes.flush(60)
        self.seconds = time.perf_counter() - started


def percentile(values: list[float], share: float) -> float:
    return sorted(values)[math.ceil(share * len(values)) - 1]


def steady(esm: Path, work: Path, brokers: str, traffic: Traffic) -> None:
    flags = ["--config", str(config(work, "steady", brokers)), "--roles", "aggregate,query"]
    with harness.serve(esm, work / "steady", *flags) as server:
        await_partitions(server)
        traffic.start()
        shown: list[list[float]] = [[] for _ in range(PARTITIONS)]
        answers: list[float] = []
        deadline = time.monotonic() + PATIENCE_SECONDS
        while sum(map(len, shown)) < traffic.ticks:
            if time.monotonic() > deadline:
                raise SystemExit("some probes never showed")
            seconds, rows = server.report("/requestor-id?metrics=media-tokens")
            answers.append(seconds)
            for row in rows:
                if row["requestor-id"].startswith("probe-"):
                    times = shown[int(row["requestor-id"].removeprefix("probe-"))]
                    times += [time.perf_counter()] * (int(row["media-tokens"]) - len(times))
            time.sleep(0.1)
        traffic.join()
        await_read(server, traffic.sent)
        if stored(server) != traffic.sent:
            raise SystemExit(f"{traffic.sent} events were sent, and {stored(server)} stored")
        peak = server.peak_mib()

    pairs = zip(traffic.acknowledged, shown, strict=True)
    waits = [seen - acked for both in pairs for acked, seen in zip(*both, strict=True)]
    harness.print_table(
        [
            f"At {traffic.sent / traffic.seconds:,.0f} events a second, in {peak:.0f} MiB",
            "Samples",
            "p50 s",
            "p99 s",
            "Worst s",
        ],
        [
            [
                name,
                str(len(values)),
                *(f"{percentile(values, share):.3f}" for share in (0.5, 0.99, 1)),
            ]
            for name, values in [("From acknowledgement to a report", waits), ("A report", answers)]
        ],
    )


def takeover(esm: Path, work: Path, brokers: str) -> None:
    """Two aggregators with default settings: one is killed, and then the other is told to stop."""
    flags = ["--config", str(config(work, "takeover", brokers)), "--roles", "aggregate,query"]
    producer = confluent_kafka.Producer({"bootstrap.servers": brokers})
    event = '{"time":"2026-01-01T00:00:00Z","event":"play_request","requestor_id":"NEWS"}'
    data = work / "takeover"
    with harness.serve(esm, data, *flags) as successor, harness.serve(esm, data, *flags) as victim:
        await_partitions(successor)
        await_partitions(victim)
        victim.process.kill()
        killed = time.perf_counter()
        for partition in range(PARTITIONS):
            producer.produce("takeover.events", event, partition=partition)
        producer.flush(60)
        await_read(successor, PARTITIONS)
        taken = time.perf_counter()
        successor.process.terminate()
        successor.process.wait()
        ended = time.perf_counter()
    harness.print_table(
        ["From", "Until", "Seconds"],
        [
            ["kill -9", "another aggregator has committed its partitions", f"{taken - killed:.1f}"],
            ["SIGTERM", "the process has ended", f"{ended - taken:.1f}"],
        ],
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--events", type=Path, help="JSON Lines to use in place of simulating")
    parser.add_argument("--users", type=int, default=harness.USERS // 3)
    parser.add_argument("--rate", type=int, default=50_000, help="steady events a second")
    parser.add_argument("--seconds", type=int, default=30, help="of steady traffic")
    parser.add_argument("--only", choices=["backlog", "steady", "takeover"])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        work = Path(folder)
        events = args.events or work / "events.jsonl"
        if args.events is None:
            with events.open("wb") as file:
                subprocess.run(harness.simulate(args.esm, args.users, 31), stdout=file, check=True)
        with broker(work / "kafka") as brokers:
            if args.only in (None, "backlog"):
                backlog(args.esm, work, brokers, events)
            if args.only in (None, "steady"):
                steady(args.esm, work, brokers, Traffic(brokers, events, args.rate, args.seconds))
            if args.only in (None, "takeover"):
                takeover(args.esm, work, brokers)


if __name__ == "__main__":
    main()
