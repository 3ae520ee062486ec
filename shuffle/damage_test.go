package shuffle

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quern-mr/quern/shuffle/internal/store"
)

func writeSmallPair(t testing.TB, path string) {
	pairs := []pair{{0, "a", strings.Repeat("ab", 100)}, {1, "b", "2"}, {everyPartition, "c", "3"}}
	writePairs(t, path, Layout{Partitions: 2, Ordered: true}, Resources{Compression: LZ4}, pairs)
}

// streamOnce is a feed that gives up at its first failure.
func streamOnce(send func(io.Writer) error) Feed {
	return Feed{Open: func(_ Position, cause error) (io.ReadCloser, error) {
		if cause != nil {
			return nil, cause
		}
		var stream bytes.Buffer
		return io.NopCloser(&stream), send(&stream)
	}}
}

func TestEveryDamageIsReportedAsCorruption(t *testing.T) {
	dir := t.TempDir()
	path, twin := filepath.Join(dir, "map"), filepath.Join(dir, "twin")
	writeSmallPair(t, path)
	writeSmallPair(t, twin)
	resources := Resources{Memory: make([]byte, minMemory)}
	streamed := streamOnce(func(w io.Writer) error { return NewServer(1<<20).Send(w, []string{path}, 0, 2, Position{}) })
	expect := func(want error, damage string, at int) {
		t.Helper()
		for _, feed := range []Feed{{Paths: []string{path}}, streamed} {
			for _, ordered := range []bool{false, true} {
				if _, err := readPairs(NewReader(Selection{[]Feed{feed}, 0, 2, ordered}, resources)); !errors.Is(err, want) {
					t.Fatalf("%s at %d: got %v, want %v", damage, at, err, want)
				}
			}
		}
	}
	for _, suffix := range []string{store.DataSuffix, store.IndexSuffix} {
		sound := must(os.ReadFile(path + suffix))
		replace := func(content []byte) {
			if err := errors.Join(os.Remove(path+suffix), os.WriteFile(path+suffix, content, 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		for at := range sound {
			flipped := slices.Clone(sound)
			flipped[at] ^= 1 << (at % 8)
			replace(flipped)
			expect(ErrCorrupt, suffix+" flipped", at)
			replace(sound[:at])
			expect(ErrCorrupt, suffix+" cut", at)
		}
		replace(make([]byte, len(sound)))
		expect(ErrCorrupt, suffix+" zeroed", 0)
		replace(must(os.ReadFile(twin + suffix)))
		expect(ErrCorrupt, suffix+" of another writer", 0)
		os.Remove(path + suffix)
		expect(ErrCorrupt, suffix+" missing", 0)
		if err := os.WriteFile(path+suffix, sound, 0o600); err != nil {
			t.Fatal(err)
		}
		expect(nil, suffix+" restored", 0)
	}
}

func TestFailureToReadIsNotCorruption(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	feed := Feed{Paths: []string{filepath.Join(file, "map")}}
	if _, err := readPairs(NewReader(Selection{Feeds: []Feed{feed}, End: 1}, Resources{})); err == nil || errors.Is(err, ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

func TestFinishedListsOnlyCompletePairs(t *testing.T) {
	dir := t.TempDir()
	whole, torn := filepath.Join(dir, "whole"), filepath.Join(dir, "torn")
	writeSmallPair(t, whole)
	writeSmallPair(t, torn)
	defer must(NewWriter(filepath.Join(dir, "open"), Layout{Partitions: 1}, Resources{})).Discard()
	if err := os.Truncate(torn+store.DataSuffix, 5); err != nil {
		t.Fatal(err)
	}
	if got := must(Finished(dir)); !slices.Equal(got, []string{whole}) {
		t.Errorf("got %v", got)
	}
}

// FuzzStream feeds arbitrary bytes to a reader, as a peer could.
func FuzzStream(f *testing.F) {
	path := filepath.Join(f.TempDir(), "map")
	writeSmallPair(f, path)
	var sound bytes.Buffer
	if err := NewServer(0).Send(&sound, []string{path, path}, 0, 2, Position{}); err != nil {
		f.Fatal(err)
	}
	f.Add(sound.Bytes(), true)
	f.Add(sound.Bytes()[:50], false)
	resources := Resources{Memory: make([]byte, minMemory), SpillDir: f.TempDir()}
	f.Fuzz(func(t *testing.T, stream []byte, ordered bool) {
		feed := streamOnce(func(w io.Writer) error { _, err := w.Write(stream); return err })
		if _, err := readPairs(NewReader(Selection{Feeds: []Feed{feed}, Ordered: ordered}, resources)); err != nil && !errors.Is(err, ErrCorrupt) {
			t.Fatal(err)
		}
	})
}
