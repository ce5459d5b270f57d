"""Reads a file of queries, one to a line.

-- A comment.
SET TIME ZONE 'Asia/Tokyo'      the zone of the lines after it; a file starts in UTC
refused: SELECT ...             PostgreSQL answers it, and we must refuse it with a hint
word<TAB>SELECT ...             what precedes a tab is ignored, and so is a header of `query`
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).with_name("queries")


@dataclass(frozen=True)
class Query:
    sql: str
    zone: str = "UTC"
    place: str = ""
    refused: bool = False

    @property
    def ordered(self) -> bool:
        """Whether it has an ORDER BY outside all parentheses."""
        outer = re.sub(r"'[^']*'|\"[^\"]*\"", "", self.sql)
        removed = 1
        while removed:
            outer, removed = re.subn(r"\([^()]*\)", " ", outer)
        return re.search(r"\border\s+by\b", outer, re.IGNORECASE) is not None

    def __str__(self) -> str:
        zone = "" if self.zone == "UTC" else f" [{self.zone}]"
        return f"{self.place}{zone}: {self.sql}"


def read(path: Path) -> Iterator[Query]:
    zone = "UTC"
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        sql = line.split("\t", 1)[-1].strip()
        if sql in ("", "query") or sql.startswith("--"):
            continue
        if setting := re.fullmatch(r"SET TIME ZONE '(.+)';?", sql, re.IGNORECASE):
            zone = setting[1]
            continue
        refused = sql.startswith("refused: ")
        yield Query(sql.removeprefix("refused: "), zone, f"{path.name}:{number}", refused)
