package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// callPatience is short so that a frozen leader is passed over quickly.
	callPatience = 2 * time.Second
	// streamPatience is longer because giving up on a stream wastes more work.
	streamPatience = 5 * time.Second
)

var errClientClosed = errors.New("the rpc client is closed")

// Client makes calls and opens streams to any address. It is safe for concurrent use.
type Client struct {
	config *tls.Config
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	callers map[string]*caller
	idle    map[string][]*clientLink
}

// NewClient returns a client that presents the certificate in config.
func NewClient(config *tls.Config) *Client {
	c := &Client{config: tuned(config), callers: map[string]*caller{}, idle: map[string][]*clientLink{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// Close fails all calls and streams. It leaves the connections of [Client.Dial] alone.
func (c *Client) Close() error {
	c.cancel()
	return nil
}

// Call sends req and decodes the answer into resp, unless resp is nil. The error
// is the handler's [*Error], wraps [ErrUnreachable], or is that of ctx. A peer that
// gives no sign of life for two seconds is unreachable; a slow handler is not.
func (c *Client) Call(ctx context.Context, addr, method string, req, resp any) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	message, err := encodeRequest(ctx, method, req)
	if err != nil {
		return err
	}
	answer, err := c.callerFor(addr).call(ctx, message)
	switch {
	case err != nil:
		return blame(ctx, unreachable(addr, err))
	case answer.kind == kindFailure:
		return blame(ctx, decodeError(answer.message))
	case resp == nil:
		return nil
	}
	return decode(answer.message, resp)
}

// blame prefers the end of the caller's context to the failures that it causes.
func blame(ctx context.Context, err error) error {
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		<-ctx.Done()
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// Dial returns a connection of its own to the [Server.Listener] with the given name.
func (c *Client) Dial(ctx context.Context, addr, name string) (net.Conn, error) {
	l, err := c.dial(ctx, addr, streamPatience)
	if err == nil {
		err = l.send(kindHandOver, 0, []byte(name))
	}
	if err != nil {
		return nil, blame(ctx, unreachable(addr, err))
	}
	return l.tls, nil
}

func (c *Client) dial(ctx context.Context, addr string, patience time.Duration) (*link, error) {
	if c.ctx.Err() != nil {
		return nil, errClientClosed
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err // the caller names the address
		}
		return nil, err
	}
	l := newLink(conn, c.config, tls.Client)
	if err := l.tls.HandshakeContext(ctx); err != nil {
		if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
			err = fmt.Errorf("it does not have this cluster's credentials: %w", err)
		} else if ctx.Err() != nil {
			err = silence(patience)
		}
		return nil, l.fail(err)
	}
	return l, nil
}

func silence(patience time.Duration) error { return fmt.Errorf("no answer for %v", patience) }

// clientLink is a link that closes itself if the server is silent while it is awaited.
type clientLink struct {
	*link
	awaited atomic.Int32
	lastID  atomic.Uint32
}

func (c *Client) dialWatched(ctx context.Context, addr string, patience time.Duration) (*clientLink, error) {
	plain, err := c.dial(ctx, addr, patience)
	if err != nil {
		return nil, err
	}
	l := &clientLink{link: plain}
	go func() {
		defer context.AfterFunc(c.ctx, func() { l.close(errClientClosed) })()
		// Counting beats rather than reading the clock keeps a pause of this
		// process from being taken for the peer's.
		var silent time.Duration
		var reads uint64
		l.everyBeat(func() {
			if now := l.socket.reads.Load(); now != reads || l.awaited.Load() == 0 {
				reads, silent = now, 0
			} else if silent += heartbeatInterval; silent >= patience {
				l.close(silence(patience))
			}
		})
	}()
	return l, nil
}

// caller multiplexes the calls to one address.
type caller struct {
	dialed  chan struct{}
	link    *clientLink // set, or else dialErr, before dialed is closed
	dialErr error

	mu      sync.Mutex
	pending map[uint32]chan frame
}

func (c *Client) callerFor(addr string) *caller {
	c.mu.Lock()
	defer c.mu.Unlock()
	if existing := c.callers[addr]; existing != nil && !existing.broken() {
		return existing
	}
	fresh := &caller{dialed: make(chan struct{}), pending: map[uint32]chan frame{}}
	c.callers[addr] = fresh
	go func() {
		fresh.link, fresh.dialErr = c.dialWatched(c.ctx, addr, callPatience)
		close(fresh.dialed)
		if fresh.dialErr == nil {
			fresh.deliverAnswers()
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.callers[addr] == fresh {
			delete(c.callers, addr)
		}
	}()
	return fresh
}

func (c *caller) broken() bool {
	select {
	case <-c.dialed:
		return c.dialErr != nil || c.link.failed()
	default:
		return false
	}
}

func (c *caller) deliverAnswers() {
	for {
		f, err := c.link.frames.next()
		switch {
		case err != nil:
			c.link.close(err)
			return
		case f.kind == kindReply || f.kind == kindFailure:
			if answer := c.forget(f.id); answer != nil {
				answer <- f
			}
		case f.kind != kindHeartbeat:
			c.link.close(fmt.Errorf("a call was answered with rpc frame kind %d", f.kind))
			return
		}
	}
}

func (c *caller) forget(id uint32) chan frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer := c.pending[id]
	delete(c.pending, id)
	return answer
}

func (c *caller) call(ctx context.Context, message []byte) (frame, error) {
	select {
	case <-c.dialed:
	case <-ctx.Done():
		return frame{}, ctx.Err()
	}
	if c.dialErr != nil {
		return frame{}, c.dialErr
	}
	id, answer := c.link.nextID(), make(chan frame, 1)
	c.mu.Lock()
	c.pending[id] = answer
	c.mu.Unlock()
	c.link.awaited.Add(1)
	defer c.link.awaited.Add(-1)
	if err := c.link.send(kindCall, id, message); err != nil {
		return frame{}, err
	}
	select {
	case f := <-answer:
		return f, nil
	case <-c.link.closed:
		if len(answer) > 0 {
			return <-answer, nil
		}
		return frame{}, c.link.cause
	case <-ctx.Done():
		go c.abandon(id, answer)
		return frame{}, ctx.Err()
	}
}

// abandon cancels a call, and still awaits its answer, so that a dead
// connection is found out even if every caller has a short deadline.
func (c *caller) abandon(id uint32, answer <-chan frame) {
	c.link.awaited.Add(1)
	defer c.link.awaited.Add(-1)
	_ = c.link.send(kindCancel, id, nil) // a failure closes the link
	select {
	case <-answer:
	case <-c.link.closed:
	}
}

// nextID skips zero, which heartbeats use.
func (l *clientLink) nextID() uint32 {
	for {
		if id := l.lastID.Add(1); id != 0 {
			return id
		}
	}
}
