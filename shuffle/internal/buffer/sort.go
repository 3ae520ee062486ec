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
	// countsSize is enough for the deepest nest of counting passes over 64 bits.
	countsSize = (64/maxDigitBits + 2) << maxDigitBits
)

// sorter is a stable radix sort that looks at records only where their prefixes tie.
type sorter struct {
	memory  []byte
	scratch []entry
	counts  []uint32
}

// sort orders entries whose keys agree up to depth, and whose prefixes start there.
func (s *sorter) sort(entries []entry, depth int) {
	s.byPrefix(entries, s.counts)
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

// byPrefix spreads entries over the range that their prefixes span, and then sorts each bucket.
func (s *sorter) byPrefix(entries []entry, counts []uint32) {
	if len(entries) <= insertionLimit {
		insertionSort(entries)
		return
	}
	low, high, descents := entries[0].prefix, entries[0].prefix, uint64(0)
	for _, e := range entries {
		_, below := bits.Sub64(e.prefix, high, 0)
		low, high, descents = min(low, e.prefix), max(high, e.prefix), descents|below
	}
	if descents == 0 {
		return
	}
	digitBits := min(bits.Len(uint(len(entries))), maxDigitBits)
	shift := uint(max(bits.Len64(high-low)-digitBits, 0)) & 63
	next := counts[:1<<digitBits]
	clear(next)
	for _, e := range entries {
		next[(e.prefix-low)>>shift]++
	}
	var total, largest uint32
	for digit, count := range next {
		next[digit], total, largest = total, total+count, max(largest, count)
	}
	scratch := s.scratch[:len(entries)]
	for _, e := range entries {
		at := &next[(e.prefix-low)>>shift]
		scratch[*at] = e
		*at++
	}
	copy(entries, scratch)
	if shift == 0 {
		return
	}
	if largest <= insertionLimit {
		insertionSort(entries)
		return
	}
	var start uint32
	for _, end := range next {
		if end-start > 1 {
			s.byPrefix(entries[start:end], counts[len(next):])
		}
		start = end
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
