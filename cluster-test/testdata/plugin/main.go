// Plugin is a word count to build with -buildmode=plugin.
package main

import (
	"bytes"

	"github.com/quern-mr/quern/mapreduce"
)

// Main is what quern submit calls.
func Main() {
	mapreduce.Main(func(job *mapreduce.Job) error {
		words := mapreduce.Map(mapreduce.ReadLines(job, job.Input()...), func(_ *mapreduce.Task, _ int64, line []byte, emit func([]byte, int64)) error {
			for word := range bytes.FieldsSeq(line) {
				emit(word, 1)
			}
			return nil
		})
		mapreduce.WriteText(mapreduce.Aggregate(words, func(a, b int64) int64 { return a + b }), job.Output())
		return nil
	})
}
