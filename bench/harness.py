"""What the benchmarks share: running the binary, its server, and measuring time and peak memory."""

import argparse
import http.client
import json
import os
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import IO, Any

MIB = 1 << 20
# With this many subscribers, 31 days have about 10 million events.
USERS = 1_312_000
# So many subscribers, with this share of their events, give 60 million events of 20 million users.
LARGE_USERS = 36_000_000
LARGE_SAMPLE = ["--sample", "0.22"]
JANUARY = date(2026, 1, 1)


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    default = Path(os.environ.get("CARGO_TARGET_DIR", "target")) / "release/esm"
    result.add_argument("--esm", type=Path, default=default, help="the release binary")
    result.add_argument("--work", type=Path, help="where to put temporary files")
    return result


def simulate(
    esm: Path, users: int, days: int, *more: str, first: date = JANUARY, versions: bool = False
) -> list[str]:
    """The command that writes the workload: UTC days, ids of 40 digits, 1% of lines repeated."""
    flags = f"--users {users} --days {days} --start {first}T00:00:00Z --repeats 0.01 --long-ids"
    return [str(esm), "simulate", *flags.split(), *more, *([] if versions else ["--no-versions"])]


def write_events(command: Sequence[str], path: Path) -> None:
    """Saves what `command` writes, and syncs it, so that writing it back slows nothing that is timed."""
    with path.open("wb") as file:
        subprocess.run(command, stdout=file, check=True)
    os.sync()


@dataclass
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mib: float
    output: str

    def then(self, other: "Cost") -> "Cost":
        return Cost(
            self.seconds + other.seconds,
            self.cpu_seconds + other.cpu_seconds,
            max(self.peak_mib, other.peak_mib),
            self.output + other.output,
        )


def measure(command: Sequence[str | Path], stdin: IO[bytes] | None = None) -> Cost:
    """Runs a command, which must succeed."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        raise SystemExit(f"{command} ended with {process.returncode}: {output}")
    seconds = time.perf_counter() - started
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)


def load(esm: Path, source: Path | IO[bytes], data: Path) -> Cost:
    """From a file or a pipe until the data is durable, free of repeats and ready for reports."""
    name, stdin = (source, None) if isinstance(source, Path) else ("-", source)
    imported = measure([esm, "import", name, "--data", data, "--timezone", "UTC"], stdin)
    return imported.then(measure([esm, "compact", "--data", data]))


def load_piped(esm: Path, command: Sequence[str], data: Path) -> Cost:
    """Loads what `command` writes, which shares the cores."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as simulator:
        assert simulator.stdout is not None
        cost = load(esm, simulator.stdout, data)
    if simulator.returncode != 0:
        raise SystemExit(f"{command} ended with {simulator.returncode}")
    return cost


def size_mib(path: Path) -> float:
    files = [path] if path.is_file() else [file for file in path.rglob("*") if file.is_file()]
    return sum(file.stat().st_size for file in files) / MIB


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Server:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdout is not None
        self.process = process
        self.url = process.stdout.readline().strip()
        if not self.url:
            raise SystemExit("the server did not start")
        self.connection = http.client.HTTPConnection(self.url.removeprefix("http://"), timeout=120)

    def request(
        self, path: str, body: bytes | None = None, media_type: str | None = None
    ) -> tuple[float, bytes]:
        """The seconds until the last byte of a successful reply, and the reply."""
        started = time.perf_counter()
        self.connection.request(
            "GET" if body is None else "POST",
            path,
            body,
            {"Content-Type": media_type} if media_type else {},
        )
        response = self.connection.getresponse()
        reply = response.read()
        seconds = time.perf_counter() - started
        if response.status >= 300:
            raise SystemExit(f"{path}: {response.status} {reply[:500]!r}")
        return seconds, reply

    def wait_ready(self) -> None:
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            self.connection.request("GET", "/readyz")
            response = self.connection.getresponse()
            response.read()
            if response.status == 200:
                return
            time.sleep(0.0005)
        raise SystemExit("the server did not become ready")

    def report(self, path: str) -> tuple[float, list[dict[str, Any]]]:
        seconds, reply = self.request("/esm/v3" + path)
        return seconds, json.loads(reply)["report"]

    def describe(self) -> str:
        """How much it holds."""
        metrics = "count,unique-accounts,unique-devices,unique-sessions"
        row = self.report(f"?start=2000&metrics={metrics}")[1][0]
        return ", ".join(f"{metric} {int(row[metric]):,}" for metric in metrics.split(","))

    def metric(self, series: str) -> float:
        lines = self.request("/metrics")[1].decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(series + " "))

    def peak_mib(self) -> float:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


@contextmanager
def serve(
    esm: Path, data: Path | str, *flags: str | Path, variables: dict[str, str] | None = None
) -> Iterator[Server]:
    """A server on a free port of loopback."""
    command: list[str | Path] = [esm, "serve", "--listen", "127.0.0.1:0", "--data", data, *flags]
    quiet = os.environ | {"ESM_LOG": "warn"} | (variables or {})
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=quiet) as process:
        try:
            yield Server(process)
        finally:
            process.terminate()


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """As Markdown."""
    print()
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(cells) + " |", flush=True)
