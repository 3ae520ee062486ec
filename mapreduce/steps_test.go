package mapreduce_test

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	mr "github.com/quern-mr/quern/mapreduce"
	"github.com/quern-mr/quern/mapreduce/mrtest"
)

func equal(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %.30q (%d), want %.30q (%d)", got[:min(len(got), 20)], len(got), want[:min(len(want), 20)], len(want))
	}
}

func add(a, b int) int { return a + b }

// rows makes a dataset of row(0) to row(n-1).
func rows[K, V any](job *mr.Job, n int, row func(i int) (K, V)) mr.Dataset[K, V] {
	return mr.Generate(job, int64(n), func(_ *mr.Task, first, end int64, emit func(K, V)) error {
		for i := first; i < end; i++ {
			emit(row(int(i)))
		}
		return nil
	})
}

// run writes the dataset as text.
func run[K, V any](t *testing.T, dataset func(*mr.Job) mr.Dataset[K, V], args ...string) mrtest.Result {
	t.Helper()
	return mrtest.Run(t, func(job *mr.Job) error {
		mr.WriteText(dataset(job), job.Output())
		return nil
	}, args...)
}

func TestAggregateAgreesWithAMapUnderAnySettings(t *testing.T) {
	const n = 150_000
	word := func(i int) (string, int) { return strings.Repeat("w", i%20) + fmt.Sprint(i*7919%100_000), i }
	sums := map[string]int{}
	for i := range n {
		key, value := word(i)
		sums[key] += value
	}
	var want []string
	for key, sum := range sums {
		want = append(want, fmt.Sprint(key, "\t", sum))
	}
	slices.Sort(want)
	for parts, args := range map[int][]string{0: nil, 1: {"--reducers=1", "--memory=16MiB"}, 5: {"--reducers=5", "--shuffle-compression=lz4"}} {
		result := run(t, func(job *mr.Job) mr.Dataset[string, int] { return mr.Aggregate(rows(job, n, word), add) }, args...)
		if equal(t, result.SortedLines(), want...); parts > 0 && len(result.Parts) != parts {
			t.Errorf("%v: %d parts", args, len(result.Parts))
		}
		if off := result.Counters["combiners switched off"]; parts == 1 && off != 1 {
			t.Errorf("%d combiners gave up on keys that do not repeat", off)
		}
	}
}

func TestMergeMayKeepItsArguments(t *testing.T) {
	result := run(t, func(job *mr.Job) mr.Dataset[[]byte, []byte] {
		reused := mr.Generate(job, 9000, func(_ *mr.Task, first, end int64, emit func(key, value []byte)) error {
			var buffer []byte
			for i := first; i < end; i++ {
				buffer = fmt.Appendf(buffer[:0], "%d%04d", i%2, i)
				emit(buffer[:1], buffer[1:])
			}
			return nil
		})
		return mr.Aggregate(reused, func(a, b []byte) []byte { return slices.MinFunc([][]byte{a, b}, slices.Compare) })
	}, "--reducers=3")
	equal(t, result.SortedLines(), "0\t0000", "1\t0001")
}

func TestTopNInTwoStages(t *testing.T) {
	var opened, closed atomic.Int32
	result := run(t, func(job *mr.Job) mr.Dataset[int, int] {
		top := job.Flags().Int("top", 10, "")
		counts := mr.Aggregate(rows(job, 100, func(i int) (int, int) { return i % 10, i }), add)
		best := mr.MapTasks(counts, func(task *mr.Task, emit func(count, key int)) (func(key, count int) error, error) {
			opened.Add(1)
			task.Cleanup(func() { closed.Add(1) })
			seen := map[int]int{}
			task.OnFinish(func() error {
				for _, count := range slices.Sorted(maps.Keys(seen))[max(len(seen)-*top, 0):] {
					emit(count, seen[count])
				}
				return nil
			})
			return func(key, count int) error { seen[count] = key; return nil }, nil
		})
		// The combiner must not be flushed before the step above it has emitted.
		return mr.ReduceTasks(mr.Combine(best, add), func(task *mr.Task, emit func(key, count int)) (func(int, iter.Seq[int]) error, error) {
			kept := task.Counter("kept")
			return func(count int, keys iter.Seq[int]) error {
				if *kept < int64(*top) {
					*kept++
					emit(slices.Collect(keys)[0], count)
				}
				return nil
			}, nil
		}, mr.Partitions(1), mr.Descending())
	}, "--top=2", "--reducers=3")
	equal(t, result.Lines(), "9\t540", "8\t530")
	if opened.Load() < 3 || closed.Load() != opened.Load() || result.Counters["kept"] != 2 {
		t.Errorf("%d set-ups, %d clean-ups, counters %v", opened.Load(), closed.Load(), result.Counters)
	}
}

