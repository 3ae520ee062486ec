package rpc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	version    = 1
	headerSize = 10
	maxPayload = 256 << 10
)

type frameKind byte

const (
	kindHeartbeat frameKind = iota // the server is at work
	kindPart                       // a piece of a long message
	kindCall                       // a request with one answer
	kindOpen                       // a request that starts a stream
	kindAccept                     // the server has the stream's request
	kindData                       // bytes of a stream
	kindEnd                        // the client has no more bytes
	kindReply                      // the handler succeeded
	kindFailure                    // the handler returned an Error
	kindCancel                     // the caller has gone
	kindHandOver                   // the rest of the connection is for the named listener
	kindCount
)

var errVersion = errors.New("the nodes run incompatible releases of Quern")

type frame struct {
	kind frameKind
	id   uint32
	// message is the whole message, except for kindData. That leaves its
	// unread bytes in the reader, so they can go straight to where they are wanted.
	message []byte
	unread  int
}

// frameReader puts long messages together again.
type frameReader struct {
	source io.Reader
	header [headerSize]byte
	long   []byte
	longID uint32
}

func (r *frameReader) next() (frame, error) {
	for {
		f, length, err := r.readHeader()
		if err != nil {
			return frame{}, err
		}
		if f.kind == kindData {
			f.unread = length
			return f, nil
		}
		if len(r.long) > 0 && f.id == r.longID && f.kind != kindCancel {
			f.message, r.long = r.long, nil
		}
		start := len(f.message)
		if start+length > maxMessage {
			return frame{}, errTooLarge
		}
		f.message = slices.Grow(f.message, length)[:start+length]
		if _, err := io.ReadFull(r.source, f.message[start:]); err != nil {
			return frame{}, err
		}
		if f.kind != kindPart {
			return f, nil
		}
		if len(r.long) > 0 {
			return frame{}, errors.New("two long rpc messages overlap")
		}
		r.long, r.longID = f.message, f.id
	}
}

func (r *frameReader) readHeader() (f frame, length int, err error) {
	if _, err := io.ReadFull(r.source, r.header[:]); err != nil {
		return f, 0, err
	}
	if r.header[0] != version {
		return f, 0, fmt.Errorf("%w: the peer speaks rpc version %d, not %d", errVersion, r.header[0], version)
	}
	f = frame{kind: frameKind(r.header[1]), id: binary.BigEndian.Uint32(r.header[2:])}
	if f.kind >= kindCount {
		return f, 0, fmt.Errorf("unknown rpc frame kind %d", f.kind)
	}
	claimed := binary.BigEndian.Uint32(r.header[6:])
	if claimed > maxPayload {
		return f, 0, fmt.Errorf("rpc frame of %d bytes is over the limit of %d", claimed, maxPayload)
	}
	return f, int(claimed), nil
}

func appendHeader(to []byte, kind frameKind, id uint32, length int) []byte {
	to = binary.BigEndian.AppendUint32(append(to, version, byte(kind)), id)
	return binary.BigEndian.AppendUint32(to, uint32(length))
}
