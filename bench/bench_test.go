package main

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/quern-mr/quern/bench/internal/meter"
)

// taking is an entrant whose runs take the given seconds, and whose output is wrong in a run of zero.
func taking(seconds ...time.Duration) *entrant {
	run := -1
	return &entrant{
		name: fmt.Sprint("entrant ", int(seconds[0])),
		run: func(string) (meter.Usage, error) {
			run++
			return meter.Usage{Wall: seconds[run] * time.Second}, nil
		},
		check: func(string) error {
			if seconds[run] == 0 {
				return errors.New("a line is missing")
			}
			return nil
		},
	}
}

func testBench(t *testing.T) (*bench, *strings.Builder) {
	out := new(strings.Builder)
	return &bench{options: options{runs: 3}, ctx: t.Context(), scratch: t.TempDir(), out: out, settle: func() {}}, out
}

func TestWrongOutputLeavesNoFigure(t *testing.T) {
	b, out := testBench(t)
	right, wrongOnce := taking(100, 9, 2, 3), taking(1, 1, 0)
	b.warmUp(right, wrongOnce)
	b.race(3, right, wrongOnce)
	b.printUsage(right, wrongOnce)
	for _, want := range []string{"| entrant 100 | 3.00 s |", "| entrant 1 | wrong output: a line is missing | – |"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, out)
		}
	}
	if got := fastest([]*entrant{right, wrongOnce}); !math.IsNaN(got) {
		t.Errorf("the fastest takes %v, although one was not measured", got)
	}
	if b.endWorkload() == nil {
		t.Error("the workload succeeded")
	}
}

func TestPeerThatEndsIsReported(t *testing.T) {
	b, out := testBench(t)
	s := b.installAndStart(peer{"Peer", func(*bench) ([]string, error) {
		return []string{"sh", "-c", "echo ready 1.0; read -r _; echo out of memory >&2"}, nil
	}})
	e := s.entrant(nil, "sort", "input")
	b.race(3, e)
	b.printUsage(e)
	if !strings.Contains(out.String(), "| Peer 1.0 | could not be run") || !strings.Contains(e.err.Error(), "out of memory") {
		t.Errorf("got %v and\n%s", e.err, out)
	}
	if err := b.endWorkload(); err != nil {
		t.Errorf("the peer failed the workload: %v", err)
	}
}

func TestSessionOutlivesFailedRequest(t *testing.T) {
	b, _ := testBench(t)
	s := b.installAndStart(peer{"Peer", func(*bench) ([]string, error) {
		return []string{"sh", "-c", "echo ready; read -r _; echo done no such table; read -r _; echo done"}, nil
	}})
	defer func() { _ = b.endWorkload() }()
	if _, err := s.ask("query"); err == nil || err.Error() != "no such table" {
		t.Errorf("the first request gave %v", err)
	}
	if _, err := s.ask("query"); err != nil {
		t.Errorf("the second request gave %v", err)
	}
}

func TestSuiteTotal(t *testing.T) {
	b, _ := testBench(t)
	right, wrong := suite{queries: []*entrant{taking(1, 5, 2), taking(9, 2, 1)}}, suite{queries: []*entrant{taking(1, 1, 1), taking(1, 0)}}
	b.race(3, queriesOf(right, wrong)...)
	if got := right.total().seconds(); got != 7 {
		t.Errorf("the median pass takes %v, want 7", got)
	}
	if total := wrong.total(); total.err == nil || !math.IsNaN(total.seconds()) {
		t.Errorf("a suite with a wrong answer takes %v", total.seconds())
	}
}

func TestParseBenchmark(t *testing.T) {
	line := func(maps, micros int) string {
		return fmt.Sprintf("BenchmarkScale/maps=%d-%d \t 2\t 100 ns/op\t %d µs/task\n", maps, runtime.GOMAXPROCS(0), micros)
	}
	cases, err := parseBenchmark("cpu: Some Fast Chip 9\n" + line(10, 9) + line(10, 5) + line(10, 6) + line(20, 4) + "PASS\n")
	if err != nil || len(cases) != 2 || cases[0].name != "maps=10" || cases[0].median("µs/task") != 6 || cases[1].median("µs/task") != 4 {
		t.Errorf("got %v, %v", cases, err)
	}
	if _, err := parseBenchmark("PASS\n"); err == nil {
		t.Error("output without a benchmark is accepted")
	}
}
