package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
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

func TestManySmallFilesAreIndexedAsInALoop(t *testing.T) {
	random, files, holders := rand.New(rand.NewPCG(1, 2)), fstest.MapFS{}, map[string][]string{}
	for i := range 1000 {
		name, text := fmt.Sprintf("%04d", i), ""
		for range random.IntN(8) {
			word := string([]rune{'a' + random.Int32N(26), 'α' + random.Int32N(9)})
			text += strings.ToUpper(word) + []string{" ", "\n", ", "}[random.IntN(3)]
			holders[word] = slices.Compact(append(holders[word], name))
		}
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	var want []string
	for _, word := range slices.Sorted(maps.Keys(holders)) {
		want = append(want, word+"\t"+strings.Join(holders[word], " "))
	}
	if got := mrtest.Run(t, index, "--input", dir, "--reducers", "3").Lines(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
