package warehouse_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestRandomRowsThatAreUsedTwiceAreTheSame(t *testing.T) {
	s, dir := numberSession(t)
	expect(t, s, "CREATE VIEW drawn AS SELECT n, rand() r FROM numbers", "")
	for _, splitBytes := range []string{"0", "1000"} {
		s.Set("quern.sql.split.bytes", splitBytes)
		expect(t, s, "SELECT count(*) FROM drawn a JOIN drawn b ON a.n = b.n AND a.r = b.r", "1000")
		expect(t, s, "WITH a AS (SELECT n FROM numbers WHERE rand() < 0.5), b AS (SELECT n FROM a ORDER BY rand() LIMIT 9)"+
			" SELECT count(*) FROM b JOIN a USING (n) JOIN b c USING (n)", "9")
		expect(t, s, "SELECT count(*) FROM drawn WHERE (SELECT count(*) FROM numbers WHERE n < r) = 1", "1000")
		expect(t, s, "WITH c AS (SELECT * FROM (SELECT rand() r FROM numbers WHERE n < 9) t WHERE (SELECT count(*) FROM numbers WHERE n < r) = 1)"+
			" SELECT count(*) FROM c JOIN c d USING (r)", "9")
		expect(t, s, "CREATE TABLE halves (n INT) PARTITIONED BY (p INT)", "")
		expect(t, s, "FROM drawn INSERT INTO halves PARTITION (p = 0) SELECT n WHERE r < 0.5 INSERT INTO halves PARTITION (p = 1) SELECT n WHERE r >= 0.5", "")
		expect(t, s, "SELECT count(*), count(DISTINCT n) FROM halves", "1000|1000")
		expect(t, s, "DROP TABLE halves", "")
	}
	const values = `NULL, '\\N\n', array(''), map(1, NULL), INTERVAL 1 DAY, create_union(1, 2, 'x')`
	twice := "WITH v AS (SELECT " + values + " FROM numbers LIMIT 1) SELECT a.* FROM v a, v b"
	expect(t, s, twice, answer(t, s, "SELECT "+values))
	expectInPlan(t, s, twice, "stored.rows1")
	expectInPlan(t, s, "SELECT r FROM drawn LIMIT 1", "no job")
	if left, _ := filepath.Glob(filepath.Join(dir, ".quern", "*", "rows-*")); left != nil {
		t.Errorf("%v were left", left)
	}
}

func TestScriptInAMultiInsertRunsOnce(t *testing.T) {
	s, dir := numberSession(t)
	log := filepath.Join(dir, "runs")
	expect(t, s, "CREATE TABLE a (n INT)", "")
	expect(t, s, "FROM (SELECT TRANSFORM (n) USING 'printf x >> "+log+"; cat' AS n FROM numbers) t INSERT INTO a SELECT n INSERT INTO a SELECT -n", "")
	expect(t, s, "SELECT count(*), sum(n) FROM a", "2000|0")
	if runs, err := os.ReadFile(log); string(runs) != "x" {
		t.Errorf("got the runs %q (%v)", runs, err)
	}
}

func TestLargeMovingFramesAgreeWithAJoin(t *testing.T) {
	s, _ := numberSession(t)
	expect(t, s, "CREATE TABLE t AS SELECT n * 3 + k n, if(n % 7 = 0, NULL, n * n % 101 + k) v FROM numbers LATERAL VIEW explode(array(0, 1, 2)) e AS k", "")
	s.Set("quern.sql.operator.bytes", "20000")
	for _, frame := range [][2]int{{70, 0}, {300, 1100}, {0, 5000}} {
		over := fmt.Sprintf("OVER (PARTITION BY n < 200 ORDER BY n ROWS BETWEEN %d PRECEDING AND %d FOLLOWING)", frame[0], frame[1])
		want := answer(t, s, fmt.Sprintf("SELECT a.n, sum(b.v), min(b.v), count(b.v) FROM t a JOIN t b ON (a.n < 200) = (b.n < 200)"+
			" WHERE b.n BETWEEN a.n - %d AND a.n + %d AND a.n %% 97 = 0 GROUP BY a.n ORDER BY 1", frame[0], frame[1]))
		expect(t, s, fmt.Sprintf("SELECT * FROM (SELECT n, sum(v) %s s, min(v) %[1]s m, count(v) %[1]s c FROM t) w WHERE n %% 97 = 0 ORDER BY 1", over), want)
	}
}
