package thriftnet

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/apache/thrift/lib/go/thrift"
)

// Dialer connects to a Thrift server.
type Dialer struct {
	// User and Password are sent by SASL PLAIN. With no password, Thrift is spoken bare.
	User, Password string
	// TLS, unless nil, secures the connection.
	TLS *tls.Config
	// MaxMessage bounds a reply's bytes. Zero means 64 MiB.
	MaxMessage int
}

// Client is a connection on which generated clients make calls, one at a time.
type Client struct {
	stream *stream
	calls  *thrift.TStandardClient
	broken bool
}

// Dial connects to addr, which is HOST:PORT.
func (d Dialer) Dial(ctx context.Context, addr string) (*Client, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if d.TLS != nil {
		dial = (&tls.Dialer{Config: d.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	transport := newStream(conn, bufio.NewReader(conn), d.Password != "", d.MaxMessage)
	if transport.framed {
		stop := context.AfterFunc(ctx, func() { conn.Close() })
		err = sendCredentials(conn, transport.in, cmp.Or(d.User, "anonymous"), d.Password)
		if !stop() {
			err = ctx.Err()
		}
		if err != nil {
			conn.Close()
			return nil, fmt.Errorf("signing in to %s: %w", addr, err)
		}
	}
	protocol := transport.protocol()
	return &Client{stream: transport, calls: thrift.NewTStandardClient(protocol, protocol)}, nil
}

// Call implements thrift.TClient. If ctx ends first, the connection is closed.
func (c *Client) Call(ctx context.Context, method string, args, result thrift.TStruct) (thrift.ResponseMeta, error) {
	stop := context.AfterFunc(ctx, func() { c.Close() })
	c.stream.beginMessage()
	meta, err := c.calls.Call(context.WithoutCancel(ctx), method, args, result)
	if !stop() {
		if c.broken = true; err != nil {
			err = ctx.Err()
		}
	}
	if fault, ok := errors.AsType[thrift.TApplicationException](err); err != nil &&
		(!ok || fault.TypeId() != thrift.UNKNOWN_METHOD && fault.TypeId() != thrift.INTERNAL_ERROR) {
		c.broken = true
		c.Close()
	}
	return meta, err
}

// Broken reports whether a call has left the connection of no further use.
func (c *Client) Broken() bool { return c.broken }

// Close ends the connection.
func (c *Client) Close() error { return c.stream.Close() }
