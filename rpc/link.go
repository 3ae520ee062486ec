package rpc

import (
	"bufio"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	heartbeatInterval = 250 * time.Millisecond
	readAhead         = 64 << 10
)

// socket lies under TLS, which would otherwise make a system call for every 16 KiB.
type socket struct {
	net.Conn
	reader *bufio.Reader
	reads  atomic.Uint64

	mu      sync.Mutex
	corked  bool
	pending []byte
}

func (s *socket) Read(p []byte) (int, error) {
	defer s.reads.Add(1)
	return s.reader.Read(p)
}

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.corked {
		return s.Conn.Write(p)
	}
	s.pending = append(s.pending, p...)
	return len(p), nil
}

// cork holds writes back until flush.
func (s *socket) cork() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corked = true
}

func (s *socket) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.Conn.Write(s.pending)
	s.corked, s.pending = false, s.pending[:0]
	return err
}

// link is one end of a connection. It has one reader and any number of senders.
type link struct {
	socket *socket
	tls    *tls.Conn
	frames frameReader

	longMu sync.Mutex // held while a long message is sent

	sendMu sync.Mutex
	header [headerSize]byte

	closeOnce sync.Once
	closed    chan struct{}
	cause     error // set before closed is closed
}

func newLink(conn net.Conn, config *tls.Config, side func(net.Conn, *tls.Config) *tls.Conn) *link {
	l := &link{
		socket: &socket{Conn: conn, reader: bufio.NewReaderSize(conn, readAhead)},
		closed: make(chan struct{}),
	}
	l.tls = side(l.socket, config)
	l.frames.source = l.tls
	return l
}

// send writes a message of any permitted length.
func (l *link) send(kind frameKind, id uint32, message []byte) error {
	if len(message) > maxPayload {
		l.longMu.Lock()
		defer l.longMu.Unlock()
	}
	for ; len(message) > maxPayload; message = message[maxPayload:] {
		if err := l.sendFrame(kindPart, id, message[:maxPayload]); err != nil {
			return err
		}
	}
	return l.sendFrame(kind, id, message)
}

func (l *link) sendFrame(kind frameKind, id uint32, payload []byte) error {
	l.sendMu.Lock()
	defer l.sendMu.Unlock()
	l.socket.cork()
	_, err := l.tls.Write(appendHeader(l.header[:0], kind, id, len(payload)))
	if err == nil {
		_, err = l.tls.Write(payload)
	}
	if err == nil {
		err = l.socket.flush()
	}
	if err != nil {
		return l.fail(err)
	}
	return nil
}

// fail closes the link, and returns the first cause that it was given.
func (l *link) fail(cause error) error {
	l.close(cause)
	return l.cause
}

func (l *link) close(cause error) {
	l.closeOnce.Do(func() {
		l.cause = cause
		close(l.closed)
		// Closing TLS would wait to say goodbye to a peer that may be frozen.
		l.socket.Close()
	})
}

func (l *link) failed() bool {
	select {
	case <-l.closed:
		return true
	default:
		return false
	}
}

// everyBeat calls step at each heartbeat interval until the link is closed.
func (l *link) everyBeat(step func()) {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-l.closed:
			return
		case <-ticker.C:
			step()
		}
	}
}

func tuned(config *tls.Config) *tls.Config {
	config = config.Clone()
	config.MinVersion = tls.VersionTLS13
	config.DynamicRecordSizingDisabled = true
	config.SessionTicketsDisabled = true
	return config
}
