package rpc

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

const (
	maxMessage = 64 << 20
	maxDepth   = 32
	// maxValues bounds what decoding allocates: one byte can stand for a whole struct.
	maxValues = 1 << 22
)

var (
	errTooLarge  = fmt.Errorf("rpc message is over the limit of %d MiB", maxMessage>>20)
	errTruncated = errors.New("rpc message claims more bytes than it has")
	errTooDeep   = fmt.Errorf("rpc message is nested more than %d deep", maxDepth)
	errTooMany   = fmt.Errorf("rpc message has more than %d values", maxValues)
)

// encode appends value to prefix.
func encode(prefix []byte, value any) ([]byte, error) {
	buffer := bytes.NewBuffer(prefix)
	encoder := msgpack.GetEncoder()
	defer msgpack.PutEncoder(encoder)
	encoder.Reset(buffer)
	encoder.UseCompactInts(true)
	if err := encoder.Encode(value); err != nil {
		return nil, fmt.Errorf("encode rpc message: %w", err)
	}
	if buffer.Len() > maxMessage {
		return nil, errTooLarge
	}
	return buffer.Bytes(), nil
}

// decode checks data first, because msgpack allocates whatever a header claims.
func decode(data []byte, value any) error {
	budget := maxValues
	rest, err := skipValue(data, maxDepth, &budget)
	if err != nil {
		return err
	}
	if len(rest) > 0 {
		return errors.New("rpc message has bytes after its end")
	}
	if err := msgpack.Unmarshal(data, value); err != nil {
		return fmt.Errorf("decode rpc message: %w", err)
	}
	return nil
}

// skipValue returns what follows the first value of data.
func skipValue(data []byte, depth int, budget *int) ([]byte, error) {
	if len(data) == 0 {
		return nil, errTruncated
	}
	if *budget--; *budget < 0 {
		return nil, errTooMany
	}
	shape := shapeOf(data[0])
	data = data[1:]
	if len(data) < shape.lengthBytes {
		return nil, errTruncated
	}
	length := shape.length
	for _, b := range data[:shape.lengthBytes] {
		length = length<<8 | uint64(b)
	}
	data = data[shape.lengthBytes:]
	if length += shape.typeBytes; length > uint64(len(data)) {
		return nil, errTruncated
	}
	if shape.valuesPerItem == 0 {
		return data[length:], nil
	}
	if depth == 0 {
		return nil, errTooDeep
	}
	for range length * shape.valuesPerItem {
		var err error
		if data, err = skipValue(data, depth-1, budget); err != nil {
			return nil, err
		}
	}
	return data, nil
}

// shape is what the first byte of a msgpack value says of its size.
type shape struct {
	length        uint64 // in bytes or items, if the first byte holds it
	lengthBytes   int    // the width of the length, if that follows
	typeBytes     uint64 // 1 for an extension
	valuesPerItem uint64 // 1 for an array, 2 for a map
}

func shapeOf(code byte) shape {
	within := func(first, last byte) bool { return first <= code && code <= last }
	switch {
	case msgpcode.IsFixedMap(code):
		return shape{length: uint64(code & msgpcode.FixedMapMask), valuesPerItem: 2}
	case msgpcode.IsFixedArray(code):
		return shape{length: uint64(code & msgpcode.FixedArrayMask), valuesPerItem: 1}
	case msgpcode.IsFixedString(code):
		return shape{length: uint64(code & msgpcode.FixedStrMask)}
	case within(msgpcode.Bin8, msgpcode.Bin32):
		return shape{lengthBytes: 1 << (code - msgpcode.Bin8)}
	case within(msgpcode.Ext8, msgpcode.Ext32):
		return shape{lengthBytes: 1 << (code - msgpcode.Ext8), typeBytes: 1}
	case within(msgpcode.Float, msgpcode.Double):
		return shape{length: 4 << (code - msgpcode.Float)}
	case within(msgpcode.Uint8, msgpcode.Int64):
		return shape{length: 1 << ((code - msgpcode.Uint8) % 4)}
	case within(msgpcode.FixExt1, msgpcode.FixExt16):
		return shape{length: 1 << (code - msgpcode.FixExt1), typeBytes: 1}
	case within(msgpcode.Str8, msgpcode.Str32):
		return shape{lengthBytes: 1 << (code - msgpcode.Str8)}
	case within(msgpcode.Array16, msgpcode.Array32):
		return shape{lengthBytes: 2 << (code - msgpcode.Array16), valuesPerItem: 1}
	case within(msgpcode.Map16, msgpcode.Map32):
		return shape{lengthBytes: 2 << (code - msgpcode.Map16), valuesPerItem: 2}
	}
	return shape{}
}

type request struct {
	timeout time.Duration // zero means none
	method  string
	body    []byte
}

func encodeRequest(ctx context.Context, method string, body any) ([]byte, error) {
	if len(method) > math.MaxUint8 {
		return nil, fmt.Errorf("rpc method name %.40q is too long", method)
	}
	var timeout time.Duration
	if deadline, ok := ctx.Deadline(); ok {
		timeout = max(time.Until(deadline), 1)
	}
	prefix := binary.BigEndian.AppendUint64(make([]byte, 0, 256), uint64(timeout))
	return encode(append(append(prefix, byte(len(method))), method...), body)
}

func parseRequest(data []byte) (request, error) {
	const methodStart = 9
	if len(data) < methodStart {
		return request{}, errTruncated
	}
	methodEnd := methodStart + int(data[methodStart-1])
	if len(data) < methodEnd {
		return request{}, errTruncated
	}
	return request{
		timeout: time.Duration(binary.BigEndian.Uint64(data)),
		method:  string(data[methodStart:methodEnd]),
		body:    data[methodEnd:],
	}, nil
}
