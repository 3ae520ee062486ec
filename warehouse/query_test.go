package warehouse_test

import (
	"strings"
	"testing"

	"github.com/quern-mr/quern/warehouse"
)

// TestQueriesBeyondSQLite covers what the random queries cannot: Hive's own clauses, and what depends on row order.
func TestQueriesBeyondSQLite(t *testing.T) {
	session := sessionWith(t, warehouse.Options{Dir: t.TempDir()})
	for _, c := range []struct{ statement, want string }{
		{"create table sales (id int, shop string, amount int, tags string)", ""},
		{"insert into sales values (1, 'a', 10, 'x,y'), (2, 'a', null, 'y'), (3, 'a', 30, null), (4, 'b', 5, 'z'), (5, 'b', 5, 'x')", ""},

		// Windows.
		{"select row_number() over (partition by shop order by id desc) from sales order by id", "3; 2; 1; 2; 1"},
		{"select lag(amount, 1, -1) over w, lead(id, 2) over w from sales window w as (partition by shop order by id) order by id", "-1 3; 10 NULL; NULL NULL; -1 NULL; 5 NULL"},
		{"select sum(amount) over (order by id rows between 1 preceding and 1 following) from sales order by id", "10; 40; 35; 40; 10"},
		{"select count(*) over (order by id rows between 2 preceding and 1 preceding) from sales order by id", "0; 1; 2; 2; 2"},
		{"select last_value(amount, true) over (order by id), first_value(amount) over (order by id rows 1 preceding) from sales order by id", "10 10; 10 10; 30 NULL; 5 30; 5 5"},
		{"select ntile(2) over (order by id), percent_rank() over (order by amount), cume_dist() over (order by amount) from sales order by id", "1 0.75 0.8; 1 0.0 0.2; 1 1.0 1.0; 2 0.25 0.6; 2 0.25 0.6"},
		{"select count(distinct amount) over (partition by shop) from sales order by id", "2; 2; 2; 1; 1"},
		{"select shop, sum(sum(amount)) over (order by shop) from sales group by shop order by shop", "a 40; b 50"},
		{"select id from sales order by rank() over (order by amount desc nulls first), id", "2; 3; 1; 4; 5"},
		{"select max(id) id, rank() over (order by id desc) from sales group by shop order by 1", "3 2; 5 1"},

		// CTEs, views and macros.
		{"with t as (select shop, sum(amount) n from sales group by shop) select x.shop from t x join t y on x.n > y.n", "a"},
		{"with sales as (select max(id) id from sales) select * from sales", "5"},
		{"with t as (select 1 n) select * from (with t as (select n + 1 n from t) select * from t) u, t", "2 1"},
		{"create view big as with t as (select * from sales where amount > 9) select id from t", ""},
		{"with sales as (select 1 n) select * from big order by id", "1; 3"},
		{"create temporary macro twice(x int) x * 2", ""},
		{"select twice(twice(id)) from big order by 1 desc", "12; 4"},

		// Lateral views.
		{"select id, tag from sales lateral view explode(split(tags, ',')) t as tag where id < 4 order by id, tag", "1 x; 1 y; 2 y"},
		{"select id, tag from sales lateral view outer explode(split(tags, ',')) t as tag where tag is null", "3 NULL"},
		{"select pos, val, n from sales lateral view posexplode(split(tags, ',')) t lateral view explode(array(pos, 9)) u as n where id = 1 order by pos, n", "0 x 0; 0 x 9; 1 y 1; 1 y 9"},
		{"select explode(map(shop, id)) as (k, v) from sales order by v limit 3, 1", "b 4"},

		// Grouping sets and set operations.
		{"select shop, grouping(shop), count(distinct amount), count(*) from sales group by rollup (shop) order by shop", "NULL 1 3 5; a 0 2 3; b 0 1 2"},
		{"select grouping__id, count(*) from sales where id > 3 group by shop, amount with cube order by 1", "0 2; 1 2; 2 2; 3 2"},
		{"select count(distinct shop, amount), count(distinct shop), collect_set(id) from sales where id < 0", "0 0 []"},
		{"select count(distinct shop, amount), count(distinct shop) from sales", "3 2"},
		{"select shop from sales except all select shop from sales where id in (1, 4) order by shop", "a; a; b"},
		{"select shop from sales intersect all select 'a' from big", "a; a"},
		{"select id, amount from big right join (select id, amount from sales where id < 3) s using (id) order by id", "1 10; 2 NULL"},
		{"from uniquejoin preserve big b (b.id), sales s (s.id + 2), big c (c.id) select b.id, s.id, c.id order by b.id", "1 NULL 1; 3 1 3"},

		// Conversions on insert.
		{"create table notes (s string, d decimal(30,20))", ""},
		{"insert into notes values (1.50, 0.12345678901234567891)", ""},
		{"insert into notes (s) select 1 < 2", ""},
		{"select * from notes order by s", "1.50 0.12345678901234567891; true NULL"},

		// Subqueries.
		{"select (select amount from sales s where s.id = big.id + 2) from big order by id", "30; 5"},
		{"select (select amount from sales)", "error: more than one row"},
		{"select shop from sales group by shop having exists (select 1 from big where big.id = max(sales.id))", "a"},
	} {
		rows, err := spacedRows(t, session, c.statement)
		if cause, fails := strings.CutPrefix(c.want, "error: "); fails {
			if err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%s: got %v, want %s", c.statement, err, c.want)
			}
		} else if got := strings.Join(rows, "; "); got != c.want || err != nil {
			t.Errorf("%s:\n got %s (%v)\nwant %s", c.statement, got, err, c.want)
		}
	}
}
