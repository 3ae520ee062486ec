// Package record frames keys and values. Buffers, blocks and spills all hold records as
//
//	| key length (uvarint) | value length (uvarint) | key | value |
package record

import (
	"encoding/binary"
	"math/bits"
)

// MaxSize bounds the key and value of a record, together.
const MaxSize = 1 << 30

// MaxHeader is the most that the two lengths take.
const MaxHeader = 2 * binary.MaxVarintLen32

// Size is the framed size of a record.
func Size(key, value []byte) int {
	k, v := len(key), len(value)
	if k|v < 0x80 {
		return 2 + k + v
	}
	return (bits.Len(uint(k|1))+6)/7 + (bits.Len(uint(v|1))+6)/7 + k + v
}

// PutHeader writes the two lengths and returns their size.
func PutHeader(dst, key, value []byte) int {
	n := binary.PutUvarint(dst, uint64(len(key)))
	return n + binary.PutUvarint(dst[n:], uint64(len(value)))
}

// Put frames a record at the start of dst, which must have room.
func Put(dst, key, value []byte) {
	n := 2
	if len(key)|len(value) < 0x80 {
		dst[1], dst[0] = byte(len(value)), byte(len(key))
	} else {
		n = PutHeader(dst, key, value)
	}
	copy(dst[n:], key)
	copy(dst[n+len(key):], value)
}

// Parse returns where the key and the value of the record at the start of src begin, and where it
// ends, which may be past the end of src. All are zero if the lengths are cut short or too large.
func Parse(src []byte) (key, value, end int) {
	if len(src) >= 2 && src[0]|src[1] < 0x80 {
		value = 2 + int(src[0])
		return 2, value, value + int(src[1])
	}
	k, n := binary.Uvarint(src)
	if n <= 0 {
		return 0, 0, 0
	}
	v, m := binary.Uvarint(src[n:])
	if m <= 0 || k > MaxSize || v > MaxSize-k {
		return 0, 0, 0
	}
	return n + m, n + m + int(k), n + m + int(k+v)
}

// PrefixBytes is how much of a key its prefix holds.
const PrefixBytes = 7

// Prefix packs the first seven bytes of a key above its length, capped at eight.
// Unequal prefixes order as their keys do. Equal ones mean equal keys unless [Partial].
func Prefix(key []byte) uint64 {
	if cap(key) < 8 {
		var padded [8]byte
		copy(padded[:], key)
		return binary.BigEndian.Uint64(padded[:]) | uint64(len(key))
	}
	unused := ^uint64(0) >> (8 * uint(min(len(key), PrefixBytes)) & 63)
	return binary.BigEndian.Uint64(key[:8])&^unused | uint64(min(len(key), 8))
}

// Partial reports whether the key goes on past its prefix.
func Partial(prefix uint64) bool { return byte(prefix) == 8 }
