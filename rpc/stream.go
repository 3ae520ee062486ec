package rpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"
)

const (
	maxIdleLinks = 8 // for each address
	// uploadPatience bounds the wait to write one frame. A client that is only
	// writing does not see heartbeats, so this must allow for a slow handler.
	uploadPatience = 30 * time.Second
)

// Stream is a flow-controlled pipe in both directions. One goroutine may read
// while another writes. Every Write is sent at once, so make them large.
type Stream struct {
	end interface {
		io.ReadWriteCloser
		closeWrite() error
	}
}

// Read returns io.EOF only if the other side finished well. On a client, it
// ends with the handler's error, and errors are as for [Client.Call].
func (s *Stream) Read(p []byte) (int, error) { return s.end.Read(p) }

// Write blocks while the other side is not reading. What a client writes
// after the handler has returned is dropped: Read tells the outcome.
func (s *Stream) Write(p []byte) (int, error) { return s.end.Write(p) }

// CloseWrite gives the handler io.EOF. A handler ends its own side by returning.
func (s *Stream) CloseWrite() error { return s.end.closeWrite() }

// Close cancels the handler if it is still running. A client must call it.
func (s *Stream) Close() error { return s.end.Close() }

func writeFrames(p []byte, send func(payload []byte) error) (int, error) {
	written := 0
	for payload := range slices.Chunk(p, maxPayload) {
		if err := send(payload); err != nil {
			return written, err
		}
		written += len(payload)
	}
	return written, nil
}

type handlerEnd struct {
	*io.PipeReader
	ctx  context.Context
	link *link
	id   uint32
}

func (h *handlerEnd) Write(p []byte) (int, error) {
	return writeFrames(p, func(payload []byte) error {
		if err := h.ctx.Err(); err != nil {
			return err
		}
		return h.link.sendFrame(kindData, h.id, payload)
	})
}

func (h *handlerEnd) closeWrite() error { return nil }

// Open starts a stream, which lasts no longer than ctx. A peer that gives a
// waiting reader no sign of life for five seconds is unreachable. If a pooled
// connection turns out to be broken, the request is sent again on a new one.
func (c *Client) Open(ctx context.Context, addr, method string, req any) (*Stream, error) {
	message, err := encodeRequest(ctx, method, req)
	if err != nil {
		return nil, err
	}
	if l := c.takeIdle(addr); l != nil {
		if stream, err := c.openOn(ctx, l, addr, message); err == nil {
			return stream, nil
		}
		c.dropIdle(addr)
	}
	l, err := c.dialWatched(ctx, addr, streamPatience)
	if err != nil {
		return nil, blame(ctx, unreachable(addr, err))
	}
	return c.openOn(ctx, l, addr, message)
}

func (c *Client) openOn(ctx context.Context, l *clientLink, addr string, message []byte) (*Stream, error) {
	e := &clientEnd{client: c, ctx: ctx, addr: addr, link: l, id: l.nextID()}
	e.detach = context.AfterFunc(ctx, func() { l.close(ctx.Err()) })
	l.awaited.Add(1)
	defer l.awaited.Add(-1)
	err := e.send(kindOpen, message)
	if err == nil {
		err = e.awaitAccept()
	}
	if err != nil {
		e.Close()
		return nil, err
	}
	return &Stream{end: e}, nil
}

func (c *Client) takeIdle(addr string) *clientLink {
	c.mu.Lock()
	defer c.mu.Unlock()
	links := c.idle[addr]
	if len(links) == 0 {
		return nil
	}
	c.idle[addr] = links[:len(links)-1]
	return links[len(links)-1]
}

func (c *Client) putIdle(addr string, l *clientLink) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idle[addr]) >= maxIdleLinks {
		l.close(io.ErrClosedPipe)
		return
	}
	c.idle[addr] = append(c.idle[addr], l)
}

func (c *Client) dropIdle(addr string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.idle[addr] {
		l.close(io.ErrClosedPipe)
	}
	delete(c.idle, addr)
}

type clientEnd struct {
	client *Client
	ctx    context.Context
	detach func() bool // stops ctx from closing the link
	addr   string
	link   *clientLink
	id     uint32

	closeOnce sync.Once

	readMu   sync.Mutex
	unread   int   // of the current data frame
	outcome  error // what Read returns from now on
	answered bool  // the handler has returned, so the link can be used again

	writeMu sync.Mutex
	closed  bool
}

func (e *clientEnd) broke(cause error) error {
	return blame(e.ctx, unreachable(e.addr, e.link.fail(cause)))
}

func (e *clientEnd) nextFrame() (frame, error) {
	for {
		f, err := e.link.frames.next()
		if err != nil {
			return f, e.broke(err)
		}
		if f.kind == kindHeartbeat {
			continue
		}
		if f.id != e.id {
			return f, e.broke(errors.New("it sent a frame of another stream"))
		}
		return f, nil
	}
}

func (e *clientEnd) awaitAccept() error {
	f, err := e.nextFrame()
	if err == nil && f.kind != kindAccept {
		return e.broke(fmt.Errorf("a stream began with rpc frame kind %d", f.kind))
	}
	return err
}

func (e *clientEnd) Read(p []byte) (int, error) {
	e.readMu.Lock()
	defer e.readMu.Unlock()
	e.link.awaited.Add(1)
	defer e.link.awaited.Add(-1)
	for e.unread == 0 && e.outcome == nil {
		e.outcome = e.advance()
	}
	if e.outcome != nil {
		return 0, e.outcome
	}
	n, err := io.ReadFull(e.link.tls, p[:min(len(p), e.unread)])
	e.unread -= n
	if err != nil {
		e.outcome = e.broke(err)
	}
	return n, e.outcome
}

// advance moves to the next data frame, or returns how the stream ended.
func (e *clientEnd) advance() error {
	f, err := e.nextFrame()
	if err != nil {
		return err
	}
	switch f.kind {
	case kindData:
		e.unread = f.unread
		return nil
	case kindReply:
		e.answered = true
		return io.EOF
	case kindFailure:
		e.answered = true
		return blame(e.ctx, decodeError(f.message))
	}
	return e.broke(fmt.Errorf("a stream has rpc frame kind %d", f.kind))
}

func (e *clientEnd) Write(p []byte) (int, error) {
	return writeFrames(p, func(payload []byte) error { return e.send(kindData, payload) })
}

func (e *clientEnd) closeWrite() error { return e.send(kindEnd, nil) }

func (e *clientEnd) send(kind frameKind, message []byte) error {
	e.writeMu.Lock()
	defer e.writeMu.Unlock()
	if e.closed {
		return io.ErrClosedPipe
	}
	_ = e.link.socket.SetWriteDeadline(time.Now().Add(uploadPatience)) // fails only if the send will
	if err := e.link.send(kind, e.id, message); err != nil {
		return e.broke(err)
	}
	return nil
}

func (e *clientEnd) Close() error {
	e.closeOnce.Do(func() {
		if e.detach() && e.retire() {
			e.client.putIdle(e.addr, e.link)
		} else {
			e.link.close(io.ErrClosedPipe)
		}
	})
	return nil
}

// retire reports whether the stream is over and has let go of its link.
func (e *clientEnd) retire() bool {
	if !e.readMu.TryLock() {
		return false
	}
	defer e.readMu.Unlock()
	if !e.writeMu.TryLock() {
		return false
	}
	defer e.writeMu.Unlock()
	e.closed = true
	return e.answered && !e.link.failed()
}
