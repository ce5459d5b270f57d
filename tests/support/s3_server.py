"""Serves moto's S3 on loopback, prints its URL, and ends when standard input closes.

Usage: s3_server.py BUCKET [PORT]
"""

import io
import logging
import sys
import threading
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIEnvironment

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request

moto = create_backend_app("s3")
turn = threading.Lock()


def one_at_a_time(environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
    """Moto checks If-None-Match and then writes, so two racing writers could both win."""
    # Read before the lock is taken: a client that is paused mid-request must hold up nobody.
    environ["wsgi.input"] = io.BytesIO(Request(environ).get_data())
    with turn:
        return list(moto(environ, start))


def main(bucket: str, port: str = "0") -> None:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", int(port), one_at_a_time, threaded=True)
    if moto.test_client().put(f"/{bucket}").status_code != 200:
        sys.exit(f"cannot create the bucket {bucket}")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{server.port}", flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
