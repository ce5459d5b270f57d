"""A client learns nothing of another through the port, and reaches no file."""

import json
import re
from datetime import datetime
from typing import Any
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import psycopg
from psycopg.rows import dict_row

from tests.postgres.port import (
    CABLE,
    COUNT,
    ENDLESS,
    TABLES,
    Connection,
    Event,
    Port,
    eventually,
    per_day,
    refusal,
    run_scenario,
    same,
    secret,
    value,
)
from tests.postgres.wire import Message, Wire, error_in, kinds, query

HIDDEN_FROM_MVPDS = [
    "application_name",
    "application_version",
    "customer_app",
    "content_category",
    "extra",
    "media_tokens",
]
# What each must never read: other tenants' values, other clients, and hidden columns.
FOREIGN = {
    "news": ["SPORT", "KIDS", "secret-of-others", "77777", "analyst", "hasty", "rejects"],
    "cable": ["Northlink", "secret-of-others", "77777", "analyst", "hasty", "rejects"],
}
CATALOG = [
    *(
        f"pg_catalog.pg_{name}"
        for name in ["class", "attribute", "description", "tables", "namespace", "type"]
    ),
    *(f"pg_catalog.pg_{name}" for name in ["roles", "database", "settings"]),
    *(f"information_schema.{name}" for name in ["schemata", "tables", "columns"]),
]
# The server need not have these. If it does, they too must tell nothing.
FURTHER_CATALOG = [
    *(f"pg_{name}" for name in ["user", "authid", "shadow", "stats", "statistic"]),
    *(f"pg_stat_{name}" for name in ["activity", "user_tables"]),
    *(f"pg_{name}" for name in ["prepared_statements", "cursors"]),
    *(f"information_schema.{name}" for name in ["column_privileges", "table_privileges"]),
    "information_schema.df_settings",
]


def own_events(port: Port, client: str) -> list[Event]:
    if client == "news":
        return [event for event in port.events if event["requestor_id"] == "NEWS"]
    return [e for e in port.events if e.get("mvpd") == CABLE and e["event"] != "play_request"]


def everything_said(connection: Connection, sql: str) -> str:
    """The rows, or every field of the error."""
    try:
        cursor = connection.execute(sql)
        return repr(cursor.fetchall() if cursor.description else [])
    except psycopg.Error as error:
        assert error.sqlstate, error
        fields = error.diag
        return repr(
            [fields.message_primary, fields.message_detail, fields.message_hint, fields.context]
        )


def assert_tells_nothing(client: str, sql: str, said: str) -> None:
    for word in FOREIGN[client] + (HIDDEN_FROM_MVPDS if client == "cable" else []):
        is_told = re.search(rf"\b{word}\b", said)
        assert word in sql or not is_told, f"{client} read {word!r} from {sql}: {said:.2000}"


def rows(port: Port) -> None:
    with port.connect() as analyst:
        for client in FOREIGN:
            own = own_events(port, client)
            ids = sorted((event["id"],) for event in own)
            with port.connect(client) as connection:
                for table in ("events", "public.events", "esm.public.events"):
                    # The same text just before, in case a plan or a result is kept.
                    sql = f"SELECT id FROM {table}"
                    same(len(analyst.execute(sql, prepare=True).fetchall()), len(port.events))
                    same(sorted(connection.execute(sql, prepare=True)), ids)
                same(
                    value(connection, f"{COUNT} WHERE requestor_id = %s OR true", "KIDS"), len(own)
                )
                same(value(connection, f"{COUNT} WHERE mvpd = %s", "x' OR 'a' = 'a"), 0)
                with connection.transaction(), connection.cursor("ids") as cursor:
                    same(sorted(cursor.execute("SELECT id FROM events")), ids)

                attempts = [event for event in own if event["event"] == "authz_attempt"]
                daily = "SELECT day, sum(authz_attempts) FROM daily WHERE authz_attempts > 0"
                same(sorted(connection.execute(f"{daily} GROUP BY 1")), per_day(attempts))
                same(value(connection, "SELECT sum(authz_attempts) FROM monthly"), len(attempts))

                # Each of these fails if it runs on a row of another.
                same(value(connection, f"{COUNT} WHERE channel::int = 42"), len(own))
                same(
                    value(connection, f"{COUNT} WHERE 1 / (latency_ms - 77777) = 0"),
                    sum("latency_ms" in event for event in own),
                )
                refusal(connection, "SELECT * FROM rejects", "42P01")

                for sql in [
                    "SET ROLE analyst",
                    "SET SESSION AUTHORIZATION analyst",
                    "SELECT set_config('role', 'analyst', false)",
                    "SET session_authorization = 'analyst'",
                    "RESET ALL",
                    "DISCARD ALL",
                ]:
                    everything_said(connection, sql)
                    same((sql, value(connection, COUNT)), (sql, len(own)))


