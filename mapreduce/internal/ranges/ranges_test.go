package ranges

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPartitionsAreOrderedAndEven(t *testing.T) {
	const records, partitions = 20_000, 7
	random := rand.New(rand.NewPCG(3, 4))
	for name, key := range map[string]func(i int) string{
		"random":        func(int) string { return fmt.Sprint(random.Uint32()) },
		"sorted":        func(i int) string { return fmt.Sprintf("%06d", i) },
		"common prefix": func(int) string { return fmt.Sprint("https://example.com/", random.Uint32()) },
		"all equal":     func(int) string { return "same" },
	} {
		reservoir := NewReservoir(2000, 1)
		keys := make([][]byte, records)
		for i := range keys {
			keys[i] = []byte(key(i))
			reservoir.Add(keys[i])
		}
		bounds := Bounds(reservoir.Samples(), partitions)
		spread, together := NewPartitioner(bounds, true), NewPartitioner(bounds, false)
		parts := make([][][]byte, partitions)
		for _, k := range keys {
			p := spread.Partition(k)
			parts[p] = append(parts[p], k)
			want := 0
			for want < len(bounds) && bytes.Compare(bounds[want], k) <= 0 {
				want++
			}
			if got := together.Partition(k); got != want {
				t.Fatalf("%s: %q is in partition %d, want %d", name, k, got, want)
			}
		}
		for p, part := range parts {
			slices.SortFunc(part, bytes.Compare)
			if len(part) > records/partitions*5/4 {
				t.Errorf("%s: partition %d has %d of %d records", name, p, len(part), records)
			}
		}
		if !slices.IsSortedFunc(slices.Concat(parts...), bytes.Compare) {
			t.Errorf("%s: the partitions overlap", name)
		}
	}
}
