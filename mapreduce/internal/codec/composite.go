package codec

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"unsafe"
)

func structure(t reflect.Type, mode Mode, outer []reflect.Type) (part, error) {
	type member struct {
		part
		offset uintptr
	}
	var members []member
	for i := range t.NumField() {
		field, fieldMode := t.Field(i), mode
		if i < t.NumField()-1 {
			fieldMode |= Delimited
		}
		switch tag := field.Tag.Get("order"); {
		case tag != "" && tag != "desc":
			return part{}, fmt.Errorf(`field %s: the order tag is %q, but can only be "desc"`, field.Name, tag)
		case tag == "desc" && mode&Key != 0:
			fieldMode |= Descending
		}
		p, err := build(field.Type, fieldMode, outer)
		if err != nil {
			return part{}, fmt.Errorf("field %s: %w", field.Name, err)
		}
		members = append(members, member{p, field.Offset})
	}
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			for _, m := range members {
				dst = m.encode(dst, unsafe.Add(p, m.offset))
			}
			return dst
		},
		func(src []byte, p unsafe.Pointer) []byte {
			for _, m := range members {
				src = m.decode(src, unsafe.Add(p, m.offset))
			}
			return src
		},
	}, nil
}

func array(t reflect.Type, elem part) part {
	n, size := uintptr(t.Len()), t.Elem().Size()
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			for i := range n {
				dst = elem.encode(dst, unsafe.Add(p, i*size))
			}
			return dst
		},
		func(src []byte, p unsafe.Pointer) []byte {
			for i := range n {
				src = elem.decode(src, unsafe.Add(p, i*size))
			}
			return src
		},
	}
}

// slice decodes into new memory, which only reflection can allocate with the right type.
func slice(t reflect.Type, elem part) part {
	type header struct {
		data     unsafe.Pointer
		len, cap int
	}
	size := int(t.Elem().Size())
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			s := (*header)(p)
			for i := range s.len {
				dst = elem.encode(append(dst, 1), unsafe.Add(s.data, i*size))
			}
			return append(dst, 0)
		},
		func(src []byte, p unsafe.Pointer) []byte {
			s := (*header)(p)
			for *s = (header{}); src[0] != 0; s.len++ {
				if s.len == s.cap {
					reflect.NewAt(t, p).Elem().Grow(4)
				}
				src = elem.decode(src[1:], unsafe.Add(s.data, s.len*size))
			}
			return src[1:]
		},
	}
}

func pointer(t reflect.Type, elem part) part {
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			if target := *(*unsafe.Pointer)(p); target != nil {
				return elem.encode(append(dst, 1), target)
			}
			return append(dst, 0)
		},
		func(src []byte, p unsafe.Pointer) []byte {
			if src[0] == 0 {
				*(*unsafe.Pointer)(p) = nil
				return src[1:]
			}
			target := reflect.New(t.Elem()).UnsafePointer()
			*(*unsafe.Pointer)(p) = target
			return elem.decode(src[1:], target)
		},
	}
}

// mapping sorts the entries, so that a task that is run again writes the same bytes.
func mapping(t reflect.Type, key, elem part) part {
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			k, v := reflect.New(t.Key()), reflect.New(t.Elem())
			var entries [][]byte
			for entry := reflect.NewAt(t, p).Elem().MapRange(); entry.Next(); {
				k.Elem().SetIterKey(entry)
				v.Elem().SetIterValue(entry)
				entries = append(entries, elem.encode(key.encode(nil, k.UnsafePointer()), v.UnsafePointer()))
			}
			slices.SortFunc(entries, bytes.Compare)
			return append(appendUint(dst, uint64(len(entries))), slices.Concat(entries...)...)
		},
		func(src []byte, p unsafe.Pointer) []byte {
			n, src := readInt(src)
			m, k, v := reflect.MakeMapWithSize(t, int(n)), reflect.New(t.Key()), reflect.New(t.Elem())
			for range n {
				src = elem.decode(key.decode(src, k.UnsafePointer()), v.UnsafePointer())
				m.SetMapIndex(k.Elem(), v.Elem())
			}
			reflect.NewAt(t, p).Elem().Set(m)
			return src
		},
	}
}

// marshaled panics with an error of the type's own methods, which fails the task like any panic in user code.
func marshaled(t reflect.Type) part {
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			b, err := reflect.NewAt(t, p).Interface().(marshaler).MarshalBinary()
			if err != nil {
				panic(fmt.Errorf("encoding a %v: %w", t, err))
			}
			return appendBytes(dst, b, Delimited)
		},
		func(src []byte, p unsafe.Pointer) []byte {
			b, rest := readBytes(src, Delimited)
			v := reflect.NewAt(t, p)
			v.Elem().SetZero()
			if err := v.Interface().(marshaler).UnmarshalBinary(b); err != nil {
				panic(fmt.Errorf("decoding a %v: %w", t, err))
			}
			return rest
		},
	}
}

// inverted reverses the order of a delimited encoding by flipping its bits.
func inverted(inner part) part {
	invert := func(b []byte) []byte {
		for i := range b {
			b[i] = ^b[i]
		}
		return b
	}
	return part{
		func(dst []byte, p unsafe.Pointer) []byte {
			out := inner.encode(dst, p)
			invert(out[len(dst):])
			return out
		},
		func(src []byte, p unsafe.Pointer) []byte {
			rest := inner.decode(invert(bytes.Clone(src)), p)
			return src[len(src)-len(rest):]
		},
	}
}
