package main

import (
	"slices"
	"testing"

	"github.com/quern-mr/quern/mapreduce/mrtest"
)

func TestWordCount(t *testing.T) {
	input := mrtest.File(t, "the cat\tThe\fcat\r\n\n  the, a\vb cat")
	got := mrtest.Run(t, wordCount, "--input", input).SortedLines()
	want := []string{"The\t1", "a\vb\t1", "cat\t3", "the\t1", "the,\t1"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
