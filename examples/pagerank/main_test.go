package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/quern-mr/quern/mapreduce/mrtest"
)

func TestRanksSolveTheEquations(t *testing.T) {
	result := mrtest.Run(t, pageRank, "--input", mrtest.File(t, "a b\na c\nb c\nc a\nc d\n"), "--tolerance", "0.0001")
	rounds, _ := os.ReadDir(result.Dir)
	last, err := os.ReadFile(fmt.Sprintf("%s/round-%d/part-00000.jsonl", result.Dir, len(rounds)-1))
	if err != nil {
		t.Fatal(err)
	}
	rank := map[string]float64{}
	for line := range strings.Lines(string(last)) {
		var p page
		if err := json.Unmarshal([]byte(line), &p); err != nil {
			t.Fatal(err)
		}
		rank[p.Name] = p.Rank
	}
	// Only the true ranks are what their links give them. d has no links, and gives to all.
	for name, received := range map[string]float64{"a": rank["c"] / 2, "b": rank["a"] / 2, "c": rank["a"]/2 + rank["b"], "d": rank["c"] / 2} {
		if want := 0.15 + 0.85*(received+rank["d"]/4); math.Abs(rank[name]-want) > 0.001 {
			t.Errorf("%s has the rank %v, want %v", name, rank[name], want)
		}
	}
}
