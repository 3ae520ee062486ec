// Wordcount counts the words in its input, and writes lines of a word, a tab and a count.
//
//	wordcount --input PATH --output DIR
package main

import "github.com/quern-mr/quern/mapreduce"

func main() { mapreduce.Main(wordCount) }

func wordCount(job *mapreduce.Job) error {
	lines := mapreduce.ReadLines(job, job.Input()...)
	words := mapreduce.Map(lines, splitWords)
	counts := mapreduce.Aggregate(words, func(a, b int64) int64 { return a + b })
	mapreduce.WriteText(counts, job.Output())
	return nil
}

func splitWords(_ *mapreduce.Task, _ int64, line []byte, emit func([]byte, int64)) error {
	for word := range mapreduce.Fields(line) {
		emit(word, 1)
	}
	return nil
}
