package buffer

import (
	"encoding/binary"
	"math/bits"

	"github.com/quern-mr/quern/shuffle/internal/record"
)

// entry stands for a record while it is sorted.
type entry struct {
	prefix       uint64
	offset, size uint32
}

const (
	entrySize = 16
	// insertionLimit is the largest group that insertion sorts faster than counting.
	insertionLimit = 24
	maxDigitBits   = 11
	// spareBits is how much wider two digits are than the count of the entries.
	spareBits = 6
)

type digitCounts [1 << maxDigitBits]uint32

// sorter is a stable radix sort that looks at records only where their prefixes tie.
type sorter struct {
	memory  []byte
	scratch []entry
	counts  *[2]digitCounts
}

// sort orders entries whose keys agree up to depth, and whose prefixes start there.
func (s *sorter) sort(entries []entry, depth int) {
	s.byPrefix(entries)
	for i := 1; i < len(entries); i++ {
		prefix := entries[i].prefix
		if prefix != entries[i-1].prefix || !record.Partial(prefix) {
			continue
		}
		first := i - 1
		for i < len(entries) && entries[i].prefix == prefix {
			i++
		}
		s.breakTie(entries[first:i], depth+record.PrefixBytes)
	}
}

// breakTie skips all that the keys share at once, so a long common prefix costs one pass.
func (s *sorter) breakTie(entries []entry, depth int) {
	shared := s.key(entries[0])[depth:]
	for i := 1; i < len(entries) && len(shared) > 0; i++ {
		shared = shared[:commonLength(shared, s.key(entries[i])[depth:])]
	}
	depth += len(shared)
	for i := range entries {
		entries[i].prefix = record.Prefix(s.key(entries[i])[depth:])
	}
	s.sort(entries, depth)
}

func (s *sorter) key(e entry) []byte {
	framed := s.memory[e.offset:]
	key, value, _ := record.Parse(framed)
	return framed[key:value]
}

func commonLength(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	for ; i+8 <= n; i += 8 {
		if diff := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); diff != 0 {
			return i + bits.TrailingZeros64(diff)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// byPrefix sorts on the two leading digits of the range that the prefixes span, the lower one first.
// They are wide enough to tell most entries apart, which spares the mispredicted branches of small groups.
func (s *sorter) byPrefix(entries []entry) {
	if len(entries) <= insertionLimit {
		insertionSort(entries)
		return
	}
	first := entries[0].prefix
	low, high, varying, descents := first, first, uint64(0), uint64(0)
	for _, e := range entries {
		_, below := bits.Sub64(e.prefix, high, 0)
		low, high, varying, descents = min(low, e.prefix), max(high, e.prefix), varying|(e.prefix^first), descents|below
	}
	if descents == 0 {
		return
	}
	width := min((bits.Len(uint(len(entries)))+spareBits)/2, maxDigitBits)
	lowest := bits.TrailingZeros64(varying)
	shift := max(bits.Len64(high-low)-2*width, lowest)
	lower, upper := digit{low, uint(shift), 1<<width - 1}, digit{low, uint(min(shift+width, 63)), 1<<width - 1}
	lowerCounts, upperCounts := &s.counts[0], &s.counts[1]
	clear(lowerCounts[:1<<width])
	clear(upperCounts[:1<<width])
	for _, e := range entries {
		lowerCounts[lower.of(e)]++
		upperCounts[upper.of(e)]++
	}
	scratch := s.scratch[:len(entries)]
	lower.scatter(scratch, entries, lowerCounts)
	upper.scatter(entries, scratch, upperCounts)
	if shift == lowest {
		return
	}
	for i := 1; i < len(entries); i++ {
		group := (entries[i].prefix - low) >> (shift & 63)
		if group != (entries[i-1].prefix-low)>>(shift&63) {
			continue
		}
		start := i - 1
		for i < len(entries) && (entries[i].prefix-low)>>(shift&63) == group {
			i++
		}
		s.byPrefix(entries[start:i])
	}
}

// digit is some bits of how far a prefix lies above low.
type digit struct {
	low   uint64
	shift uint
	mask  uint64
}

// of ends with a modulo that changes nothing, but spares the callers a bounds check.
func (d digit) of(e entry) uint64 {
	return (e.prefix - d.low) >> (d.shift & 63) & d.mask % (1 << maxDigitBits)
}

// scatter copies entries in the order of the digit, whose counts it uses up.
func (d digit) scatter(to, from []entry, counts *digitCounts) {
	var total uint32
	for i, count := range counts[:d.mask+1] {
		counts[i], total = total, total+count
	}
	for _, e := range from {
		at := &counts[d.of(e)]
		to[*at] = e
		*at++
	}
}

func insertionSort(entries []entry) {
	for i := 1; i < len(entries); i++ {
		e, j := entries[i], i
		for ; j > 0 && entries[j-1].prefix > e.prefix; j-- {
			entries[j] = entries[j-1]
		}
		entries[j] = e
	}
}
