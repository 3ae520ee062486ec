// Package combine merges the values of equal keys in a hash table of bounded size.
//
// Cache and TLB misses decide its speed. So short keys lie inside the slots,
// records are probed in batches whose misses overlap, and large tables ask for huge pages.
package combine

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"unsafe"

	"github.com/zeebo/xxh3"
)

const (
	batchSize = 256
	minSlots  = 4 * batchSize
	// maxSlots bounds the work spent on data that turns out not to shrink.
	maxSlots  = 1 << 22
	maxInline = 15
	// A long key's length has 24 bits, and its offset in the arena 32.
	maxKey   = 1<<24 - 1
	maxExtra = 1 << 30
	longTag  = 0xFF
)

// slot holds a key of up to maxInline bytes in lo and hi, with its length plus
// one in the top byte. For a longer key, lo is its hash and hi has longTag, its
// length and its offset in the arena. hi is zero in an empty slot.
type slot[V any] struct {
	lo, hi uint64
	value  V
}

// Table is a combiner for one goroutine. It is reused from task to task, since fresh memory is dear.
type Table[V any] struct {
	merge func(a, b V) V
	emit  func(key []byte, value V)

	slots []slot[V]
	shift uint8 // 64 - log2(len(slots))
	arena []byte
	// used counts the keys, added the records, and held the bytes that values refer to, since the last drain.
	used, added, held     int
	slotLimit, extraLimit int
	off                   bool

	pending int
	batch   [batchSize]slot[V]
	homes   [batchSize]uint32
	touched uint64
	key     [16]byte
}

// Start readies a new or flushed table to work in about memory bytes. emit gets
// the merged records, some keys more than once; it must not keep the key.
func (t *Table[V]) Start(memory int64, merge func(a, b V) V, emit func(key []byte, value V)) {
	t.merge, t.emit, t.off = merge, emit, false
	// The slots get 60%, the table that they grow out of half of that, and long keys and values what is left.
	size := int64(unsafe.Sizeof(slot[V]{}))
	t.slotLimit = minSlots
	for t.slotLimit < maxSlots && int64(2*t.slotLimit)*size <= memory*6/10 {
		t.slotLimit *= 2
	}
	t.extraLimit = int(min(max((memory-int64(t.slotLimit)*size*3/2)/2, 4<<10), maxExtra))
	if t.slots == nil || len(t.slots) > t.slotLimit {
		t.slots = nil
		t.resize(minSlots)
	}
}

// Off reports whether the table has found that it does not shrink the data, and passes records on as they come.
func (t *Table[V]) Off() bool { return t.off }

// Hold charges n bytes that the next value refers to against the table's memory.
func (t *Table[V]) Hold(n int) {
	if t.held+len(t.arena) > t.extraLimit {
		t.spill()
	}
	t.held += n
}

// Add takes one record. It copies key and keeps value.
func (t *Table[V]) Add(key []byte, value V) {
	n := len(key)
	if n > maxInline || t.off {
		t.addLong(key, value)
		return
	}
	if cap(key) < len(t.key) {
		copy(t.key[:], key)
		key = t.key[:]
	}
	// Reading all 16 bytes and masking them costs no branch on the length.
	window, mask := (*[16]byte)(key[:16]), &masks[n]
	s := &t.batch[t.pending%batchSize]
	s.lo = binary.LittleEndian.Uint64(window[:]) & mask[0]
	s.hi = binary.LittleEndian.Uint64(window[8:])&mask[1] | uint64(n+1)<<56
	s.value = value
	if t.pending++; t.pending == batchSize {
		t.probe()
		t.makeRoom()
	}
}

// masks[n] keeps the first n of 16 bytes.
var masks = func() (m [maxInline + 1][2]uint64) {
	for n := range m {
		m[n] = [2]uint64{1<<(8*n) - 1, 1<<(8*max(n-8, 0)) - 1}
	}
	return m
}()

