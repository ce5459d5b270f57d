"""Serves a local data directory as S3, with a delay on each request. Needs the versitygw of `scripts/test`."""

import os
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harness import free_port

KEY = "benchmark"


def copy(source: socket.socket, target: socket.socket, delay: float) -> None:
    """A request without a body arrives in one piece, so it is delayed once."""
    with suppress(OSError):
        while data := source.recv(1 << 20):
            if delay:
                time.sleep(delay)
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)


def relay(listener: socket.socket, port: int, delay: float) -> None:
    with suppress(OSError):
        while True:
            client, _ = listener.accept()
            server = socket.create_connection(("127.0.0.1", port))
            for source, target, wait in [(client, server, delay), (server, client, 0.0)]:
                target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=copy, args=(source, target, wait), daemon=True).start()


def await_port(port: int) -> None:
    for _ in range(200):
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.05)
    raise SystemExit("versitygw did not start")


@contextmanager
def serve(data: Path, delay: float) -> Iterator[tuple[str, dict[str, str]]]:
    """The directory's URL, and the variables that lead there."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "esm"
    program = max(cache.glob("versitygw-*/versitygw"), default=None)
    if program is None:
        raise SystemExit("versitygw is not installed; run scripts/test once")
    port = free_port()
    flags = f"--quiet --port 127.0.0.1:{port} --access {KEY} --secret {KEY} posix"
    command = [str(program), *flags.split(), str(data.parent)]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        try:
            await_port(port)
            threading.Thread(target=relay, args=(listener, port, delay), daemon=True).start()
            variables = {
                "AWS_ENDPOINT_URL": f"http://127.0.0.1:{listener.getsockname()[1]}",
                "AWS_ACCESS_KEY_ID": KEY,
                "AWS_SECRET_ACCESS_KEY": KEY,
                "AWS_REGION": "us-east-1",
            }
            yield f"s3://{data.name}", variables
        finally:
            process.terminate()
