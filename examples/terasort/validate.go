package main

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"iter"
	"math/big"

	"github.com/quern-mr/quern/mapreduce"
)

// The sum of the CRC-32s outgrows a counter at about 400 GB, so their halves are summed apart.
const (
	recordCounter   = "records"
	disorderCounter = "records out of order"
	highCounter     = "sum of high CRC halves"
	lowCounter      = "sum of low CRC halves"
)

// place is where a run of neighbouring records starts, and span has its first and last key.
type (
	place struct {
		File   string
		Offset int64
	}
	span struct{ First, Last [keySize]byte }
)

// validate prints the count of the records, the sum of their CRC-32s, and whether they
// are sorted across files in name order. It fails if they are not.
func validate(job *mapreduce.Job) {
	runs := mapreduce.MapTasks(mapreduce.ReadFixed(job, 0, recordSize, job.Input()...), checkWithinRuns)
	mapreduce.ReduceTasks(runs, checkBetweenRuns, mapreduce.Partitions(1))
	job.After(func(counters mapreduce.Counters) error {
		fmt.Println(verdict(counters))
		if n := counters[disorderCounter]; n > 0 {
			return fmt.Errorf("the input is not sorted: %d records have a smaller key than the one before", n)
		}
		return nil
	})
}

func verdict(counters mapreduce.Counters) string {
	sum := big.NewInt(counters[highCounter])
	sum.Lsh(sum, 16).Add(sum, big.NewInt(counters[lowCounter]))
	order := "sorted"
	if counters[disorderCounter] > 0 {
		order = "unsorted"
	}
	return fmt.Sprintf("%d %x %s", counters[recordCounter], sum, order)
}

func checkWithinRuns(t *mapreduce.Task, emit func(place, span)) (func(_, record []byte) error, error) {
	records, disorder := t.Counter(recordCounter), t.Counter(disorderCounter)
	high, low := t.Counter(highCounter), t.Counter(lowCounter)
	var start, next place
	var keys span
	endRun := func() error {
		if start.File != "" {
			emit(start, keys)
		}
		return nil
	}
	t.OnFinish(endRun)
	return func(_, record []byte) error {
		crc, key := crc32.ChecksumIEEE(record), [keySize]byte(record)
		*records++
		*high += int64(crc >> 16)
		*low += int64(crc & 0xFFFF)
		file, offset := t.Position()
		if here := (place{file, offset}); here != next {
			_ = endRun()
			start, keys.First = here, key
		} else if bytes.Compare(key[:], keys.Last[:]) < 0 {
			*disorder++
		}
		next, keys.Last = place{file, offset + recordSize}, key
		return nil
	}, nil
}

func checkBetweenRuns(t *mapreduce.Task, _ func(struct{}, struct{})) (func(place, iter.Seq[span]) error, error) {
	var last [keySize]byte
	return func(_ place, runs iter.Seq[span]) error {
		for run := range runs {
			if bytes.Compare(run.First[:], last[:]) < 0 {
				*t.Counter(disorderCounter)++
			}
			last = run.Last
		}
		return nil
	}, nil
}
