package main

import (
	"os"
	"slices"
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
