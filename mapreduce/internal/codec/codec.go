// Package codec turns Go values into the bytes of a shuffle record, and back.
//
// A codec is put together once, by reflection, from functions that work on
// pointers, so encoding a record neither reflects nor allocates. The bytes live
// only as long as one job, all of whose processes run the same program, so they
// carry no version.
//
//	bool        as the integer 0 or 1
//	integer     a byte for sign and length, then the significant bytes, high first;
//	            0 to 119 are that byte alone
//	float       8 bytes, high first: negative with all bits flipped, else with the sign flipped
//	text, bytes at the end of a record: as they are
//	            in a key: 00 as 00 FF, closed by 00 01
//	            in a value: the length, then the bytes
//	array       its elements; struct: its fields
//	slice       01 before each element, closed by 00
//	pointer     00, or 01 and what it points at
//	time        in a key: seconds, then nanoseconds
package codec

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"
	"unsafe"
)

// Mode says what the bytes must be good for.
type Mode uint8

const (
	// Value asks only that the bytes decode again.
	Value Mode = 0
	// Key makes the bytes compare as the values do.
	Key Mode = 1 << iota
	// Descending reverses the order of a Key.
	Descending
	// Delimited lets other bytes follow: no encoding is then the start of another.
	Delimited
)

// Codec encodes and decodes values of one type. It is safe for concurrent use.
type Codec[T any] struct {
	part
	flat bool
}

// part handles one component of a type. decode returns the bytes that it left,
// and panics if there are too few, which checksums upstream rule out.
type part struct {
	encode func(dst []byte, p unsafe.Pointer) []byte
	decode func(src []byte, p unsafe.Pointer) []byte
}

// New returns the codec of T, or says which component of T has none.
func New[T any](mode Mode) (*Codec[T], error) {
	t := reflect.TypeFor[T]()
	p, err := build(t, mode, nil)
	if err != nil {
		role := "value"
		if mode&Key != 0 {
			role = "key"
		}
		return nil, fmt.Errorf("%v cannot be a %s: %w", t, role, err)
	}
	return &Codec[T]{part: p, flat: isFlat(t)}, nil
}

// Append adds the encoding of *v to dst. v escapes, so callers reuse one variable.
func (c *Codec[T]) Append(dst []byte, v *T) []byte { return c.encode(dst, unsafe.Pointer(v)) }

// Decode sets *v from the start of src and returns the rest. Byte slices in *v may point into src.
func (c *Codec[T]) Decode(src []byte, v *T) []byte { return c.decode(src, unsafe.Pointer(v)) }

// Flat reports whether T refers to no other memory, so that assigning it copies all of it.
func (c *Codec[T]) Flat() bool { return c.flat }

func isFlat(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return isFlat(t.Elem())
	case reflect.Struct:
		for field := range t.Fields() {
			if !isFlat(field.Type) {
				return false
			}
		}
		return true
	default:
		return t.Kind() <= reflect.Complex128
	}
}

func build(t reflect.Type, mode Mode, outer []reflect.Type) (part, error) {
	if slices.Contains(outer, t) {
		return part{}, fmt.Errorf("%v contains itself", t)
	}
	if p, ok := number(t.Kind(), mode); ok {
		return p, nil
	}
	if mode&Descending != 0 {
		p, err := build(t, mode&^Descending|Delimited, outer)
		return inverted(p), err
	}
	if t == reflect.TypeFor[time.Time]() && mode&Key != 0 {
		return instant(), nil
	}
	if mode&Key == 0 && reflect.PointerTo(t).Implements(reflect.TypeFor[marshaler]()) && !embeds(t) {
		return marshaled(t), nil
	}
	outer = append(outer, t)
	switch t.Kind() {
	case reflect.String:
		return text(mode), nil
	case reflect.Slice:
		if t.Elem().Kind() == reflect.Uint8 {
			return byteSlice(mode), nil
		}
		elem, err := build(t.Elem(), mode|Delimited, outer)
		return slice(t, elem), err
	case reflect.Array:
		if t.Elem().Kind() == reflect.Uint8 {
			return byteArray(t.Len()), nil
		}
		elem, err := build(t.Elem(), mode|Delimited, outer)
		return array(t, elem), err
	case reflect.Pointer:
		elem, err := build(t.Elem(), mode, outer)
		return pointer(t, elem), err
	case reflect.Struct:
		return structure(t, mode, outer)
	case reflect.Map:
		if mode&Key != 0 {
			return part{}, errors.New("maps have no order")
		}
		key, keyErr := build(t.Key(), Delimited, outer)
		elem, elemErr := build(t.Elem(), Delimited, outer)
		return mapping(t, key, elem), errors.Join(keyErr, elemErr)
	default:
		return part{}, fmt.Errorf("%v has no encoding; use numbers, strings, or arrays, slices and structs of them", t)
	}
}

type marshaler interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// embeds reports whether t's marshaling methods may be those of an embedded field, which would drop the other fields.
func embeds(t reflect.Type) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	for field := range t.Fields() {
		if field.Anonymous {
			return true
		}
	}
	return false
}
