// Package thriftnet carries Thrift's binary protocol as Hive's servers and clients do: over TCP or
// TLS, either bare or after SASL PLAIN. It bounds what a peer can make the other side hold.
//
// With SASL, a connection opens with messages of this form, and goes on with frames:
//
//	message: status (1 byte) | length (4, big-endian) | payload
//	frame:   length (4, big-endian) | Thrift's bytes
package thriftnet

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/apache/thrift/lib/go/thrift"
)

const (
	defaultMaxMessage = 64 << 20
	// elementCost is the memory that generated code sets aside for each element that a list announces.
	elementCost = 16
	// transferTimeout bounds the reading or writing of one message, once it has begun.
	transferTimeout = 2 * time.Minute
	frameHeader     = 4
	// keptBuffer is the largest write buffer that an idle connection holds on to.
	keptBuffer = 1 << 20
)

// stream is the Thrift transport of one connection.
type stream struct {
	conn       net.Conn
	in         *bufio.Reader
	framed     bool
	maxMessage int

	messageLeft int // what the message being read may still take
	frameLeft   int
	out         []byte // begins with room for a frame's header
	one         [1]byte
}

func newStream(conn net.Conn, in *bufio.Reader, framed bool, maxMessage int) *stream {
	if maxMessage <= 0 {
		maxMessage = defaultMaxMessage
	}
	return &stream{conn: conn, in: in, framed: framed, maxMessage: maxMessage, messageLeft: maxMessage, out: make([]byte, frameHeader)}
}

func (s *stream) protocol() *thrift.TBinaryProtocol {
	return thrift.NewTBinaryProtocolConf(s, &thrift.TConfiguration{
		MaxMessageSize: int32(s.maxMessage), MaxContainerSize: int32(s.maxMessage / elementCost), TBinaryStrictRead: new(true),
	})
}

func (s *stream) beginMessage() { s.messageLeft = s.maxMessage }

func (s *stream) tooLarge() error {
	return fmt.Errorf("a message is larger than the limit of %d bytes", s.maxMessage)
}

func (s *stream) Read(p []byte) (int, error) {
	for s.framed && s.frameLeft == 0 {
		var header [frameHeader]byte
		if _, err := io.ReadFull(s.in, header[:]); err != nil {
			return 0, err
		}
		s.frameLeft = int(binary.BigEndian.Uint32(header[:]))
		if s.messageLeft -= frameHeader; s.frameLeft > s.messageLeft {
			s.messageLeft = 0
			return 0, s.tooLarge()
		}
	}
	if s.messageLeft == 0 {
		return 0, s.tooLarge()
	}
	limit := s.messageLeft
	if s.framed {
		limit = min(limit, s.frameLeft)
	}
	n, err := s.in.Read(p[:min(len(p), limit)])
	s.messageLeft -= n
	s.frameLeft -= n
	return n, err
}

func (s *stream) ReadByte() (byte, error) {
	_, err := io.ReadFull(s, s.one[:])
	return s.one[0], err
}

// RemainingBytes lets the protocol refuse a container that cannot fit, before it is allocated.
func (s *stream) RemainingBytes() uint64 { return uint64(s.messageLeft) }

func (s *stream) Write(p []byte) (int, error) {
	s.out = append(s.out, p...)
	return len(p), nil
}

func (s *stream) WriteByte(b byte) error {
	s.out = append(s.out, b)
	return nil
}

func (s *stream) WriteString(text string) (int, error) {
	s.out = append(s.out, text...)
	return len(text), nil
}

func (s *stream) Flush(context.Context) error {
	message := s.out[frameHeader:]
	if s.framed {
		binary.BigEndian.PutUint32(s.out, uint32(len(message)))
		message = s.out
	}
	if s.out = s.out[:frameHeader]; cap(s.out) > keptBuffer {
		s.out = make([]byte, frameHeader)
	}
	if err := s.conn.SetWriteDeadline(time.Now().Add(transferTimeout)); err != nil {
		return err
	}
	_, err := s.conn.Write(message)
	return err
}

func (s *stream) Open() error  { return nil }
func (s *stream) IsOpen() bool { return true }
func (s *stream) Close() error { return s.conn.Close() }
