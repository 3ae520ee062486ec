package mapreduce

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestFieldsAgreesWithAPlainSplit(t *testing.T) {
	const spaces = " \t\n\f\r"
	random := rand.New(rand.NewPCG(1, 1))
	for range 20_000 {
		text, rarity := make([]byte, random.IntN(300)), 1+random.IntN(150)
		for i := range text {
			if text[i] = byte(random.IntN(256)); rarity > 50 && strings.IndexByte(spaces, text[i]) >= 0 {
				text[i] = '\v'
			}
			if random.IntN(rarity) == 0 {
				text[i] = spaces[random.IntN(len(spaces))]
			}
		}
		want := bytes.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(spaces, r) })
		if got := slices.Collect(Fields(text)); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("%q gives %q, want %q", text, got, want)
		}
		for range Fields(text) {
			break // yielding again would panic
		}
	}
}
