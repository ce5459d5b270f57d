"""Starts `esm` on the sample, and a throwaway PostgreSQL that holds the same rows."""

import json
import os
import pwd
import secrets
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg
import pyarrow.parquet
from deltalake import DeltaTable

from tests.postgres import sample

COLUMN_TYPES = {
    "timestamp[us, tz=UTC]": "timestamptz",
    "date32[day]": "date",
    "int64": "bigint",
    "double": "double precision",
    "string": "text",
}


@contextmanager
def esm(binary: Path, folder: Path, *, with_port: bool) -> Iterator[list[str]]:
    """Serves the sample from `folder/data`. Gives the HTTP URL, then the port's if it has one."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("ESM_")}
    (folder / "sample.jsonl").write_text("".join(json.dumps(e) + "\n" for e in sample.events()))
    run([binary, "import", "sample.jsonl"], cwd=folder, env=env)
    run([binary, "compact"], cwd=folder, env=env)

    command = [str(binary), "serve", "--roles", "query", "--listen", "127.0.0.1:0"]
    if with_port:
        command += ["--postgres-listen", "127.0.0.1:0"]
    log = folder / "esm.log"
    with (
        log.open("w") as errors,
        running(command, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=errors) as server,
    ):
        assert server.stdout
        urls = [server.stdout.readline().strip() for _ in range(2 if with_port else 1)]
        assert all(urls), f"esm did not start:\n{log.read_text()}"
        yield urls


@contextmanager
def postgres(data: Path, *, scrambled: bool = False) -> Iterator[str]:
    """Gives the URL of a database that holds the Delta tables under `data`.

    A scrambled one has its rows backwards and other plans, which shows a query whose answer is
    a matter of chance.
    """
    with cluster() as url:
        with psycopg.connect(url + "postgres", autocommit=True) as connection:
            connection.execute("CREATE DATABASE esm")
            if scrambled:
                connection.execute("ALTER DATABASE esm SET enable_hashagg = off")
        load(url + "esm", data, backwards=scrambled)
        yield url + "esm"


@contextmanager
def cluster() -> Iterator[str]:
    """Gives the URL of an empty cluster, to which a database's name is to be added."""
    installed = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    initdb = max(installed, key=lambda path: float(path.parts[-3]), default=None)
    assert initdb, "PostgreSQL is not installed; run scripts/test --install-only"
    with tempfile.TemporaryDirectory(prefix="esm-postgres-") as name:
        folder = Path(name)
        password = secrets.token_hex(16)
        (folder / "password").write_text(password)
        options: dict[str, Any] = {"cwd": folder, "env": {}}
        # PostgreSQL refuses to run as root.
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            for path in (folder, folder / "password"):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        flags = "-D data -U esm -A scram-sha-256 --pwfile=password -E UTF8 --locale=C.UTF-8 -N"
        run([initdb, *flags.split()], **options)

        port = free_port()
        flags = f"-D data -h 127.0.0.1 -p {port} -F --unix_socket_directories= --jit=off"
        command = [str(initdb.with_name("postgres")), *flags.split()]
        url = f"postgresql://esm:{password}@127.0.0.1:{port}/"
        log = folder / "log"
        with log.open("w") as errors, running(command, stderr=errors, **options) as server:
            deadline = time.monotonic() + 60
            while psycopg.pq.PGconn.ping(f"{url}postgres".encode()) != psycopg.pq.Ping.OK:
                starting = server.poll() is None and time.monotonic() < deadline
                assert starting, f"PostgreSQL did not start:\n{log.read_text()}"
                time.sleep(0.05)
            yield url


def load(url: str, data: Path, *, backwards: bool) -> None:
    with psycopg.connect(url) as connection:
        for name in ("events", "daily", "monthly"):
            files = sorted(DeltaTable(data / name).file_uris())
            table = pyarrow.parquet.read_table(files, partitioning=None)
            columns = ", ".join(f'"{f.name}" {COLUMN_TYPES[str(f.type)]}' for f in table.schema)
            connection.execute(f"CREATE TABLE {name} ({columns})")
            with connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                for row in table.to_pylist()[:: -1 if backwards else 1]:
                    copy.write_row(list(row.values()))
        connection.execute("ANALYZE")


def run(command: list[str | Path], **options: Any) -> None:
    ran = subprocess.run(command, capture_output=True, text=True, **options)
    assert ran.returncode == 0, f"{command} failed:\n{ran.stdout}{ran.stderr}"


@contextmanager
def running(command: list[str], **options: Any) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, **options) as process:
        try:
            yield process
        finally:
            # On SIGTERM, PostgreSQL would wait for its clients to leave.
            process.send_signal(signal.SIGINT)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return int(listener.getsockname()[1])
