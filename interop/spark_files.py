"""Spark's half of spark_test.go: check the files under DIR/quern, and write the same under DIR/spark."""

import sys
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession

ROWS = 40_000


def check(path: Path, got: DataFrame, want: DataFrame) -> None:
    if sorted(map(repr, got.select(*want.columns).collect())) != sorted(map(repr, want.collect())):
        sys.exit(f"Spark reads other rows from {path} than were written")
    print(path.name)


def main() -> None:
    root = Path(sys.argv[1])
    spark = (
        SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.sql.warehouse.dir", str(root / "warehouse"))
        .getOrCreate()
    )
    ids = spark.range(0, ROWS, 1, 1)
    lines = ids.selectExpr("concat('línea ', id, ' ', md5(cast(id as string))) as value")
    rows = ids.selectExpr(
        "id", "concat('ñ', id) as name", "if(id % 3 = 0, null, id / 4) as share", "id % 2 = 0 as even",
        "array(id, id + 1) as pair",
    )
    for path in sorted((root / "quern").iterdir()):
        if path.name == "parquet":
            check(path, spark.read.parquet(str(path)), rows)
        else:
            check(path, spark.read.text(str(path)), lines)
    for codec in ["none", "gzip", "deflate", "bzip2", "lz4", "snappy"]:
        lines.write.text(str(root / "spark" / f"text-{codec}"), compression=codec)
    for codec in ["uncompressed", "snappy", "gzip", "zstd", "lz4_raw"]:
        rows.write.parquet(str(root / "spark" / f"parquet-{codec}"), compression=codec)
    spark.stop()


if __name__ == "__main__":
    main()
