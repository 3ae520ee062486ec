package dbserver

import (
	"net"
	"strings"
	"testing"
)

func TestErrorsHoldNoPassword(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
	}()
	for _, scheme := range []string{"postgres://", "mysql://", "oracle://", ""} {
		for _, rest := range []string{
			"u:secret@HOST/db", "u@HOST/db?password=secret", "u:%zzsecret@HOST/db", "u:1/secret@HOST/db", "u:1?secret@HOST/db", "u:1#secret@HOST/db",
			"u:se@secret@HOST/db", "u:secret@HOST/db?sslmode=odd&tls=odd&sslpassword=secret", "u@HOST/db?password=secret;x",
		} {
			_, err := Open(t.Context(), scheme+strings.Replace(rest, "HOST", listener.Addr().String(), 1), "")
			if err == nil || strings.Contains(err.Error(), "secret") {
				t.Errorf("%s%s gave %v", scheme, rest, err)
			}
		}
	}
}
