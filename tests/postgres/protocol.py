"""Logins, sessions, limits, and what a client should not send."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import datetime, timedelta
from random import Random

import psycopg
from psycopg.pq import TransactionStatus

from tests.postgres.port import (
    COUNT,
    ENDLESS,
    REPORT_ZONE,
    Port,
    eventually,
    refusal,
    run_scenario,
    same,
    secret,
    value,
)
from tests.postgres.wire import (
    SYNC,
    Wire,
    bind,
    error_in,
    execute,
    kinds,
    message,
    parse,
    query,
    startup,
    strings,
)


def refused_login(port: Port, user: str, password: str, database: str = "esm") -> dict[str, str]:
    with Wire(port) as wire:
        messages = wire.try_login(user, password, database)
    assert "Z" not in kinds(messages), messages
    return error_in(messages)


def logins(port: Port) -> None:
    with port.connect() as connection:
        same(connection.info.server_version // 10_000, 15)
        who = connection.execute("SELECT current_user, current_database(), current_schema()")
        same(who.fetchall(), [("analyst", "esm", "public")])

    wrong = refused_login(port, "analyst", secret("news"))
    same((wrong["S"], wrong["C"]), ("FATAL", "28P01"))
    for user in ("nobody", "reporter"):
        other = refused_login(port, user, secret("news"))
        same({**other, "M": other["M"].replace(user, "analyst")}, wrong)
    same(refused_login(port, "analyst", "")["C"], "28P01")
    same(refused_login(port, "analyst", secret("analyst"), "other")["C"], "3D000")
    same(refused_login(port, "reporter", secret("reporter"))["C"], "42501")


def open_server(port: Port) -> None:
    with psycopg.connect(port.url, user="anyone") as connection:
        assert not connection.pgconn.used_password
        same(value(connection, COUNT), len(port.events))


def tls(port: Port) -> None:
    certificate = str(port.folder / "certificate.pem")
    with port.connect(sslmode="verify-full", sslrootcert=certificate) as connection:
        assert connection.pgconn.ssl_in_use
        same(len(connection.execute("SELECT * FROM events").fetchall()), len(port.events))
        assert_cancels(connection)
    # On loopback a password may go without it.
    with port.connect(sslmode="disable") as connection:
        same(value(connection, COUNT), len(port.events))


def settings(port: Port) -> None:
    def hours_ahead() -> float:
        offset = value(connection, "SELECT min(time) FROM events").utcoffset()
        return float(offset / timedelta(hours=1))

    with port.connect() as connection:
        same((value(connection, "SHOW timezone"), hours_ahead()), ("UTC", 0))
        connection.execute("SET TIME ZONE 'Asia/Kolkata'")
        same(connection.info.parameter_status("TimeZone"), "Asia/Kolkata")
        same(hours_ahead(), 5.5)
        first = min(event["time"] for event in port.events)
        same(value(connection, "SELECT min(time) FROM events"), first)
        same(
            value(connection, "SELECT min(time)::timestamp FROM events"),
            first.replace(tzinfo=None) + timedelta(hours=5.5),
        )
        refusal(connection, "SET TIME ZONE 'Mars/Olympus'", "22023")

        with connection.transaction():
            connection.execute("SET LOCAL timezone = 'Asia/Tokyo'")
            same(hours_ahead(), 9)
        same(hours_ahead(), 5.5)
        with connection.transaction(force_rollback=True):
            connection.execute("SET timezone TO 'Asia/Tokyo'")
        same(hours_ahead(), 5.5)
        connection.execute("RESET timezone")
        same(hours_ahead(), 0)

        # The statements of one message are a transaction.
        together = connection.execute("SET LOCAL timezone = 'Asia/Tokyo'; SHOW timezone")
        assert together.nextset()
        same((together.fetchall(), hours_ahead()), ([("Asia/Tokyo",)], 0))
        refusal(connection, "SET timezone = 'Asia/Tokyo'; SELECT 1 / 0", "22012")
        same(hours_ahead(), 0)

        connection.execute("SET application_name = 'notebook'")
        same(value(connection, "SELECT current_setting('application_name')"), "notebook")
        refusal(connection, "SHOW no_such_setting", "42704")

    with port.connect(options="-c timezone=Pacific/Kiritimati") as connection:
        same(hours_ahead(), 14)
        connection.execute("SET TIME ZONE 'UTC'")
        connection.execute("DISCARD ALL")
        same(hours_ahead(), 14)


def report_date(port: Port) -> None:
    # At any time, one of these has another date than the report zone.
    for zone in ("Pacific/Kiritimati", "Pacific/Pago_Pago"):
        with port.connect(options=f"-c timezone={zone}") as connection:
            before = datetime.now(REPORT_ZONE).date()
            today = value(connection, "SELECT report_date()")
            assert before <= today <= datetime.now(REPORT_ZONE).date(), today


def transactions(port: Port) -> None:
    with port.connect() as connection:

        def after(sql: str) -> TransactionStatus:
            connection.execute(sql)
            return connection.info.transaction_status

        same(after("BEGIN"), TransactionStatus.INTRANS)
        connection.execute("SAVEPOINT before")
        refusal(connection, "SELECT nothing FROM events", "42703")
        same(connection.info.transaction_status, TransactionStatus.INERROR)
        refusal(connection, COUNT, "25P02")
        same(after("ROLLBACK TO SAVEPOINT before"), TransactionStatus.INTRANS)
        same(value(connection, COUNT), len(port.events))
        connection.execute("RELEASE SAVEPOINT before")
        same(after("COMMIT"), TransactionStatus.IDLE)

        connection.execute("START TRANSACTION READ ONLY")
        refusal(connection, "SELEC 1", "42601")
        same(connection.execute("COMMIT").statusmessage, "ROLLBACK")

        connection.execute("BEGIN")
        connection.execute("DECLARE ids CURSOR FOR SELECT id FROM events ORDER BY time, id")
        ids = [(id,) for _, id in sorted((event["time"], event["id"]) for event in port.events)]
        same(connection.execute("FETCH 2 FROM ids").fetchall(), ids[:2])
        same(value(connection, COUNT), len(ids))
        same(connection.execute("FETCH NEXT FROM ids").fetchall(), ids[2:3])
        same(connection.execute("FETCH ALL FROM ids").fetchall(), ids[3:])
        same(connection.execute("FETCH 2 FROM ids").fetchall(), [])
        for _ in range(2):
            connection.execute("SAVEPOINT s; DECLARE later CURSOR FOR SELECT 1; ROLLBACK TO s")
        connection.execute("CLOSE ids")
        refusal(connection, "FETCH 1 FROM ids", "34000")
        same(after("ROLLBACK"), TransactionStatus.IDLE)


def message_flow(port: Port) -> None:
    with Wire(port).login() as wire:
        same(kinds(wire.ask(query("SELECT 1; SELECT ';' UNION ALL SELECT 'b';"))), "TDCTDDCZ")
        same(kinds(wire.ask(query("SELECT 1; SELECT nothing; SELECT 3"))), "TDCEZ")
        same(kinds(wire.ask(query("-- nothing"))), "IZ")
        same(kinds(wire.ask(query("EXPLAIN SELECT 1"))), "TDDCZ")
        same(kinds(wire.ask(query("SELECT id FROM events WHERE false"))), "TCZ")

        five = parse("SELECT id FROM events LIMIT 5")
        same(kinds(wire.ask(five, bind(), execute(2), execute(2), execute(2), SYNC)), "12DDsDDsDCZ")
        same(kinds(wire.ask(five, message(b"D", b"S\0"), SYNC)), "1tTZ")
        # After an error, everything up to Sync is skipped.
        skipped = wire.ask(parse("SELEC 1"), bind(), execute(), five, bind(), execute(), SYNC)
        same((kinds(skipped), error_in(skipped)["C"]), ("EZ", "42601"))

        named = message(b"P", strings("kept", "SELECT 1") + b"\0\0")
        same(kinds(wire.ask(named, SYNC)), "1Z")
        same(kinds(wire.ask(query("DEALLOCATE kept"))), "CZ")
        same(error_in(wire.ask(message(b"D", b"Skept\0"), SYNC))["C"], "26000")


def errors(port: Port) -> None:
    with port.connect() as connection:
        for sql, state, place in [
            ("SELECT id FROM events WHERE )", "42601", ")"),
            # A position counts characters, not bytes.
            ("SELECT 'Télé',\n  mvdp FROM events", "42703", "mvdp"),
            ("SELECT * FROM evnts", "42P01", "evnts"),
            ("SELECT lowr(mvpd) FROM events", "42883", "lowr"),
            ("SELECT 1; SELECT mvdp FROM events", "42703", "mvdp"),
        ]:
            error = refusal(connection, sql, state)
            same((sql, error.diag.statement_position), (sql, str(sql.index(place) + 1)))
            for inner in ("DataFusion", "datafusion", "Utf8", "Int64", "bug"):
                assert inner not in str(error), error
        assert "requestor_id" in str(refusal(connection, "SELECT requestorid FROM events"))
        refusal(connection, "SELECT 1 / (latency_ms - latency_ms) FROM events", "22012")
        same(value(connection, COUNT), len(port.events))


def assert_cancels(connection: psycopg.Connection[tuple[object, ...]]) -> None:
    with ThreadPoolExecutor() as pool:
        running = pool.submit(refusal, connection, ENDLESS, "57014")
        # A request that comes before the query has begun does nothing.
        while wait([running], timeout=0.5).not_done:
            connection.cancel_safe()
        running.result()
    same(value(connection, "SELECT 1"), 1)


def cancel(port: Port) -> None:
    with port.connect() as connection:
        # More often than queries may run at once, so each must have given up its turn.
        for _ in range(3):
            assert_cancels(connection)
        connection.execute("SET statement_timeout = 300")
        refusal(connection, ENDLESS, "57014")
        connection.execute("SET statement_timeout = 0")
        same(value(connection, COUNT), len(port.events))


def streaming(port: Port) -> None:
    vast = "SELECT a.id FROM events a, events b, events c, events d, events e"
    for _ in range(3):
        with Wire(port).login() as wire:
            wire.socket.sendall(query(vast))
            same(kinds([wire.read() or (b"?", b"") for _ in range(1001)]), "T" + "D" * 1000)
    with Wire(port).login() as wire:
        same(kinds(wire.ask(parse(vast), bind(), execute(3), SYNC)), "12DDDsZ")
    # The queries that were left behind hold no turn.
    port.assert_answers()


def query_limits(port: Port) -> None:
    replaced = "'x'"
    for _ in range(4):
        replaced = f"replace({replaced}, 'x', '{'x' * 1000}')"
    with port.connect() as connection:
        for sql, limit in [
            ("SELECT 1 FROM events UNION ALL SELECT 1", "query.sql_rows"),
            (f"SELECT '{'x' * 9000}'", "query.sql_length"),
            (f"SELECT length({replaced})", "query.sql_memory_mib"),
        ]:
            error = refusal(connection, sql)
            assert limit in str(error), error
            same(len(connection.execute("SELECT 1 FROM events").fetchall()), len(port.events))

    # Nor does a cursor get round the limit on rows.
    with port.connect(autocommit=False) as connection, connection.cursor("rows") as cursor:
        try:
            cursor.execute("SELECT 1 FROM events a, events b")
            fetched = sum(1 for _ in cursor)
        except psycopg.Error as error:
            assert "query.sql_rows" in str(error), error
        else:
            raise AssertionError(f"a cursor gave {fetched} rows")


def time_limit(port: Port) -> None:
    with port.connect() as connection:
        for own_limit in ("0", "'1h'"):
            connection.execute(f"SET statement_timeout = {own_limit}")
            assert "query.sql_timeout" in str(refusal(connection, ENDLESS, "57014"))


def rate_limit(port: Port) -> None:
    with port.connect("hasty") as connection:

        def is_refused() -> bool:
            try:
                for _ in range(3):
                    connection.execute(COUNT)
            except psycopg.Error as error:
                same(error.sqlstate, "53400")
                return True
            return False

        def is_answered() -> bool:
            with suppress(psycopg.errors.ConfigurationLimitExceeded):
                return bool(value(connection, COUNT) == len(port.events))
            return False

        eventually("the rate limit", is_refused)
        port.assert_answers()
        eventually("the same connection to be served again", is_answered)


def connection_limit(port: Port) -> None:
    def has_room() -> bool:
        with Wire(port) as wire:
            return "Z" in kinds(wire.try_login("analyst", secret("analyst")))

    with port.connect() as first:
        with port.connect():
            same(refused_login(port, "analyst", secret("analyst"))["C"], "53300")
            same(value(first, COUNT), len(port.events))
        eventually("room for a connection", has_room)


def client_limits(port: Port) -> None:
    wide = "DECLARE {} CURSOR WITH HOLD FOR SELECT repeat(id, 2000 / length(id)) FROM events"
    with port.connect() as first, port.connect() as second, port.connect("news") as other:
        assert "client_connections" in refused_login(port, "analyst", secret("analyst"))["M"]

        for name in ("one", "two"):
            first.execute(f"{wide.format(name)}; MOVE ALL IN {name}")
        assert "open_results_mib" in str(refusal(second, COUNT, "53400"))
        same(value(other, "SELECT 1"), 1)
        first.execute("CLOSE one")
        same(value(second, COUNT), len(port.events))

    with Wire(port).login("news") as wire:
        long = f"SELECT '{'x' * 60_000}'"
        kept = [message(b"P", strings(f"s{n}", long) + b"\0\0") for n in range(150)]
        assert "8 MiB" in error_in(wire.ask(*kept, SYNC))["M"]


def idle_limit(port: Port) -> None:
    with Wire(port).login() as wire:
        # Waiting for an answer is not being idle.
        waited = wire.ask(query(f"SET statement_timeout = '3s'; {ENDLESS}"))
        same(error_in(waited)["C"], "57014")
        error = error_in(wire.answer())
        same((error["S"], error["C"], wire.read()), ("FATAL", "57P05", None))


def message_limit(port: Port) -> None:
    with Wire(port).login() as wire:
        same(kinds(wire.ask(query(f"SELECT '{'x' * 4000}'"))), "TDCZ")
    for length in (4200, 2**31 - 1):
        with Wire(port).login() as wire:
            # Only the head: the server must not wait for the rest, nor make room for it.
            error = error_in(wire.ask(b"Q" + struct.pack("!i", length)))
            same((error["S"], error["C"], wire.read()), ("FATAL", "54000", None))
    port.assert_answers()


def malformed_messages(port: Port) -> None:
    def answer_to(wire: Wire, sent: bytes) -> str:
        """All that the server says before it hangs up, which it must once the client has."""
        said = ""
        with suppress(ConnectionError):
            wire.socket.sendall(sent)
        with suppress(OSError):
            wire.socket.shutdown(socket.SHUT_WR)
        while answer := wire.answer():
            said += kinds(answer)
        return said

    random = Random(1)
    before_login = [
        b"",
        b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n",
        *(struct.pack("!ii", length, 196608) for length in (-1, 0, 4, 8, 2**31 - 1)),
        message(b"", struct.pack("!i", 9 << 16)),
        message(b"", struct.pack("!i", 80877102)),
        message(b"", struct.pack("!i", 196608) + b"user\0analyst"),
        startup("analyst")[:-5],
        query(COUNT),
        startup("analyst") + query(COUNT),
        startup("analyst") + parse(COUNT) + bind() + execute() + SYNC,
        startup("analyst") + message(b"p") + query(COUNT),
        startup("analyst") + message(b"p", strings("wrong")) + query(COUNT),
        *(random.randbytes(64) for _ in range(10)),
    ]
    for sent in before_login:
        with Wire(port) as wire:
            said = answer_to(wire, sent)
            assert "D" not in said and "Z" not in said, (sent, said)

    number = parse("SELECT $1::bigint")
    after_login = [
        message(b"?"),
        *(b"Q" + struct.pack("!i", length) for length in (-1, 0, 3)),
        query(COUNT)[:-5],
        message(b"Q", b"SELECT '\xff'\0"),
        *(message(bytes([kind])) + SYNC for kind in b"PBDECFp"),
        message(b"P", strings("", "SELECT 1") + struct.pack("!h", 9)) + SYNC,
        message(b"B", strings("", "") + struct.pack("!hhi", 0, 1, 2**31 - 1)) + SYNC,
        message(b"B", strings("", "") + struct.pack("!hh", -1, -1)) + SYNC,
        message(b"D", b"X\0") + SYNC,
        execute() + SYNC,
        number + bind() + execute() + SYNC,
        number + bind(b"1", b"2") + execute() + SYNC,
        number + bind(b"one") + execute() + SYNC,
        number + bind(b"\1\2\3", binary=True) + execute() + SYNC,
        *(message(bytes([kind]), random.randbytes(24)) + SYNC for kind in b"PBDE" * 5),
    ]
    with port.connect() as bystander:
        for sent in after_login:
            with Wire(port).login() as wire:
                said = answer_to(wire, sent)
                assert "D" not in said, (sent, said)
        same(value(bystander, COUNT), len(port.events))
    port.assert_answers()


if __name__ == "__main__":
    run_scenario(
        logins,
        open_server,
        tls,
        settings,
        report_date,
        transactions,
        message_flow,
        errors,
        cancel,
        streaming,
        query_limits,
        time_limit,
        rate_limit,
        connection_limit,
        client_limits,
        idle_limit,
        message_limit,
        malformed_messages,
    )
