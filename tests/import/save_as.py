"""Saves clean.csv, in the folder given, as pandas, pyarrow, Polars, DuckDB and openpyxl would."""

import csv
import datetime
import os
import sys
from zoneinfo import ZoneInfo

import duckdb
import openpyxl
import pandas
import polars
import pyarrow
import pyarrow.parquet

REPORT_ZONE = ZoneInfo("America/Los_Angeles")


def save_workbooks(rows: list[dict[str, str]]) -> None:
    def cell(name: str, text: str) -> object:
        if name == "time":
            local = datetime.datetime.fromisoformat(text).astimezone(REPORT_ZONE)
            return local.replace(tzinfo=None)
        return int(text) if text.isdigit() and text[0] != "0" else text or None

    header = list(rows[0])
    cells = [[cell(name, text) for name, text in row.items()] for row in rows]
    for name, year in [("dates.xlsx", 1899), ("dates-1904.xlsx", 1904)]:
        book = openpyxl.Workbook()
        if year == 1904:
            book.epoch = datetime.datetime(1904, 1, 1)
        book.worksheets[0].append(["Notes"])
        for title, part in [("First", cells[:1]), ("Rest", cells[1:]), ("Hidden", cells)]:
            sheet = book.create_sheet(title)
            for line in [["Events of March"], [], [None, *header]]:
                sheet.append(line)
            for values in part:
                sheet.append([None, *values])
        book["Hidden"].sheet_state = "hidden"
        book.save(name)

    book = openpyxl.Workbook()
    book.worksheets[0].append(header)
    for values in cells:
        book.worksheets[0].append(values)
    book.worksheets[0].merge_cells("C2:C3")
    book.save("merged.xlsx")

    book = openpyxl.Workbook()
    book.worksheets[0].append(header)
    rounded = [1234567890123456789 if value == "007" else value for value in cells[0]]
    book.worksheets[0].append(rounded)
    for latency in ["1.250", 1.234]:
        book.worksheets[0].append([*cells[0][:-1], latency])
    book.save("ambiguous.xlsx")


def save_parquet() -> None:
    frame = pandas.read_csv("clean.csv", dtype={"user_id": str}, parse_dates=["time"])
    frame.to_parquet("pandas.parquet")
    frame.to_csv("pandas.csv")
    frame.to_json("pandas.json", orient="records", date_format="iso", indent=2)
    local = frame.assign(time=frame["time"].dt.tz_convert(REPORT_ZONE).dt.tz_localize(None))
    local.astype({"event": "category"}).to_parquet("wall-clock.parquet", compression="gzip")
    table = pyarrow.Table.from_pandas(frame)
    pyarrow.parquet.write_table(table, "spark.parquet", flavor="spark", compression="lz4")
    polars.read_parquet("pandas.parquet").write_parquet("polars.parquet")
    duckdb.sql("COPY (FROM 'pandas.parquet') TO 'duckdb.csv'")
    duckdb.sql(
        "COPY (FROM 'pandas.parquet') TO 'hive' (FORMAT parquet, PARTITION_BY (event, mvpd))"
    )


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    with open("clean.csv", encoding="utf-8", newline="") as clean:
        save_workbooks(list(csv.DictReader(clean)))
    save_parquet()
