-- What each client of quern serve creates. A semicolon at the end of a line ends a statement.
CREATE TABLE every_type (
  id INT COMMENT 'the key', b BOOLEAN, ti TINYINT, si SMALLINT, bi BIGINT, f FLOAT, d DOUBLE, de DECIMAL(20,3),
  s STRING, vc VARCHAR(7), c CHAR(2), bin BINARY, da DATE, ts TIMESTAMP,
  a ARRAY<INT>, m MAP<STRING,INT>, st STRUCT<x:INT,y:STRING>
) COMMENT 'one of each' STORED AS PARQUET;
INSERT INTO every_type SELECT 1, true, -128, -32768, 9223372036854775807, 1.1, -2.5E-300, -12345678901234567.891BD,
  'ñ 日本 😀', 'varchar', 'ch', unhex('00FF80'), DATE '1969-12-31', TIMESTAMP '2024-02-29 12:34:56.789',
  array(1, NULL), map('k', 2), named_struct('x', 3, 'y', 'z');
INSERT INTO every_type (id) VALUES (2);
CREATE VIEW thousand AS SELECT n FROM (SELECT split(space(999), ' ') AS parts) p LATERAL VIEW posexplode(parts) e AS n, part;
CREATE TABLE million AS SELECT a.n * 1000 + b.n AS n FROM thousand a CROSS JOIN thousand b;
