package thriftnet

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/apache/thrift/lib/go/thrift"
	hs "github.com/beltran/gohive/hiveserver"
)

// echo answers a statement with its user and itself, but for "wait" and "panic".
type echo struct {
	hs.TCLIService
	user    string
	waiting chan struct{}
}

func (e echo) ExecuteStatement(ctx context.Context, request *hs.TExecuteStatementReq) (*hs.TExecuteStatementResp, error) {
	switch request.Statement {
	case "wait":
		e.waiting <- struct{}{}
		<-ctx.Done()
	case "panic":
		panic("as asked")
	}
	return &hs.TExecuteStatementResp{Status: &hs.TStatus{InfoMessages: []string{e.user + ":" + request.Statement}}}, nil
}

type fixture struct {
	addr          string
	waiting, gone chan struct{}
}

func start(t *testing.T, server Server) fixture {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f := fixture{listener.Addr().String(), make(chan struct{}, 10), make(chan struct{}, 100)}
	server.Connect = func(peer Peer) (thrift.TProcessor, func()) {
		return hs.NewTCLIServiceProcessor(echo{user: peer.User, waiting: f.waiting}), func() { f.gone <- struct{}{} }
	}
	done := make(chan error)
	go func() { done <- server.Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return f
}

func say(ctx context.Context, client *Client, text string) (string, error) {
	handle := &hs.TSessionHandle{SessionId: &hs.THandleIdentifier{}}
	reply, err := hs.NewTCLIServiceClient(client).ExecuteStatement(ctx, &hs.TExecuteStatementReq{SessionHandle: handle, Statement: text})
	if err != nil {
		return "", err
	}
	return reply.Status.InfoMessages[0], nil
}

// outcome returns the answer to one call, or the error in its place.
func outcome(ctx context.Context, dialer Dialer, addr, text string) string {
	client, err := dialer.Dial(ctx, addr)
	if err == nil {
		defer client.Close()
		text, err = say(ctx, client, text)
	}
	if err != nil {
		return err.Error()
	}
	return text
}

func certificates() (server, client *tls.Config) {
	web := httptest.NewTLSServer(nil)
	defer web.Close()
	roots := x509.NewCertPool()
	roots.AddCert(web.Certificate())
	return &tls.Config{Certificates: web.TLS.Certificates}, &tls.Config{RootCAs: roots}
}

func TestEveryPairOfTransportsWorksOrSaysWhy(t *testing.T) {
	serverTLS, clientTLS := certificates()
	open, guarded := start(t, Server{NoAuthentication: true}), start(t, Server{Password: "secret"})
	secure := start(t, Server{Password: "secret", TLS: serverTLS})
	for _, c := range []struct {
		server fixture
		dialer Dialer
		want   string
	}{
		{open, Dialer{}, ":hello"},
		{open, Dialer{Password: "secret"}, "connect without SASL"},
		{guarded, Dialer{User: "ann", Password: "secret"}, "ann:hello"},
		{guarded, Dialer{Password: "secre"}, "the password is wrong"},
		{guarded, Dialer{}, "connect with SASL PLAIN"},
		{secure, Dialer{User: "ann", Password: "secret", TLS: clientTLS}, "ann:hello"},
		{secure, Dialer{TLS: clientTLS}, "connect with SASL PLAIN"},
		{secure, Dialer{Password: "secret"}, "needs TLS"},
		{secure, Dialer{}, "needs TLS"},
		{guarded, Dialer{Password: "secret", TLS: clientTLS}, "handshake failure"},
	} {
		if got := outcome(t.Context(), c.dialer, c.server.addr, "hello"); !strings.Contains(got, c.want) {
			t.Errorf("%+v got %q, want %q", c.dialer, got, c.want)
		}
	}
}

func TestMessagesAreBounded(t *testing.T) {
	for _, password := range []string{"", "secret"} {
		f := start(t, Server{Password: password, NoAuthentication: password == "", MaxMessage: 1000})
		client, err := Dialer{Password: password}.Dial(t.Context(), f.addr)
		if err != nil {
			t.Fatal(err)
		}
		for range 5 { // the bound is on each message, not on their sum
			if _, err := say(t.Context(), client, strings.Repeat("x", 900)); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := say(t.Context(), client, strings.Repeat("x", 990)); err == nil || !client.Broken() {
			t.Errorf("a large request gave %v", err)
		}
		if got := outcome(t.Context(), Dialer{Password: password, MaxMessage: 100}, f.addr, strings.Repeat("x", 90)); !strings.Contains(got, "limit") {
			t.Errorf("a large reply gave %q", got)
		}
	}
}

func TestAnnouncedSizesAreRefusedBeforeTheirBytesCome(t *testing.T) {
	const call = "\x80\x01\x00\x01\x00\x00\x00\x0bOpenSession\x00\x00\x00\x01\x0c\x00\x01"
	open, guarded := start(t, Server{NoAuthentication: true}), start(t, Server{Password: "secret"})
	for _, c := range []struct{ addr, send, want string }{
		{open.addr, call + "\x0d\x00\x04\x0b\x0b\x00\x70\x00\x00", "exceed"}, // a map of 7 million
		{open.addr, call + "\x0b\x00\x02\x7f\xff\xff\xff", "exceed"},         // a string of 2 GiB
		{guarded.addr, "\x01\x7f\xff\xff\xff", "does not speak SASL"},
		{guarded.addr, "\x01\x00\x00\x00\x06GSSAPI", "takes SASL PLAIN"},
		{guarded.addr, "GET / HTTP/1.1\r\n\r\n", "not HTTP"},
	} {
		conn, err := net.Dial("tcp", c.addr)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(conn, c.send)
		reply := make([]byte, 1000)
		if n, err := conn.Read(reply); !strings.Contains(string(reply[:n]), c.want) {
			t.Errorf("%q got %q, %v", c.send, reply[:n], err)
		}
		conn.Close()
	}
}

func TestAClientThatGoesEndsItsCall(t *testing.T) {
	f := start(t, Server{Password: "secret"})
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-f.waiting
		cancel()
	}()
	if got := outcome(ctx, Dialer{Password: "secret"}, f.addr, "wait"); got != context.Canceled.Error() {
		t.Error(got)
	}
	<-f.gone
}

func TestAPanicOrAnUnknownCallHurtsNobodyElse(t *testing.T) {
	f := start(t, Server{NoAuthentication: true})
	client, err := Dialer{}.Dial(t.Context(), f.addr)
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	if got := outcome(t.Context(), Dialer{}, f.addr, "panic"); !strings.Contains(got, "EOF") {
		t.Error(got)
	}
	if _, err := client.Call(t.Context(), "Newer", &hs.TStatus{}, &hs.TStatus{}); err == nil || client.Broken() {
		t.Errorf("an unknown call gave %v", err)
	}
	if got, err := say(t.Context(), client, "hello"); got != ":hello" {
		t.Error(got, err)
	}
}

func TestConnectionsAreLimitedAndIdleOnesClosed(t *testing.T) {
	dialer := Dialer{Password: "secret"}
	full, hasty := start(t, Server{Password: "secret", MaxConnections: 1}), start(t, Server{Password: "secret", IdleTimeout: time.Millisecond})
	for _, f := range []fixture{full, hasty} {
		client, err := dialer.Dial(t.Context(), f.addr)
		if err != nil {
			t.Fatal(err)
		}
		defer client.Close()
	}
	if got := outcome(t.Context(), dialer, full.addr, "hello"); !strings.Contains(got, "limit of 1 connections") {
		t.Error(got)
	}
	<-hasty.gone
}

func TestPasswordFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "password")
	made, err := EnsurePassword(path)
	again, _ := EnsurePassword(path)
	if info, _ := os.Stat(path); err != nil || len(made) < 20 || again != made || info.Mode().Perm() != 0o600 {
		t.Fatal(made, again, info, err)
	}
	for content, want := range map[string]string{" a b \r\nmore": " a b ", "\ufeffab": "ab", "\nlate": "", "": ""} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := EnsurePassword(path); got != want || (err != nil) != (want == "") {
			t.Errorf("%q gave %q, %v", content, got, err)
		}
	}
}