func TestSortOfComputedKeys(t *testing.T) {
	type key struct {
		Group int `order:"desc"`
		Name  string
	}
	random := rand.New(rand.NewPCG(5, 6))
	keys := make([]key, 6000)
	for i := range keys {
		keys[i] = key{random.IntN(7) - 3, fmt.Sprint(random.IntN(500))}
	}
	result := run(t, func(job *mr.Job) mr.Dataset[key, struct{}] {
		half := func(from int) mr.Dataset[key, struct{}] {
			return rows(job, 3000, func(i int) (key, struct{}) { return keys[from+i], struct{}{} })
		}
		return mr.Sort(mr.Union(half(0), half(3000)))
	}, "--reducers=4")
	var want []string
	for _, k := range slices.SortedFunc(slices.Values(keys), func(a, b key) int { return cmp.Or(b.Group-a.Group, cmp.Compare(a.Name, b.Name)) }) {
		want = append(want, fmt.Sprint(k))
	}
	equal(t, result.Lines(), want...)
	for _, part := range result.Parts {
		if n := strings.Count(part, "\n"); n > 1800 {
			t.Errorf("a part has %d of 6000 records", n)
		}
	}
}

func TestSecondarySortWithACustomPartitioner(t *testing.T) {
	result := run(t, func(job *mr.Job) mr.Dataset[string, []int] {
		in := rows(job, 30, func(i int) (string, int) { return "a\x00b"[:i%3+1], 20 - i })
		return mr.Reduce(in, func(_ *mr.Task, key string, values iter.Seq[int], emit func(string, []int)) error {
			var lowest []int
			for value := range values {
				if lowest = append(lowest, value); len(lowest) == 2 {
					break
				}
			}
			emit(key, lowest)
			return nil
		}, mr.SortedValues(), mr.PartitionBy(func(key string, _ int) int { return len(key) / 3 * 2 }))
	}, "--reducers=3")
	equal(t, result.Parts, "a\t[-7 -4]\na\x00\t[-8 -5]\n", "", "a\x00b\t[-9 -6]\n")
}

func TestJoins(t *testing.T) {
	inner := []string{"2\t{20 [120] true true}", "2\t{20 [121] true true}", "2\t{21 [120] true true}", "2\t{21 [121] true true}"}
	left, right := []string{"1\t{10 [] true false}"}, []string{"3\t{0 [122] false true}"}
	for kind, want := range map[mr.JoinKind][]string{
		mr.InnerJoin: inner, mr.LeftJoin: slices.Concat(left, inner), mr.RightJoin: slices.Concat(inner, right), mr.FullJoin: slices.Concat(left, inner, right),
	} {
		for _, options := range [][]mr.Option{nil, {mr.SortedValues(), mr.Partitions(1)}} {
			equal(t, run(t, func(job *mr.Job) mr.Dataset[int, mr.Joined[int, []byte]] {
				return mr.Join(kind,
					rows(job, 3, func(i int) (int, int) { return min(i+1, 2), []int{10, 20, 21}[i] }),
					rows(job, 3, func(i int) (int, []byte) { return max(i+1, 2), []byte{"xyz"[i]} }), options...)
			}, "--reducers=2").SortedLines(), want...)
		}
	}
}

