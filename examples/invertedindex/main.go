// Invertedindex lists, for each word in lower case, the files that hold it. Words and files are in order.
//
//	invertedindex --input PATH --output DIR
package main

import (
	"iter"
	"path"
	"strings"
	"unicode"

	"github.com/quern-mr/quern/mapreduce"
)

func main() { mapreduce.Main(index) }

func index(job *mapreduce.Job) error {
	mentions := mapreduce.Map(mapreduce.ReadLines(job, job.Input()...), findWords)
	postings := mapreduce.Reduce(mentions, listFiles, mapreduce.SortedValues(), mapreduce.TotalOrder())
	mapreduce.WriteText(postings, job.Output())
	return nil
}

func findWords(t *mapreduce.Task, _ int64, line []byte, emit func(word, file string)) error {
	file, _ := t.Position()
	for word := range strings.FieldsFuncSeq(strings.ToLower(string(line)), func(r rune) bool { return !unicode.IsLetter(r) }) {
		emit(word, file)
	}
	return nil
}

func listFiles(_ *mapreduce.Task, word string, files iter.Seq[string], emit func(word, names string)) error {
	var names []string
	var last string
	for file := range files {
		if file != last { // the files are sorted, so repeats are neighbours
			names, last = append(names, path.Base(file)), file
		}
	}
	emit(word, strings.Join(names, " "))
	return nil
}