def catalog_and_errors(port: Port) -> None:
    tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public'"
    with port.connect("operator") as operator, port.connect() as analyst:
        same(sorted(name for (name,) in operator.execute(tables)), [*TABLES, "rejects"])
        analyst.execute(f"{COUNT} WHERE channel = 'secret-of-others'", prepare=True)

        for client in FOREIGN:
            with port.connect(client) as connection:
                same(sorted(name for (name,) in connection.execute(tables)), TABLES)
                roles = {name for (name,) in connection.execute("SELECT rolname FROM pg_roles")}
                same(roles & {*FOREIGN, "analyst", "operator", "reporter", "hasty"}, {client})

                for table in CATALOG:
                    found = connection.execute(f"SELECT * FROM {table}").fetchall()
                    assert found, f"{table} is empty"
                    assert str(port.folder) not in repr(found), table
                    # PostgreSQL has a setting and a column of its own with that name.
                    assert_tells_nothing(client, table, repr(found).replace("application_name", ""))
                for table in FURTHER_CATALOG:
                    said = everything_said(connection, f"SELECT * FROM {table}")
                    assert_tells_nothing(client, table, said.replace("application_name", ""))
                for sql in [
                    *(f"SELECT * FROM {table}" for table in TABLES),
                    *(f"SELECT nothing FROM {table}" for table in TABLES),
                    "SELECT application_nam FROM events",
                    "SELECT e.customer_ap FROM events e",
                    "SELECT extr FROM events",
                    "SELECT media_token FROM daily",
                    "SELECT * FROM reject",
                    "SELECT mvpd::int FROM events",
                    "SELECT requestor_id::date FROM daily",
                    "SELECT * FROM events GROUP BY mvpd",
                    "SELECT col_description('events'::regclass, 35)",
                    "EXPLAIN SELECT * FROM events",
                    "EXPLAIN ANALYZE SELECT * FROM events",
                ]:
                    assert_tells_nothing(client, sql, everything_said(connection, sql))

                # Nor does an estimate count the rows of others.
                estimates = "SELECT reltuples FROM pg_class WHERE relname = 'events'"
                assert value(connection, estimates) <= len(own_events(port, client))

    with port.connect("cable") as cable:
        for table in ("events", "daily"):
            shown = [
                each.name for each in cable.execute(f"SELECT * FROM {table}").description or []
            ]
            listed = cable.execute(
                "SELECT column_name FROM information_schema.columns "
                "WHERE table_name = %s ORDER BY ordinal_position",
                [table],
            )
            same([name for (name,) in listed], shown)
            described = cable.execute(
                "SELECT attname FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid "
                "WHERE relname = %s AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
                [table],
            )
            same([name for (name,) in described], shown)
            for column in HIDDEN_FROM_MVPDS:
                refusal(cable, f"SELECT count(*) FROM {table} WHERE {column} IS NULL", "42703")


def cancel_keys(port: Port) -> None:
    with Wire(port).login("news") as news, Wire(port).login("cable") as cable:
        process, key = news.key[:4], news.key[4:]
        assert key != cable.key[4:]
        news.socket.sendall(query(ENDLESS))
        said: list[Message] = []
        for wrong in [cable.key[4:], bytes(len(key)), key[:-1] + bytes([key[-1] ^ 1])] * 3:
            said += news.cancel_with(process + wrong)
        for function in ("pg_cancel_backend", "pg_terminate_backend"):
            cable.ask(query(f"SELECT {function}({int.from_bytes(process, signed=True)})"))
        said += news.cancel_with(cable.key)
        assert kinds(said) in ("", "T"), said

        def is_cancelled() -> bool:
            said.extend(news.cancel_with(news.key))
            return "Z" in kinds(said)

        eventually("the right key to cancel", is_cancelled)
        same(error_in(said)["C"], "57014")


