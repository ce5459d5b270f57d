"""Asks `esm` and a real PostgreSQL the same queries, and prints each difference.

    python -m tests.postgres.compare target/debug/esm queries --only to_char
    python -m tests.postgres.compare target/debug/esm expressions --seed 7 --cases 5000
    python -m tests.postgres.compare target/debug/esm plans --seed 7 --cases 2000 --ways port
    python -m tests.postgres.compare target/debug/esm released

After adding a query, run `queries --ways scrambled`: it shows an answer that is a matter of chance.
"""

import argparse
import re
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tests.postgres import corpus, differences, expressions, plans, released, servers
from tests.postgres.corpus import Query
from tests.postgres.expressions import Batch, Expression
from tests.postgres.ways import Http, Port, Refusal

Verdicts = Iterator[tuple[Query, list[str]]]


@dataclass
class Comparison:
    postgres: Port
    ways: dict[str, Port | Http]

    def of_query(self, query: Query) -> list[str]:
        theirs = self.postgres.ask(query)
        if isinstance(theirs, Refusal):
            return [f"an error in the corpus, since PostgreSQL refuses it: {theirs.message}"]
        return [
            f"{name}: {line}"
            for name, way in self.ways.items()
            for line in differences.of_answers(query, theirs, way.ask(query))
        ]

    def of_batch(self, batch: Batch, only: str) -> Verdicts:
        kept = [e for e in batch.expressions if only in e.sql.lower() and self.is_fair(batch, e)]
        if not kept:
            return
        together = self.of_query(batch.query(kept))
        alone = [self.of_expression(batch, e) if together else (batch.query([e]), []) for e in kept]
        yield from alone
        if together and not any(found for _, found in alone):
            yield batch.query(kept), together

    def of_expression(self, batch: Batch, expression: Expression) -> tuple[Query, list[str]]:
        """Narrows a difference down to the innermost operand that has one."""
        query = batch.query([expression])
        found = self.of_query(query)
        for operand in expression.operands if found else ():
            if operand.operands and self.is_fair(batch, operand):
                inner, found_inside = self.of_expression(batch, operand)
                if found_inside:
                    return inner, found_inside
        return query, found

    def is_fair(self, batch: Batch, expression: Expression) -> bool:
        """Whether PostgreSQL answers it, with no date outside the years 1900 to 2099."""
        answer = self.postgres.ask(batch.query([expression]))
        if isinstance(answer, Refusal):
            return False
        return not re.search(r"\b(?!19|20)\d{4,}-\d\d-\d\d", str(answer.rows))


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("binary", type=Path)
    modes = ["queries", "expressions", "plans", "released"]
    add("mode", nargs="?", default="queries", choices=modes)
    add("--only", default="", type=str.lower, help="keep those with this in their text or place")
    add("--file", type=Path, action="append", help="a corpus in place of those in queries/")
    add("--seed", type=int, default=1, help="of the expressions or plans")
    add("--cases", type=int, default=600, help="how many of those to draw")
    add("--ways", nargs="+", default=["port", "http"], choices=["port", "http", "scrambled"])
    add("--pin", action="store_true", help="in the mode `released`, record this binary's answers")
    return parser.parse_args()


def verdicts(options: argparse.Namespace, stack: ExitStack) -> Verdicts:
    def chosen(files: list[Path]) -> list[Query]:
        queries = (query for file in options.file or files for query in corpus.read(file))
        return [query for query in queries if options.only in str(query).lower()]

    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="esm-compare-")))
    with_port = options.mode != "released" and "port" in options.ways
    urls = stack.enter_context(servers.esm(options.binary.resolve(), folder, with_port=with_port))
    http = Http(urls[0])
    if options.mode == "released" and not options.pin:
        return released.check(chosen([released.QUERIES]), http)

    data = folder / "data"
    postgres = Port(stack.enter_context(servers.postgres(data)))
    if options.mode == "released":
        return released.pin(http, postgres)

    ways: dict[str, Port | Http] = {}
    if with_port:
        ways["port"] = Port(f"{urls[1]}?user=analyst")
    if "http" in options.ways:
        ways["http"] = http
    if "scrambled" in options.ways:
        ways["scrambled"] = Port(stack.enter_context(servers.postgres(data, scrambled=True)))
    comparison = Comparison(postgres, ways)
    if options.mode == "expressions":
        batches = expressions.batches(options.seed, options.cases)
        return (verdict for b in batches for verdict in comparison.of_batch(b, options.only))
    if options.mode == "plans":
        drawn = plans.queries(options.seed, options.cases)
        return ((query, comparison.of_query(query)) for query in drawn)
    files = sorted(set(corpus.FOLDER.glob("*.sql")) - {released.QUERIES})
    return ((query, comparison.of_query(query)) for query in chosen(files))


def main() -> int:
    # Leave by an exception, which stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    options = arguments()
    compared = different = 0
    with ExitStack() as stack:
        for query, found in verdicts(options, stack):
            compared += 1
            if found:
                different += 1
                print(query, *found, sep="\n    ", flush=True)
    print(f"{options.mode}: {compared} compared, {different} different")
    return 1 if different or not compared else 0


if __name__ == "__main__":
    sys.exit(main())
