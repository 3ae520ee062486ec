"""Has Spark use the metastore at a URI: it checks the tables that Quern made, and makes and changes its own."""

import sys
from datetime import date
from decimal import Decimal

from pyspark.sql import SparkSession

uri, warehouse = sys.argv[1:]
spark = (
    SparkSession.builder.master("local[1]")
    .config("spark.ui.enabled", "false")
    .config("spark.driver.host", "127.0.0.1")
    .config("spark.driver.bindAddress", "127.0.0.1")
    .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1")
    .config("spark.sql.shuffle.partitions", "1")
    .config("spark.sql.warehouse.dir", warehouse)
    .config("spark.hadoop.hive.metastore.uris", uri)
    .config("spark.hadoop.hive.exec.scratchdir", warehouse + "/.scratch")
    .config("spark.hadoop.hive.exec.dynamic.partition.mode", "nonstrict")
    .enableHiveSupport()
    .getOrCreate()
)


def expect(query: str, *want: tuple[object, ...]) -> None:
    got = [tuple(row) for row in spark.sql(query).collect()]
    if sorted(got, key=repr) != sorted(want, key=repr):
        sys.exit(f"{query}\ngot  {got}\nwant {want}")


expect("SHOW DATABASES", ("default",), ("shop",))
expect("SHOW TABLES IN shop", *(("shop", name, False) for name in ("cheap", "notes", "sales")))
expect("SHOW PARTITIONS shop.sales", ("day=2024-01-01/n=9",), ("day=2024-01-01/n=10",), ("day=2024-02-01/n=10",))
expect(
    "SELECT * FROM shop.sales WHERE n > 9 AND day < date'2024-02-01'",
    ("ñu", Decimal("2.50"), ["a", "b"], date(2024, 1, 1), 10),
)
expect("SELECT item FROM shop.sales WHERE n IN (9, 11) OR day = '2024-02-01'", ("tea",), (None,))
expect("SELECT * FROM shop.notes WHERE tag LIKE 'a/%'", ("first", "a/b c"))
expect("SELECT * FROM shop.cheap", ("tea",))

for statement in """
    INSERT INTO shop.sales VALUES ('pie', 4, NULL, date'2024-02-01', 10), ('jam', 5, NULL, date'2024-03-01', 1)
    CREATE DATABASE made
    USE made
    CREATE TABLE draft (id bigint, Name string, Part string) USING parquet PARTITIONED BY (Part)
    INSERT INTO draft VALUES (1, 'one', 'x'), (2, NULL, 'y:z'), (3, 'three', 'gone'), (4, 'four', 'old')
    ALTER TABLE draft DROP PARTITION (Part = 'gone')
    ALTER TABLE draft PARTITION (Part = 'old') RENAME TO PARTITION (Part = 'new')
    ALTER TABLE draft RENAME TO source
    ALTER TABLE source ADD COLUMNS (extra int)
    ALTER TABLE source SET TBLPROPERTIES ('k' = 'v')
    ANALYZE TABLE source COMPUTE STATISTICS NOSCAN
    CREATE TABLE plain (id int) PARTITIONED BY (p int) ROW FORMAT DELIMITED FIELDS TERMINATED BY ','
    INSERT INTO plain VALUES (1, 7), (2, 8)
    ALTER TABLE plain ADD PARTITION (p = 9)
    CREATE TABLE nested USING json PARTITIONED BY (p) AS SELECT 1L AS Id, map('k', array(named_struct('D', 1.5))) AS m, 5 AS p
    CREATE TABLE commas USING csv AS SELECT 1 AS id
    CREATE TABLE columnar (id int) STORED AS ORC
    CREATE VIEW named AS SELECT id, Name FROM source WHERE Name IS NOT NULL
    CREATE DATABASE doomed
    CREATE TABLE doomed.t USING parquet AS SELECT 1 AS id
    DROP DATABASE doomed CASCADE
""".strip().splitlines():
    spark.sql(statement)
expect("SELECT id FROM source", (1,), (2,), (4,))
expect("SHOW VIEWS", ("made", "named", False))
expect("SHOW USER FUNCTIONS")
