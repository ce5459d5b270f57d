"""The protocol by hand, for what no driver shows or would send."""

import select
import socket
import struct
from contextlib import suppress
from typing import Self

from tests.postgres.port import PATIENCE, Port, secret

VERSION_3 = 196608
CANCEL_REQUEST = 80877102

# Its type and its body.
Message = tuple[bytes, bytes]


def message(kind: bytes, body: bytes = b"") -> bytes:
    return kind + struct.pack("!i", len(body) + 4) + body


def strings(*texts: str) -> bytes:
    return b"".join(text.encode() + b"\0" for text in texts)


def startup(user: str, database: str = "esm") -> bytes:
    settings = strings("user", user, "database", database, "")
    return message(b"", struct.pack("!i", VERSION_3) + settings)


def query(sql: str) -> bytes:
    return message(b"Q", strings(sql))


def parse(sql: str) -> bytes:
    return message(b"P", strings("", sql) + struct.pack("!h", 0))


def bind(*values: bytes, binary: bool = False) -> bytes:
    cells = b"".join(struct.pack("!i", len(each)) + each for each in values)
    formats = struct.pack("!hhh", 1, binary, len(values))
    return message(b"B", strings("", "") + formats + cells + struct.pack("!h", 0))


def execute(rows: int = 0) -> bytes:
    return message(b"E", strings("") + struct.pack("!i", rows))


SYNC = message(b"S")


def kinds(messages: list[Message]) -> str:
    return b"".join(kind for kind, _ in messages).decode()


def error_in(messages: list[Message]) -> dict[str, str]:
    """The fields of the one error: S is its severity, C its SQLSTATE and M its text."""
    errors = [body for kind, body in messages if kind == b"E"]
    assert len(errors) == 1, messages
    return {field[0]: field[1:] for field in errors[0].decode().split("\0") if field}


class Wire:
    def __init__(self, port: Port) -> None:
        self.port = port
        self.socket = socket.create_connection(port.address, timeout=PATIENCE)
        # What a request to cancel must repeat.
        self.key = b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.close()

    def try_login(self, user: str, password: str, database: str = "esm") -> list[Message]:
        self.socket.sendall(startup(user, database))
        first = self.read()
        assert first, "the server hung up without a word"
        if first == (b"R", struct.pack("!i", 3)):
            return self.ask(message(b"p", strings(password)))
        return [first, *self.answer()]

    def login(self, client: str = "analyst") -> Self:
        messages = self.try_login(client, secret(client))
        assert kinds(messages).endswith("Z"), messages
        self.key = dict(messages)[b"K"]
        return self

    def read(self) -> Message | None:
        """None once the server has hung up."""
        head = self._take(5)
        if len(head) < 5:
            return None
        return head[:1], self._take(struct.unpack("!i", head[1:])[0] - 4)

    def _take(self, count: int) -> bytes:
        taken = b""
        with suppress(ConnectionResetError):
            while len(taken) < count and (more := self.socket.recv(count - len(taken))):
                taken += more
        return taken

    def answer(self) -> list[Message]:
        """Everything until the server is ready for a query, or hangs up."""
        messages = []
        while found := self.read():
            messages.append(found)
            if found[0] == b"Z":
                break
        return messages

    def ask(self, *messages: bytes) -> list[Message]:
        self.socket.sendall(b"".join(messages))
        return self.answer()

    def cancel_with(self, key: bytes) -> list[Message]:
        """Asks on another connection, and returns what then arrives on this one."""
        with Wire(self.port) as other:
            assert other.ask(message(b"", struct.pack("!i", CANCEL_REQUEST) + key)) == []
        messages = []
        while select.select([self.socket], [], [], 0.2)[0] and (found := self.read()):
            messages.append(found)
        return messages
