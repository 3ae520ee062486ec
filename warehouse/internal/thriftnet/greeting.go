package thriftnet

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/apache/thrift/lib/go/thrift"
)

const (
	// guessDelay slows down whoever tries many passwords.
	guessDelay = 250 * time.Millisecond
	// lingerTimeout is how long a refused client has to read why.
	lingerTimeout = time.Second

	// What a client sends first tells what it speaks. SASL begins with saslStart.
	firstOfTLS  = 0x16
	firstOfBare = 0x80

	tlsFailureAlert = "\x15\x03\x03\x00\x02\x02\x28"
)

// greeting is a connection on its way in.
type greeting struct {
	conn  net.Conn
	in    *bufio.Reader
	first byte
	user  string
}

// bufferedConn lets TLS have the bytes that were peeked at.
type bufferedConn struct {
	net.Conn
	in *bufio.Reader
}

func (c bufferedConn) Read(p []byte) (int, error) { return c.in.Read(p) }

func (g *greeting) peek() error {
	first, err := g.in.Peek(1)
	if err == nil {
		g.first = first[0]
	}
	return err
}

func (s Server) greet(g *greeting) (err error) {
	if err := g.peek(); err != nil {
		return err
	}
	if s.TLS != nil {
		if g.first != firstOfTLS {
			return errors.New("this server needs TLS")
		}
		g.conn = tls.Server(bufferedConn{g.conn, g.in}, s.TLS)
		g.in = bufio.NewReader(g.conn)
		if err := g.peek(); err != nil {
			return err
		}
	}
	switch {
	case g.first == firstOfTLS:
		return errors.New("this server does not use TLS")
	case g.first == firstOfBare && s.NoAuthentication:
		return nil
	case g.first == firstOfBare:
		return errors.New("this server needs a password: connect with SASL PLAIN")
	case g.first == saslStart && s.NoAuthentication:
		return errors.New("this server has no authentication: connect without SASL (NOSASL)")
	case g.first == saslStart:
		if g.user, err = checkCredentials(g.in, s.Password); errors.Is(err, errWrongPassword) {
			time.Sleep(guessDelay)
		}
		return err
	}
	return errors.New("this port takes Thrift's binary protocol, not HTTP or another transport")
}

// refuse gives the reason in the client's own language, so that it fails at once and can say why.
// Errors do not matter here, since the connection ends anyway.
func (g *greeting) refuse(ctx context.Context, reason error) {
	switch g.first {
	case saslStart:
		_ = writeSASL(g.conn, saslBad, reason.Error())
	case firstOfBare:
		protocol := newStream(g.conn, g.in, false, maxSASLMessage).protocol()
		if name, _, sequence, err := protocol.ReadMessageBegin(ctx); err == nil {
			_ = protocol.WriteMessageBegin(ctx, name, thrift.EXCEPTION, sequence)
			_ = thrift.NewTApplicationException(thrift.PROTOCOL_ERROR, reason.Error()).Write(ctx, protocol)
			_ = protocol.Flush(ctx)
		}
	case firstOfTLS:
		_, _ = io.WriteString(g.conn, tlsFailureAlert)
	default:
		_, _ = fmt.Fprintf(g.conn, "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n%v\n", reason)
	}
	g.linger()
}

// linger reads what the client still sends: closing on unread bytes resets the connection, and may lose the answer.
func (g *greeting) linger() {
	_ = g.conn.SetReadDeadline(time.Now().Add(lingerTimeout))
	_, _ = io.Copy(io.Discard, g.in)
}
