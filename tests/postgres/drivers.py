"""Each driver lists the tables, and runs a query with parameters that a recount can check."""

import asyncio
import csv
import os
import subprocess
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import asyncpg
import pandas as pd
import psycopg2
import sqlalchemy as sa

from tests.postgres.port import CABLE, PATIENCE, TABLES, Port, per_day, run_scenario, same

LIST_TABLES = (
    "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1"
)
# Jdbc.java has the same query and parameters.
PICK = (
    "SELECT id, time, day, latency_ms FROM events "
    "WHERE mvpd = {} AND latency_ms >= {} AND day >= {} AND time < {} AND latency_ms < {} "
    "ORDER BY time, id"
)
FIRST_DAY = date(2026, 2, 27)
END = datetime(2026, 3, 2, 12, 30, 15, 250_000, UTC)
SLOWEST = Decimal("5000.5")
MVPD_COMMENT = "The viewer's pay-TV provider"
DAILY_COMMENT = "A day of one requestor and MVPD"


def parameters(fastest: int) -> tuple[Any, ...]:
    return CABLE, fastest, FIRST_DAY, END, SLOWEST


def picked(port: Port, fastest: int) -> list[tuple[Any, ...]]:
    rows = [
        (event["id"], event["time"], event["day"], event["latency_ms"])
        for event in sorted(port.events, key=lambda event: (event["time"], event["id"]))
        if event.get("mvpd") == CABLE
        and fastest <= event.get("latency_ms", -1) < SLOWEST
        and event["day"] >= FIRST_DAY
        and event["time"] < END
    ]
    assert len(rows) > 10, "too few events to tell anything"
    return rows


def output_of(command: list[str], script: str = "") -> str:
    ran = subprocess.run(command, input=script, capture_output=True, text=True, timeout=PATIENCE)
    assert ran.returncode == 0, f"{script}\n{ran.stdout}\n{ran.stderr}"
    return ran.stdout


def psql(port: Port) -> None:
    def rows(script: str, *flags: str) -> list[dict[str, str]]:
        command = ["psql", "-X", "--csv", "-v", "ON_ERROR_STOP=1", *flags, port.url_of()]
        return list(csv.DictReader(output_of(["env", "LC_ALL=C", *command], script).splitlines()))

    same(
        [(row["Schema"], row["Name"], row["Type"]) for row in rows(r"\dt")],
        [("public", name, "table") for name in TABLES],
    )
    assert DAILY_COMMENT in rows(r"\dt+ daily")[0]["Description"]
    types = {row["Column"]: row["Type"] for row in rows(r"\d events")}
    same(
        [types[name] for name in ("time", "day", "latency_ms", "mvpd")],
        ["timestamp with time zone", "date", "bigint", "text"],
    )
    daily = {row["Column"]: row for row in rows(r"\d+ daily")}
    same(daily["authz_conversion"]["Type"], "double precision")
    same(daily["mvpd"]["Description"], MVPD_COMMENT)
    assert all(row["Description"] for row in daily.values()), daily
    same([row["Name"] for row in rows(r"\dn")], ["public"])
    assert "esm" in [row["Name"] for row in rows(r"\l")]
    assert "analyst" in [row["Role name"] for row in rows(r"\du")]
    for nothing_of_the_kind in (r"\dv", r"\di"):
        same(rows(nothing_of_the_kind, "--quiet"), [])
    rows(r"\df")

    variables = [f"--set=p{n}={each}" for n, each in enumerate(parameters(3))]
    found = rows(PICK.format(":'p0'", ":p1", ":'p2'", ":'p3'", ":p4"), *variables)
    same(
        [(row["id"], datetime.fromisoformat(row["time"]), row["day"]) for row in found],
        [(id, time, str(day)) for id, time, day, _ in picked(port, 3)],
    )


def psycopg_3(port: Port) -> None:
    with port.connect(autocommit=False) as connection:
        same(connection.execute(LIST_TABLES).fetchall(), [(name,) for name in TABLES])
        for mark, binary in [("%t", False), ("%b", True)]:
            for fastest, prepare in enumerate([False, True, True]):
                cursor = connection.execute(
                    PICK.format(*[mark] * 5), parameters(fastest), prepare=prepare, binary=binary
                )
                same(cursor.fetchall(), picked(port, fastest))
                same(
                    [column.type_display for column in cursor.description or []],
                    ["text", "timestamptz", "date", "int8"],
                )

            values = ("Télé 'Nord'", -(2**62), 0.1, True, Decimal("-12.50"), FIRST_DAY, END)
            echoed = (*values, END.replace(tzinfo=None), timedelta(days=2, seconds=3), None)
            types = (
                "text bigint float8 boolean numeric(9,2) date timestamptz timestamp interval text"
            )
            casts = ", ".join(f"{mark}::{name}" for name in types.split())
            same(connection.execute(f"SELECT {casts}", echoed, binary=binary).fetchall(), [echoed])

            listed = connection.execute(
                f"SELECT count(*) FROM events WHERE mvpd = ANY({mark})", [[CABLE, "007"]]
            )
            expected = sum(event.get("mvpd") in (CABLE, "007") for event in port.events)
            same(listed.fetchall(), [(expected,)])

        with connection.cursor("named") as named:
            named.execute(PICK.format(*["%s"] * 5), parameters(0))
            same(named.fetchmany(4), picked(port, 0)[:4])
            same(named.fetchall(), picked(port, 0)[4:])
        # With statements prepared, this also sends DEALLOCATE ALL.
        connection.rollback()