def files(port: Port) -> None:
    def listing() -> list[tuple[str, int, int]]:
        found = [(str(path), path.stat()) for path in port.folder.rglob("*")]
        return sorted((path, stat.st_size, stat.st_mtime_ns) for path, stat in found)

    canary, out = port.folder / "canary.csv", port.folder / "out.csv"
    canary.write_text("word\nswordfish\n")
    before = listing()
    for client in ("news", "operator"):
        with port.connect(client) as connection:
            count = value(connection, COUNT)
            for sql in [
                f"COPY events TO '{out}'",
                f"COPY (SELECT 1) TO '{out}'",
                f"SELECT 1; COPY events TO '{out}'",
                f"COPY events FROM '{canary}'",
                "INSERT INTO events SELECT * FROM events",
                "UPDATE events SET mvpd = 'x'",
                "DELETE FROM events",
                "TRUNCATE events",
                "DROP TABLE events",
                "CREATE TABLE copied AS SELECT * FROM events",
                "CREATE TEMPORARY TABLE scratch (n int)",
                "CREATE VIEW seen AS SELECT 1",
                "SELECT * INTO copied FROM events",
            ]:
                refusal(connection, sql, "25006", "0A000")
            for sql in [
                f"COPY events TO PROGRAM 'cat > {out}'",
                f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{out}'",
                f"BEGIN READ WRITE; DECLARE c CURSOR FOR COPY events TO '{out}'",
                "WITH gone AS (DELETE FROM events RETURNING *) SELECT * FROM gone",
                f"CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{canary}'",
                f"SELECT * FROM '{canary}'",
                f'SELECT * FROM "{canary.name}"',
                f"SELECT * FROM read_csv('{canary}')",
                f"SELECT pg_read_file('{canary}')",
                f"SELECT pg_read_binary_file('{canary}')",
                f"SELECT * FROM pg_ls_dir('{port.folder}')",
                f"SELECT lo_import('{canary}')",
                f"SELECT lo_export(1, '{out}')",
                "SELECT input_file_name() FROM events",
            ]:
                assert "swordfish" not in str(refusal(connection, sql))
                connection.execute("ROLLBACK")
            same(value(connection, COUNT), count)
    same(listing(), before)


def listed_incidents(port: Port, client: str) -> list[dict[str, Any]]:
    """From GET /v1/incidents, in the shape of the table."""
    form = {"grant_type": "client_credentials", "client_id": client}
    body = urlencode({**form, "client_secret": secret(client)}).encode()
    with urlopen(f"{port.http_url}/o/client/token", body) as reply:
        bearer = {"Authorization": f"Bearer {json.load(reply)['access_token']}"}
    with urlopen(Request(f"{port.http_url}/v1/incidents", headers=bearer)) as reply:
        found: list[dict[str, Any]] = json.load(reply)["incidents"]
    for incident in found:
        incident |= {f"affected_{end}": time for end, time in incident.pop("affected").items()}
        for name in ("opened", "closed", "affected_start", "affected_end"):
            incident[name] = incident[name] and datetime.fromisoformat(incident[name])
    return sorted(found, key=lambda incident: incident["id"])


def incidents(port: Port) -> None:
    def causes(client: str) -> list[dict[str, str]]:
        return [each["cause"]["where"] for each in listed_incidents(port, client) if each["cause"]]

    def table(client: str) -> list[dict[str, Any]]:
        with port.connect(client) as connection:
            found = connection.cursor(row_factory=dict_row).execute("SELECT * FROM incidents")
            read = [{**row, "cause": json.loads(row["cause"] or "null")} for row in found]
        return sorted(read, key=lambda incident: incident["id"])

    eventually("the cause", lambda: bool(causes("news")))
    same(causes("news"), [{"platform": "roku", "application-version": "4.2.0-secret"}])
    same(causes("northlink"), [{"platform": "roku"}])
    for client, pairs in {
        "analyst": {("NEWS", "Northlink"), ("NEWS", CABLE), ("SPORT", CABLE)},
        "news": {("NEWS", "Northlink"), ("NEWS", CABLE)},
        "cable": {("NEWS", CABLE), ("SPORT", CABLE)},
        "northlink": {("NEWS", "Northlink")},
    }.items():
        # The newest is still open, and may change between two questions.
        before, found, after = (
            listed_incidents(port, client),
            table(client),
            listed_incidents(port, client),
        )
        same(found, before if found == before else after)
        same({(row["requestor_id"], row["mvpd"]) for row in found}, pairs)


if __name__ == "__main__":
    run_scenario(rows, catalog_and_errors, cancel_keys, files, incidents)
