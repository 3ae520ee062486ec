package main

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"strconv"

	"github.com/quern-mr/quern/mapreduce"
)

// generate writes the records of Hadoop's TeraGen.
func generate(job *mapreduce.Job) error {
	rows := int64(-1)
	job.Flags().Func("rows", "the `number` of records to make", func(text string) (err error) {
		rows, err = strconv.ParseInt(text, 10, 64)
		return err
	})
	if job.Parse(); rows < 0 {
		return errors.New("gen needs --rows, with a number that is not negative")
	}
	records := mapreduce.Generate(job, rows, func(t *mapreduce.Task, first, end int64, emit func(key, value []byte)) error {
		var record [recordSize]byte
		random := advance(first)
		for row := first; row < end; row++ {
			random = random.mulAdd(multiplier, increment)
			fill(&record, random, row)
			emit(record[:keySize], record[keySize:])
		}
		return nil
	})
	mapreduce.WriteRaw(records, job.Output())
	return nil
}

type uint128 struct{ high, low uint64 }

// The generator goes from x to multiplier·x + increment, starting at 0.
var (
	multiplier = uint128{0x2360ed051fc65da4, 0x4385df649fccf645}
	increment  = uint128{0x4a696d4772617952, 0x4950202020202001}
)

// mulAdd returns x·a + c.
func (x uint128) mulAdd(a, c uint128) uint128 {
	high, low := bits.Mul64(x.low, a.low)
	low, carry := bits.Add64(low, c.low, 0)
	return uint128{high + x.low*a.high + x.high*a.low + c.high + carry, low}
}

// advance returns the generator's state after so many steps. Two steps of
// a·x + c are one of a²·x + (a·c + c), so each bit of the count costs one doubling.
func advance(steps int64) uint128 {
	var x uint128
	for a, c := multiplier, increment; steps > 0; steps >>= 1 {
		if steps&1 == 1 {
			x = x.mulAdd(a, c)
		}
		a, c = a.mulAdd(a, uint128{}), c.mulAdd(a, c)
	}
	return x
}

// fill lays a record out:
//
//	key: 10 random bytes | 00 11 | row: 32 hex digits | 88 99 AA BB | 12 random hex digits, 4 times each | CC DD EE FF
func fill(record *[recordSize]byte, random uint128, row int64) {
	const digits = "0123456789ABCDEF"
	binary.BigEndian.PutUint64(record[0:], random.high)
	binary.BigEndian.PutUint64(record[8:], random.low)
	copy(record[keySize:], "\x00\x110000000000000000")
	for i := range 16 {
		record[43-i] = digits[row>>(4*i)&0xF]
	}
	copy(record[44:], "\x88\x99\xAA\xBB")
	for i := range 12 {
		binary.BigEndian.PutUint32(record[92-4*i:], uint32(digits[random.low>>(4*i)&0xF])*0x01010101)
	}
	copy(record[96:], "\xCC\xDD\xEE\xFF")
}