def psycopg_2(port: Port) -> None:
    connection = psycopg2.connect(port.url_of())
    connection.set_session(readonly=True, isolation_level="REPEATABLE READ")
    with connection, connection.cursor() as cursor:
        cursor.execute(LIST_TABLES)
        same(cursor.fetchall(), [(name,) for name in TABLES])
        cursor.execute(PICK.format(*["%s"] * 5), parameters(2))
        same(cursor.fetchall(), picked(port, 2))
        same(cursor.rowcount, len(picked(port, 2)))
    with connection, connection.cursor("named") as named:
        named.itersize = 7
        named.execute(PICK.format(*["%s"] * 5), parameters(1))
        same(list(named), picked(port, 1))
    connection.close()


def async_pg(port: Port) -> None:
    """It sends no types, and encodes each parameter as the type that the server describes."""

    async def ask() -> None:
        # A pool resets each connection that it takes back.
        async with asyncpg.create_pool(port.url_of(), min_size=1, max_size=1) as pool:
            same([name for (name,) in await pool.fetch(LIST_TABLES)], TABLES)
            async with pool.acquire() as connection:
                pick = await connection.prepare(PICK.format("$1", "$2", "$3", "$4", "$5::numeric"))
                same(
                    [each.name for each in pick.get_parameters()],
                    ["text", "int8", "date", "timestamptz", "numeric"],
                )
                same([tuple(row) for row in await pick.fetch(*parameters(1))], picked(port, 1))
                async with connection.transaction():
                    rows = [tuple(row) async for row in pick.cursor(*parameters(2), prefetch=5)]
                same(rows, picked(port, 2))
            first = await pool.fetch("SELECT id FROM events ORDER BY time, id LIMIT $1", 3)
            in_order = sorted((event["time"], event["id"]) for event in port.events)
            same([id for (id,) in first], [id for _, id in in_order[:3]])

    asyncio.run(ask())


def sqlalchemy_with_pandas(port: Port) -> None:
    for driver in ("psycopg", "psycopg2"):
        engine = sa.create_engine(port.url_of().replace("://", f"+{driver}://"))
        inspector = sa.inspect(engine)
        assert "public" in inspector.get_schema_names()
        same(sorted(inspector.get_table_names()), TABLES)
        same(inspector.get_view_names(), [])
        same([inspector.has_table(name) for name in ("daily", "weekly")], [True, False])
        assert DAILY_COMMENT in str(inspector.get_table_comment("daily")["text"])
        columns = {column["name"]: column for column in inspector.get_columns("events")}
        same(columns["mvpd"]["comment"], MVPD_COMMENT)
        same(
            [
                columns[name]["type"].compile(engine.dialect)
                for name in ("time", "day", "latency_ms", "mvpd")
            ],
            ["TIMESTAMP WITH TIME ZONE", "DATE", "BIGINT", "TEXT"],
        )

        daily = sa.Table("daily", sa.MetaData(), autoload_with=engine)
        query = sa.select(daily.c.day, sa.func.sum(daily.c["count"])).where(daily.c.mvpd == CABLE)
        with engine.connect() as connection:
            found = connection.execute(query.group_by(daily.c.day).order_by(daily.c.day).limit(3))
            cable = [event for event in port.events if event.get("mvpd") == CABLE]
            same([tuple(row) for row in found], per_day(cable)[:3])

        frame = pd.read_sql(
            sa.text(PICK.format(*(f":{name}" for name in "abcde"))),
            engine,
            params=dict(zip("abcde", parameters(4), strict=True)),
        )
        same(list(frame.itertuples(index=False, name=None)), picked(port, 4))
        totals = pd.read_sql_table("daily", engine).groupby("day")["count"].sum()
        same([(day.date(), count) for day, count in totals.items()], per_day(port.events))
        engine.dispose()


def jdbc(port: Port) -> None:
    program = Path(__file__).with_name("Jdbc.java")
    # Far from UTC and from the report zone: the driver makes it the session's zone.
    java = ["java", "-Duser.timezone=Asia/Tokyo", "-cp", os.environ["JDBC_DRIVER"], str(program)]
    said: dict[str, list[list[str]]] = {}
    for line in output_of([*java, f"jdbc:{port.url}"]).splitlines():
        topic, *cells = line.split("\t")
        said.setdefault(topic, []).append(cells)

    same(said["product"], [["PostgreSQL", "15"]])
    assert ["esm"] in said["catalog"] and ["public"] in said["schema"], said
    same([name for name, _ in said["table"]], TABLES)
    assert DAILY_COMMENT in said["table"][0][1]
    columns = {name: rest for name, *rest in said["column"]}
    same(columns["mvpd"], ["text", MVPD_COMMENT])
    types = ["text", "timestamptz", "date", "int8"]
    names = ["id", "time", "day", "latency_ms"]
    same([columns[name][0] for name in names], types)
    same(said["result"], [list(pair) for pair in zip(names, types, strict=True)])
    same({"key", "index", "reference"} & said.keys(), set())
    assert {*types, "float8"} <= {name for (name,) in said["type"]}

    for topic, fastest in [*((f"run {n}", n) for n in range(7)), ("fetched", 0)]:
        rows = [
            (id, datetime.fromisoformat(time), date.fromisoformat(day), int(latency))
            for id, time, day, latency in said[topic]
        ]
        same(rows, picked(port, fastest))


if __name__ == "__main__":
    run_scenario(psql, psycopg_3, psycopg_2, async_pg, sqlalchemy_with_pandas, jdbc)
