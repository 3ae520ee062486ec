package rpc

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func rawFrame(kind frameKind, id uint32, payload []byte) []byte {
	return append(appendHeader(nil, kind, id, len(payload)), payload...)
}

func TestShortMessageOvertakesALongOne(t *testing.T) {
	r := frameReader{source: bytes.NewReader(slices.Concat(
		rawFrame(kindPart, 1, []byte("lo")), rawFrame(kindCall, 2, []byte("short")), rawFrame(kindCall, 1, []byte("ng"))))}
	for _, want := range []string{"short", "long"} {
		if f, err := r.next(); err != nil || string(f.message) != want {
			t.Errorf("got %q, %v; want %q", f.message, err, want)
		}
	}
}

func TestBadFramesAreRefused(t *testing.T) {
	for want, wire := range map[string][]byte{
		"rpc version 2":     append([]byte{2}, make([]byte, headerSize)...),
		"unknown rpc frame": rawFrame(kindCount, 1, nil),
		"over the limit":    appendHeader(nil, kindCall, 1, math.MaxInt32),
		"overlap":           slices.Concat(rawFrame(kindPart, 1, []byte("a")), rawFrame(kindPart, 2, []byte("b"))),
		errTooLarge.Error(): bytes.Repeat(rawFrame(kindPart, 1, make([]byte, maxPayload)), maxMessage/maxPayload+1),
	} {
		r := frameReader{source: bytes.NewReader(wire)}
		if _, err := r.next(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCostlyMessagesAreRefusedBeforeDecoding(t *testing.T) {
	for _, c := range []struct {
		data []byte
		want error
	}{
		{[]byte{0xdd, 4, 0, 0, 0}, errTruncated},
		{[]byte{0xdf, 0xff, 0xff, 0xff, 0xff}, errTruncated},
		{[]byte{0xc6, 4, 0, 0, 0}, errTruncated},
		{append(bytes.Repeat([]byte{0x91}, maxDepth+1), 0), errTooDeep},
		{append([]byte{0xdd, 0, 0x40, 0, 0}, make([]byte, maxValues)...), errTooMany},
	} {
		if err := decode(c.data, new([]int64)); !errors.Is(err, c.want) {
			t.Errorf("% x: got %v, want %v", c.data[:5], err, c.want)
		}
	}
}

func everyShape() []any {
	values := []any{nil, true, float32(1), 1.5, time.Unix(1, 0), time.Unix(1, 1), time.Unix(-1, 1)}
	for shift := 0; shift < 63; shift += 7 {
		values = append(values, int64(1)<<shift, int64(-1)<<shift)
	}
	for _, n := range []int{0, 15, 16, 32, 256, 1 << 16} {
		table := map[int]bool{}
		for i := range n {
			table[i] = true
		}
		values = append(values, strings.Repeat("x", n), make([]byte, n), make([]int, n), table)
	}
	return values
}

func TestCheckFindsTheEndOfEveryShape(t *testing.T) {
	for i, value := range everyShape() {
		data, budget := must(encode(nil, value)), maxValues
		if rest, err := skipValue(append(data, 7), maxDepth, &budget); err != nil || len(rest) != 1 {
			t.Errorf("value %d, a %T: %d bytes left, %v", i, value, len(rest), err)
		}
		if _, err := skipValue(data[:len(data)-1], maxDepth, &budget); !errors.Is(err, errTruncated) {
			t.Errorf("value %d, a %T cut short: %v", i, value, err)
		}
	}
}

func FuzzFrames(f *testing.F) {
	type message struct {
		Name  string
		Sizes [][]int64
		Table map[string]int64
		When  time.Time
		Data  []byte
	}
	call := must(encodeRequest(f.Context(), "echo", message{"a", [][]int64{{1, 1 << 40}}, map[string]int64{"n": 1}, time.Unix(1, 1), []byte("b")}))
	f.Add(rawFrame(kindCall, 1, call))
	f.Add(slices.Concat(rawFrame(kindPart, 1, call[:9]), rawFrame(kindData, 2, call), rawFrame(kindOpen, 1, call[9:])))
	f.Fuzz(func(t *testing.T, wire []byte) {
		r := frameReader{source: bytes.NewReader(wire)}
		for {
			frame, err := r.next()
			if err != nil {
				return
			}
			_, _ = io.CopyN(io.Discard, r.source, int64(frame.unread))
			var m message
			if req, err := parseRequest(frame.message); err == nil && decode(req.body, &m) == nil {
				if items := len(m.Name) + len(m.Sizes) + len(m.Table) + len(m.Data); items > len(wire) {
					t.Fatalf("%d bytes decoded to %d items", len(wire), items)
				}
			}
		}
	})
}
