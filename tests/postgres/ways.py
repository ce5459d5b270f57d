"""The two ways to ask a query: PostgreSQL's protocol, and `POST /v1/sql`."""

import http.client
import json
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import psycopg
import pyarrow
from psycopg import pq

from tests.postgres.corpus import Query


@dataclass
class Refusal:
    message: str
    hint: str | None = None


@dataclass
class TextAnswer:
    names: list[str]
    types: list[str]
    """PostgreSQL's own names, such as `int8` or `text[]`."""
    rows: list[list[str | None]]


class Port:
    """Sends simple queries, and keeps the text of each value as it came."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.connect()

    def connect(self) -> None:
        self.connection = psycopg.connect(self.url, autocommit=True, client_encoding="UTF8")
        self.zone: str | None = None

    def ask(self, query: Query) -> TextAnswer | Refusal:
        if self.connection.closed:
            self.connect()
        if query.zone != self.zone:
            self.connection.execute(f"SET TIME ZONE '{query.zone}'", prepare=False)
            self.zone = query.zone
        result = self.connection.pgconn.exec_(query.sql.encode())
        if result.status != pq.ExecStatus.TUPLES_OK:
            message = result.error_field(pq.DiagnosticField.MESSAGE_PRIMARY) or result.error_message
            hint = result.error_field(pq.DiagnosticField.MESSAGE_HINT)
            return Refusal(message.decode(), decoded(hint))
        columns = range(result.nfields)
        return TextAnswer(
            [decoded(result.fname(at)) or "" for at in columns],
            [type_name(result.ftype(at)) for at in columns],
            [[decoded(result.get_value(n, at)) for at in columns] for n in range(result.ntuples)],
        )


class Http:
    def __init__(self, url: str) -> None:
        self.address = urlsplit(url).netloc

    def ask(self, query: Query) -> Any:
        """Gives an Arrow table or a `Refusal`."""
        body = self.post(query, "arrow")
        return body if isinstance(body, Refusal) else pyarrow.ipc.open_stream(body).read_all()

    def post(self, query: Query, form: str) -> bytes | Refusal:
        request = {"sql": query.sql} | ({} if query.zone == "UTC" else {"tz": query.zone})
        headers = {"Content-Type": "application/json"}
        connection = http.client.HTTPConnection(self.address, timeout=120)
        try:
            connection.request("POST", f"/v1/sql?format={form}", json.dumps(request), headers)
            response = connection.getresponse()
            body = response.read()
        finally:
            connection.close()
        if response.status == 200:
            return body
        text = body.decode().strip()
        hinted = response.status == 400 and re.search(r'"hint":\s*"|\b[Hh]int: ', text)
        return Refusal(f"{response.status} {text}", text if hinted else None)


def decoded(text: bytes | None) -> str | None:
    return None if text is None else text.decode()


def type_name(oid: int) -> str:
    known = psycopg.postgres.types.get(oid)
    if known is None:
        return f"oid {oid}"
    return known.name + ("[]" if oid == known.array_oid else "")
