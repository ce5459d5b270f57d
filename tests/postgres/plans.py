"""Seeded random queries, in which joins, groups, windows and subqueries stand within each other.

They look for answers that the optimizer changes. Every relation has the integers `a` and `b` and
the text `c`, each with few values and with nulls.
"""

import random
import re
from collections.abc import Iterator

from tests.postgres.corpus import Query

# `{R}` is a relation, `{P}` a condition on the table `x`, `{J}` one that joins `x` and `y`, `{N}`
# a number of `x`, and `«a¦b»` one of the phrases.
FORMS = {
    "table": [
        "select (media_tokens % 4)::int a, nullif(authn_attempts % 3, 1)::int b, mvpd c "
        "from monthly where requestor_id = 'NEWS'",
        "select * from (values (1, 1, 'AT&T'), (1, null, null), (2, 0, 'x'), (null, 2, 'x'), "
        "(null, null, null), (2, 0, 'x'), (0, 3, 'AT&T')) v(a, b, c)",
        "select n a, «2¦n % 2¦null::int» b, «'x'¦n::text»::text c from generate_series(0, 3) n",
        "select (count(*) % 3)::int a, (count(distinct user_id) % 4)::int b, dc c "
        "from events group by dc",
    ],
    "R": [
        "select * from {R} x where {P}",
        "select * from {R} x where {P} and {P}",
        "select {N} a, {N} b, «x.c¦'x'::text¦coalesce(x.c, 'x')» c from {R} x",
        "select distinct x.a, «x.b¦1» b, x.c from {R} x",
        "select distinct on (x.b) * from {R} x order by b, a «asc¦desc», c",
        "select «x¦y».a, «x¦y».b, «x¦y».c from {R} x «join¦left join¦right join» {R} y on {J}",
        "select «x¦y».a, «x¦y».b, y.c from {R} x «join¦left join» {R} y on {J} where «{J}¦{P}»",
        "select «x¦y».a, y.b, «x¦y».c from {R} x full join {R} y on x.«a¦b» = y.«a¦b»",
        "select x.a, y.b, y.c from {R} x, {R} y where {J} and {J}",
        "select x.a, y.b, y.c from {R} x «join¦left join» lateral "
        "(select * from {R} y where {J} order by a, b, c limit 2) y on true",
        "select x.a, {G} b, «min¦max»(x.c) c from {R} x group by x.a «¦having count(*) > 1»",
        "select {G} a, {G} b, max(x.c) c from {R} x",
        "select x.a, {G} b, x.c from {R} x group by «x.a, x.c¦rollup(x.a, x.c)¦cube(x.a, x.c)»",
        "select x.a, unnest(array[x.a, 1, 2]) b, min(x.c) c from {R} x group by x.a",
        "select x.a, n b, x.c from {R} x, generate_series(1, x.b % 3) n",
        "select x.a, («rank()¦dense_rank()¦count(*)¦sum(x.b)¦max(x.a)» over "
        "(«¦partition by x.c¦partition by x.a» order by x.«a¦b» «asc¦desc» "
        "«¦range 1 preceding¦groups between current row and 1 following»))::int b, x.c from {R} x",
        "select * from {R} x «union¦union all¦except¦except all¦intersect¦intersect all» "
        "select * from {R} y",
        "select * from {R} x order by a «asc¦desc», b «nulls first¦desc», c limit 4 offset «0¦1»",
        "with w as {R} select x.a, y.b, y.c from w x left join w y on {J}",
    ],
    "P": [
        "x.«a¦b» «=¦<>¦>¦is distinct from¦is not distinct from» «0¦1¦2¦x.b»",
        "x.«a¦b¦c» is «null¦not null»",
        "x.c «=¦<>¦like» «'x'¦'AT&T'»",
        "x.«a¦b» «in¦not in» («0, 1¦1, 2, 3, 4¦2, null¦x.b, 1¦0, 5, 6, 7»)",
        "({P} «and¦or» {P})",
        "not ({P})",
        "({P}) is «not true¦null»",
        "case when x.b <> 0 then x.a / x.b > 0 else {P} end",
        "«exists¦not exists» (select from {R} y where {J})",
        "x.«a¦b» «in¦not in¦> any¦>= all» (select y.«a¦b» from {R} y «¦where {J}»)",
        "x.«a¦b» = (select max(y.b) from {R} y where {J})",
    ],
    "J": [
        "x.«a¦b» «=¦=¦is not distinct from¦<» y.«a¦b»",
        "x.c «=¦is not distinct from» y.c",
        "(x.a = y.a «and¦or» «x.b is not distinct from y.b¦y.c = 'x'¦x.b = 1¦y.b is null»)",
    ],
    "N": [
        "«x.a¦x.b¦1¦coalesce(x.a, 0)¦x.a + x.b¦nullif(x.a, 1)»",
        "case when {P} then x.a else 2 end",
        "(select «count(*)¦sum(y.a)»::int from {R} y where {J})",
    ],
    "G": [
        "«count(*)¦count(x.b)¦count(distinct x.b)¦sum(x.b)¦min(x.b)¦sum(distinct x.b)»::int",
        "(count(«*¦distinct x.c») filter (where x.b > 0))::int",
    ],
}


def queries(seed: int, cases: int) -> Iterator[Query]:
    rng = random.Random(seed)
    for _ in range(cases):
        keys = ", ".join(f"{key} {rng.choice(['asc', 'desc'])}" for key in rng.sample("abc", 3))
        sql = f"select * from {grow(rng, 'R', rng.randint(1, 3))} t order by {keys} limit 200"
        yield Query(sql, place="plan")


def grow(rng: random.Random, kind: str, depth: int) -> str:
    forms = FORMS["table" if kind == "R" and depth <= 0 else kind]
    if depth < 0:
        forms = [form for form in forms if not re.search(r"\{[A-Z]\}", form)]
    form = re.sub(r"«([^«»]*)»", lambda words: rng.choice(words[1].split("¦")), rng.choice(forms))
    sql = re.sub(r"\{(\w)\}", lambda slot: grow(rng, slot[1], depth - 1), form)
    return f"({sql})" if kind == "R" else sql
