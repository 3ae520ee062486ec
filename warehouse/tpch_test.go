package warehouse_test

import (
	"database/sql"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quern-mr/quern/warehouse"
)

func benchmarkSQL(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("../bench/tpch/" + name + ".sql")
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSuffix(strings.TrimSpace(string(text)), ";")
}

// tinyTPCH returns each table's rows as SQL. They are mostly drawn from what the queries look for, so that none comes up empty.
func tinyTPCH() map[string][]string {
	const suppliers, parts, customers, orders = 24, 90, 60, 400
	random, tables := rand.New(rand.NewPCG(1, 1)), map[string][]string{}
	add := func(table string, values ...any) {
		cells := make([]string, len(values))
		for i, v := range values {
			if cells[i] = fmt.Sprint(v); v == cells[i] {
				cells[i] = "'" + cells[i] + "'"
			}
		}
		tables[table] = append(tables[table], "("+strings.Join(cells, ", ")+")")
	}
	pick := func(choices string) string {
		all := strings.Split(choices, ",")
		return all[random.IntN(len(all))]
	}
	money := func(limit int) float64 { return float64(random.IntN(100*limit)) / 100 }
	day := func(n int) string { return time.Date(1993, 6, 1+n, 0, 0, 0, 0, time.UTC).Format(time.DateOnly) }
	supplierOf := func(part, i int) int { return (part + 7*i) % suppliers }

	for i, name := range []string{"EUROPE", "AMERICA", "ASIA"} {
		add("region", i, name, "")
	}
	for i, name := range []string{"FRANCE", "GERMANY", "BRAZIL", "CANADA", "CHINA", "SAUDI ARABIA"} {
		add("nation", i, name, i/2, "")
	}
	for i := range suppliers {
		add("supplier", i, fmt.Sprint("Supplier#", i), "Mill Lane", i%6, "10-1", money(9000), pick("fine,good,calm,Customer has Complaints"))
	}
	for i := range customers {
		add("customer", i, fmt.Sprint("Customer#", i), "High Street", i%6, pick("13-1,31-2,44-3"), money(9000), pick("BUILDING,MACHINERY"), "")
	}
	for i := range parts {
		add("part", i, pick("forest green,pale green,rose"), "Maker", pick("Brand#12,Brand#23,Brand#45"),
			pick("ECONOMY ANODIZED STEEL,PROMO PLATED BRASS,MEDIUM POLISHED TIN"), []int{3, 9, 15}[i%3], pick("SM CASE,MED BOX"), money(900), "")
		for j := range 3 {
			add("partsupp", i, supplierOf(i, j), random.IntN(200), money(900), "")
		}
	}
	for i := range orders {
		placed := random.IntN(1200)
		add("orders", i, random.IntN(customers*2/3), pick("F,O"), money(400_000), day(placed), pick("1-URGENT,2-HIGH,5-LOW"), "Clerk", 0, pick("none,quick,special long requests"))
		for line := range []int{1, 2, 3, 12}[i%4] {
			part, shipped := random.IntN(parts), placed+random.IntN(90)
			add("lineitem", i, part, supplierOf(part, random.IntN(3)), line, 1+random.IntN(50), money(90_000), float64(random.IntN(11))/100, float64(random.IntN(9))/100,
				pick("A,N,R"), pick("F,O"), day(shipped), day(placed+45), day(shipped+1+random.IntN(30)), pick("DELIVER IN PERSON,NONE"), pick("AIR,MAIL,SHIP"), "")
		}
	}
	return tables
}

// forSQLite rewrites dates, which SQLite keeps as text, and sums of constants, which it does not compute exactly.
func forSQLite(query string) string {
	for _, rule := range [][2]string{
		{`DATE ('[\d-]+') ([+-]) INTERVAL '(\d+)' (\w+)`, "date($1, '$2$3 $4')"}, {`DATE ('[\d-]+')`, "$1"},
		{`extract\(YEAR FROM (\w+)\)`, "substr($1, 1, 4)"}, {`0\.06 [+-] 0\.01`, "round($0, 2)"},
		{`EXTERNAL |STORED AS.*`, ""}, {`\bSTRING\b|\bDATE\b`, "TEXT"}, {`DECIMAL\(15,2\)`, "REAL"},
	} {
		query = regexp.MustCompile(rule[0]).ReplaceAllString(query, rule[1])
	}
	return query
}

func sqliteCells(t *testing.T, db *sql.DB, query string) (cells []string) {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), forSQLite(query))
	if err != nil {
		t.Fatalf("SQLite: %.200s: %v", query, err)
	}
	defer rows.Close()
	names, _ := rows.Columns()
	for rows.Next() {
		row, targets := make([]string, len(names)), make([]any, len(names))
		for i := range row {
			targets[i] = &row[i] // a NULL is refused: it would mean that the tables have nothing for the query
		}
		if err := rows.Scan(targets...); err != nil {
			t.Fatalf("SQLite: %s: %v", query, err)
		}
		cells = append(cells, row...)
	}
	if err := rows.Err(); err != nil {
		t.Fatal(err)
	}
	return cells
}

func closeEnough(a, b string) bool {
	x, xErr := strconv.ParseFloat(a, 64)
	y, yErr := strconv.ParseFloat(b, 64)
	return a == b || xErr == nil && yErr == nil && math.Abs(x-y) < 2e-6
}

func TestTPCHAgreesWithSQLite(t *testing.T) {
	options := warehouse.Options{Dir: t.TempDir()}
	manyTasks := []string{"quern.sql.split.bytes=2000", "hive.tez.bigtable.minsize.semijoin.reduction=0"}
	sessions := map[string]*warehouse.Session{"one task": sessionWith(t, options, "hivevar:data="+t.TempDir()), "map joins": sessionWith(t, options, manyTasks...)}
	if !testing.Short() {
		sessions["spilling shuffle joins"] = sessionWith(t, options, append(manyTasks, "hive.auto.convert.join=false", "quern.sql.operator.bytes=20000")...)
	}
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	db.SetMaxOpenConns(1) // each connection would have its own tables

	statements := strings.Split(benchmarkSQL(t, "tables"), ";")
	for table, rows := range tinyTPCH() {
		for part := range slices.Chunk(rows, 600) { // a file each
			statements = append(statements, "INSERT INTO "+table+" VALUES "+strings.Join(part, ", "))
		}
	}
	for _, statement := range statements {
		expect(t, sessions["one task"], statement, "")
		sqliteCells(t, db, statement)
	}
	for number := 1; number <= 22; number++ {
		query := benchmarkSQL(t, fmt.Sprintf("q%02d", number))
		want := sqliteCells(t, db, query)
		if len(want) == 0 {
			t.Errorf("query %d has no rows to compare", number)
		}
		for name, session := range sessions {
			if got := strings.Split(strings.ReplaceAll(answer(t, session, query), "\n", "|"), "|"); !slices.EqualFunc(got, want, closeEnough) {
				t.Errorf("query %d with %s:\n got %q\nwant %q", number, name, got, want)
			}
		}
	}
}
