package mapreduce

import (
	"encoding/binary"
	"iter"
	"math/bits"
)

// Fields yields the parts of text that lie between spaces, tabs, line ends and form feeds, as Hadoop's
// jobs split words. Unlike [bytes.FieldsSeq] it knows no spaces beyond ASCII, and takes no branch for each byte.
func Fields(text []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := text; len(rest) > 0; {
			starts, ends := fieldEdges(rest)
			for ; ends != 0; starts, ends = starts&(starts-1), ends&(ends-1) {
				if !yield(rest[bits.TrailingZeros64(starts):bits.TrailingZeros64(ends)]) {
					return
				}
			}
			// A field that is left over starts the next window, unless it filled this one.
			next := bits.TrailingZeros64(starts)
			if next == 0 {
				if next = fieldLength(rest); !yield(rest[:next]) {
					return
				}
			}
			rest = rest[min(next, len(rest)):]
		}
	}
}

// fieldEdges has a bit for each of text's first 64 positions: at which a field starts, and before which one ends.
func fieldEdges(text []byte) (starts, ends uint64) {
	inField := ^spaceMask(text)
	return inField &^ (inField << 1), inField << 1 &^ inField
}

func fieldLength(text []byte) (n int) {
	for ; ; n += 64 {
		if spaces := spaceMask(text[n:]); spaces != 0 {
			return n + bits.TrailingZeros64(spaces)
		}
	}
}

// spaceMask has a bit for each of text's first 64 positions that holds a space or lies past its end.
func spaceMask(text []byte) uint64 {
	n := min(len(text), 64)
	mask := ^uint64(0) << n
	if n < 8 {
		var padded [8]byte
		copy(padded[:], text)
		return mask | spaceBits(binary.LittleEndian.Uint64(padded[:]))
	}
	for at := 0; at < n-8; at += 8 {
		mask |= spaceBits(binary.LittleEndian.Uint64(text[at:])) << (at & 63)
	}
	return mask | spaceBits(binary.LittleEndian.Uint64(text[n-8:]))<<((n-8)&63)
}

// spaceBits tests eight bytes at once. Each sum carries into a byte's top bit if the byte reaches a bound.
func spaceBits(eight uint64) uint64 {
	const each, top = 0x0101010101010101, 0x8080808080808080
	low := eight &^ top
	control := (low + each*(0x80-'\t')) &^ (low + each*(0x7f-'\r')) & (low ^ each*'\v' + each*0x7f)
	spaces := (control | ^(low ^ each*' ' + each*0x7f)) &^ eight & top
	return spaces * 0x0002040810204081 >> 56
}
