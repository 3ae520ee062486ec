package rpc

import (
	"errors"
	"fmt"
)

// ErrUnreachable is wrapped by every error of the connection rather than the
// handler. The request may or may not have been carried out.
var ErrUnreachable = errors.New("cannot reach")

func unreachable(addr string, cause error) error {
	// The cause is flattened so that a broken connection never looks like
	// io.EOF or like the end of the caller's own context.
	return fmt.Errorf("%w %s: %s", ErrUnreachable, addr, cause.Error())
}

// Code lets a caller tell a handler's errors apart. Each service defines its own.
type Code string

const codeNotLeader Code = "not leader"

// Error is a handler's refusal, as its caller sees it.
type Error struct {
	// Code is empty unless the handler's error wrapped an Error.
	Code    Code
	Message string
	// Leader is the address that was given to [NotLeader].
	Leader string
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an error whose code survives the wire.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// CodeOf returns the code of the [Error] that err wraps, or "".
func CodeOf(err error) Code {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Code
	}
	return ""
}

// NotLeader sends a [Leader] on to addr, or to any other node if addr is empty.
func NotLeader(addr string) error {
	message := "no leader is elected"
	if addr != "" {
		message = "the leader is at " + addr
	}
	return &Error{Code: codeNotLeader, Message: message, Leader: addr}
}

func encodeError(err error) []byte {
	wire := Error{Message: err.Error()}
	if refusal, ok := errors.AsType[*Error](err); ok {
		wire.Code, wire.Leader = refusal.Code, refusal.Leader
	}
	wire.Message = wire.Message[:min(len(wire.Message), maxPayload/2)]
	data, _ := encode(nil, &wire) // short strings always encode
	return data
}

func decodeError(data []byte) error {
	var refusal Error
	if err := decode(data, &refusal); err != nil {
		return err
	}
	return &refusal
}