func home(lo, hi uint64, shift uint8) uint32 {
	a, b := bits.Mul64(lo^0x243F6A8885A308D3, hi^0x93198A2E03707345)
	return uint32((a ^ b) * 0x9E3779B97F4A7C15 >> (shift & 63))
}

// probe merges the pending batch into the slots, which always have room for it.
func (t *Table[V]) probe() {
	batch, slots, merge := t.batch[:t.pending], t.slots, t.merge
	homes := t.homes[:len(batch)]
	for i := range batch {
		homes[i] = home(batch[i].lo, batch[i].hi, t.shift)
	}
	var touched uint64
	for _, at := range homes {
		touched += slots[at].hi
	}
	t.touched = touched // keeps the loads above from being optimised away
	last := uint32(len(slots) - 1)
	for i := range batch {
		record := &batch[i]
		for at := homes[i]; ; at = (at + 1) & last {
			s := &slots[at]
			if (s.lo^record.lo)|(s.hi^record.hi) == 0 {
				s.value = merge(s.value, record.value)
				break
			}
			if s.hi == 0 {
				*s = *record
				t.used++
				break
			}
		}
	}
	t.added += len(batch)
	t.pending = 0
}

func (t *Table[V]) addLong(key []byte, value V) {
	if t.off || len(key) > min(maxKey, t.extraLimit) {
		t.emit(key, value)
		return
	}
	t.added++
	hash, last := xxh3.Hash(key), uint32(len(t.slots)-1)
	for at := home(hash, 0, t.shift); ; at = (at + 1) & last {
		s := &t.slots[at]
		if s.lo == hash && s.hi>>56 == longTag && bytes.Equal(t.longKey(s.hi), key) {
			s.value = t.merge(s.value, value)
			return
		}
		if s.hi == 0 {
			*s = slot[V]{hash, longTag<<56 | uint64(len(key))<<32 | uint64(len(t.arena)), value}
			t.arena = append(t.arena, key...)
			t.used++
			t.makeRoom()
			return
		}
	}
}

func (t *Table[V]) longKey(hi uint64) []byte { return t.arena[uint32(hi):][:hi>>32&maxKey] }

// makeRoom keeps the table at most half full.
func (t *Table[V]) makeRoom() {
	crowded := t.used > len(t.slots)/2
	if t.held+len(t.arena) > t.extraLimit || crowded && len(t.slots) == t.slotLimit {
		t.spill()
	} else if crowded {
		t.resize(2 * len(t.slots))
	}
}

// spill empties a full table, and switches it off if it saved less than a fifth of the records.
func (t *Table[V]) spill() {
	t.probe()
	t.off = t.off || t.used*5 > t.added*4
	t.Flush()
}

func (t *Table[V]) resize(n int) {
	old := t.slots
	t.slots, t.shift = make([]slot[V], n), uint8(64-bits.TrailingZeros(uint(n)))
	adviseHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&t.slots[0])), uintptr(n)*unsafe.Sizeof(t.slots[0])))
	for i := range old {
		hi := old[i].hi
		if hi == 0 {
			continue
		}
		if hi>>56 == longTag {
			hi = 0
		}
		at := home(old[i].lo, hi, t.shift)
		for t.slots[at].hi != 0 {
			at = (at + 1) & uint32(n-1)
		}
		t.slots[at] = old[i]
	}
}

// Flush emits all that the table holds, and leaves it empty.
func (t *Table[V]) Flush() {
	t.probe()
	for i := 0; t.used > 0; i++ {
		s := &t.slots[i]
		switch tag := s.hi >> 56; tag {
		case 0:
			continue
		case longTag:
			t.emit(t.longKey(s.hi), s.value)
		default:
			binary.LittleEndian.PutUint64(t.key[:], s.lo)
			binary.LittleEndian.PutUint64(t.key[8:], s.hi)
			t.emit(t.key[:tag-1], s.value)
		}
		*s = slot[V]{}
		t.used--
	}
	clear(t.batch[:])
	t.arena, t.added, t.held = t.arena[:0], 0, 0
}
