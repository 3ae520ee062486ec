package shuffle

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quern-mr/quern/shuffle/internal/store"

	"github.com/quern-mr/quern/shuffle/internal/record"
)

func TestBroadcastIsStoredOnce(t *testing.T) {
	pairs := []pair{{7, "key", strings.Repeat("v", 1000)}}
	summary := writePairs(t, filepath.Join(t.TempDir(), "map"), Layout{Partitions: 50, Broadcast: true}, Resources{}, pairs)
	if summary.Stored > 1100 || summary.Sizes[0] != 1006 || summary.Sizes[49] != 1006 {
		t.Errorf("got %+v", summary)
	}
}

func TestRotationChoosesTheFirstPartition(t *testing.T) {
	path := filepath.Join(t.TempDir(), "map")
	writePairs(t, path, Layout{Partitions: 3, Rotation: 5}, Resources{}, []pair{{0, "A", "A"}, {1, "B", "B"}, {2, "C", "C"}})
	data := string(must(os.ReadFile(path + store.DataSuffix)))
	at := func(record string) int { return strings.Index(data, "\x01\x01"+record) }
	if at("CC") < 0 || at("CC") > at("AA") || at("AA") > at("BB") {
		t.Errorf("got %q", data)
	}
}

func TestCompressionIsUsedWhereItGains(t *testing.T) {
	rng, path := rand.New(rand.NewPCG(1, 1)), filepath.Join(t.TempDir(), "map")
	var poor strings.Builder
	for range 1000 {
		poor.WriteString(randomText(rng, 400, 256) + strings.Repeat(" ", 100))
	}
	for _, c := range []struct {
		name, value string
		compression Compression
		low, high   float64
	}{
		{"none", strings.Repeat("x", 1e5), Uncompressed, 1, 1.01},
		{"noise", randomText(rng, 1e5, 256), LZ4, 1, 1.01},
		{"poor gain", poor.String(), LZ4, 0.75, 0.9},
		{"poor gain, adaptive", poor.String(), AdaptiveLZ4, 0.97, 1.01},
		{"good gain, adaptive", strings.Repeat("x", 1e5), AdaptiveLZ4, 0, 0.1},
	} {
		summary := writePairs(t, path, Layout{Partitions: 1}, Resources{Compression: c.compression}, []pair{{0, "", c.value}})
		if ratio := float64(summary.Stored) / float64(summary.Sizes[0]); ratio < c.low || ratio > c.high {
			t.Errorf("%s: stored %.3f of the size", c.name, ratio)
		}
	}
}

func TestRefusedRecordFailsTheWriter(t *testing.T) {
	var pool Pool
	defer pool.Close()
	untouched := must(pool.Get(record.MaxSize))
	defer pool.Put(untouched)
	for want, write := range map[string]func(*Writer) error{
		"partition 2 is not":  func(w *Writer) error { return w.Write(2, nil, nil) },
		"partition -1 is not": func(w *Writer) error { return w.Write(-1, nil, nil) },
		"over the shuffle's":  func(w *Writer) error { return w.Write(0, []byte("k"), untouched) },
	} {
		dir := t.TempDir()
		w := must(NewWriter(filepath.Join(dir, "map"), Layout{Partitions: 2}, Resources{}))
		err := write(w)
		if _, atEnd := w.Finish(); err == nil || !strings.Contains(err.Error(), want) || !errors.Is(atEnd, err) {
			t.Errorf("got %v and then %v, want %q", err, atEnd, want)
		}
		if w.Discard(); len(must(os.ReadDir(dir))) > 0 {
			t.Error("Discard left files")
		}
	}
}

func TestPulseReportsWorkAndStopsIt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	pulse := NewPulse(ctx)
	w := must(NewWriter(filepath.Join(t.TempDir(), "map"), Layout{Partitions: 1}, Resources{Pulse: pulse}))
	defer w.Discard()
	if pulse.Take() || w.Write(0, nil, nil) != nil || !pulse.Take() {
		t.Error("the pulse does not follow the work")
	}
	cancel()
	if err := w.Write(0, nil, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestPoolReusesMemoryWithoutGrowing(t *testing.T) {
	var pool Pool
	defer pool.Close()
	first := must(pool.Get(1 << 20))
	first[0] = 42
	pool.Put(first)
	again := must(pool.Get(1 << 20))
	if again[0] != 42 {
		t.Error("the memory is fresh")
	}
	pool.Put(again)
	if pool.Put(must(pool.Get(2 << 20))); len(pool.free) != 1 {
		t.Errorf("the pool keeps %d pieces for one borrower", len(pool.free))
	}
}
