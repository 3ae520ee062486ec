package operator

import (
	"bytes"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/quern-mr/quern/warehouse/internal/value"
	"github.com/quern-mr/quern/warehouse/internal/vector"
)

func mix(hash, next uint64) uint64 {
	high, low := bits.Mul64(hash^next^0x2545f4914f6cdd1d, 0x9e3779b97f4a7c15)
	return high ^ low
}

// Hash returns a hash of each row, in the memory of hashes. It is the same in every process.
func Hash(hashes []uint64, keys *vector.Batch) []uint64 {
	hashes = append(hashes[:0], make([]uint64, keys.Len)...)
	var buf []byte
	for _, v := range keys.Columns {
		for row, n := range v.Ints {
			hashes[row] = mixUnlessNull(hashes[row], uint64(n), v, row)
		}
		for row, f := range v.Floats {
			hashes[row] = mixUnlessNull(hashes[row], floatKey(f), v, row)
		}
		for row, s := range v.Strings {
			hashes[row] = mixUnlessNull(hashes[row], xxh3.HashString(s), v, row)
		}
		for row, w := range v.Wides {
			hashes[row] = mixUnlessNull(hashes[row], mix(w.Lo, uint64(w.Hi)<<32), v, row)
		}
		for row, boxed := range v.Boxed {
			buf = appendBoxedKey(buf[:0], boxed)
			hashes[row] = mixUnlessNull(hashes[row], xxh3.Hash(buf), v, row)
		}
	}
	return hashes
}

func mixUnlessNull(hash, next uint64, v *vector.Vector, row int) uint64 {
	if v.IsNull(row) {
		next = 0x6a09e667f3bcc909 // any number that is rare as a value
	}
	return mix(hash, next)
}

// Bucket returns the bucket to which Hive assigns a row of keys.
func Bucket(keys *vector.Batch, row, buckets int) int {
	var hash int32
	for _, v := range keys.Columns {
		hash = 31*hash + value.Hash(v.Type, v.Get(row))
	}
	return int(hash&math.MaxInt32) % buckets
}

// sameRow reports whether two rows are equal, taking NULL as equal to NULL.
func sameRow(a *vector.Batch, i int, b *vector.Batch, j int) bool {
	for column, x := range a.Columns {
		y := b.Columns[column]
		var same bool
		switch {
		case x.IsNull(i) || y.IsNull(j):
			same = x.IsNull(i) == y.IsNull(j)
		case len(x.Ints) > 0:
			same = x.Ints[i] == y.Ints[j]
		case len(x.Strings) > 0:
			same = x.Strings[i] == y.Strings[j]
		case len(x.Wides) > 0:
			same = x.Wides[i] == y.Wides[j]
		case len(x.Floats) > 0:
			same = floatKey(x.Floats[i]) == floatKey(y.Floats[j])
		default:
			same = bytes.Equal(appendBoxedKey(nil, x.Boxed[i]), appendBoxedKey(nil, y.Boxed[j]))
		}
		if !same {
			return false
		}
	}
	return true
}

// keyTable numbers distinct rows from 0, in the order in which they first come.
type keyTable struct {
	keys *vector.Batch
	// slots is open-addressed and at most half full. An entry is the low 32 bits
	// of the hash above the key's number plus one, or zero if free.
	slots    []uint64
	keyBytes int

	hashes []uint64
	ids    []int32
}

const initialSlots = 64

func newKeyTable(keys *vector.Batch) *keyTable {
	return &keyTable{keys: keys, slots: make([]uint64, initialSlots)}
}

func (t *keyTable) reset() {
	t.keys.Reset()
	t.slots, t.keyBytes = t.slots[:initialSlots], 0
	clear(t.slots)
}

func (t *keyTable) memorySize() int { return t.keyBytes + 8*len(t.slots) }

// probe returns a row's number and slot, or -1 and the free slot where it belongs.
func (t *keyTable) probe(keys *vector.Batch, row int) (id int32, slot uint32) {
	hash, mask := uint32(t.hashes[row]), uint32(len(t.slots)-1)
	for slot = hash & mask; ; slot = (slot + 1) & mask {
		entry := t.slots[slot]
		id = int32(entry) - 1
		if entry == 0 || uint32(entry>>32) == hash && sameRow(keys, row, t.keys, int(id)) {
			return id, slot
		}
	}
}

// find returns each row's number, or -1. The result is valid until the table's next call.
func (t *keyTable) find(keys *vector.Batch) []int32 {
	t.hashes, t.ids = Hash(t.hashes, keys), slices.Grow(t.ids[:0], keys.Len)[:keys.Len]
	for row := range keys.Len {
		t.ids[row], _ = t.probe(keys, row)
	}
	return t.ids
}

// insert is like find, but numbers the rows that are new.
func (t *keyTable) insert(keys *vector.Batch) []int32 {
	t.hashes, t.ids = Hash(t.hashes, keys), slices.Grow(t.ids[:0], keys.Len)[:keys.Len]
	before := t.keys.Len
	for row := range keys.Len {
		id, slot := t.probe(keys, row)
		if id < 0 {
			id = int32(t.keys.Len)
			t.keys.Gather(keys, []int32{int32(row)})
			if t.slots[slot] = t.hashes[row]<<32 | uint64(id+1); 2*t.keys.Len > len(t.slots) {
				t.grow()
			}
		}
		t.ids[row] = id
	}
	if t.keys.Len > before {
		added := t.keys.Slice(before, t.keys.Len)
		detach(added)
		t.keyBytes += added.MemorySize()
	}
	return t.ids
}

func (t *keyTable) grow() {
	old := t.slots
	t.slots = make([]uint64, 2*len(old))
	mask := uint64(len(t.slots) - 1)
	for _, entry := range old {
		if entry != 0 {
			slot := entry >> 32 & mask
			for t.slots[slot] != 0 {
				slot = (slot + 1) & mask
			}
			t.slots[slot] = entry
		}
	}
}

// detach copies the strings of rows that are kept, each of which might hold on to a whole page of input.
func detach(batch *vector.Batch) {
	for _, v := range batch.Columns {
		for row, s := range v.Strings {
			v.Strings[row] = strings.Clone(s)
		}
	}
}
