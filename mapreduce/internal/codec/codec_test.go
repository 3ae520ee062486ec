package codec

import (
	"bytes"
	"cmp"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func mustNew[T any](t *testing.T, mode Mode) *Codec[T] {
	t.Helper()
	c, err := New[T](mode)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// checkOrder checks, in every key mode, that bytes compare as values do and decode to equal values.
func checkOrder[T any](t *testing.T, values []T, compare func(a, b T) int) {
	t.Helper()
	for _, mode := range []Mode{Key, Key | Delimited, Key | Descending} {
		c := mustNew[T](t, mode)
		for _, a := range values {
			encoded := c.Append(nil, &a)
			var back T
			if rest := c.Decode(encoded, &back); len(rest) > 0 || compare(a, back) != 0 {
				t.Fatalf("mode %b: %#v came back as %#v, leaving %q", mode, a, back, rest)
			}
			for _, b := range values {
				want, other := compare(a, b), c.Append(nil, &b)
				if mode&Descending != 0 {
					want = -want
				}
				if got := bytes.Compare(encoded, other); got != want {
					t.Fatalf("mode %b: %#v and %#v compare as %d, want %d", mode, a, b, got, want)
				}
				if mode&Delimited != 0 && want != 0 && bytes.HasPrefix(other, encoded) {
					t.Fatalf("%#v is a prefix of %#v", a, b)
				}
			}
		}
	}
}

var texts = []string{"", "\x00", "\x00\x00", "\x00\x01", "\x00\xff", "\x01", "a", "a\x00", "a\x00b", "ab", "\xff", "\xff\x00"}

func TestScalarKeysCompareAsValues(t *testing.T) {
	ints, uints := []int64{119, 120, 121}, []uint64{119, 120, math.MaxUint64}
	for bit := range 64 {
		ints = append(ints, 1<<bit, 1<<bit-1, -1<<bit, -1<<bit-1)
		uints = append(uints, 1<<bit, 1<<bit-1)
	}
	checkOrder(t, ints, cmp.Compare)
	checkOrder(t, uints, cmp.Compare)
	checkOrder(t, []int8{-128, -1, 0, 119, 120, 127}, cmp.Compare)
	checkOrder(t, []float32{-2.5, 0, 1e-40, 3}, cmp.Compare)
	checkOrder(t, []float64{math.Inf(-1), -1, -5e-324, math.Copysign(0, -1), 0, 5e-324, 2, math.Inf(1), math.NaN(), -math.NaN()},
		func(a, b float64) int { return cmp.Compare(-b, -a) })
	checkOrder(t, texts, strings.Compare)
	checkOrder(t, []time.Time{{}, time.Unix(-1, 5), time.Unix(7, 0), time.Unix(7, 0).In(time.FixedZone("", 3600)), time.Unix(7, 1)}, time.Time.Compare)
}

func TestCompositeKeysCompareFieldByField(t *testing.T) {
	type key struct {
		flag  bool
		Name  string `order:"desc"`
		Path  []string
		Score int `order:"desc"`
		Pair  [2]int16
		Tail  []byte
	}
	random := rand.New(rand.NewPCG(1, 2))
	text := func() string { return texts[random.IntN(4)] }
	keys := make([]key, 300)
	for i := range keys {
		keys[i] = key{i%2 == 0, text(), []string{text(), text()}[:random.IntN(3)], random.IntN(2), [2]int16{int16(random.IntN(2)), -1}, []byte(text())}
	}
	rank := map[bool]int{true: 1}
	checkOrder(t, keys, func(a, b key) int {
		return cmp.Or(rank[a.flag]-rank[b.flag], cmp.Compare(b.Name, a.Name), slices.Compare(a.Path, b.Path),
			cmp.Compare(b.Score, a.Score), slices.Compare(a.Pair[:], b.Pair[:]), bytes.Compare(a.Tail, b.Tail))
	})
}

func TestValuesComeBackWhole(t *testing.T) {
	type stamped struct {
		time.Time
		Note string
	}
	type value struct {
		Counts   map[string][]int
		Set, Nil *float64
		Addr     netip.Addr
		Stamp    stamped
		Rows     [][]byte
	}
	want := value{map[string][]int{"a": {1, 2, 3, 4, 5, 6}, "b": {7}}, new(1.5), nil, netip.MustParseAddr("::1"),
		stamped{time.Unix(5, 6).UTC(), "kept"}, [][]byte{{0}, []byte("x")}}
	c := mustNew[value](t, Value)
	got := value{Nil: new(2.0), Rows: make([][]byte, 9)}
	if c.Decode(c.Append(nil, &want), &got); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestUnsupportedTypesAreNamed(t *testing.T) {
	type list struct{ Next *list }
	_, withChannel := New[struct{ Done chan int }](Value)
	_, withMap := New[map[int]int](Key)
	_, recursive := New[list](Value)
	for want, err := range map[string]error{"field Done: chan int has no encoding": withChannel, "maps have no order": withMap, "contains itself": recursive} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRecordsCostNoAllocation(t *testing.T) {
	type key struct {
		Word []byte
		N    int `order:"desc"`
		F    float64
	}
	c, in, out, buffer := mustNew[key](t, Key), &key{[]byte("word"), 1 << 40, 2}, new(key), make([]byte, 0, 64)
	if n := testing.AllocsPerRun(10, func() { c.Decode(c.Append(buffer, in), out) }); n != 0 {
		t.Errorf("%v allocations a record", n)
	}
}
