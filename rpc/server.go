package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// greetingTimeout bounds how long a stranger can hold a connection.
const greetingTimeout = 10 * time.Second

// Server answers calls and streams. Handlers may be added while it serves.
type Server struct {
	config  *tls.Config
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu        sync.RWMutex
	handlers  map[route]handler
	listeners map[string]*listener
}

type route struct {
	kind   frameKind
	method string
}

// A handler returns its encoded answer. The stream is nil for a call.
type handler func(ctx context.Context, body []byte, stream *Stream) ([]byte, error)

// NewServer returns a server that admits only peers with a certificate from config.ClientCAs.
func NewServer(config *tls.Config) *Server {
	s := &Server{config: tuned(config), handlers: map[route]handler{}, listeners: map[string]*listener{}}
	s.config.ClientAuth = tls.RequireAndVerifyClientCert
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Handle answers calls of method, each in its own goroutine. The handler's
// context ends with the caller's, with the connection and with the server.
func Handle[Req, Resp any](s *Server, method string, handle func(context.Context, *Req) (*Resp, error)) {
	s.register(route{kindCall, method}, func(ctx context.Context, body []byte, _ *Stream) ([]byte, error) {
		var req Req
		if err := decode(body, &req); err != nil {
			return nil, err
		}
		resp, err := handle(ctx, &req)
		if err != nil {
			return nil, err
		}
		return encode(nil, resp)
	})
}

// HandleStream answers streams of method. The stream ends when the handler
// returns: the client's Read then gives the handler's error, or io.EOF for nil.
func HandleStream[Req any](s *Server, method string, handle func(context.Context, *Req, *Stream) error) {
	s.register(route{kindOpen, method}, func(ctx context.Context, body []byte, stream *Stream) ([]byte, error) {
		var req Req
		if err := decode(body, &req); err != nil {
			return nil, err
		}
		return nil, handle(ctx, &req, stream)
	})
}

func (s *Server) register(r route, h handler) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handlers[r] = h
}

func (s *Server) dispatch(ctx context.Context, kind frameKind, req request, stream *Stream) ([]byte, error) {
	s.mu.RLock()
	handle := s.handlers[route{kind, req.method}]
	s.mu.RUnlock()
	if handle == nil {
		return nil, fmt.Errorf("this node has no rpc method %q", req.method)
	}
	return handle(ctx, req.body, stream)
}

// Serve accepts plain TCP connections from l. After [Server.Close] it closes l and returns nil.
func (s *Server) Serve(l net.Listener) error {
	defer l.Close()
	if !s.enter() {
		return nil
	}
	defer s.running.Done()
	defer context.AfterFunc(s.ctx, func() { l.Close() })()
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			s.running.Go(func() { s.serveConn(conn) })
		case s.ctx.Err() != nil:
			l.Close() // waits until the port is free
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely out of descriptors, which passes.
			time.Sleep(50 * time.Millisecond)
		}
	}
}

func (s *Server) enter() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.running.Add(1)
	return true
}

func (s *Server) serveConn(conn net.Conn) {
	l := newLink(conn, s.config, tls.Server)
	defer context.AfterFunc(s.ctx, func() { l.close(net.ErrClosed) })()
	ctx, cancel := context.WithTimeout(s.ctx, greetingTimeout)
	err := l.tls.HandshakeContext(ctx)
	cancel()
	if err == nil {
		err = newSession(s, l).serve()
	}
	if err != nil {
		l.close(err)
	}
}

// Close drops all connections, ends the handlers' contexts and waits for them to return.
func (s *Server) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.running.Wait()
	return nil
}

// Listener returns the authenticated connections that [Client.Dial] makes to name,
// for protocols that bring their own framing. Its Addr is just the name.
func (s *Server) Listener(name string) net.Listener {
	l := &listener{name: name, conns: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(s.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners[name] = l
	return l
}

func (s *Server) handOver(name string, conn net.Conn) error {
	s.mu.RLock()
	l := s.listeners[name]
	s.mu.RUnlock()
	if l == nil {
		return fmt.Errorf("no listener %.40q", name)
	}
	select {
	case l.conns <- conn:
		return nil
	case <-l.ctx.Done():
		return net.ErrClosed
	}
}

type listener struct {
	name   string
	conns  chan net.Conn
	ctx    context.Context
	cancel context.CancelFunc
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.cancel()
	return nil
}

func (l *listener) Addr() net.Addr { return &net.UnixAddr{Net: "rpc", Name: l.name} }
