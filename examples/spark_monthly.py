"""Recomputes `monthly` from `events` with Apache Spark, and compares every cell.

Usage: spark_monthly.py DATA_DIRECTORY
"""

import sys
from pathlib import Path

from delta import configure_spark_with_delta_pip
from pyspark.sql import SparkSession

MONTHLY = """
SELECT *,
       try_divide(authn_successful, authn_attempts) AS authn_conversion,
       try_divide(authz_successful, authz_attempts) AS authz_conversion
FROM (
    SELECT trunc(day, 'month') AS month, requestor_id, nullif(mvpd, 'None') AS mvpd,
           count(*) AS count,
           count_if(event = 'authn_attempt') AS authn_attempts,
           count_if(event = 'authn_pending') AS authn_pending,
           count_if(event = 'authn_granted') AS authn_successful,
           count_if(event = 'authn_failed') AS authn_failed,
           count_if(event = 'authz_attempt') AS authz_attempts,
           count_if(event = 'authz_granted') AS authz_successful,
           count_if(event = 'authz_denied') AS authz_failed,
           count_if(event = 'authz_rejected') AS authz_rejected,
           count_if(event = 'play_request') AS media_tokens,
           coalesce(sum(latency_ms) FILTER (WHERE startswith(event, 'authz')), 0) AS authz_latency,
           count_if(event = 'authn_granted' AND cdt IS NOT NULL) AS clientless_tokens,
           count_if(event = 'authn_failed' AND cdt IS NOT NULL) AS clientless_failures,
           count(DISTINCT user_id) FILTER (WHERE event <> 'authn_attempt') AS unique_accounts
    FROM events
    GROUP BY 1, 2, 3
)
"""


def main(data: str) -> int:
    builder = (
        SparkSession.builder.config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.databricks.delta.snapshotPartitions", "4")
        .config("spark.sql.extensions", "io.delta.sql.DeltaSparkSessionExtension")
        .config(
            "spark.sql.catalog.spark_catalog", "org.apache.spark.sql.delta.catalog.DeltaCatalog"
        )
    )
    spark = configure_spark_with_delta_pip(builder).getOrCreate()
    root = data if "://" in data else Path(data).resolve()
    spark.read.format("delta").load(f"{root}/events").createOrReplaceTempView("events")
    stored = spark.read.format("delta").load(f"{root}/monthly")
    recounted = spark.sql(MONTHLY).select(*stored.columns)

    theirs, ours = set(recounted.collect()), stored.collect()
    for row in theirs.difference(ours):
        print("only in the recount:", row)
    for row in set(ours) - theirs:
        print("only in monthly:", row)
    same = theirs == set(ours) and len(theirs) == len(ours)
    print(f"Spark {spark.version}: {len(theirs)} rows recounted, {len(ours)} in monthly;", end=" ")
    print("they agree" if same else "they differ")
    return 0 if same else 1


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1]))
