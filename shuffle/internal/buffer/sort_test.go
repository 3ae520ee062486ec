package buffer

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPrefixesSortStablyWhicheverBitsVary(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		field := func() uint64 { return ^uint64(0) >> rng.IntN(64) << rng.IntN(64) }
		base, usual, rare := rng.Uint64()>>rng.IntN(65), field(), field()
		usual ^= field()
		entries := make([]entry, rng.IntN(1<<rng.IntN(15)))
		for i := range entries {
			varying := usual
			if rng.IntN(100) == 0 {
				varying = rare
			}
			entries[i] = entry{prefix: base + rng.Uint64()&varying, offset: uint32(i)}
		}
		want := slices.Clone(entries)
		slices.SortStableFunc(want, func(a, b entry) int { return cmp.Compare(a.prefix, b.prefix) })
		s := sorter{scratch: make([]entry, len(entries)), counts: new([2]digitCounts)}
		if s.byPrefix(entries); !slices.Equal(entries, want) {
			t.Fatalf("seed %d: %d entries are out of order", seed, len(entries))
		}
	}
}
