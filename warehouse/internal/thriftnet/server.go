package thriftnet

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/thrift/lib/go/thrift"
)

const (
	defaultMaxConnections = 1000
	handshakeTimeout      = 20 * time.Second
	acceptPause           = 100 * time.Millisecond
)

// Server serves a Thrift service.
type Server struct {
	// Connect is called for each client that is let in. It returns what answers the client's calls,
	// one at a time, and a function (or nil) to call once it has gone. A call's context ends when its client goes.
	Connect func(Peer) (processor thrift.TProcessor, gone func())
	// Password is what clients must give by SASL PLAIN, with any user name.
	Password string
	// NoAuthentication lets in everybody, with bare Thrift. Password must then be empty.
	NoAuthentication bool
	// TLS, unless nil, is required of every client.
	TLS *tls.Config
	// MaxMessage bounds a request's bytes. Zero means 64 MiB.
	MaxMessage int
	// MaxConnections bounds the clients at one time. Zero means 1,000.
	MaxConnections int
	// IdleTimeout closes a connection that makes no call for so long. Zero means never.
	IdleTimeout time.Duration
	// Log gets refusals and faults. Nil discards them.
	Log *slog.Logger
}

// Peer is a client that was let in. User is the name that it gave, which proves nothing.
type Peer struct{ User, Addr string }

// Listen binds a port for Serve. It warns if that exposes the server, or its password, to a network.
func (s Server) Listen(addr string) (net.Listener, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil || s.Log == nil || listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		return listener, err
	}
	if s.NoAuthentication {
		s.Log.Warn("serving without authentication: whoever can reach this port is let in", "addr", listener.Addr())
	} else if s.TLS == nil {
		s.Log.Warn("serving without TLS: whoever can read this network's traffic can take the password", "addr", listener.Addr())
	}
	return listener, nil
}

// Serve accepts clients until ctx ends. It then closes the listener and every connection,
// and returns once all calls and all "gone" functions have.
func (s Server) Serve(ctx context.Context, listener net.Listener) error {
	defer listener.Close()
	if s.NoAuthentication != (s.Password == "") {
		return errors.New("a server needs either a password or leave to do without one")
	}
	s.Log = cmp.Or(s.Log, slog.New(slog.DiscardHandler))
	s.MaxConnections = cmp.Or(s.MaxConnections, defaultMaxConnections)
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })
	var admitted atomic.Int64
	open := make(chan struct{}, 2*s.MaxConnections) // leaves room to tell those over the limit so
	for {
		open <- struct{}{}
		conn, err := listener.Accept()
		switch {
		case err == nil:
			running.Go(func() {
				defer func() { <-open }()
				s.serveConn(ctx, conn, &admitted)
			})
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // such as too many open files, which passes
			<-open
			s.Log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

func (s Server) serveConn(ctx context.Context, conn net.Conn, admitted *atomic.Int64) {
	peer := Peer{Addr: conn.RemoteAddr().String()}
	defer func() {
		if fault := recover(); fault != nil {
			s.Log.Error("a call panicked", "client", peer.Addr, "panic", fault, "stack", string(debug.Stack()))
		}
	}()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { conn.Close() })

	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout)) // a closed connection fails the next read
	g := &greeting{conn: conn, in: bufio.NewReader(conn)}
	err := s.greet(g)
	if err == nil {
		defer admitted.Add(-1)
		if admitted.Add(1) > int64(s.MaxConnections) {
			err = fmt.Errorf("this server already has its limit of %d connections", s.MaxConnections)
		} else if !s.NoAuthentication {
			err = writeSASL(g.conn, saslComplete, "")
		}
	}
	if err != nil {
		if !errors.Is(err, io.EOF) && ctx.Err() == nil { // a health check connects and says nothing
			s.Log.Warn("refused a client", "client", peer.Addr, "reason", err)
			g.refuse(ctx, err)
		}
		return
	}
	peer.User = g.user
	processor, gone := s.Connect(peer)
	if gone != nil {
		defer gone()
	}
	defer hangUp()
	transport := newStream(g.conn, g.in, !s.NoAuthentication, s.MaxMessage)
	if err := s.answer(ctx, hangUp, transport, processor); err != nil && ctx.Err() == nil {
		s.Log.Warn("dropped a client", "client", peer.Addr, "reason", err)
		g.linger()
	}
}

// answer serves calls until the client goes, which is no error, or breaks the protocol.
func (s Server) answer(ctx context.Context, hangUp func(), transport *stream, processor thrift.TProcessor) error {
	protocol := &watchingProtocol{TProtocol: transport.protocol(), stream: transport, hangUp: hangUp}
	for {
		var idleUntil time.Time
		if s.IdleTimeout > 0 {
			idleUntil = time.Now().Add(s.IdleTimeout)
		}
		_ = transport.conn.SetReadDeadline(idleUntil)
		if !protocol.awaitCall() {
			return nil
		}
		_ = transport.conn.SetReadDeadline(time.Now().Add(transferTimeout))
		transport.beginMessage()
		ok, err := processor.Process(ctx, protocol, protocol)
		// Clients try newer calls first, and fall back on older ones.
		if fault, is := errors.AsType[thrift.TApplicationException](err); !ok && (!is || fault.TypeId() != thrift.UNKNOWN_METHOD) {
			_ = transport.conn.SetReadDeadline(time.Now().Add(lingerTimeout))
			protocol.awaitCall() // so that nothing else reads
			return err
		}
	}
}

// watchingProtocol starts to wait for the next call as soon as it has read one,
// and so notices a client that goes while its call runs.
type watchingProtocol struct {
	thrift.TProtocol
	stream *stream
	hangUp func()
	next   chan bool // nil unless watching
}

func (p *watchingProtocol) ReadMessageEnd(context.Context) error {
	if p.next == nil {
		_ = p.stream.conn.SetReadDeadline(time.Time{})
		p.watch()
	}
	return nil
}

func (p *watchingProtocol) watch() {
	next := make(chan bool, 1)
	p.next = next
	go func() {
		_, err := p.stream.in.Peek(1)
		if err != nil {
			p.hangUp()
		}
		next <- err == nil
	}()
}

func (p *watchingProtocol) awaitCall() bool {
	if p.next == nil {
		p.watch()
	}
	defer func() { p.next = nil }()
	return <-p.next
}