func TestASkewedJoinIsDividedWhereThatIsCorrect(t *testing.T) {
	const crowded = 24
	// Key 0 has 24 MiB on the left, key 1 is only on the left, and the keys from 2 on are only on the right.
	for kind, want := range map[mr.JoinKind]struct{ lines, tasks int }{mr.LeftJoin: {2*crowded + 2, 3}, mr.FullJoin: {2*crowded + 2 + 50, 1}} {
		result := run(t, func(job *mr.Job) mr.Dataset[int, int] {
			// Many rows make the engine plan at least 12 tasks, though few records come of them.
			half := func(from int) mr.Dataset[int, []byte] {
				return mr.Generate(job, 1e6, func(task *mr.Task, first, _ int64, emit func(int, []byte)) error {
					if task.Index() < crowded/2 {
						emit(0, append(make([]byte, 1<<20), byte(from+task.Index())))
					}
					if first == 0 {
						emit(1, []byte{byte(crowded + from)})
					}
					return nil
				})
			}
			right := rows(job, 52, func(i int) (int, int) { return i * min(i/2, 1), i })
			joined := mr.MapTasks(mr.Join(kind, mr.Union(half(0), half(crowded/2)), right),
				func(task *mr.Task, emit func(left, right int)) (func(int, mr.Joined[[]byte, int]) error, error) {
					return func(key int, pair mr.Joined[[]byte, int]) error {
						if key == 0 {
							*task.Counter("tasks with the crowded key") = 1
						}
						left := -1
						if pair.HasLeft {
							left = int(pair.Left[len(pair.Left)-1])
						}
						emit(left, pair.Right)
						return nil
					}, nil
				})
			// The files of a later stage in the same folder must not take the names of the extra tasks.
			return mr.Union(joined, rows(job, 0, func(int) (int, int) { return 0, 0 }))
		}, "--memory=32MiB")
		lines := result.SortedLines()
		if len(lines) != want.lines || len(slices.Compact(lines)) != want.lines {
			t.Errorf("kind %d: got %d lines, want %d different ones", kind, len(lines), want.lines)
		}
		if got := int(result.Counters["tasks with the crowded key"]); got != want.tasks {
			t.Errorf("kind %d: %d tasks had the crowded key, want %d", kind, got, want.tasks)
		}
	}
}

func TestSideInputs(t *testing.T) {
	addSide := func(_ *mr.Task, side iter.Seq2[string, int], emit func(string, int)) (func(string, int) error, error) {
		total := 0
		for _, n := range side {
			total += n
		}
		return func(key string, n int) error { emit(key, total+n); return nil }, nil
	}
	result := run(t, func(job *mr.Job) mr.Dataset[string, int] {
		in := rows(job, 3, func(i int) (string, int) { return "k", i })
		later := rows(job, 2, func(int) (string, int) { return "", 5 })
		shifted := mr.MapWithSide(in, later, addSide)
		return mr.MapWithSide(shifted, mr.Aggregate(shifted, add), addSide) // this side is made of its own reader
	}, "--reducers=2")
	equal(t, result.SortedLines(), "k\t43", "k\t44", "k\t45")
}

func TestUnionWritesOneFolder(t *testing.T) {
	result := run(t, func(job *mr.Job) mr.Dataset[int, int] {
		in := rows(job, 2, func(i int) (int, int) { return 7, i + 1 })
		return mr.Union(in, in, mr.Aggregate(in, add, mr.Partitions(1)))
	}, "--reducers=2")
	equal(t, result.Parts, "7\t1\n7\t1\n", "7\t2\n7\t2\n", "7\t3\n")
}

func TestEmptyInputSucceeds(t *testing.T) {
	for _, input := range []string{t.TempDir(), mrtest.File(t, "")} {
		result := run(t, func(job *mr.Job) mr.Dataset[[]byte, []byte] {
			return mr.Sort(mr.Union(mr.Sort(mr.ReadFixed(job, 1, 1, job.Input()...))))
		}, "--input", input, "--reducers=2")
		equal(t, result.Parts, "", "")
		if _, err := os.Stat(result.Dir + "/_SUCCESS"); err != nil {
			t.Error(err)
		}
	}
}

func TestRecordsCostNoAllocation(t *testing.T) {
	const n = 100_000
	input := mrtest.File(t, strings.Repeat("some line\n", n))
	allocations := testing.AllocsPerRun(1, func() {
		run(t, func(job *mr.Job) mr.Dataset[int64, int] {
			return mr.Sort(mr.Aggregate(mr.Map(mr.ReadLines(job, input), func(_ *mr.Task, offset int64, _ []byte, emit func(int64, int)) error {
				emit(offset, 1)
				return nil
			}), add), mr.Partitions(1))
		})
	})
	if allocations > n/10 {
		t.Errorf("%v allocations for %d records", allocations, n)
	}
}
