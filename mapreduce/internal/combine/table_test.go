package combine

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"unsafe"
)

func sum(a, b int) int { return a + b }

func TestTableAgreesWithAMap(t *testing.T) {
	var table Table[int] // reused, as between tasks
	for _, memory := range []int64{16 << 20, 0, 256 << 10} {
		for _, distinct := range []int{1, 300, 100_000} {
			random := rand.New(rand.NewPCG(uint64(memory), uint64(distinct)))
			got, want, emitted := map[string]int{}, map[string]int{}, 0
			table.Start(memory, sum, func(key []byte, n int) { got[string(key)] += n; emitted++ })
			add := table.Adder(true)
			for range 60_000 {
				id := random.IntN(distinct)
				key := strings.Repeat("\x00", id%20) + strings.TrimPrefix(fmt.Sprint(id/20), "0")
				// What follows the key in its buffer must not matter.
				buffer := fmt.Append([]byte(key), random.Uint64())
				add(buffer[:len(key):len(key)+random.IntN(len(buffer)-len(key))], id)
				want[key] += id
			}
			if size := int64(len(table.slots)*int(unsafe.Sizeof(slot[int]{})) + len(table.arena)); size > max(memory, 32<<10) {
				t.Errorf("memory %d, %d keys: the table takes %d bytes", memory, distinct, size)
			}
			table.Flush()
			if !maps.Equal(got, want) {
				t.Fatalf("memory %d, %d keys: wrong sums", memory, distinct)
			}
			if memory == 16<<20 && emitted != len(want) {
				t.Errorf("%d keys that fit came out as %d records", len(want), emitted)
			}
			if wantOff := memory < 16<<20 && distinct == 100_000; table.Off() != wantOff {
				t.Errorf("memory %d, %d keys: off is %v", memory, distinct, table.Off())
			}
		}
	}
}

func TestATableThatIsOffStillMergesACrowdedKey(t *testing.T) {
	for _, crowded := range []string{"short", "a key that is too long for a slot"} {
		var table Table[int]
		var total, records int
		table.Start(256<<10, sum, func(key []byte, n int) {
			if string(key) == crowded {
				total, records = total+n, records+1
			}
		})
		add := table.Adder(true)
		for i := range 200_000 {
			if add(fmt.Append(nil, i), 1); i%10 == 0 {
				add([]byte(crowded), 1)
			}
		}
		if table.Flush(); !table.Off() || total != 20_000 || records > 200 {
			t.Errorf("%s: off is %v, and %d records add up to %d", crowded, table.Off(), records, total)
		}
	}
}

func TestHeldBytesEmptyTheTable(t *testing.T) {
	var table Table[int]
	largest := 0
	table.Start(1<<20, sum, func(_ []byte, n int) { largest = max(largest, n) })
	for range 1000 {
		table.Hold(10_000)
		table.Adder(true)([]byte("one key"), 10_000)
	}
	if table.Flush(); largest > 1<<20 || largest <= 10_000 {
		t.Errorf("a value grew to %d bytes", largest)
	}
}

func TestAPoolLendsAnIdleTableOnce(t *testing.T) {
	var pool Pool[int]
	table := pool.Get()
	pool.Put(table)
	if first, second := pool.Get(), pool.Get(); first != table || second == table {
		t.Errorf("put %p, and got %p and %p", table, first, second)
	}
}
