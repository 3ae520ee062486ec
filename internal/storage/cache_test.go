package storage

import "testing"

func TestOnlyOutputThatCrowdsTheCacheLeavesIt(t *testing.T) {
	const size, memory = 128 << 20, 24 << 30
	for files, want := range map[int]bool{1: false, 24: false, 25: true} {
		if got := crowdsCache(WithSiblings(t.Context(), files), size, memory); got != want {
			t.Errorf("%d files: got %v", files, got)
		}
	}
	if crowdsCache(t.Context(), memory, memory) {
		t.Error("a file with nothing said of it left the cache")
	}
}
