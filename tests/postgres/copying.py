"""`COPY … TO STDOUT` gives the bytes that a real PostgreSQL gives."""

import csv

import psycopg

from tests.postgres import servers
from tests.postgres.drivers import output_of
from tests.postgres.port import Connection, Port, refusal, run_scenario, same

ROWS = r"""SELECT * FROM (VALUES
    (1::bigint, 'a,"b";c', date '2026-03-01', 0.5::float8, 12.50, true, ARRAY['x', 'y z']),
    (-2, E'tab\t line\n\r back\\ \b\f', NULL, NULL, 0.05, false, NULL),
    (NULL, '', '1969-12-31', 1e-7, NULL, NULL, '{}'),
    (4, 'none', NULL, NULL, -3000.00, NULL, ARRAY['Télé', NULL])
) v(n, "a, b", day, x, price, truth, list)"""
OPTIONS = [
    "",
    "CSV HEADER",
    "WITH DELIMITER AS ';' NULL AS 'none' CSV",
    "(FORMAT csv, HEADER false, DELIMITER E'\\t')",
    "WITH (FORMAT text, HEADER, DELIMITER ',', ENCODING 'UTF8')",
    '(FORMAT "binary")',
    "BINARY",
]


def copied(connection: Connection, sql: str) -> tuple[list[bytes], int]:
    with connection.cursor() as cursor:
        with cursor.copy(sql) as copy:
            messages = [bytes(data) for data in copy]
        return messages, cursor.rowcount


def formats(port: Port) -> None:
    with (
        servers.cluster() as url,
        psycopg.connect(url + "postgres") as theirs,
        port.connect() as ours,
    ):
        for query in (ROWS, f"{ROWS} WHERE false", r"SELECT '\.' AS only_column"):
            for options in OPTIONS:
                sql = f"COPY ({query}) TO STDOUT {options}"
                same((sql, copied(ours, sql)), (sql, copied(theirs, sql)))
        refusal(ours, "COPY (SELECT 1) TO STDOUT (FORMAT csv, FORCE_QUOTE *)", "0A000")
        refusal(ours, "COPY (DELETE FROM events RETURNING id) TO STDOUT", "0A000")

    own = sorted(event["id"] for event in port.events if event["requestor_id"] == "NEWS")
    for source in ("events", "public.events (mvpd, id)", "(SELECT id FROM events)"):
        script = rf"\copy {source} TO STDOUT CSV HEADER"
        lines = output_of(["psql", "-X", "-v", "ON_ERROR_STOP=1", port.url_of("news")], script)
        same(sorted(row["id"] for row in csv.DictReader(lines.splitlines())), own)


if __name__ == "__main__":
    run_scenario(formats)
