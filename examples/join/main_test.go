package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/quern-mr/quern/mapreduce/mrtest"
)

func TestJoin(t *testing.T) {
	customers := mrtest.File(t, "Name,ID\n\"Mill, North\",1\nBakery,2\n")
	orders := mrtest.File(t, `{"customer":1,"cents":250}
{"customer":9,"cents":5}
{"customer":1,"cents":100}`)
	result := mrtest.Run(t, join, "--customers", customers, "--input", orders)
	if got, want := result.Lines(), []string{"id,name,cents", `1,"Mill, North",350`, "2,Bakery,0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, err := os.ReadFile(result.Dir + "/unmatched/part-00000.csv"); string(got) != "id,name,cents\n9,,5\n" {
		t.Errorf("unmatched: %q, %v", got, err)
	}
}

func TestRandomOrdersAddUpAsInALoop(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var customers, orders strings.Builder
	cents := make([]int, 300)
	for range 3000 {
		id, amount := random.IntN(len(cents)), random.IntN(1000)-100
		fmt.Fprintf(&orders, "{\"cents\": %d, \"customer\": %d}\r\n", amount, id)
		cents[id] += amount
	}
	want := slices.Repeat([]string{"id,name,cents"}, 3)
	for id := 0; id < len(cents); id += 2 {
		fmt.Fprintf(&customers, "%d;name %[1]d\n", id)
		want = append(want, fmt.Sprintf("%d,name %[1]d,%d", id, cents[id]))
	}
	result := mrtest.Run(t, join, "--customers", mrtest.File(t, "id;name\n"+customers.String()), "--input", mrtest.File(t, orders.String()), "--reducers", "3")
	if slices.Sort(want); !slices.Equal(result.SortedLines(), want) {
		t.Errorf("got %q, want %q", result.SortedLines(), want)
	}
}
