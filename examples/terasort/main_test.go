package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quern-mr/quern/mapreduce"
	"github.com/quern-mr/quern/mapreduce/mrtest"
)

func TestGenHasTeraGensChecksum(t *testing.T) {
	if testing.Short() {
		t.Skip("writes 100 MB")
	}
	dir := filepath.Join(t.TempDir(), "rows")
	if _, err := mapreduce.Run(t.Context(), terasort, "gen", "--rows", "1000000", "--reducers", "7", "--output", dir); err != nil {
		t.Fatal(err)
	}
	counters, err := mapreduce.Run(t.Context(), terasort, "validate", "--input", dir)
	if got := verdict(counters); got != "1000000 7a27e2d0d55de unsorted" || err == nil {
		t.Errorf("got %q and the error %v", got, err)
	}
}

func TestSortSpreadsAnyKeys(t *testing.T) {
	const rows, parts = 8000, 5
	random := rand.New(rand.NewPCG(1, 2))
	for name, key := range map[string]func(row int) string{
		"binary": func(int) string {
			return string([]byte{byte(random.Int()), 0, byte(random.Int()), 0, 0, 0, 0, 0, 0, byte(random.Int())})
		},
		"printable": func(int) string { return fmt.Sprintf("%010d", random.IntN(1e6)) },
		"sorted":    func(row int) string { return fmt.Sprintf("%010d", row) },
		"all equal": func(int) string { return "same same " },
	} {
		var want, got []string
		for row := range rows {
			want = append(want, fmt.Sprintf("%s%90d", key(row), row))
		}
		result := mrtest.Run(t, terasort, "sort", "--input", mrtest.File(t, strings.Join(want, "")), "--reducers", fmt.Sprint(parts))
		for _, part := range result.Parts {
			if len(part) > rows*recordSize/parts*5/4 {
				t.Errorf("%s: a part has %d of %d records", name, len(part)/recordSize, rows)
			}
			for record := range slices.Chunk([]byte(part), recordSize) {
				got = append(got, string(record))
			}
		}
		if len(result.Parts) != parts || !slices.IsSortedFunc(got, func(a, b string) int { return strings.Compare(a[:keySize], b[:keySize]) }) {
			t.Errorf("%s: want %d parts in order", name, parts)
		}
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Errorf("%s: records were lost or changed", name)
		}
		if _, err := mapreduce.Run(t.Context(), terasort, "validate", "--input", result.Dir); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestValidateLooksAcrossFiles(t *testing.T) {
	dir := t.TempDir()
	for name, keys := range map[string][]any{"part-0": {1, 3}, "part-1": {2, 4}} {
		if err := os.WriteFile(filepath.Join(dir, name), fmt.Appendf(nil, "%-100d%-100d", keys...), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if counters, err := mapreduce.Run(t.Context(), terasort, "validate", "--input", dir); err == nil || counters[disorderCounter] != 1 {
		t.Errorf("got %v and the error %v", counters, err)
	}
}
