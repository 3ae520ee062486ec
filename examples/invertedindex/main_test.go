package main

import (
	"os"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/quern-mr/quern/mapreduce/mrtest"
)

func TestIndex(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"a.txt": {Data: []byte("Stone, stone and grain.")},
		"b.txt": {Data: []byte("flour\nand stone")},
		"c.txt": {Data: []byte("grain")},
	}); err != nil {
		t.Fatal(err)
	}
	got := mrtest.Run(t, index, "--input", dir, "--reducers", "3").Lines()
	want := []string{"and\ta.txt b.txt", "flour\tb.txt", "grain\ta.txt c.txt", "stone\ta.txt b.txt"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
