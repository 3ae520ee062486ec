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

var isSpace = [256]bool{' ': true, '\t': true, '\r': true, '\n': true, '\f': true}

func splitWords(_ *mapreduce.Task, _ int64, line []byte, emit func([]byte, int64)) error {
	for end := 0; end < len(line); end++ {
		start := end
		for end < len(line) && !isSpace[line[end]] {
			end++
		}
		if end > start {
			emit(line[start:end], 1)
		}
	}
	return nil
}
